"""Least squares and pseudoinverses by QR on coded shares, and the kept factors of a tall matrix."""

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st

from codedinv.protocol.errors import InputError, SingularError
from codedinv.protocol.wire import messages

from support import exact, hard
from support.cases import long_after
from support.matrices import gaussian, relative_error, with_singular_values
from support.simulation import LIES, Worker, World, received, world_of


def split(a, b=None, seed=0, workers=6, **options):
    options = {"stragglers": workers // 4, "scheme": "split"} | options
    x, report = World(seed, workers).run("pinv" if b is None else "solve", a, b, **options)
    assert (report.scheme, report.replies_rejected) == ("split", 0)
    return x, report


@settings(max_examples=25)
@given(
    st.tuples(*[st.integers(1, 60)] * 3),
    st.integers(1, 20),
    st.sampled_from([None, 1, 70]),
    st.booleans(),
    st.integers(0, 2**32),
)
def test_any_shape_and_rank(sizes, workers, width, is_complex, seed):
    rng, (rows, rank, columns) = np.random.default_rng(seed), sizes
    rank, columns = min(sizes), columns + (rows == columns)
    a = with_singular_values(rng, rows, columns, np.linspace(1, 0.1, rank), is_complex)
    b = width and gaussian(rng, rows, width)
    x, report = split(a, b, seed, workers)
    wanted = np.linalg.pinv(a, rtol=1e-8) @ (np.eye(rows) if b is None else b)
    assert relative_error(x, wanted) < 1e-10 and report.rank == rank


@pytest.mark.parametrize("family", hard.RECTANGULAR, ids=lambda family: family.__name__)
@pytest.mark.parametrize("workers", long_after(1, [6, 16, 32]))
def test_the_hard_families(family, workers):
    for seed in range(12):
        case = hard.Case.draw(family, seed, 24, "split")
        x, report = case.run(workers, workers // 8 + 1)
        case.assert_accurate(x)
        case.assert_honest(x, report.digits)
        assert (report.scheme, report.replies_rejected) == ("split", 0)


@pytest.mark.parametrize("rcond", [None, 1e-6])
@pytest.mark.parametrize("is_wide", [False, True])
def test_rank_and_the_shortest_solution_mean_what_they_do_in_the_whole_scheme(rng, rcond, is_wide):
    a = gaussian(rng, 80, 12) * np.logspace(-4, 4, 12)
    a = np.column_stack([a, 1000 * a[:, 3] - a[:, 4]])
    a = a.T if is_wide else a
    b = gaussian(rng, len(a), 2)
    x, report = split(a, b, rcond=rcond)
    wanted, theirs = World().run("solve", a, b, scheme="whole", rcond=rcond)
    assert report.rank == theirs.rank < 13 and relative_error(x, wanted) < 1e-8


def test_a_cut_off_below_the_codes_own_rounding_brings_a_caution(rng):
    a = gaussian(rng, 40, 6)
    report = split(np.column_stack([a, a[:, 0]]), np.ones(40), rcond=0)[1]
    assert report.rank == 6 and "cannot tell them from zero" in report.caution


@pytest.mark.parametrize("operation", ["solve", "pinv"])
def test_no_worker_holds_the_matrix_and_a_lost_one_or_a_liar_costs_nothing(rng, operation):
    a, b = gaussian(rng, 900, 240), gaussian(rng, 900, 1)
    world = world_of([a.nbytes * 2 // 3] * 6)
    liar, victim = world.workers[:2]
    client = world.submit(
        operation, a, b if operation == "solve" else None, stragglers=2, progress=id
    )
    assert world.run_until(lambda: client.progress and client.progress[-1].step > 3)
    liar.lie, liar.slowness = LIES["tiny"], 0.1
    victim.kill()
    world.workers.append(Worker(world, "new", a.nbytes * 2 // 3))
    x, report = client.result()
    wanted = np.linalg.pinv(a) @ (b if operation == "solve" else np.eye(900))
    assert relative_error(x, wanted) < 1e-12 and (report.rejected, report.lost) == (["w0"], ["w1"])
    assert not any(received(worker, messages.Operand) for worker in world.workers)


@pytest.mark.parametrize("family", [hard.weighted, hard.regression, hard.collinear])
@pytest.mark.parametrize("is_complex", [False, True])
def test_kept_factors_against_exact_answers(family, is_complex):
    for seed in range(4):
        rng = np.random.default_rng(seed)
        a = family(rng, 24)
        a = a * np.exp(2j * np.pi * rng.random(a.shape[1])) if is_complex else a
        f, pinv = World(seed).factor(a, stragglers=2), exact.solve(a, np.eye(24))
        b = gaussian(rng, 24, 2, is_complex=True)
        x, report = f.solve(b).result()
        assert hard.worst_error(x, exact.solve(a, b)) <= 10 ** (1 - report.digits) < 0.1
        covariance, report = f.covariance().result()
        wanted = pinv @ pinv.conj().T
        deviations = np.sqrt(wanted.diagonal().real)
        error = np.abs((covariance - wanted) / np.outer(deviations, deviations)).max()
        assert error <= 10 ** (1 - report.digits) and np.array_equal(
            covariance, covariance.conj().T
        )
        assert error < 1e-4
        leverages, report = f.leverages().result()
        error = np.abs(leverages[:, 0] - np.einsum("ij,ji->i", a, pinv)).max()
        assert error <= min(1e-4, 10 ** (1 - report.digits))


def test_dependent_columns_have_a_solution_and_no_covariance(rng):
    a = gaussian(rng, 30, 4)[:, [0, 1, 2, 3, 0]]
    f = World().factor(a)
    assert relative_error(f.solve(a[:, :1]).result()[0], np.linalg.pinv(a) @ a[:, :1]) < 1e-12
    with pytest.raises(SingularError, match="the rank 4 of 5"):
        f.covariance().result()


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda world: world.factor(np.ones((2, 3))), "dense tall one.*2 x 3"),
        (lambda world: world.factor(scipy.sparse.eye_array(3, 2)), "with a sparse matrix"),
        (lambda world: world.factor(np.eye(3, 2)).inv(), "solve, covariance and"),
        (lambda world: world.factor(np.eye(3), rcond=1e-9).slogdet(), "solve, covariance and"),
        (lambda world: world.factor(np.eye(3, 2)).covariance(rtol=1e-30), "takes no rtol"),
        (lambda world: world.factor(np.eye(3, 2)).leverages(rtol=1e-30), "takes no rtol"),
        (lambda world: world.factor(np.eye(2)).root([1, 1], rtol=1e-30), "takes no rtol"),
        (lambda world: world.factor(np.eye(3, 2)).solve([1, 1], "T"), "solve, covariance and"),
        (lambda world: world.factor(np.eye(3)).leverages(), "factors of a tall matrix"),
    ],
)
def test_what_does_not_apply_is_refused(ask, words):
    with pytest.raises(InputError, match=words):
        ask(World())
