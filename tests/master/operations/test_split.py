"""The split scheme's accuracy and verdicts, with no other scheme to fall back on unless stated."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

import codedinv
from codedinv.master.schemes.choosing import Capacity, choose_schemes
from codedinv.protocol.errors import SingularError
from codedinv.protocol.job import JobSpec

from support import hard
from support.cases import long_after
from support.matrices import dense, gaussian, lapack_ratio, relative_error
from support.public_data import public_file
from support.simulation import World


def split(a, b=None, seed=0, workers=6, **options):
    options = {"stragglers": workers // 4, "scheme": "split"} | options
    return World(seed, workers).run("inv" if b is None else "solve", a, b, **options)


@given(
    size=st.integers(1, 70),
    workers=st.integers(1, 20),
    columns=st.sampled_from([None, None, 1, 7, 65, 90]),
    is_complex=st.booleans(),
    code=st.sampled_from(["auto", "brs", "cyclic", "orthonormal", "own"]),
    seed=st.integers(0, 2**32),
)
@pytest.mark.long
def test_any_size_cluster_and_fixed_code(size, workers, columns, is_complex, code, seed):
    rng = np.random.default_rng(seed)
    a, stragglers = gaussian(rng, size, size, is_complex), int(rng.integers(workers))
    b = columns and gaussian(rng, size, columns)
    code = gaussian(rng, workers, workers - stragglers, is_complex) if code == "own" else code
    x, report = split(a, b, seed, workers, stragglers=stragglers, code=code)
    wanted = np.linalg.solve(a, np.eye(size) if b is None else b)
    assert relative_error(x, wanted) < 1e-13 * np.linalg.cond(a)
    assert (report.scheme, report.replies_rejected) == ("split", 0)


def test_a_penalty_of_1e30_fixes_the_boundary_values(no_fallback):
    a = hard.tridiagonal(41, -1, 2, -1)
    a[0, 0] = a[-1, -1] = 1e30
    x, report = split(a, 1e30 * np.eye(41)[-1])
    assert np.allclose(x[:, 0], np.linspace(0, 1, 41), rtol=0, atol=1e-13)
    assert report.backward_error < 1e-14


@pytest.mark.parametrize("workers", long_after(3, [1, 3, 6, 16, 32]))
def test_singular_on_every_run(no_fallback, workers):
    for seed in range(6):
        rng = np.random.default_rng(seed)
        for a in (
            np.ones((2, 2)),
            np.array([[1, 2, 1], [-2, -3, 1], [3, 5, 0]]),
            np.array([[1, 1j], [1j, -1]]),
            scipy.linalg.block_diag(np.full((2, 2), 1.9), np.eye(9)),
            hard.singular_under_scaling(rng, 30),
        ):
            with pytest.raises(SingularError, match=r"singular.*pinv"):
                split(a, a @ np.ones(len(a)) if seed % 2 else None, seed, workers)


def growing(size):
    a = np.eye(size) - 0.9 * np.tril(np.ones((size, size)), -1)
    a[:, -1] = 1
    return a


def test_pivot_growth_gets_qr_with_no_worker_holding_the_matrix(no_fallback):
    x, report = split(growing(90))
    assert report.method == "qr" and relative_error(x, np.linalg.pinv(growing(90))) < 1e-13
    assert report.replies_rejected == 0 and report.second_attempt.startswith("by QR, since")


def test_many_poor_columns_are_refined_by_the_workers(no_fallback, rng):
    """Growth of 1e5 spoils every column, and there are too many for the master alone."""
    a, wanted = scipy.linalg.block_diag(*[growing(20)] * 5), gaussian(rng, 100)
    x, report = split(a, a @ wanted)
    assert report.backward_error < 1e-14
    assert "refinement" in dict(report.phases) and max(task.round for task in report.tasks) > 1
    assert relative_error(x, wanted) < 1e-14


@pytest.mark.parametrize(
    "a, options, words",
    [
        (scipy.sparse.eye_array(3), {}, "a sparse matrix"),
        (np.eye(3), {"solver": "cg"}, "the solver cg"),
        (np.eye(3), {"code": "rateless"}, "rateless"),
        (np.eye(3), {"combine": "after"}, "combine"),
    ],
)
def test_forcing_it_where_it_does_not_apply_is_refused(a, options, words):
    with pytest.raises(ValueError, match=f"split scheme does not cover.*{words}"):
        split(a, np.ones(3), **options)
    assert World().run("solve", a, np.ones(3), **options)[1].scheme == "whole"


@pytest.mark.parametrize(
    "size, threshold, memory, link, chosen",
    [
        (200, 4, 1e10, 0, ("whole",)),
        (8000, 4, 1e10, 0, ("split", "whole")),
        (8000, 1, 1e10, 0, ("whole",)),
        (8000, 4, 1e10, 8e-8, ("whole",)),
        (8000, 4, 4e8, 8e-8, ("split",)),
    ],
    ids=["small", "large", "nothing to divide", "slow link", "slow link and little memory"],
)
def test_auto_goes_by_time_and_memory(size, threshold, memory, link, chosen):
    workers = [Capacity(int(memory), cores=1)] * (threshold + 1)
    assert choose_schemes(JobSpec("inv", size, size), workers, threshold, link) == chosen


@pytest.mark.parametrize(("listens", "chosen"), [(False, "whole"), (True, "split")])
def test_auto_counts_on_the_relay_when_the_link_is_slow(listens, chosen):
    workers = [Capacity(10**10, cores=16, listens=listens)] * 8
    assert choose_schemes(JobSpec("inv", 8000, 8000), workers, 7, 8e-9)[0] == chosen


def test_auto_counts_the_slices_of_a_very_wide_result():
    spec, workers = JobSpec("solve", 50, 50, rhs_columns=300_000), [Capacity(10**10, cores=1)] * 2
    assert choose_schemes(spec, workers, 2, 0) == ("whole",)


@pytest.mark.parametrize("workers", long_after(1, [6, 16, 32]))
@pytest.mark.parametrize("name", ["494_bus", "west0479", "young1c"])
def test_public_matrices_made_dense(no_fallback, name, workers):
    a = dense(codedinv.read_matrix(public_file(f"matrices/{name}.mtx")).values)
    x, report = split(a, workers=workers, stragglers=workers // 8 + 1)
    assert lapack_ratio(a, x) <= 30 and report.replies_rejected == 0
    assert relative_error(x, np.linalg.inv(a)) < 10.0 ** (1 - report.digits) + 1e-11
