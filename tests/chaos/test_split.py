"""What the split scheme survives in mid-job, on real daemons."""

import asyncio
import contextlib
import signal

import pytest

from codedinv import ClusterError, chaos
from codedinv.chaos.inject import faults as fault_kinds
from codedinv.chaos.inject.rig import Rig
from codedinv.chaos.inject.toxics import Hold
from codedinv.chaos.reporting import page

from support.cases import long_after
from support.matrices import gaussian, lapack_ratio

STEPS = 8


def passing(scenario, **settings):
    result = chaos.run(scenario, seed=3, **settings)
    assert result.passed, result.violations
    assert all(job.report.scheme == "split" for job in result.jobs)
    return result.jobs


def one_a_job(faults, workers, stragglers, **job):
    turns = [fault | {"first": n, "every": len(faults)} for n, fault in enumerate(faults, 1)]
    scenario = {"format_version": 1, "workers": workers, "stragglers": stragglers, "fault": turns}
    job = {"scheme": "split", "size": 96} | job
    return passing(scenario | {"jobs": len(faults), "job": job})


def slices_of(job, worker):
    return {used.number for used in job.slices if used.worker == worker}


@pytest.fixture(scope="module")
def stragglers_in_turn():
    return chaos.run("split-stragglers", seed=3, jobs=1)


def test_the_page_leads_with_the_verdict_and_lists_every_fault(stragglers_in_turn):
    html, [job] = page.render(stragglers_in_turn), stragglers_in_turn.jobs
    listed = html.index("Faults: ")
    assert html.index("Verdict: PASSED") < html.index("Scenario") < listed
    line = html[listed : html.index("</span>", listed)]
    assert all(f"{strike.cue.label} on {strike.cue.worker}" in line for strike in job.strikes)


def test_each_step_has_another_straggler_which_catches_up_and_counts_again(stragglers_in_turn):
    [job] = stragglers_in_turn.jobs
    assert job.violations == []
    assert job.waiting_judged and len(job.report.tasks) == 8
    assert sorted(strike.step for strike in job.strikes) == list(range(1, STEPS + 1))
    for strike in job.strikes:
        assert set(range(1, STEPS + 1)) - slices_of(job, strike.cue.worker) == {strike.step}


def test_a_worker_several_steps_behind_catches_up_when_it_is_needed():
    behind = {"kind": "freeze", "among": [1], "step": 2, "until_step": 7}
    faults = [behind, {"kind": "kill", "among": [2], "step": 7}]
    scenario = {"format_version": 1, "workers": 3, "stragglers": 1, "jobs": 1, "fault": faults}
    [job] = passing(scenario | {"job": {"scheme": "split", "size": 96}})
    assert job.waiting_judged and len(job.report.tasks) == 3
    assert slices_of(job, "worker-1") - {1} == set(range(7, 2 * STEPS + 1))


@pytest.mark.long
def test_every_worker_is_replaced_in_turn_and_only_newcomers_finish():
    [job] = passing("split-replaced", jobs=1)
    endings = [(task.reason, task.outcome) for task in job.report.tasks]
    assert job.waiting_judged and sorted(strike.step for strike in job.strikes) == [*range(2, 8)]
    assert endings[:6] == [("first", "lost")] * 6
    assert len(endings) == 12 and endings.count(("replacement", "used")) >= 5


@pytest.mark.long
def test_every_lie_is_named_in_mid_factorization_and_in_the_result():
    for job in passing("split-liars"):
        assert job.report.rejected == ["worker-5", "worker-6"] and job.waiting_judged
        assert max(slices_of(job, "worker-5"), default=0) < 4
        assert max(slices_of(job, "worker-6"), default=0) <= STEPS


@pytest.mark.long
def test_s_faults_are_not_waited_for_in_any_phase():
    kinds = [{"kind": "kill"}, {"kind": "freeze"}, {"kind": "delay", "seconds": 3600}]
    moments = [{"phase": "broadcast"}, {"step": 4}, {"phase": "reply"}]
    faults = [kind | moment | {"count": 2} for kind in kinds for moment in moments]
    for job in one_a_job(faults, workers=5, stragglers=2):
        assert job.waiting_judged and len(job.report.tasks) == 5


