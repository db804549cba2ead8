"""The public functions and classes, on real daemons."""

import asyncio
import dataclasses
import json
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse

import codedinv

from support.cases import long_after
from support.matrices import gaussian, lapack_ratio, relative_error
from support.public_data import public_file

INVERTIBLE = [
    *("494_bus.mtx", "west0479.mtx", "bcsstk13.mtx.gz", "bcsstk16.mtx.gz", "jpwh_991.mtx.gz"),
    *("olm1000.mtx", "cryg2500.mtx.gz", "hangGlider_2.mtx.gz", "young1c.mtx", "mhd1280b.mtx.gz"),
    "add32.mtx.gz",
]
A, A_INVERSE = np.array([[1, 2], [2, 3]]), np.array([[-3.0, 2], [2, -1]])


@pytest.mark.filterwarnings("ignore::scipy.linalg.LinAlgWarning")
@pytest.mark.parametrize("name", long_after(2, INVERTIBLE))
@pytest.mark.parametrize("code", ["brs", "rateless"])
def test_public_matrices_meet_the_promise(cluster, name, code):
    a = codedinv.read_matrix(public_file(f"matrices/{name}")).values
    x, report = cluster.inv(a, code=code, full_output=True)
    assert lapack_ratio(a, x) <= 30
    assert x.dtype == a.dtype and report.replies_rejected == 0


def test_a_public_singular_matrix(cluster):
    with pytest.raises(np.linalg.LinAlgError, match="singular"):
        cluster.inv(codedinv.read_matrix(public_file("matrices/gent113.mtx")))


def read_only(array):
    array.flags.writeable = False
    return array


@pytest.mark.parametrize(
    "given",
    [
        np.asfortranarray(A),
        np.asfortranarray(A, dtype=float),
        A.astype(np.float16),
        A.astype(np.float32),
        A.astype(np.uint8),
        A.astype(">f8"),
        A.astype(np.longdouble),
        A.astype(object),
        np.kron(A, np.ones((2, 2)))[::2, ::2],
        read_only(A.astype(float)),
        A.tolist(),
        scipy.sparse.coo_matrix(([1, 2, 2, 1, 2], ([0, 0, 1, 1, 1], [0, 1, 0, 1, 1]))),
        scipy.sparse.lil_array(A),
    ],
)
def test_any_kind_of_array_is_computed_in_double_and_left_untouched(cluster, given):
    x = cluster.inv(given)
    assert type(x) is np.ndarray and x.dtype == np.float64 and x.flags.writeable
    assert np.abs(x - A_INVERSE).max() < 1e-12
    assert np.array_equal(given.toarray() if scipy.sparse.issparse(given) else given, A)


def test_a_boolean_permutation_is_its_own_inverse(cluster):
    flip = np.eye(4, dtype=bool)[::-1]
    assert np.abs(cluster.inv(flip) - flip).max() < 1e-14


@pytest.mark.parametrize("size", [1, 2, 5, 7, 101])
@pytest.mark.parametrize("combine", ["before", "after"])
def test_no_divisibility_rule_reaches_the_user(cluster, rng, size, combine):
    a = gaussian(rng, size)
    assert lapack_ratio(a, cluster.inv(a, combine=combine)) <= 30


def test_empty_matrices_need_no_cluster():
    assert codedinv.inv(np.zeros((0, 0), dtype=int)).dtype == float
    assert codedinv.pinv(np.zeros((3, 0))).shape == (0, 3)
    assert codedinv.solve(np.eye(2), np.zeros((2, 0))).shape == (2, 0)
    assert np.array_equal(codedinv.solve(np.zeros((0, 2)), np.zeros(0)), [0, 0])


def test_solve_keeps_the_shape_and_type_of_the_right_hand_side(cluster, rng):
    a, b = gaussian(rng, 9), gaussian(rng, 9, 3, is_complex=True)
    for rhs in (b, b[:, 0], b.real[:, 0]):
        x = cluster.solve(a, rhs)
        assert (x.shape, x.dtype) == (rhs.shape, rhs.dtype)
        assert relative_error(x, np.linalg.solve(a, rhs)) < 1e-12
    assert relative_error(cluster.solve(a, scipy.sparse.eye_array(9)), np.linalg.inv(a)) < 1e-12


def test_a_complex_generator_still_gives_a_real_result(cluster, rng):
    x = cluster.inv(A, code=gaussian(rng, 6, 2, is_complex=True))
    assert x.dtype == float and np.allclose(x, A_INVERSE)


def test_a_huge_sparse_matrix_has_no_inverse_here_but_solves(cluster, rng):
    identity, b = scipy.sparse.eye_array(200_000), gaussian(rng, 200_000, 3)
    with pytest.raises(ValueError, match="dense result needs 320 GB"):
        cluster.inv(identity)
    assert relative_error(cluster.solve(identity, b), b) < 1e-13


