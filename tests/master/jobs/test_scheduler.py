"""Single stories about the state machine, on simulated time."""

from collections import Counter

import numpy as np
import pytest
import scipy.sparse
from scipy.stats import chisquare

from codedinv import ClusterError
from codedinv.master.jobs.patience import GATHER_S
from codedinv.master.jobs.scheduler import Limits
from codedinv.master.records.roster import QUIET_AFTER_S
from codedinv.protocol.codes.generators import balanced_reed_solomon
from codedinv.protocol.wire import messages
from codedinv.protocol.wire.codec import ArraySpec, ProtocolError
from codedinv.protocol.work import Findings

from support.matrices import gaussian, lapack_ratio, relative_error
from support.simulation import LIES, TASK_S, Worker, World, received


@pytest.fixture
def a(rng):
    return gaussian(rng, 24)


def test_it_decodes_at_the_kth_reply_and_cancels_the_rest(a):
    world = World()
    for worker in world.workers[:2]:
        worker.slowness = 1e4
    for _ in range(2):
        x, report = world.run("inv", a, stragglers=2)
        assert lapack_ratio(a, x) <= 30
        assert (report.replies_used, report.late) == (4, ["w0", "w1"])
    assert world.now < 4 * TASK_S
    assert world.run_until(lambda: not any(w.running for w in world.workers), limit_s=TASK_S)


def test_a_worker_learns_one_row_and_the_shuffle_is_uniform():
    world, generator = World(workers=3), balanced_reed_solomon(3, 2)
    for _ in range(300):
        world.run("inv", np.eye(2), stragglers=1)
    rows = [
        [
            int(np.argmax(generator @ task.arrays["coefficients"]))
            for task in received(w, messages.Task)
        ]
        for w in world.workers
    ]
    shuffles = Counter(zip(*rows, strict=True))
    assert len(shuffles) == 6 and all(sorted(shuffle) == [0, 1, 2] for shuffle in shuffles)
    assert chisquare(list(shuffles.values())).pvalue > 1e-3


@pytest.mark.parametrize("lie", LIES)
@pytest.mark.parametrize("job", [{}, {"rounds": 1}, {"rounds": 2}, {"rounds": 3}], ids=str)
def test_each_liar_is_rejected_and_named(a, lie, job):
    world = World()
    for worker in world.workers[:2]:
        worker.lie, worker.slowness = LIES[lie], 0.3
    matrix = a[:, :9] if job else a
    x, report = world.run("pinv" if job else "inv", matrix, stragglers=2, **job)
    assert relative_error(x, np.linalg.pinv(matrix)) < 1e-11
    assert report.rejected == ["w0", "w1"]
    assert report.used == ["w2", "w3", "w4", "w5"]


def test_a_null_vector_added_to_a_least_squares_reply_is_rejected(a):
    wide, world = a[:9], World(workers=2)

    def add_null_vector(reply):
        reply.arrays["values"] += 1e-6 * np.linalg.svd(wide)[2][-1][:, None]
        return reply

    world.workers[0].lie, world.workers[0].slowness = add_null_vector, 0.3
    x, report = world.run("solve", wide, np.ones(9), stragglers=1)
    assert report.rejected == ["w0"]
    assert relative_error(x[:, 0], np.linalg.pinv(wide).sum(axis=1)) < 1e-12


@pytest.mark.parametrize("lie", ["singular", "false proof", "noise"])
def test_one_honest_worker_outweighs_any_number_of_liars(a, lie):
    world = World()
    for worker in world.workers[1:]:
        worker.lie = LIES[lie]
    x, report = world.run("inv", a, stragglers=1)
    assert lapack_ratio(a, x) <= 30 and report.used == ["w0"]


@pytest.mark.parametrize("lie", ["singular", "noise"])
def test_only_liars_give_an_error_that_blames_them_not_the_matrix(a, lie):
    world = World(workers=3)
    for worker in world.workers:
        worker.lie = LIES[lie]
    with pytest.raises(ClusterError, match="no worker could give a right reply: w"):
        world.run("inv", a)


@pytest.mark.parametrize("fault", ["disconnect", "freeze", "stall"])
@pytest.mark.parametrize("code", ["brs", "rateless"])
def test_a_job_finishes_while_one_worker_lives(a, fault, code):
    world = World()
    for worker in world.workers[1:]:
        if fault == "stall":
            worker.slowness = 1e6
        else:
            world.after(TASK_S / 2, getattr(worker, fault))
    x, report = world.run("inv", a, stragglers=1, code=code)
    assert lapack_ratio(a, x) <= 30 and report.used == ["w0"]