def test_a_worker_that_reconnects_goes_on_from_where_it_was():
    [job] = one_a_job([{"kind": "damage", "step": 5, "direction": "to_master"}], 1, 0)
    before, after = job.report.tasks
    assert (before.outcome, after.outcome, after.reason) == ("lost", "used", "first")
    assert min(done for _, done in after.positions) > 0.2


@pytest.mark.parametrize(("operation", "size"), long_after(1, [("inv", 96), ("solve", 96)]))
def test_the_job_finishes_down_to_one_worker(operation, size):
    faults = [{"kind": "kill", "step": step} for step in (2, 4, 6)]
    scenario = {"format_version": 1, "workers": 4, "stragglers": 1, "jobs": 1, "fault": faults}
    [job] = passing(scenario | {"job": {"scheme": "split", "operation": operation, "size": size}})
    [survivor] = job.report.used
    assert sum((t.worker, t.round) == (survivor, 1) for t in job.report.tasks) == 3


def test_a_waiting_client_outlives_a_master_restart_in_mid_factorization():
    [job] = one_a_job([{"kind": "master-restart", "step": 5}], workers=3, stragglers=1)
    assert (job.strikes[0].step, job.report.resubmissions) == (5, 1)


@pytest.mark.parametrize(
    ("number", "cause"), [(signal.SIGKILL, "was killed"), (signal.SIGSTOP, "used no CPU")]
)
def test_a_share_is_rebuilt_when_only_the_compute_process_is_struck(monkeypatch, number, cause):
    @contextlib.asynccontextmanager
    async def strike_the_child(rig, cue, confirm):
        for child in rig.processes[cue.worker].children():
            child.send_signal(number)
            confirm(f"{number.name} to {child.pid}")
        yield

    monkeypatch.setitem(fault_kinds.FAULTS, "slow-cpu", strike_the_child)
    [job] = one_a_job([{"kind": "slow-cpu", "step": 4}], workers=1, stragglers=0)
    failed, rebuilt = job.report.tasks
    assert cause in failed.detail and rebuilt.outcome == "used" and not job.report.lost
    assert slices_of(job, "worker-1") == set(range(1, 2 * STEPS + 1))


@pytest.mark.parametrize("ending", ["cancelled", "timeout"])
async def test_a_job_that_ends_in_mid_factorization_leaves_nothing_to_spoil_the_next(rng, ending):
    async with Rig(["worker-1", "worker-2"]) as rig:
        options = {"scheme": "split", "workers": 2, "stragglers": 0}
        events, stopped = [], asyncio.Event()
        with contextlib.ExitStack() as held:

            async def stop_at_step_4(worker, direction):
                await rig.catch_up()
                if events and events[-1].step >= 4 and not stopped.is_set():
                    for proxy in rig.proxies.values():
                        held.enter_context(proxy.applying(Hold(), "to_master"))
                    stopped.set()

            rig.checkpoint = stop_at_step_4
            timeout = 4 if ending == "timeout" else 60
            first = gaussian(rng, 96)
            job = asyncio.create_task(
                rig.client.inv(first, progress=events.append, timeout=timeout, **options)
            )
            await asyncio.wait_for(stopped.wait(), 60)
            if ending == "cancelled":
                job.cancel()
            with pytest.raises(ClusterError if ending == "timeout" else asyncio.CancelledError):
                await job
            assert max(event.step for event in events) < STEPS
        # The old job's slices now arrive, while the next job is starting.
        a = gaussian(rng, 96)
        x, report = await rig.client.inv(a, full_output=True, timeout=60, **options)
        assert lapack_ratio(a, x) <= 30 and not report.rejected
        await rig.settle()
        assert not rig.new_tracebacks()


@pytest.mark.parametrize("kernel", ["cholesky", "qr"])
@pytest.mark.long
def test_the_other_kernels_survive_a_liar_and_a_kill(kernel):
    for job in passing(f"split-{kernel}", jobs=3):
        assert job.report.method == kernel and job.report.rejected == ["worker-6"]
