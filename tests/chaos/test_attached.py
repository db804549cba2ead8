import dataclasses
import os
import re
import signal
import subprocess
import sys

import numpy as np
import pytest

from codedinv import AsyncClient
from codedinv.chaos.attached import __main__ as attached
from codedinv.chaos.attached import find_workers
from codedinv.chaos.attached.trial import Trial, run_trial
from codedinv.chaos.attached.workers import wait_for_workers
from codedinv.chaos.inject.signals import is_stopped
from codedinv.chaos.scenario.model import Workload
from codedinv.chaos.scenario.problems import Problem
from codedinv.clusters.local.keys import TemporaryKeys

from support.daemons import Daemons, wait_for_idle_workers
from support.waiting import wait_until


class Site:
    """Four workers, and a restart policy that acts when it is asked to."""

    def __init__(self, daemons):
        self.daemons, self.address = daemons, daemons.address
        self.key = daemons.key("alice", "client")
        self.workers = {f"node{n}": daemons.worker(f"node{n}") for n in range(4)}

    def restart_the_dead(self):
        for name, process in self.workers.items():
            if process.poll() is not None:
                self.workers[name] = self.daemons.worker(name)

    def command(self, *flags):
        settings = {"CODEDINV_MASTER": self.address, "CODEDINV_KEY": str(self.key)}
        command = [sys.executable, "-P", "-m", "codedinv.chaos.attached", *flags]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        return subprocess.Popen(command, env=os.environ | settings, **pipes)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    directory = tmp_path_factory.mktemp("site")
    with Daemons(directory, TemporaryKeys(directory)) as daemons:
        site = Site(daemons)
        daemons.master()
        with daemons.client() as client:
            wait_for_idle_workers(client, 4)
        pids = {process.pid for process in site.workers.values()}
        assert {worker.pid for worker in find_workers(site.address)} == pids
        yield site


async def freeze_two(site, alter=lambda *answer: answer):
    class Altered(Problem):
        async def submit(self, *arguments):
            return alter(*await super().submit(*arguments))

    problem = Altered.draw(Workload(size=60), np.random.default_rng(0))
    async with AsyncClient(site.address, site.key) as client:
        workers = await wait_for_workers(client, site.address, 4, limit_s=60)
        return await run_trial(Trial("stragglers", frozen=2), client, workers, problem)


async def test_freezes_are_confirmed_and_then_lifted(site):
    outcome = await freeze_two(site)
    assert outcome.correct and outcome.struck, outcome
    daemons = find_workers(site.address)
    assert not any(is_stopped(p) for daemon in daemons for p in (daemon, *daemon.children()))


async def test_a_wrong_inverse_is_not_taken_on_the_masters_word(site):
    outcome = await freeze_two(site, lambda x, report: (x * 1.000001, report))
    assert not outcome.correct
    assert "WRONG" in str(outcome)


async def test_a_fault_that_the_master_never_saw_is_not_confirmed(site):
    outcome = await freeze_two(site, lambda x, report: (x, dataclasses.replace(report, tasks=[])))
    assert outcome.correct and not outcome.struck


def test_sigterm_thaws_the_workers(site):
    daemons = find_workers(site.address)
    with site.command("--size", "1500") as run:
        wait_until(lambda: any(map(is_stopped, daemons)), "a frozen worker")
        run.terminate()
        assert (run.communicate()[1], run.returncode) == ("", 128 + signal.SIGTERM)
    assert not any(map(is_stopped, daemons))


@pytest.mark.long
def test_the_command_prints_what_the_guide_shows(site):
    with site.command("--size", "60", "--seed", "2") as run:
        wait_until(lambda: site.restart_the_dead() or run.poll() is not None, "the verdict", 150)
        printed, errors = run.communicate()
    result = r"  result correct: \|AX - I\| / \(N \|A\| \|X\| u\) = \S+, limit 30, \S+ s"
    lines = [
        rf"4 workers of {site.address}, seed 2",
        "stragglers",
        r"  faults confirmed: 2 frozen, and the master did without node\d(, node\d)+",
        result,
        "kills",
        r"  faults confirmed: 2 killed, and the master lost node\d, node\d in mid-task",
        result,
        "beyond the code",
        r"  faults confirmed: 1 killed, and the master lost node\d in mid-task; "
        "2 frozen for up to 1 s",
        result,
        "all 4 workers are back",
        "verdict: PASS\n",
    ]
    assert re.fullmatch("\n".join(lines), printed), printed + errors
    assert run.returncode == 0


@pytest.mark.parametrize("flag", ["--size=0", "--seed=-1", "--wait=nan"])
def test_a_bad_flag_exits_2(site, capsys, flag):
    assert attached.run(["--master", site.address, "--key", str(site.key), flag]) == 2
    assert f"{flag[2:6]} must be" in capsys.readouterr().err


def test_a_worker_that_stays_away_exits_4(site, capsys):
    site.workers["node0"].kill()
    site.workers["node0"].wait()
    assert attached.run(["--master", site.address, "--key", str(site.key), "--wait", "0.1"]) == 4
    assert "3 run here" in capsys.readouterr().err