def test_a_newcomer_takes_over_from_workers_that_are_all_lost(a):
    world = World(workers=3)
    for worker in world.workers:
        world.after(TASK_S / 2, worker.disconnect)
    world.after(20, lambda: world.workers.append(Worker(world, "new")))
    x, report = world.run("inv", a)
    assert lapack_ratio(a, x) <= 30
    assert (report.used, report.lost) == (["new"], ["w0", "w1", "w2"])


@pytest.mark.parametrize("timeout, waited", [(90, 90), (None, Limits.worker_wait_s)])
def test_with_no_worker_left_it_waits_and_then_says_who_was_lost(a, timeout, waited):
    world = World(workers=2)
    for worker in world.workers:
        world.after(TASK_S / 2, worker.disconnect)
    with pytest.raises(ClusterError, match="w0, w1"):
        world.run("inv", a, timeout=timeout)
    assert waited <= world.now < waited + 2


def test_it_waits_a_bounded_time_for_workers_that_never_came(a):
    world = World(workers=2)
    _, report = world.run("inv", a, workers=6, stragglers=2)
    assert (report.workers, report.threshold) == (2, 2)
    world.run("inv", a, workers=6, stragglers=2)
    assert GATHER_S <= world.now < GATHER_S + 2, "the second job must not wait again"


def test_a_newcomer_takes_over_from_a_worker_that_is_alive_but_stuck(a):
    world = World(workers=1)
    world.workers[0].slowness = 1e6
    world.after(1, lambda: world.workers.append(Worker(world, "new")))
    assert world.run("inv", a)[1].used == ["new"]


def test_a_crashed_compute_process_costs_one_task(a):
    world = World(workers=3)
    world.after(TASK_S / 2, world.workers[0].crash_compute)
    x, report = world.run("inv", a, stragglers=0)
    assert lapack_ratio(a, x) <= 30
    assert Counter(task.outcome for task in report.tasks) == {"used": 3, "failed": 1}


def test_the_worst_set_at_32_and_24_is_mended_without_its_stragglers(rng):
    generator, a = balanced_reed_solomon(32, 24), gaussian(rng, 72)
    # The worst erasures are neighbours on the circle, whichever root placed the points.
    erasures = [
        (start + step * np.arange(8)) % 32 for start in range(32) for step in range(1, 16, 2)
    ]
    worst = max(erasures, key=lambda rows: np.linalg.cond(np.delete(generator, rows, axis=0)))
    assert np.linalg.cond(np.delete(generator, worst, axis=0)) > 5e5
    world = World(workers=32)
    client = world.submit("inv", a, stragglers=8, code="brs")
    world.run_until(lambda: all(worker.running for worker in world.workers))
    for worker in world.workers:
        if np.argmax(generator @ worker.running.arrays["coefficients"]) in worst:
            worker.freeze()
    x, report = world.run_until(lambda: client.outcome)
    assert lapack_ratio(a, x) <= 30
    assert len(report.late) == 8 and report.replies_used > 24
    assert world.now < QUIET_AFTER_S


