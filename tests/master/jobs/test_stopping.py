"""A job that ends while the master's threads work for it."""

import logging
from threading import Event

import numpy as np
import pytest

from codedinv.master.actions import Compute
from codedinv.master.jobs.scheduler import Limits
from codedinv.protocol import arrays
from codedinv.protocol.wire.messages import CancelRequest, Release

from support.matrices import gaussian, relative_error
from support.simulation import LIES, Canceller, World

SIZE = 200
ROOM_FOR_ONE = 5_000_000


class SlowMaster(World):
    """While `held` is a list, array work is begun and does not return."""

    held = None

    def _perform(self, action):
        if isinstance(action, Compute) and self.held is not None:
            self.held.append(action)
        else:
            super()._perform(action)

    def hold_checks(self, client):
        assert self.run_until(lambda: any(e.state == "computing" for e in client.progress))
        self.held = []
        assert self.run_until(lambda: len(self.held) >= 2)
        held, self.held = self.held, None
        return held

    def finish(self, held):
        for action in held:
            self.scheduler.computed(action, action.run(), self.now)

    def status(self):
        return self.scheduler.status(self.now)


def cancel(world, client, _):
    world.receive(Canceller(world, "none", "client").peer, CancelRequest(2, client.job))


def fail_on_one_thread(world, _, held):
    world.scheduler.computed(held.pop(), MemoryError(), world.now)


ENDINGS = {
    "cancel": cancel,
    "withdrawal": lambda world, client, _: world.receive(client.peer, Release(1)),
    "lost client": lambda _, client, __: client.disconnect(),
    "timeout": lambda *_: None,
    "failure": fail_on_one_thread,
}


def submit(world, a, **options):
    return world.submit("inv", a, progress=print, **options)


@pytest.mark.parametrize("scheme", ["whole", "split"])
@pytest.mark.parametrize("ending", ENDINGS)
def test_its_room_is_free_only_when_its_work_has_stopped(rng, no_collections, scheme, ending):
    world, a = SlowMaster(workers=3, limits=Limits(memory_bytes=ROOM_FOR_ONE)), gaussian(rng, SIZE)
    first = submit(world, a, scheme=scheme, timeout=10 if ending == "timeout" else None)
    held = world.hold_checks(first)
    (storage,) = world.scheduler.pool.storages
    ENDINGS[ending](world, first, held)
    assert world.run_until(lambda: not world.status()["jobs"])
    second = submit(world, a, scheme=scheme)
    assert not world.run_until(lambda: second.outcome, 10)
    assert [job["waiting_for"] for job in world.status()["jobs"]] == ["the master's memory"]
    world.finish(held)
    held.clear()
    assert storage.held_bytes < a.nbytes
    x, _ = world.run_until(lambda: second.outcome)
    assert relative_error(x, np.linalg.inv(a)) < 1e-9


def test_its_spool_room_is_free_only_when_its_work_has_stopped(rng, tmp_path):
    world = SlowMaster(workers=3, limits=Limits(memory_bytes=10**6, spool=tmp_path))
    client, pool = submit(world, gaussian(rng, 300), scheme="split"), world.scheduler.pool
    held = world.hold_checks(client)
    client.disconnect()
    assert [bool(storage.claim.disk_bytes) for storage in pool.storages] == [True]
    world.finish(held)
    assert not pool.storages


@pytest.mark.parametrize("scheme", ["whole", "split"])
def test_a_check_that_ends_after_its_job_blames_nobody(rng, caplog, scheme):
    world = SlowMaster(workers=3)
    for worker in world.workers:
        worker.lie = LIES["noise"]
    client = submit(world, gaussian(rng, 24), scheme=scheme)
    held = world.hold_checks(client)
    cancel(world, client, held)
    world.finish(held)
    assert not any(worker["replies_rejected"] for worker in world.status()["workers"])
    assert not caplog.records


@pytest.mark.parametrize(
    "loop",
    [lambda: arrays.spans(9, 1), lambda: arrays.panels(9, 10**9), lambda: arrays.tile_pairs(999)],
    ids=["spans", "panels", "tile_pairs"],
)
def test_a_pass_stops_at_its_next_panel_and_no_handler_sees_it(loop):
    unwanted, seen = Event(), []

    def work():
        try:
            for part in loop():
                seen.append(part)
                unwanted.set()
        except Exception as error:
            seen.append(error)

    for _ in range(2):  # the second does not even begin
        assert Compute(work, print, "job", unwanted).run() is None and len(seen) == 1
    assert len(list(loop())) >= 9


@pytest.mark.parametrize(
    ("ending", "word", "reason"),
    [
        ("cancel", "cancelled", "was cancelled by client"),
        ("withdrawal", "cancelled", "its client client withdrew it"),
        ("lost client", "abandoned", "its client client is gone: gone"),
    ],
)
def test_the_log_and_the_status_give_the_cause(rng, caplog, ending, word, reason):
    world = SlowMaster(workers=3)
    client = submit(world, gaussian(rng, 24))
    held = world.hold_checks(client)
    with caplog.at_level(logging.INFO, "codedinv"):
        ENDINGS[ending](world, client, held)
        assert world.run_until(lambda: world.status()["jobs_ended"]) == {word: 1}
    (line,) = (record for record in caplog.records if record.message.startswith("job "))
    assert line.message == f"job {word}" and line.fields["reason"].endswith(reason)


def test_a_failed_jobs_arrays_are_gone_before_its_room_is_used_again(rng, no_collections):
    world, a = World(workers=3), gaussian(rng, 400)
    a[:, 0] = a[:, 1]
    first = submit(world, a, scheme="split")
    (storage,) = world.run_until(lambda: world.scheduler.pool.storages)
    assert isinstance(world.run_until(lambda: first.outcome), np.linalg.LinAlgError)
    submit(world, a)
    assert world.run_until(lambda: world.scheduler.pool.storages)
    assert storage.held_bytes < a.nbytes
