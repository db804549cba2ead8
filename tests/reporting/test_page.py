import re
from xml.etree import ElementTree

import pytest

from codedinv.reporting.html.page import FaultMark, JobView, render_page

HOSTILE = '"><script>alert(1)</script>\x1b\udcff'


def body(*jobs, title="title", facts=()):
    """Every element is closed, so the strict parser also proves the markup well formed."""
    page = render_page(title, jobs, facts).encode().decode()
    return ElementTree.fromstring(re.search("<body>.*</body>", page, re.DOTALL)[0])


def number(element, attribute):
    return float(element.get(attribute).removesuffix("%"))


def edges(rectangle):
    return number(rectangle, "x"), number(rectangle, "x") + number(rectangle, "width")


def of_class(picture, name):
    return [text for text in picture.iter("text") if name in text.get("class").split()]


def ticks(picture):
    return {tick.text: number(tick, "x") for tick in of_class(picture, "tick")}


def names(picture):
    return [name.text for name in of_class(picture, "name") + of_class(picture, "lane")]


def test_a_straggler_is_seen_falling_behind_and_catching_up(report, task):
    steady = task("steady", positions=[(0.5, 0.25), (2.0, 1.0)], ended=2.0)
    paused = task("paused", positions=[(0.5, 0.25), (1.0, 0.25), (1.5, 0.75), (2, 1)], ended=2.0)
    chart = body(JobView("", report(steady, paused))).find(".//svg/g/svg")

    def heights(kind):
        corners = chart.find(f"polygon[@class='{kind}']").get("points").split()[1:-1]
        return {float(x): 100 - float(y) for x, y in (corner.split(",") for corner in corners)}

    lead, own = heights("behind"), heights("position")
    assert [lead[x] - own[x] for x in (25, 50, 75)] == [0, 25, 0]


def test_stages_and_faults_line_up_with_the_axis(report, task):
    job = JobView("", report(task("w")), [FaultMark("w", "frozen", 0.5, 1.5)])
    timeline = body(job).find(".//svg")
    at = ticks(timeline)
    assert edges(timeline.find("g/rect[@class='replying']")) == (at["0.5 s"], at["1 s"])
    assert edges(timeline.find("rect[@class='fault lasting']")) == (at["0.5 s"], at["1.5 s"])


def test_a_fault_that_outlasts_the_job_is_cut_to_the_picture(report, task):
    job = JobView("", report(task("w")), [FaultMark("idle", "slow", -5, 50)])
    timeline = body(job).find(".//svg")
    at = ticks(timeline)
    assert edges(timeline.find("rect[@class='fault lasting']")) == (at["0 s"], at["2 s"])
    assert names(timeline) == ["master", "idle", "w"]


def test_a_jobs_summary_lists_every_fault(report, task):
    faults = [FaultMark(f"worker-{n}", f"delay {n} s during the solve", 0, 1) for n in range(9)]
    job = JobView("Job", report(task("w")), faults)
    summary = "".join(body(job, job).find(".//summary").itertext())
    assert all(f"{fault.label} on {fault.target}" in summary for fault in faults)


def test_the_grid_shows_each_workers_blocks(report, task):
    tasks = task("w10", blocks=[0, 1, 3]), task("w2", "lost", [2], started=None, computed=None)
    grid = body(JobView("", report(*tasks))).find(".//figure/svg")

    def blocks(outcome):
        spans = [edges(cell) for cell in grid.iterfind(f"rect[@class='{outcome}']")]
        return [int(n) for n, x in ticks(grid).items() if any(a < x < b for a, b in spans)]

    assert (names(grid), blocks("used"), blocks("lost")) == (["w2", "w10"], [0, 1, 3], [2])


def test_text_from_users_stays_text(report, task):
    tasks = [task(HOSTILE, "rejected", detail=HOSTILE)]
    hostile = report(*tasks, method=HOSTILE, rounds_reason=HOSTILE, phases=[(HOSTILE, 0.0)])
    job = JobView(HOSTILE, hostile, [FaultMark(HOSTILE, HOSTILE, 0, 1)], HOSTILE)
    for jobs in ([job], [job, job]):
        assert "<script" not in render_page(HOSTILE, jobs, [(HOSTILE, HOSTILE)])
        page = body(*jobs, title=HOSTILE, facts=[(HOSTILE, HOSTILE)])
        assert page.findtext("h1") == r'"><script>alert(1)</script>\x1b\udcff'


def test_the_page_fetches_nothing(report, task):
    page = render_page("title", [JobView("", report(task("w")))])
    assert not re.search(r"src=|href=|url\(|@import|https?:", page)


def test_a_job_without_a_report_shows_its_error_and_faults():
    page = body(JobView("job 1", None, [FaultMark("master", "killed", 0.4, None)], "timed out"))
    assert page.findtext(".//span[@class='error']").startswith("timed out")
    assert {label.text for label in of_class(page, "alarm")} == {"killed"}


def test_a_long_run_is_folded_except_where_it_went_wrong(report, task):
    jobs = [JobView(f"job {number}", report(task("w"))) for number in range(200)]
    jobs[150] = JobView("job 150", None, error="wrong")
    jobs[90] = JobView("job 90", report(task("w")), [FaultMark("w", "killed", 0, None)])
    page = body(*jobs)
    unfolded = [job.findtext("summary/b") for job in page.iterfind("details[@open]")]
    assert (len(page.findall("details")), unfolded) == (200, ["job 0", "job 90", "job 150"])


def test_the_largest_rateless_job_makes_a_small_page(report, task):
    tasks = [task(f"node-{block % 128}", blocks=[block]) for block in range(512)]
    tasks += [task(f"node-{number}", "late", range(512)) for number in range(128)]
    job = JobView("", report(*tasks))
    assert len(body(job).findall(".//svg/g")) == len(tasks)
    assert len(render_page("title", [job])) < 500_000


@pytest.mark.parametrize(("options", "grids"), [({"rounds": 3}, 3), ({"code": "rateless"}, 1)])
def test_a_real_job_has_a_grid_for_each_round(cluster, rng, options, grids):
    _, real = cluster.pinv(rng.standard_normal((200, 12)), full_output=True, **options)
    page = body(JobView("", real))
    assert len(page.findall(".//figure")) == grids + real.refinements
    assert len(page.findall(".//svg/g[@class='used']")) == real.replies_used
    assert f"{real.residual:.1e}" in "".join(page.find(".//*[@class='checks']").itertext())