def test_each_round_of_a_pseudoinverse_survives_its_own_stragglers(rng):
    a, world = gaussian(rng, 60, 12), World()
    client = world.submit("pinv", a, stragglers=2, rounds=3)
    for number, phase in enumerate(["Gram matrix", "inverse", "product"]):
        world.run_until(lambda: any(job["phase"] == phase for job in jobs(world)))  # noqa: B023
        for index, worker in enumerate(world.workers):
            worker.freeze(index // 2 == number)
    x, report = world.run_until(lambda: client.outcome)
    assert relative_error(x, np.linalg.pinv(a)) < 1e-12
    assert not any(
        int(t.worker[1]) // 2 == t.round - 1 for t in report.tasks if t.outcome == "used"
    )
    assert world.now < QUIET_AFTER_S


def test_workers_keep_their_share_between_rounds(rng):
    world = World(workers=5)
    world.run("pinv", gaussian(rng, 60, 12), stragglers=0, rounds=3)
    for worker in world.workers:
        tall = [operand for operand in received(worker, messages.Operand) if operand.rows > 12]
        assert len(tall) == 1 and tall[0].rows < 60


def test_rateless_gives_fast_workers_more_and_still_uses_slow_ones(rng):
    a, world = scipy.sparse.diags_array(rng.uniform(1, 2, 512)), World(workers=2)
    world.workers[1].slowness = 4
    x, report = world.run("inv", a, code="rateless")
    used = Counter(task.worker for task in report.tasks if task.outcome == "used")
    assert lapack_ratio(a, x) <= 30
    assert used["w0"] > 3 * used["w1"] >= 6
    assert all(len(received(worker, messages.Operand)) == 1 for worker in world.workers)


def jobs(world):
    return world.scheduler.status(world.now)["jobs"]


@pytest.mark.parametrize("how", ["vanishes", "cancels"])
def test_a_client_that_leaves_frees_its_job(a, how):
    world = World(workers=2)
    for worker in world.workers:
        worker.slowness = 1e6
    client = world.submit("inv", a)
    world.run_until(lambda: all(worker.running for worker in world.workers))
    client.disconnect() if how == "vanishes" else client.up.send(messages.Release(1))
    assert world.run_until(lambda: not any(w.running for w in world.workers), limit_s=1)
    assert jobs(world) == []


def test_clients_with_equal_job_numbers_cannot_touch_each_others_jobs(rng):
    world, matrices = World(), [gaussian(rng, 8) for _ in range(3)]
    clients = [world.submit("inv", matrix) for matrix in matrices]
    world.run_until(lambda: len(jobs(world)) == 3)
    for number in range(4):
        clients[2].up.send(messages.Release(number))
    world.run_until(lambda: clients[0].outcome and clients[1].outcome and not jobs(world))
    assert all(lapack_ratio(matrices[i], clients[i].outcome[0]) <= 30 for i in (0, 1))
    assert clients[2].outcome is None


def test_limits_refuse_before_any_upload(a):
    world = World(limits=Limits(matrix_bytes=a.nbytes, jobs=2))
    with pytest.raises(ValueError, match=r"needs 5 kB, more than the master's --max-matrix-bytes"):
        world.run("inv", np.eye(25))
    clients = [world.submit("inv", a) for _ in range(3)]
    world.run_until(lambda: len(jobs(world)) == 2 and any(c.outcome for c in clients))
    world.run_until(lambda: all(client.outcome for client in clients))
    (refused,) = [c.outcome for c in clients if isinstance(c.outcome, Exception)]
    assert "queue is full" in str(refused)


def test_roles_keep_to_their_own_messages(a):
    world = World(workers=1)
    client, worker = world.submit("inv", a), world.workers[0]
    scheduler, specs = world.scheduler, {"values": ArraySpec("<f8", (10**5, 10**5), False)}
    with pytest.raises(ProtocolError, match="worker may not send Submit"):
        scheduler.on_message(worker.peer, messages.Submit(1, client.request.spec), 0)
    with pytest.raises(ProtocolError, match="client may not send Reply"):
        scheduler.admit(client.peer, messages.Reply(1, Findings("lu")), specs, 0)
    client.upload = lambda: client.progress.append("invited")
    world.run_until(lambda: "invited" in client.progress)
    small = {"values": ArraySpec("<f8", (2, 2), False)}
    for message, announced in [
        (messages.Upload(1), specs),
        (messages.Tile(1, "matrix", 0, 0), specs),
        (messages.Tile(1, "matrix", len(a) - 1, 0), small),
        (messages.Tile(1, "matrix", -2, 0), small),
        (messages.Tile(1, "rhs", 0, 0), small),
    ]:
        with pytest.raises(ProtocolError, match="differs from its submission"):
            scheduler.admit(client.peer, message, announced, 0)
    with pytest.raises(ProtocolError, match="not ready"):
        scheduler.on_message(client.peer, messages.Fetch(1, 0, 0, 1, 1), 0)


def test_a_lone_reply_cannot_hide_that_the_matrix_is_singular():
    world = World(workers=3)
    values = {"values": 1e20 * np.array([[1.0], [-1.0]])}
    liar = world.workers[0]
    liar.slowness = 0.1

    def answer_anyway(process, task):
        process.owner.on_message(messages.Reply(task.task, Findings("lu", 1.0), arrays=values))
        return True

    liar.sabotage = answer_anyway
    with pytest.raises(np.linalg.LinAlgError, match="singular"):
        world.run("solve", np.ones((2, 2)), [1, 0])


def test_a_true_proof_of_singularity_fails_no_pseudoinverse():
    world = World(workers=3)
    proof = {"proof": np.array([[1.0], [-1.0]])}
    world.workers[0].slowness = 0.1
    world.workers[0].lie = lambda reply: messages.TaskFailed(reply.task, "singular", arrays=proof)
    x, report = world.run("pinv", np.ones((3, 2)))
    assert np.allclose(x, 1 / 6) and report.rejected == ["w0"]


def test_falling_back_to_a_stable_method_waits_for_no_straggler():
    growth = np.eye(90) - 0.9 * np.triu(np.ones((90, 90)), 1)
    growth[-1] = 1
    world = World()
    world.workers[0].slowness = 1e6
    x, report = world.run("inv", growth, stragglers=2)
    assert report.method == "qr" and lapack_ratio(growth, x) <= 30
    assert world.now < QUIET_AFTER_S
