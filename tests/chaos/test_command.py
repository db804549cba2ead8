import contextlib
import json
import signal
import subprocess

import psutil
import pytest

from codedinv import chaos

from support.cases import long_after
from support.daemons import COMMAND, run_cli
from support.waiting import is_running, wait_until

HEAD = "format_version = 1\nworkers = 3\nstragglers = 1\n"


def scenario_file(tmp_path, text):
    path = tmp_path / "mine.toml"
    path.write_text(HEAD + text)
    return path


def test_list_shows_the_built_in_scenarios():
    names = {line.split()[0] for line in run_cli("chaos", "list").stdout.splitlines()}
    assert names >= {"stragglers", "kills", "partition", "liars", "master-restart", "everything"}


def test_a_run_prints_timelines_and_writes_json(tmp_path):
    path = scenario_file(tmp_path, '[[fault]]\nkind = "kill"\namong = [2]\nphase = "solve"')
    flags = ["--seed", 4, "--jobs", 2, "--code", "cyclic", "--report", tmp_path / "run.json"]
    done = run_cli("chaos", "run", path, *flags)
    assert (done.returncode, done.stderr) == (0, "")
    rows = [line for line in done.stdout.splitlines() if line.startswith("  worker-2")]
    assert ["!" in row and row.endswith("lost; kill during the solve") for row in rows] == [
        True
    ] * 2
    assert "p99" in done.stdout and done.stdout.endswith("PASSED\n")
    report = json.loads((tmp_path / "run.json").read_text())
    assert (report["format_version"], report["seed"], report["passed"]) == (1, 4, True)
    assert [job["report"]["code"] for job in report["jobs"]] == ["cyclic"] * 2
    assert report["jobs"][0]["faults"][0]["evidence"].startswith("dead: process")


def test_a_fault_that_never_struck_exits_1_and_is_on_the_page(tmp_path):
    faults = '[[fault]]\nkind = "kill"\nat = 3600\n[[fault]]\nkind = "freeze"\nphase = "reply"'
    path = scenario_file(tmp_path, f'name = "<b>\\u001b"\njobs = 1\n{faults}')
    done = run_cli("chaos", "run", path, "--report", tmp_path / "run.html")
    assert done.returncode == 1
    assert "never struck" in done.stdout and "\x1b" not in done.stdout
    page = (tmp_path / "run.html").read_text()
    assert "never struck" in page and "freeze during the reply" in page and "&lt;b&gt;" in page
    assert page.index("Verdict: FAILED") < page.index("never struck") < page.index("Scenario")


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        ('[[fault]]\nkind = "kill"\nphase = "lunch"', [], "fault[1].phase must be one of"),
        ("", ["--report", "run.txt"], "must end in"),
        ("", ["--seed", "-1"], "seed must be"),
    ],
)
def test_bad_input_exits_2(tmp_path, text, flags, message):
    done = run_cli("chaos", "run", scenario_file(tmp_path, text), *flags)
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr and "Traceback" not in done.stderr


def any_stopped(processes):
    with contextlib.suppress(psutil.NoSuchProcess):
        return any(process.status() == psutil.STATUS_STOPPED for process in processes)


@pytest.mark.parametrize("number", long_after(1, [signal.SIGINT, signal.SIGTERM, signal.SIGKILL]))
def test_no_process_outlives_a_run_even_frozen_or_lying(tmp_path, number):
    faults = (
        '[[fault]]\nkind = "freeze"\ncount = 3\n[[fault]]\nkind = "lie"\namong = [3]\nfirst = 9'
    )
    command = [*COMMAND, "chaos", "run", scenario_file(tmp_path, faults)]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as run:
        try:
            owner = psutil.Process(run.pid)
            wait_until(lambda: any_stopped(owner.children()), "the frozen liar")
            family = owner.children(recursive=True)
        finally:
            run.send_signal(number)
        assert "Traceback" not in run.stderr.read()
    wait_until(lambda: not any(map(is_running, family)), "the daemons to end")


async def test_it_runs_from_a_test_with_an_event_loop():
    assert chaos.run({"format_version": 1, "workers": 1, "stragglers": 0, "jobs": 1}).passed
