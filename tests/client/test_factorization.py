"""`factor` through the public API, on real daemons."""

import asyncio
import gc
import inspect
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import psutil
import pytest
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg

import codedinv

from support.matrices import gaussian, relative_error
from support.waiting import wait_until

LABELLED = pd.DataFrame([[2.0, 1], [0, 4]], index=["r", "s"], columns=["c", "d"])


def kept_jobs(client):
    return [job["id"] for job in client.status()["jobs"] if job["phase"] == "kept"]


@pytest.mark.parametrize("form", [np.array, scipy.sparse.coo_array])
@pytest.mark.parametrize("is_complex", [False, True])
def test_each_operation(cluster, rng, form, is_complex):
    a, b = gaussian(rng, 30, 30, is_complex), gaussian(rng, 30, 1, is_complex=True)[:, 0]
    given, inverse = form(a), np.linalg.inv(a)
    with cluster.factor(given) as f:
        given *= 0  # the cluster has its own copy
        assert isinstance(f, codedinv.Factorization) and f.shape == (30, 30)
        assert f.method == f.report.method == ("lu" if form is np.array else "sparse-lu")
        x, report = f.solve(b.real, full_output=True)
        assert x.dtype == a.dtype and report.operation == "solve" and report.digits > 10
        out = np.empty_like(a)
        for found, wanted in [
            (x, inverse @ b.real),
            (f.solve(b, trans="H"), inverse.conj().T @ b),
            (f.inv(out=out), inverse),
            (out, inverse),
            (f.inv_diagonal(), inverse.diagonal()),
            (f.inv_entries(np.eye(30, k=1)).toarray(), inverse * np.eye(30, k=1)),
            (np.array(f.slogdet()), np.array(np.linalg.slogdet(a))),
        ]:
            assert found.shape == wanted.shape and relative_error(found, wanted) < 1e-11


def test_labels_follow_the_side_that_is_solved_for(cluster):
    with cluster.factor(LABELLED) as f:
        assert f.solve(pd.Series({"s": 4, "r": 3}), align=True).round(9).to_dict() == {
            "c": 1,
            "d": 1,
        }
        assert f.solve(pd.Series({"c": 2, "d": 5}), "T").round(9).to_dict() == {"r": 1, "s": 1}
        assert list(f.inv().index) == ["c", "d"]
        with pytest.raises(ValueError, match="another order"):
            f.solve(pd.Series({"d": 5, "c": 2}), "T")
        assert type(f.operator() @ np.ones(2)) is np.ndarray


def test_each_answer_has_its_own_warning(cluster):
    with pytest.warns(scipy.linalg.LinAlgWarning, match="ill-conditioned"):
        f = cluster.factor(scipy.linalg.hilbert(11))
    with f, pytest.warns(scipy.linalg.LinAlgWarning, match="trust about") as caught:
        f.solve(np.ones(11))
    assert caught[0].filename == __file__


def test_a_root_has_the_rows_of_the_matrix_and_a_breakdown_is_a_plain_error(cluster):
    covariance = pd.DataFrame([[4.0, 2], [2, 10]], index=["x", "y"], columns=["x", "y"])
    with cluster.factor(covariance, assume_a="pos") as f:
        assert f.method == "cholesky" and f.root([1, 1]).round(9).to_dict() == {"x": 2, "y": 4}
    with pytest.raises(np.linalg.LinAlgError, match="breaks down at row 2") as caught:
        cluster.factor([[1.0, 1.5], [1.5, 1]], assume_a="pos")
    assert type(caught.value) is np.linalg.LinAlgError


def test_a_regression_has_labelled_covariances_and_real_leverages(cluster):
    design = pd.DataFrame({"one": 1.0, "x": [-1j, 0, 1j]}, index=["p", "q", "r"])
    with cluster.factor(design) as f:
        assert f.solve([1 - 2j, 1, 1 + 2j]).round(9).to_dict() == {"one": 1, "x": 2}
        covariance, leverages = f.covariance(), f.leverages()
    assert list(covariance.index) == list(covariance.columns) == ["one", "x"]
    assert np.allclose(covariance, np.diag([1 / 3, 1 / 2])) and leverages.dtype == float
    assert leverages.to_dict() == pytest.approx({"p": 5 / 6, "q": 1 / 3, "r": 5 / 6})


