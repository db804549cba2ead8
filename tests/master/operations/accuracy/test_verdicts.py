"""The master's own trouble, and the method's, is no verdict on the matrix or on a worker."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse

from codedinv.master.jobs.scheduler import Limits
from codedinv.protocol.errors import AccuracyError, ClusterError, SingularError
from codedinv.protocol.wire.messages import TaskFailed

from support.matrices import gaussian, relative_error
from support.simulation import LIES, World

FORMS = [("whole", np.asarray), ("whole", scipy.sparse.csr_array), ("split", np.asarray)]


def chain(size):
    """Its eigenvalues are all above 0.26, yet its condition number is about 2^size."""
    return scipy.sparse.diags_array([-0.25, 2, -3], offsets=[-1, 0, 1], shape=(size, size))


def growing(size):
    a = np.eye(size) - 0.9 * np.tril(np.ones((size, size)), -1)
    a[:, -1] = 1
    return a


def slogdet(a, world=None, **options):
    values, report = (world or World(workers=3)).run("slogdet", a, **options)
    return (values[0, 0], values[1, 0].real), report


def rejections(world):
    return sum(w["replies_rejected"] for w in world.scheduler.status(world.now)["workers"])


@pytest.mark.parametrize(("scheme", "form"), FORMS)
def test_a_determinant_needs_no_scaling_within_range(scheme, form):
    found, report = slogdet(form(chain(520).toarray()), scheme=scheme)
    assert found == pytest.approx((1, 521 * np.log(1.5)), abs=1e-10) and not report.caution


@pytest.mark.long
@pytest.mark.parametrize("a", [chain(2100).toarray(), chain(20_000)], ids=["dense", "sparse"])
def test_a_null_vector_that_ends_by_underflow_proves_nothing(a):
    found, _ = slogdet(a, World(workers=1), scheme="whole", stragglers=0)
    assert found == pytest.approx((1, (a.shape[0] + 1) * np.log(1.5)), abs=1e-8)


def test_a_solve_whose_scaling_is_out_of_range_says_so():
    with pytest.raises(AccuracyError, match="beyond the range of double precision"):
        World(workers=3).run("solve", chain(520), np.ones(520))


@pytest.mark.parametrize("operation", ["slogdet", "inv_diagonal"])
def test_short_memory_is_named(rng, tmp_path, operation):
    a = np.triu(gaussian(rng, 1000), 1) + 2 * np.eye(1000)
    world = World(workers=2, limits=Limits(memory_bytes=30 * 10**6, spool=tmp_path))
    with pytest.raises(ClusterError, match="more of the master's memory") as caught:
        world.run(operation, a)
    assert caught.value.cause == "memory"


def test_a_singular_matrix_is_still_called_so_in_short_memory(rng, tmp_path):
    a = gaussian(rng, 1000, 50) @ gaussian(rng, 50, 1000)
    world = World(workers=2, limits=Limits(memory_bytes=30 * 10**6, spool=tmp_path))
    assert slogdet(a, world)[0] == (0, -np.inf)
    with pytest.raises(SingularError):
        world.run("solve", a, np.ones(1000))


@pytest.mark.parametrize(("scheme", "form"), FORMS)
def test_a_band_that_no_scaling_helps_has_no_zero_determinant(rng, scheme, form):
    a = np.triu(np.tril(gaussian(rng, 400), 5), -1)
    with pytest.raises(AccuracyError, match="nothing shows that it is singular"):
        slogdet(form(a), scheme=scheme)


def test_entries_that_the_scaling_loses_make_no_zero():
    a = np.array([[1, 1, 1], [1e200, 1e-200, 0], [1e200, 0, 1e-200]])  # the determinant is -2
    with pytest.raises(AccuracyError, match="cannot be told from a singular one"):
        slogdet(a)


@pytest.mark.parametrize(("scheme", "form"), FORMS)
def test_singular_chains_and_graphs_keep_their_zero(rng, scheme, form):
    drifting = chain(200).toarray() * 0.1
    weights = np.triu(rng.random((200, 200)) * (rng.random((200, 200)) < 0.05), 1)
    for links in (drifting, drifting.T, weights + weights.T):
        a = links - np.diag(links.sum(axis=1))
        assert slogdet(form(a), scheme=scheme)[0] == (0, -np.inf)


def test_growth_that_overflows_in_the_shares_gets_qr(rng):
    a, x, world = growing(1400), gaussian(rng, 1400, 1), World(workers=3)
    found, report = world.run("solve", a, a @ x, scheme="split")
    assert (report.scheme, report.method) == ("split", "qr") and relative_error(found, x) < 1e-13
    assert rejections(world) == 0


@pytest.mark.parametrize("size", [20, 30, 45, 70, 200])
@pytest.mark.parametrize("factor", [1, 1j])
@pytest.mark.parametrize("operation", ["inv", "inv_diagonal", "slogdet"])
def test_growth_either_way_round_gets_qr_and_blames_nobody(size, factor, operation):
    block, world = growing(size), World(workers=3)
    a = factor * scipy.linalg.block_diag(block, block.T)
    found, report = world.run(operation, a, scheme="whole")
    q, r = np.linalg.qr(a)
    inverse = np.linalg.solve(r, q.conj().T)
    wanted = {
        "inv": inverse,
        "inv_diagonal": inverse.diagonal()[:, None],
        "slogdet": np.array([[factor ** (2 * size)], [2 * (size - 1) * np.log(1.9)]]),
    }
    assert relative_error(found, wanted[operation]) < 1e-12
    assert report.method == "qr" and not report.rejected and rejections(world) == 0


def test_growth_in_sparse_factors_is_named(rng):
    world = World(workers=3)
    with pytest.raises(AccuracyError, match=r"unstable.*as a dense matrix"):
        world.run("solve", scipy.sparse.csc_array(growing(300)), gaussian(rng, 300, 1))
    assert rejections(world) == 0


PLEAS = [
    lambda reply: TaskFailed(reply.task, "unstable"),
    lambda reply: TaskFailed(
        reply.task, "singular", growth=1e300, arrays={"proof": np.ones((20, 2))}
    ),
    lambda reply: replace(LIES["noise"](reply), findings=replace(reply.findings, growth=2.0**53)),
]


@pytest.mark.parametrize("plea", PLEAS, ids=["complaint", "false proof", "wrong reply"])
def test_a_worker_whose_factors_alone_grew_is_named(rng, plea):
    a, world = gaussian(rng, 20), World(workers=3)
    world.workers[0].lie, world.workers[0].slowness = plea, 0.1
    x, report = world.run("inv", a, stragglers=1)
    assert report.rejected == ["w0"] and relative_error(x, np.linalg.inv(a)) < 1e-12


def test_a_check_that_breaks_is_the_masters_error(rng, monkeypatch):
    monkeypatch.setattr("codedinv.master.accuracy.checks.replies.combine", None)
    world = World(workers=3)
    with pytest.raises(ClusterError, match="internal error in the master"):
        world.run("inv", gaussian(rng, 20))
    assert rejections(world) == 0


@pytest.mark.long
def test_least_squares_in_wild_units_blames_nobody():
    """Sharing coefficients among redundant columns fails on a few of these, and an SVD follows."""
    failed = 0
    for seed in range(70):
        rng, world = np.random.default_rng(seed), World(seed, workers=2)
        a = gaussian(rng, 7) * 10 ** rng.uniform(-50, 50, (7, 7))
        failed += any(task.outcome == "failed" for task in world.run("pinv", a)[1].tasks)
        assert rejections(world) == 0, seed
    assert failed
