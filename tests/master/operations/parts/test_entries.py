"""Entries of an inverse on the simulated cluster. Above 512 rows they come from a sweep."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st

from codedinv.master.jobs.scheduler import Limits
from codedinv.protocol.errors import AccuracyError, InputError, SingularError
from codedinv.protocol.wire.messages import Operand, Step, Task

from support import exact, hard
from support.cases import long_after
from support.matrices import gaussian, positive_definite
from support.simulation import World

SWEPT = 600
FORMS = [("whole", np.asarray), ("whole", scipy.sparse.csr_array), ("split", np.asarray)]


def entries(a, pattern, world=None, **options):
    """As a dense matrix, with zeros elsewhere."""
    values, report = (world or World()).run(
        "inv_entries", a, pattern, **{"stragglers": 2} | options
    )
    x = np.zeros(pattern.shape, values.dtype)
    x.T[pattern.T] = values[:, 0]
    return x, report


def digits(x, truth, pattern):
    """Of the largest wanted entry in the worst column. Forced zeros must be exact."""
    errors, peaks = (np.where(pattern, abs(v), 0).max(axis=0) for v in (x - truth, truth))
    assert not errors[peaks == 0].any()
    return -np.log10(max(hard.EPS, (errors[peaks > 0] / peaks[peaks > 0]).max(initial=0)))


def banded(size):
    return hard.tridiagonal(size, -1, 2.5, -1.25)


@settings(max_examples=30)
@given(
    size=st.sampled_from([1, 2, 7, 40, 513, 530]),
    workers=st.integers(1, 9),
    form=st.sampled_from(FORMS),
    is_complex=st.booleans(),
    per_column=st.sampled_from([0.02, 0.3, 3, 600]),
    seed=st.integers(0, 2**32),
)
@pytest.mark.long
def test_any_pattern_size_and_cluster(size, workers, form, is_complex, per_column, seed):
    rng = np.random.default_rng(seed)
    a = gaussian(rng, size, size, is_complex) * (rng.random((size, size)) < 8 / size)
    a += 4 * np.eye(size)[rng.permutation(size)]
    pattern = rng.random((size, size)) < per_column / size
    pattern[rng.integers(size), rng.integers(size)] = True
    options = {"scheme": form[0], "stragglers": int(rng.integers(workers))}
    x, report = entries(form[1](a), pattern, World(seed, workers), **options)
    truth = np.linalg.inv(a)
    assert abs(x - truth * pattern).max() < 1e-13 * np.linalg.cond(a) * abs(truth).max()
    assert report.replies_rejected == 0


@pytest.mark.parametrize("family", hard.SQUARE)
@pytest.mark.parametrize("swept", long_after(1, [False, True]))
def test_hard_diagonals_are_near_numpy_and_digits_are_honest(family, swept):
    for seed in range(3 if swept else 6):
        a = hard.Case.draw(family, seed).a
        truth = exact.solve(a, np.eye(len(a)))
        truth[abs(truth) < 1e-170 * abs(truth).max()] = 0
        if swept:  # multiplying by powers of two keeps the answer known
            outer = hard.tridiagonal(36, -1, 4, -2)
            a, truth = np.kron(outer, a), np.kron(exact.solve(outer, np.eye(36)), truth)
        pattern = np.eye(len(a), dtype=bool)
        scheme, form = FORMS[seed % 3]
        x, report = entries(form(a), pattern, World(seed), scheme=scheme)
        if report.caution:
            assert "cannot be told from zero" in report.caution and family is hard.wild_entries
            continue
        found = digits(x, truth, pattern)
        numpys = -np.log10(
            hard.worst_error(np.linalg.inv(a).diagonal()[None], truth.diagonal()[None] + 1e-300)
        )
        assert report.digits <= found + 1 and found >= min(numpys, 13) - 2, seed


@pytest.mark.parametrize(
    "options", [{"code": "rateless"}, {"combine": "after"}, {"rtol": 1e-12}, {"solver": "cg"}]
)
def test_every_method(options):
    a = scipy.sparse.csr_array(hard.tridiagonal(SWEPT, -1, 3, -1))
    values, _ = World().run("inv_diagonal", a, **options)
    np.testing.assert_allclose(values[:, 0], np.linalg.inv(a.toarray()).diagonal(), rtol=1e-8)


def test_workers_return_a_small_part_of_the_inverse():
    size, world, returned = 4000, World(), []
    world.workers[0].lie = lambda reply: returned.extend(reply.arrays.values()) or reply
    a = scipy.sparse.diags_array([-1.0, 4, -2], offsets=[-1, 0, 1], shape=(size, size))
    values, _ = world.run("inv_diagonal", a, stragglers=0)
    assert values[size // 2, 0] == pytest.approx(8**-0.5, rel=1e-14)
    assert 0 < sum(array.size for array in returned) < 0.25 * size**2 / 6


@pytest.mark.parametrize("scheme", ["whole", "split"])
def test_only_touched_columns_are_solved_for(rng, scheme):
    a, world, pattern = gaussian(rng, SWEPT), World(), np.zeros((SWEPT, SWEPT), dtype=bool)
    pattern[rng.integers(SWEPT, size=80), np.arange(80) * 7] = True
    x, _ = entries(a, pattern, world, scheme=scheme)
    assert digits(x, np.linalg.inv(a), pattern) > 8
    received = world.workers[0].received
    if scheme == "split":
        layouts = {message.layout for message in received if isinstance(message, Step)}
        assert {(layout.inverting, layout.rhs_columns) for layout in layouts} == {
            (False, 0),
            (False, 80),
        }
    else:
        patterns = [m for m in received if isinstance(m, Operand) and "indptr" in m.arrays]
        assert sum(np.count_nonzero(np.diff(m.arrays["indptr"])) for m in patterns) == 80


@pytest.mark.parametrize("part", ["values", "witness"])
@pytest.mark.parametrize("change", [1e-9, 1.0, np.nan])
def test_one_wrong_number_in_a_sweep_is_caught_and_named(part, change):
    def lie(reply):
        if "witness" not in reply.arrays:
            return reply
        wrong = reply.arrays[part].copy()
        wrong[-1, 0] += change
        return replace(reply, arrays=reply.arrays | {part: wrong})

    world = World()
    world.workers[2].lie, world.workers[2].slowness = lie, 0.1
    values, report = world.run("inv_diagonal", scipy.sparse.csr_array(banded(SWEPT)), stragglers=2)
    np.testing.assert_allclose(values[:, 0], np.linalg.inv(banded(SWEPT)).diagonal(), rtol=1e-13)
    assert report.rejected == ["w2"]


@pytest.mark.parametrize(("scheme", "form"), FORMS)
def test_stragglers_cost_no_waiting(scheme, form):
    seconds = []
    for slowness in (1.0, 1e6):
        world = World()
        world.workers[1].slowness = world.workers[4].slowness = slowness
        values, report = world.run("inv_diagonal", form(banded(SWEPT)), stragglers=2, scheme=scheme)
        np.testing.assert_allclose(
            values[:, 0], np.linalg.inv(banded(SWEPT)).diagonal(), rtol=1e-12
        )
        seconds.append(report.seconds)
    assert seconds[1] < 1.5 * seconds[0] and not {"w1", "w4"} & set(report.used)


@pytest.mark.parametrize(("scheme", "form"), FORMS)
@pytest.mark.parametrize("size", [5, SWEPT])
def test_singular(scheme, form, size):
    a = hard.tridiagonal(size, -1, 2, -1)
    a[0, 0] = a[-1, -1] = 1
    with pytest.raises(SingularError):
        World().run("inv_diagonal", form(a), scheme=scheme)


@pytest.mark.parametrize("size", [9, SWEPT])
def test_symmetry_and_forced_zeros_are_exact(rng, size):
    pattern = rng.random((size, size)) < 3 / size
    pattern |= pattern.T | np.eye(size, dtype=bool)
    a = positive_definite(rng, size, is_complex=True)
    x, _ = entries((a + a.conj().T) / 2, pattern)
    assert np.array_equal(x, x.conj().T)
    x, report = entries(hard.tridiagonal(size, 0, 1, -1), pattern)
    assert not np.tril(x, -1).any() and np.allclose(x, np.triu(pattern), rtol=1e-12)
    assert report.digits > 10 and not report.caution


def test_a_true_zero_leaves_the_digits_of_the_others_and_is_exact_or_brings_a_caution(rng):
    for _ in range(10):
        a = np.block([[np.zeros((6, 6)), gaussian(rng, 6)], [gaussian(rng, 6), gaussian(rng, 6)]])
        left = np.eye(12) + np.eye(12, k=-1)  # hides the zeros from the pattern, and keeps one
        a = np.rint(8 * a) @ left.T
        values, report = World().run("inv_diagonal", a)
        assert report.digits > 10 and abs(values[-1, 0]) < 1e-20
        assert bool(values[6:].any()) == ("cannot be told from zero" in report.caution)


@pytest.mark.parametrize("size", [1e-310, 1.7e308])
def test_entries_beyond_double_precision(size):
    with pytest.raises(AccuracyError, match="for double precision"):
        World().run("inv_diagonal", np.diag([1, size]))


@pytest.mark.parametrize(("scheme", "form"), FORMS)
def test_a_master_and_workers_without_room_for_the_inverse(tmp_path, scheme, form):
    a = banded(1000)
    world = World(
        limits=Limits(memory_bytes=5 * 10**6, spool=None if form is not np.asarray else tmp_path)
    )
    values, _ = world.run("inv_diagonal", form(a), scheme=scheme, stragglers=2)
    np.testing.assert_allclose(values[:, 0], np.linalg.inv(a).diagonal(), rtol=1e-12)


def test_a_pattern_that_differs_from_its_submission_is_refused():
    world = World()
    client = world.submit("inv_entries", np.eye(3), np.ones((3, 3)))
    client.request.whole_arrays["pattern_indices"][:] = 0
    world.run_until(lambda: client.outcome)
    assert isinstance(client.outcome, InputError)
    assert not any(isinstance(m, Task) for worker in world.workers for m in worker.received)
