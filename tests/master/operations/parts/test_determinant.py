"""The log-determinant on the simulated cluster, by a vote and from the master's own factors."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

from codedinv.protocol.errors import ClusterError

from support import exact, hard
from support.matrices import gaussian, positive_definite
from support.simulation import World

FORMS = [("whole", np.asarray), ("whole", scipy.sparse.csr_array), ("split", np.asarray)]
SPARSE = scipy.sparse.csr_array(hard.tridiagonal(20, -1, 2, -1))  # its determinant is 21


def slogdet(a, world=None, **options):
    values, report = (world or World()).run("slogdet", a, **{"stragglers": 2} | options)
    return values[0, 0], values[1, 0].real, report


def make_liar(worker, sign=1.0, shift=0.0):
    def lie(reply):
        claim = reply.arrays["determinant"] * [[sign], [1]] + [[0], [shift]]
        return replace(reply, arrays=reply.arrays | {"determinant": claim})

    worker.lie, worker.slowness = lie, 0.1


@given(
    size=st.integers(1, 40),
    workers=st.integers(1, 8),
    form=st.sampled_from(FORMS),
    is_complex=st.booleans(),
    definite=st.booleans(),
    seed=st.integers(0, 2**32),
)
def test_it_is_numpys(size, workers, form, is_complex, definite, seed):
    rng = np.random.default_rng(seed)
    a = gaussian(rng, size, size, is_complex) * (rng.random((size, size)) < rng.choice([0.1, 1]))
    a += 3 * np.eye(size)[rng.permutation(size)]
    a = positive_definite(rng, size, is_complex) if definite else a
    options = {"scheme": form[0], "stragglers": int(rng.integers(workers))}
    sign, logarithm, report = slogdet(form[1](a), World(seed, workers), **options)
    assert (sign, logarithm) == pytest.approx(tuple(np.linalg.slogdet(a)), abs=1e-9)
    assert report.replies_rejected == 0 and not report.caution


@pytest.mark.parametrize("family", hard.SQUARE)
def test_hard_matrices_are_near_numpy_and_digits_are_honest(family):
    for seed in range(6):
        a, (scheme, form) = hard.Case.draw(family, seed).a, FORMS[seed % 3]
        truth = exact.log_abs_determinant(a)
        _, logarithm, report = slogdet(form(a), World(seed), scheme=scheme)
        error, numpys = abs(logarithm - truth), abs(np.linalg.slogdet(a)[1] - truth)
        assert error <= 10 ** (1 - report.digits) and error <= 100 * max(numpys, 1e-12), seed


@pytest.mark.parametrize(("scheme", "form"), FORMS)
def test_singular_matrices(rng, scheme, form):
    for a in (np.zeros((3, 3)), np.ones((4, 4)), [[1, 1, 1], [1, 0, 0], [1, 0, 0]]):
        assert slogdet(form(np.array(a, float)), scheme=scheme)[:2] == (0, -np.inf)
    sign, logarithm, report = slogdet(form(scipy.linalg.hilbert(16)), scheme=scheme)
    assert (sign, logarithm) == (0, -np.inf) and "working precision" in report.caution


@pytest.mark.parametrize(("scheme", "form"), FORMS)
def test_a_triangle_with_a_vast_condition_number(rng, scheme, form):
    a = np.triu(gaussian(rng, 300))
    sign, logarithm, _ = slogdet(form(a[::-1]), scheme=scheme)
    assert (sign, logarithm) == pytest.approx(tuple(np.linalg.slogdet(a[::-1])), abs=1e-11)


@pytest.mark.parametrize("options", [{"scheme": "whole", "stragglers": 0}, {"stragglers": 3}])
def test_pivot_growth(options):
    a = np.eye(80) - np.tril(np.ones((80, 80)), -1)
    a[:, -1] = 1
    for oriented in (a, a.T):
        assert slogdet(oriented, **options)[:2] == pytest.approx((1, 79 * np.log(2)))


@pytest.mark.parametrize("lie", [{"sign": -1}, {"shift": 1e-9}, {"shift": np.inf}, {"sign": 0}])
def test_s_liars_who_agree_and_answer_first_are_outvoted_and_named(lie):
    world = World()
    for worker in world.workers[:2]:
        make_liar(worker, **lie)
    sign, logarithm, report = slogdet(SPARSE, world)
    assert (sign, logarithm) == pytest.approx((1, np.log(21)), abs=1e-13)
    assert report.rejected == ["w0", "w1"] and len(report.used) == 3


def test_stragglers_cost_no_waiting():
    world = World()
    world.workers[0].slowness = 1e6
    world.workers[1].freeze()
    _, logarithm, report = slogdet(SPARSE, world)
    assert logarithm == pytest.approx(np.log(21)) and report.seconds < 1


def test_a_second_word_is_waited_for_and_two_that_differ_are_an_error():
    world = World(workers=2)
    make_liar(world.workers[0], shift=1)
    world.workers[1].slowness = 20
    with pytest.raises(ClusterError, match=r"disagree \(w0, w1\)"):
        slogdet(SPARSE, world, stragglers=1)


def test_one_word_does_for_one_worker_and_brings_a_caution_if_the_other_is_lost():
    _, logarithm, report = slogdet(SPARSE, World(workers=1), stragglers=0)
    assert logarithm == pytest.approx(np.log(21)) and not report.caution
    world = World(workers=2)
    world.workers[1].slowness = 1e6
    world.after(3, world.workers[1].kill)
    _, logarithm, report = slogdet(SPARSE, world, stragglers=1)
    assert logarithm == pytest.approx(np.log(21)) and "no other has confirmed" in report.caution


@pytest.mark.parametrize("workers", [2, 5])
@pytest.mark.parametrize("frozen", [False, True])
def test_the_wait_for_a_second_word_is_bounded(workers, frozen):
    world = World(workers=workers)
    for worker in world.workers[1:]:
        worker.slowness = 1e6
        world.after(0.1, partial(worker.freeze, frozen))
    _, logarithm, report = slogdet(SPARSE, world, stragglers=workers - 1)
    assert logarithm == pytest.approx(np.log(21)) and "no other has confirmed" in report.caution
    assert 5 < report.seconds < 7 and report.digits is None


def test_a_word_that_the_job_counts_on_is_waited_for():
    world = World(workers=2)
    world.workers[1].slowness = 200
    report = slogdet(SPARSE, world, stragglers=0)[2]
    assert report.used == ["w0", "w1"] and not report.caution


def test_a_dense_matrix_needs_no_vote_where_that_would_be_weak():
    world = World(workers=2)
    world.workers[1].slowness = 1e6
    _, logarithm, report = slogdet(SPARSE.toarray(), world, stragglers=1)
    assert logarithm == pytest.approx(np.log(21)) and report.scheme == "split"


def test_a_workers_own_condition_number_cannot_make_the_determinant_zero():
    world = World(workers=4)
    liar = world.workers[0]
    liar.lie = lambda reply: replace(reply, findings=replace(reply.findings, rcond=0.0))
    liar.slowness = 0.1
    sign, logarithm, report = slogdet(SPARSE, world, stragglers=1)
    assert (sign, logarithm) == pytest.approx((1, np.log(21))) and "w0" in report.used


@pytest.mark.parametrize(("scheme", "form"), FORMS)
def test_a_zero_that_only_rounding_makes_brings_a_caution(scheme, form):
    for a in ([[3, 1], [1, 1 / 3]], [[1, 1e-20, -1], [0, 1, -1], [1, 0, -1]]):
        sign, _, report = slogdet(form(np.array(a)), scheme=scheme)
        assert sign != 0 or "working precision" in report.caution
    for factor in (1, 1j):
        sign, _, report = slogdet(form(factor * np.array([[1.0, 2], [2, 4]])), scheme="whole")
        assert sign == 0 and not report.caution
