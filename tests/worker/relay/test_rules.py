"""The master's and the workers' rules together, over seeded faults on a simulated clock."""

from functools import partial
from random import Random

import numpy as np
import pytest

from codedinv.master.rounds.split import relaying
from codedinv.master.rounds.split.holders import worker_bytes
from codedinv.protocol.relay import budget
from codedinv.protocol.relay.pieces import digest
from codedinv.protocol.wire.messages import Circle, Step, WholePanel
from codedinv.worker.relay import station

from support.cases import long_after
from support.simulated_relay import relaying_world

SIZE = 40
JOB_S = 4.0  # about what one takes without faults


@pytest.fixture(autouse=True)
def any_size_is_relayed(monkeypatch):
    monkeypatch.setattr(budget, "MATRIX_BYTES_MIN", 0)


def flip_a_bit(piece):
    piece = piece.copy()
    piece[0, -1] ^= 1
    return piece


FAULTS = {
    "freeze": lambda worker: worker.freeze(),
    "kill": lambda worker: worker.kill(),
    "cut": lambda worker: setattr(worker, "cut_off", True),
    "flip": lambda worker: setattr(worker, "spoil", flip_a_bit),
    "grow": lambda worker: setattr(worker, "spoil", lambda piece: np.vstack([piece, piece])),
}
MISHAPS = FAULTS | {
    "restart": lambda worker: worker.restart(),
    "disconnect": lambda worker: worker.disconnect(),
    "crash": lambda worker: worker.crash_compute(),
}


def heal(worker):
    worker.cut_off = False
    worker.connect()
    worker.freeze(False)


def inverted(world, stragglers):
    a = np.random.default_rng(world.random.getrandbits(32)).standard_normal((SIZE, SIZE))
    x, report = world.run("inv", a, scheme="split", stragglers=stragglers)
    np.testing.assert_allclose(a @ x, np.eye(SIZE), atol=1e-8)
    # A wrong panel would get an honest worker rejected, and others could hide that.
    assert not report.rejected and not report.refinements
    return report


def panels_from_master(worker):
    """The forward panels that it was sent whole."""
    return [
        m for m in worker.from_master if isinstance(m, Step | WholePanel) and "factors" in m.arrays
    ]


@pytest.mark.parametrize("seed", long_after(8, range(40)))
def test_up_to_s_faulty_relays_make_nobody_wait_or_turn_to_the_master(seed):
    random = Random(seed)
    stragglers = random.randint(1, 2)
    count = 2 * stragglers + random.randint(2, 3)  # those that are left still make a circle
    world = relaying_world(seed, count)
    victims = random.sample(world.workers, stragglers)
    for victim in victims:
        world.after(
            random.uniform(0.2, JOB_S / 2), partial(random.choice([*FAULTS.values()]), victim)
        )
    report = inverted(world, stragglers)
    for worker in set(world.workers) - set(victims):
        assert worker.name not in report.fed_by_master
        assert not panels_from_master(worker)
    assert set(report.wrong_pieces) == {victim.name for victim in victims if victim.spoil}


@pytest.mark.parametrize("seed", long_after(8, range(60)))
def test_any_faults_end_in_the_right_result_and_blame_no_honest_relay(seed, monkeypatch):
    random = Random(seed)
    if seed % 2:  # so that workers fall behind the pieces that are kept
        monkeypatch.setattr(budget, "_KEPT_BYTES", 0)
    world = relaying_world(seed, random.randint(4, 7))
    for _ in range(random.randint(2, 8)):
        victim, start = random.choice(world.workers), random.uniform(0, JOB_S)
        world.after(start, partial(random.choice([*MISHAPS.values()]), victim))
        world.after(start + random.uniform(0.1, 6), partial(heal, victim))
    report = inverted(world, random.randint(0, 2))
    assert set(report.wrong_pieces) <= {worker.name for worker in world.workers if worker.spoil}
    assert world.run_until(lambda: not any(w.stations.by_job for w in world.workers), 30)


def test_workers_whose_links_recover_go_back_to_gathering():
    world = relaying_world(0, 5)
    for worker in world.workers:
        worker.cut_off = True
        world.after(3.5, partial(heal, worker))
    report = inverted(world, 1)
    assert len(report.fed_by_master) == 5
    for worker in world.workers:
        assert panels_from_master(worker) and worker.from_peers


def test_a_worker_that_does_not_listen_is_named_to_nobody_and_still_works():
    world = relaying_world(0, 5, deaf=1)
    report = inverted(world, 0)
    assert (report.relays, len(report.used), report.fed_by_master) == (4, 5, {})
    assert not any(isinstance(message, Circle) for message in world.workers[-1].received)


def test_nothing_piles_up_for_a_relay_that_is_frozen():
    world = relaying_world(0, 5)
    frozen = world.workers[0]
    world.after(0.3, frozen.freeze)
    queued = []
    world.submit("inv", np.eye(SIZE), scheme="split", stragglers=1)
    assert world.run_until(lambda: queued.append(len(frozen.down.bulk)) or world.clients[0].outcome)
    assert 0 < max(queued) <= relaying.PIECES_IN_FLIGHT + 2


def test_a_panel_that_there_is_no_memory_to_rebuild_is_not_waited_for(monkeypatch):
    failures, rebuild = [MemoryError()], station.rebuild

    def rebuild_or_fail(*arguments):
        if failures:
            raise failures.pop()
        return rebuild(*arguments)

    monkeypatch.setattr(station, "rebuild", rebuild_or_fail)
    report = inverted(relaying_world(0, 4), 0)
    assert [task.outcome for task in report.tasks].count("failed") == 1
    assert "timeout" not in [task.reason for task in report.tasks]


def test_what_workers_learn_of_each_other_does_not_depend_on_their_rows():
    rows, views = set(), set()
    for seed in range(6):
        world = relaying_world(seed, 5)
        report = inverted(world, 1)
        rows.add(tuple(task.row for task in sorted(report.tasks, key=lambda task: task.worker)))
        spy = world.workers[0]
        circle = next(message for message in spy.from_master if isinstance(message, Circle))
        parcels = {m.parcel for m in spy.from_master if isinstance(m, Step) and m.parcel}
        # Ids count on from a random start.
        orders = {tuple(holder - circle.own_id for holder in p.holders) for p in parcels}
        views.add((*((m.id - circle.own_id, m.address) for m in circle.members), *orders))
        # From the others it gets only parts of the panels, which it is meant to have.
        digests = {known for parcel in parcels for known in parcel.digests}
        assert spy.from_peers
        for piece in spy.from_peers:
            assert {digest(array) for array in piece.arrays.values()} <= digests
    assert len(rows) > 1 and len(views) == 1


def test_a_relay_that_takes_a_further_share_still_has_its_pieces_booked(monkeypatch):
    monkeypatch.setattr("codedinv.master.schemes.split.sizing._LOAD_BYTES_MAX", 1000)
    world = relaying_world(0, 4)
    client = world.submit("inv", np.eye(SIZE), scheme="split", stragglers=0, progress=print)
    assert world.run_until(lambda: all(worker.from_peers for worker in world.workers))
    layout = next(m.layout for m in world.workers[0].from_master if isinstance(m, Step))
    world.workers[0].kill()
    assert world.run_until(lambda: any(event.reason == "shortage" for event in client.progress))
    bookings, workers = world.scheduler._dispatch._bookings, world.scheduler.roster.known.values()
    needed = worker_bytes(2 * layout.share_bytes, layout.panel_bytes)
    needed += budget.relay_bytes(layout.panel_bytes)
    assert max(sum(bookings.on(worker).values()) for worker in workers) == needed
