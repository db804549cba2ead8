from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

import codedinv
from codedinv.protocol.errors import AccuracyError

from support import nist
from support.cases import long_after
from support.matrices import dense, gaussian, penrose_errors, relative_error, with_singular_values
from support.public_data import public_file
from support.simulation import World


@given(
    shape=st.tuples(st.integers(1, 25), st.integers(1, 25)),
    deficiency=st.integers(0, 3),
    workers=st.integers(1, 9),
    is_complex=st.booleans(),
    sparse=st.booleans(),
    code=st.sampled_from(["brs", "cyclic", "rateless"]),
    seed=st.integers(0, 2**32),
)
@pytest.mark.long
def test_any_shape_and_rank(shape, deficiency, workers, is_complex, sparse, code, seed):
    rng, rank = np.random.default_rng(seed), max(1, min(shape) - deficiency)
    a = gaussian(rng, shape[0], rank, is_complex) @ gaussian(rng, rank, shape[1])
    a *= 10.0 ** rng.uniform(-2, 2, shape[1])
    given_a, wanted = scipy.sparse.csc_array(a) if sparse else a, scipy.linalg.pinv(a)
    x, report = World(seed, workers).run("pinv", given_a, code=code)
    assert relative_error(x, wanted) < 1e-8
    assert (report.rank, report.rounds, report.replies_rejected) == (rank, 1, 0)
    if shape[0] != shape[1]:
        b = gaussian(rng, shape[0], 3)
        x, _ = World(seed, workers).run("solve", given_a, b, code=code)
        assert relative_error(x, wanted @ b) < 1e-8


@pytest.mark.parametrize("rounds", [2, 3])
@pytest.mark.parametrize("workers, stragglers", [(1, 0), (3, 1), (7, 2), (12, 1), (20, 3)])
def test_the_gram_schemes_fit_any_cluster(rng, rounds, workers, stragglers):
    for a in (gaussian(rng, 41, 7, is_complex=True), gaussian(rng, 5, 33), gaussian(rng, 2, 1)):
        x, report = World(1, workers).run("pinv", a * 1e200, rounds=rounds, stragglers=stragglers)
        assert relative_error(x * 1e200, np.linalg.pinv(a)) < 1e-11
        assert (report.rounds, report.replies_rejected) == (rounds, 0)


@pytest.mark.parametrize("rounds", [2, 3])
@pytest.mark.parametrize("smallest", [1e-6, 1e-9, 0])
def test_a_forced_scheme_that_cannot_be_right_is_an_error(rng, rounds, smallest):
    a = with_singular_values(rng, 30, 4, [1, 1, 1, smallest])
    with pytest.raises(AccuracyError, match=f"{rounds} rounds cannot give a right answer"):
        World().run("pinv", a, rounds=rounds)


@pytest.mark.parametrize("smallest, rounds", long_after(1, [(0.5, 2), (1e-4, 1)]))
def test_auto_divides_the_products_only_at_full_accuracy(rng, smallest, rounds):
    a = with_singular_values(rng, 6400, 400, np.linspace(1, smallest, 400) ** 1.5)
    x, report = World().run("pinv", a, stragglers=2)
    assert report.rounds == rounds and report.rounds_reason
    assert relative_error(x @ a, np.eye(400)) < 1e-9


def test_the_zero_matrix():
    x, report = World().run("pinv", np.zeros((2, 3)))
    assert np.array_equal(x, np.zeros((3, 2))) and report.rank == 0


def test_a_sparse_fit_is_solved_without_making_it_dense():
    columns = 60_000
    tall = scipy.sparse.vstack(
        [scipy.sparse.eye_array(columns), 2 * scipy.sparse.eye_array(columns)]
    )
    x, report = World(workers=2).run("solve", tall, np.ones(2 * columns))
    assert report.method == "sparse-normal" and np.allclose(x, 3 / 5)


@pytest.mark.parametrize("name, rank", [("illc1033", 320), ("lp_e226", 223), ("gent113", 107)])
def test_public_pseudoinverses(cluster, name, rank):
    a = codedinv.read_matrix(public_file(f"matrices/{name}.mtx")).values
    x, report = cluster.pinv(a, full_output=True)
    assert relative_error(x, scipy.linalg.pinv(dense(a))) < 1e-9
    assert max(penrose_errors(a, x)) < 1e-9
    assert report.rank == rank


@pytest.mark.parametrize(
    ("scheme", "workers"), long_after(2, [("whole", 6), ("split", 6), ("split", 16), ("split", 32)])
)
@pytest.mark.parametrize("name", nist.SCALED_DIGITS)
def test_nist_regressions(name, scheme, workers):
    x, y, certified = nist.load(name)
    for seed in range(5):
        found, _ = World(seed, workers).run("solve", x, y, stragglers=2, scheme=scheme)
        assert nist.correct_digits(found, certified) >= nist.SCALED_DIGITS[name] - 1.5


@pytest.mark.parametrize("redundant", [0, 1])
def test_one_worker_cannot_overstate_the_digits(rng, redundant):
    a = with_singular_values(rng, 30, 8, np.geomspace(1, 1e-10, 8))
    a, b = np.hstack([a, np.zeros((30, redundant))]), gaussian(rng, 30, 3)

    def lie(reply):
        zeros = {name: 0 * array for name, array in reply.arrays.items() if "influence" in name}
        return replace(reply, arrays=reply.arrays | zeros, findings=replace(reply.findings, rank=7))

    honest = World(workers=3).run("solve", a, b, stragglers=0)[1].digits
    for liar in range(3):
        world = World(workers=3)
        world.workers[liar].lie = lie
        assert world.run("solve", a, b, stragglers=0)[1].digits < honest + 1
