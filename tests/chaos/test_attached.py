import dataclasses

import numpy as np
import psutil
import pytest

from codedinv.chaos.attached import __main__ as attached
from codedinv.chaos.attached.trial import Trial, run_trial
from codedinv.clusters.local.keys import TemporaryKeys

from support.daemons import Daemons, wait_for_idle_workers


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    directory = tmp_path_factory.mktemp("site")
    with Daemons(directory, TemporaryKeys(directory)) as daemons:
        pids = {daemons.worker(f"node{number}").pid for number in range(4)}
        daemons.master()
        with daemons.client() as client:
            wait_for_idle_workers(client, 4)
            assert {worker.pid for worker in attached.find_workers(daemons.address)} == pids
            yield daemons, client


class Altered:
    """A client whose answers pass through a function."""

    def __init__(self, client, alter):
        self.inv = lambda *arguments, **options: alter(*client.inv(*arguments, **options))


def run(trial, site, alter=lambda *answer: answer):
    daemons, client = site
    workers = attached.find_workers(daemons.address)
    wait_for_idle_workers(client, len(workers))
    matrix = np.random.default_rng(0).standard_normal((60, 60))
    return run_trial(trial, Altered(client, alter), workers, matrix), workers


def test_delays_are_confirmed_and_then_lifted(site):
    outcome, workers = run(Trial("delay", delayed=2), site)
    assert outcome.correct and outcome.struck, outcome
    assert psutil.STATUS_STOPPED not in [worker.status() for worker in workers]


def test_a_wrong_inverse_is_not_taken_on_the_masters_word(site):
    outcome, _ = run(Trial("delay", delayed=2), site, lambda x, report: (x * 1.000001, report))
    assert not outcome.correct
    assert "WRONG" in str(outcome)


def test_a_fault_that_the_master_never_saw_is_not_confirmed(site):
    def forget_tasks(x, report):
        return x, dataclasses.replace(report, tasks=[])

    outcome, _ = run(Trial("delay", delayed=2), site, forget_tasks)
    assert outcome.correct and not outcome.struck


def test_a_kill_strikes_in_mid_task_and_a_worker_that_stays_away_is_reported(site, capsys):
    daemons, _ = site
    outcome, workers = run(Trial("both", killed=1, delayed=2, delay_s=0.2), site)
    assert outcome.correct and outcome.struck, outcome
    assert workers[0].status() == psutil.STATUS_ZOMBIE

    key = str(daemons.key("alice", "client"))
    arguments = ["--master", daemons.address, "--key", key, "--wait", "0.1"]
    assert attached.run(arguments) == 4
    assert "3 run here" in capsys.readouterr().err
