"""Several clients on real daemons: the queue, cancelling, and the same from the command line."""

import asyncio
import re
import signal
import subprocess

import numpy as np
import pytest

import codedinv
from codedinv.cli.main import main
from codedinv.protocol.wire.messages import OPERATOR

from support.daemons import COMMAND, run_cli
from support.matrices import lapack_ratio
from support.sharing import FILLING, SharedCluster
from support.waiting import is_running, wait_until

SMALL = np.array([[2.0, 1, 0], [1, 3, 1], [0, 1, 4]])


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    with SharedCluster(tmp_path_factory.mktemp("shared")) as running:
        running.start_all()
        yield running


@pytest.mark.parametrize("scheme", ["whole", "split"])
def test_a_small_job_ends_while_a_long_one_runs_and_another_waits(shared, scheme):
    with shared.long_job(shared.alice, scheme) as long:
        events = []
        waiting = shared.bob.submit("inv", 2 * long.matrix, progress=events.append)
        told = wait_until(lambda: next((event for event in events if event.place), None))
        assert np.allclose(shared.bob.inv(SMALL) @ SMALL, np.eye(3))
        jobs = [(j["client"], j["phase"], j["place"], j["waiting_for"]) for j in shared.jobs()]
        queued = ("queued", 1, "the master's memory")
        assert jobs == [("alice", "inverse", None, ""), ("bob", *queued)]
        assert (told.phase, told.place, told.waiting_for) == queued
    assert lapack_ratio(long.matrix, long.result()) < 30
    assert lapack_ratio(2 * long.matrix, waiting.result()) < 30


def test_a_client_cancels_only_its_own_jobs_from_any_connection(shared):
    async def cancel_as_alice(job):
        async with codedinv.AsyncClient(shared.address, shared.key("alice", "client")) as client:
            await client.cancel(job)

    with shared.long_job(shared.alice) as long:
        with pytest.raises(codedinv.ClusterError, match="belongs to alice, and bob may cancel"):
            shared.bob.cancel(long.job)
        assert [job["id"] for job in shared.jobs()] == [long.job]
        asyncio.run(cancel_as_alice(long.job))
        error = long.exception()
        assert (error.cause, error.report.job) == ("cancelled", long.job)
        assert str(error) == f"the job {long.job} was cancelled by alice"
        wait_until(lambda: not any(map(is_running, long.processes)), "the workers to be freed")


def test_cancelling_a_future_ends_its_job_and_lets_the_next_one_run(shared):
    with shared.long_job(shared.alice) as long:
        waiting = shared.bob.submit("inv", long.matrix)
        wait_until(lambda: any(job["place"] for job in shared.jobs()), "a queue")
        assert long.cancel() and long.cancelled()
        wait_until(lambda: long.job not in [job["id"] for job in shared.jobs()])
        assert lapack_ratio(long.matrix, waiting.result()) < 30


def test_closing_a_client_ends_its_futures_and_their_jobs(shared):
    with shared.client("carol") as client, shared.long_job(client) as long:
        client.close()
        with pytest.raises(codedinv.ClusterError, match="closed during the call"):
            long.result()
        wait_until(lambda: not shared.jobs(), "the job to end")
        with pytest.raises(codedinv.ClusterError, match="the client is closed"):
            client.submit("inv", SMALL)


@pytest.mark.parametrize(
    ("job", "words"),
    [("00000000", "no job '00000000'"), ("f" * 10**5, "not a job's id"), (7, "not a job's id")],
    ids=["unknown", "too long", "a number"],
)
def test_cancelling_no_job_is_bad_input(shared, job, words):
    with pytest.raises(codedinv.InputError, match=words):
        shared.alice.cancel(job)


def test_the_commands_show_the_queue_and_cancel(shared, tmp_path):
    np.save(tmp_path / "a.npy", np.eye(FILLING))
    inv = [*COMMAND, "inv", tmp_path / "a.npy", "-o", tmp_path / "x.npy", *shared.flags("bob")]
    place = "queued: place 1, waiting for the master's memory"
    with (
        shared.long_job(shared.alice) as long,
        subprocess.Popen(inv, stderr=subprocess.PIPE, text=True) as waiting,
    ):
        try:
            assert any(place in line for line in waiting.stderr)
            job = re.search(
                rf"(\w+) +bob .*{place}", run_cli("status", *shared.flags("bob")).stdout
            )[1]
            assert run_cli("cancel", job, *shared.flags("bob")).stdout == f"cancelled {job}\n"
            assert "was cancelled by bob" in waiting.stderr.read() and waiting.wait() == 4
        finally:
            waiting.kill()
        long.cancel()
    assert not (tmp_path / "x.npy").exists()


@pytest.fixture
def command(capsys):
    def run(*arguments):
        handler = signal.getsignal(signal.SIGTERM)
        try:
            return main(list(map(str, arguments))), capsys.readouterr().err
        finally:
            signal.signal(signal.SIGTERM, handler)

    return run


def test_a_command_that_times_out_in_the_queue_is_not_told_of_stragglers(shared, command, tmp_path):
    np.save(tmp_path / "a.npy", np.eye(FILLING))
    with shared.long_job(shared.alice) as long:
        status, said = command("inv", tmp_path / "a.npy", "--timeout", 0.5, *shared.flags("bob"))
        long.cancel()
    assert status == 4 and "at place 1 in the queue, waiting for the master's memory" in said
    assert "codedinv status" in said and "stragglers" not in said


def test_the_authoritys_key_cancels_any_job_and_no_other_key_does(shared, command):
    with shared.long_job(shared.alice) as long:
        for name, words in [("bob", "belongs to alice"), ("w0", "has the role worker")]:
            status, said = command("cancel", long.job, *shared.flags(name))
            assert status == 4 and words in said
        assert command("cancel", long.job, *shared.flags("ca"))[0] == 0
        assert "cancelled by an operator" in str(long.exception())
    status, said = command("cancel", long.job, *shared.flags("alice"))
    assert status == 2 and "has no job" in said
    status, said = command("keys", "issue", shared.directory, OPERATOR, "--role", "client")
    assert status == 2 and OPERATOR in said