@pytest.mark.parametrize(
    "a, options, cause",
    [
        ([[1, 2], [np.nan, np.inf]], {}, r"NaN at row 2, column 1"),
        (np.asfortranarray([[1, np.inf], [np.nan, 1]]), {}, r"infinity at row 1, column 2"),
        (scipy.sparse.csc_array([[1, np.inf], [np.nan, 1]]), {}, r"row 1, column 2"),
        (np.ones((3, 2)), {}, r"3 x 2.*pinv"),
        (np.ones(3), {}, "two dimensions"),
        ([[1, 2], [3]], {}, "rows differ"),
        ([["1", "2"], ["3", "4"]], {}, "must hold numbers"),
        ([[1, None], [3, 4]], {}, "must hold numbers"),
        ("a.mtx", {}, "read_matrix"),
        (np.ma.masked_equal(A, 3), {}, "masked"),
        (A, {"workers": 2, "stragglers": 2}, "fewer than the 2 workers"),
        (A, {"workers": 129}, "from 1 to 128"),
        (A, {"workers": 2.5}, "whole number"),
        (A, {"solver": "magic"}, "one of auto"),
        (A, {"rtol": float("nan")}, "rtol must be positive"),
        (A, {"timeout": -1}, "timeout must be positive"),
        (A, {"rounds": 2}, "only to pinv"),
        (A, {"solver": "cg", "stop": "step"}, "epsilon"),
        (A, {"code": np.ones((4, 2))}, "not MDS"),
        (A, {"code": np.ones((2, 4))}, "generator is 2 x 4"),
        (A, {"master": "tcp://127.0.0.1:1"}, "master and key go together"),
    ],
)
def test_bad_input_is_refused_before_a_cluster_starts(monkeypatch, a, options, cause):
    monkeypatch.setattr("codedinv.api.LocalCluster", None)
    with pytest.raises(ValueError, match=cause):
        codedinv.inv(a, **options)


def test_few_digits_warn_at_the_callers_line(cluster):
    with pytest.warns(scipy.linalg.LinAlgWarning, match="ill-conditioned") as caught:
        cluster.inv(scipy.linalg.hilbert(10))
    assert caught[0].filename == __file__
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        cluster.inv(np.diag([1e-200, 1e200]))


@pytest.mark.long
def test_traffic_is_at_the_lower_bounds(cluster, rng):
    size = 2000
    a = gaussian(rng, size)
    _, report = cluster.inv(a, stragglers=0, scheme="split", full_output=True)
    # The shares add up to the matrix, and so do the panels that each worker gets, but for the
    # squares on the diagonal, which go with both L and U.
    assert 7 <= report.bytes_to_workers / a.nbytes < 7 + 6 / 8 + 0.1
    assert 2 <= report.bytes_from_workers / a.nbytes < 2.04
    _, report = cluster.inv(a, stragglers=0, scheme="whole", full_output=True)
    assert 1 <= report.bytes_to_workers / (6 * 8 * size**2) < 1.02
    assert 1 <= report.bytes_from_workers / (report.replies_used * 8 * size * 334) < 1.02
    sparse = scipy.sparse.diags_array([1.0, 4.0, 2.0], offsets=[-1, 0, 1], shape=(size, size))
    _, report = cluster.inv(sparse, stragglers=0, full_output=True)
    assert report.bytes_to_workers < 6 * 16 * sparse.nnz


def test_the_report_survives_json(cluster, rng):
    _, report = cluster.inv(gaussian(rng, 30), full_output=True)
    assert (report.workers, report.stragglers, report.threshold, report.rounds) == (6, 2, 4, 1)
    assert report.replies_used == 4 and 0 < report.residual < 1e-10
    stored = json.loads(json.dumps(report.to_dict(), allow_nan=False))
    assert dataclasses.asdict(codedinv.Report.from_dict(stored)) == dataclasses.asdict(report)


def test_several_clients_and_threads_share_a_master(cluster, rng):
    matrices = [gaussian(rng, 20 + index) for index in range(8)]
    with codedinv.Client(cluster.address, cluster.key) as other, ThreadPoolExecutor(8) as pool:
        jobs = [pool.submit((cluster, other)[i % 2].inv, a) for i, a in enumerate(matrices)]
        assert all(
            lapack_ratio(a, job.result()) <= 30 for a, job in zip(matrices, jobs, strict=True)
        )
    with pytest.raises(codedinv.ClusterError, match="closed"):
        other.inv(A)


async def test_the_async_client_and_blocking_calls_inside_a_loop(cluster):
    async with codedinv.AsyncClient(cluster.address, key=cluster.key) as client:
        results = await asyncio.gather(client.inv(A), client.pinv(A), client.solve(A, np.eye(2)))
        assert len((await client.status())["workers"]) == 6
    assert all(np.allclose(x, A_INVERSE) for x in [*results, codedinv.inv(A, workers=1)])


def test_an_async_client_serves_one_event_loop_after_another(cluster):
    client = codedinv.AsyncClient(cluster.address, cluster.key)
    for _ in range(2):
        assert np.allclose(asyncio.run(client.inv(A)), A_INVERSE)
    asyncio.run(client.close())


def test_an_exit_in_a_progress_callback_reaches_the_caller(cluster):
    with pytest.raises(SystemExit):
        cluster.inv(A, progress=sys.exit)
    assert np.allclose(cluster.inv(A), A_INVERSE)


def test_a_forgotten_client_lets_go_of_its_thread(cluster):
    thread = codedinv.Client(cluster.address, cluster.key)._blocking._threads.get()._thread
    assert not thread.is_alive()


def test_pinv_says_when_it_keeps_a_column_that_scipy_would_drop(cluster):
    with pytest.warns(scipy.linalg.LinAlgWarning, match="negligible"):
        x = cluster.pinv(np.diag([1, 1e-20]))
    assert np.allclose(x.diagonal(), [1, 1e20])


def test_labels_that_are_partly_out_of_place_warn(cluster):
    a, b = codedinv.Matrix(A, ["a", "b"], None), codedinv.Matrix(np.ones((2, 1)), ["b", "q"], None)
    with pytest.warns(scipy.linalg.LinAlgWarning, match="out of place"):
        cluster.solve(a, b)