def test_the_operator_is_a_preconditioner_with_an_adjoint(cluster, rng):
    a, b = gaussian(rng, 50, 50, is_complex=True) + 20 * np.eye(50), gaussian(rng, 50, 2)
    operator, steps = cluster.factor(a).operator(), []
    gc.collect()
    nearby = a + 0.01 * gaussian(rng, 50)
    x, failed = scipy.sparse.linalg.bicg(
        nearby, b[:, 0] + 0j, M=operator, rtol=1e-10, callback=steps.append
    )
    assert not failed and len(steps) <= 5 and relative_error(nearby @ x, b[:, 0]) < 1e-9
    assert relative_error(operator.H @ b, np.linalg.solve(a.conj().T, b)) < 1e-13


@pytest.mark.parametrize("ending", ["close", "collect", "client"])
def test_it_shows_in_the_status_until_it_ends(cluster, ending):
    with codedinv.Client(cluster.address, cluster.key) as client:
        f = client.factor(np.eye(3))
        job = f.report.job
        assert job in kept_jobs(cluster)
        if ending == "collect":
            del f
        else:
            (f if ending == "close" else client).close()
            with pytest.raises(codedinv.ClusterError, match="is closed"):
                f.solve(np.ones(3))
        wait_until(lambda: job not in kept_jobs(cluster))


def test_threads_share_it_and_submit_makes_one(cluster, rng):
    a, sides = gaussian(rng, 40), list(gaussian(rng, 12, 40))
    with cluster.submit("factor", a).result() as f, ThreadPoolExecutor(4) as threads:
        assert (
            relative_error(np.array(list(threads.map(f.solve, sides))) @ a.T, np.array(sides))
            < 1e-11
        )


@pytest.mark.parametrize(
    "call, words",
    [
        (lambda cluster, f: cluster.factor(np.ones((2, 3))), "factor takes a square matrix"),
        (lambda cluster, f: cluster.factor(np.eye(2), solver="cg"), "the solver direct"),
        (lambda cluster, f: cluster.factor(np.eye(2), out=np.eye(2)), "no dense result"),
        (lambda cluster, f: f.solve(np.ones(3)), "needs 2 rows"),
        (lambda cluster, f: f.solve([1, np.nan]), "NaN"),
        (lambda cluster, f: f.solve([1, 1], trans="X"), "trans must be one of N, T, H"),
        (lambda cluster, f: f.inv(stragglers=1), "not stragglers.*settled by factor"),
    ],
)
def test_bad_input_is_named_and_harms_nothing(cluster, call, words):
    with cluster.factor(2 * np.eye(2)) as f:
        with pytest.raises(codedinv.InputError, match=words):
            call(cluster, f)
        assert np.allclose(f.solve([2, 4]), [1, 2])
        with pytest.raises(TypeError, match="belongs to its client"):
            pickle.dumps(f)


def test_empty_operands(cluster):
    with codedinv.factor(np.zeros((0, 0))) as f:
        assert f.inv().shape == (0, 0) and f.solve([], "T").shape == (0,) and f.slogdet() == (1, 0)
    with cluster.factor(np.zeros((2, 0)), timeout=2) as f:
        assert f.solve([1, 1]).shape == (0,) and f.covariance().shape == (0, 0)
        assert f.leverages().tolist() == [0, 0]
    with cluster.factor(np.eye(2)) as f:
        assert f.solve(np.ones((2, 0))).shape == (2, 0) and not f.inv_entries(np.zeros((2, 2))).nnz


@pytest.mark.parametrize("ending", ["close", "collect"])
def test_the_function_keeps_a_local_cluster_until_the_end(ending):
    before = set(psutil.Process().children())
    f = codedinv.factor([[4.0]], workers=2)
    (supervisor,) = set(psutil.Process().children()) - before
    assert f.solve([2.0]) == pytest.approx([0.5])
    if ending == "close":
        f.close()
    del f
    wait_until(lambda: not supervisor.is_running())


async def test_an_async_client(cluster):
    async with codedinv.AsyncClient(cluster.address, cluster.key) as client:
        async with await client.factor([[2.0, 1], [0, 4]]) as f:
            assert inspect.iscoroutinefunction(client.inv) and inspect.iscoroutinefunction(f.solve)
            x, (_, logarithm) = await asyncio.gather(f.solve([3, 4]), f.slogdet())
            assert np.allclose([*x, logarithm], [1, 1, np.log(8)])
            assert np.allclose(await asyncio.to_thread(f.operator().matvec, [3, 4]), 1)
            with pytest.raises(codedinv.ClusterError, match="another thread"):
                f.operator().matvec([3, 4])
        assert f.report.job not in [job["id"] for job in (await client.status())["jobs"]]
