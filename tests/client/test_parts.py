"""inv_diagonal, inv_entries and slogdet as users call them, on real daemons."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from scipy.linalg import LinAlgWarning

import codedinv

from support.cases import long_after
from support.matrices import gaussian
from support.public_data import public_file

A = np.array([[2.0, 1, 0], [1, 3, 1], [0, 2, 5]])
X = np.linalg.inv(A)
FRAME = pd.DataFrame(A, index=["p", "q", "r"], columns=["a", "b", "c"])


@pytest.mark.parametrize(
    "name", long_after(1, ["494_bus.mtx", "jpwh_991.mtx.gz", "young1c.mtx", "olm1000.mtx"])
)
@pytest.mark.parametrize("scheme", ["whole", "split"])
def test_public_matrices(cluster, name, scheme):
    sparse = codedinv.read_matrix(public_file(f"matrices/{name}")).values
    a, truth = sparse if scheme == "whole" else sparse.toarray(), np.linalg.inv(sparse.toarray())
    np.testing.assert_allclose(cluster.inv_diagonal(a, scheme=scheme), truth.diagonal(), rtol=1e-7)
    found = cluster.inv_entries(a, sparse, scheme=scheme).tocoo()
    assert found.nnz == sparse.nnz
    assert abs(found.data - truth[found.coords]).max() < 1e-9 * abs(truth).max()
    wanted = tuple(np.linalg.slogdet(sparse.toarray()))
    assert cluster.slogdet(a, scheme=scheme) == pytest.approx(wanted, abs=1e-8)


def test_a_sparse_pattern_counts_its_stored_zeros_and_each_place_once(cluster):
    pattern = scipy.sparse.coo_matrix(([0, 1, -1, 7], ([2, 0, 0, 1], [0, 1, 1, 1])), shape=(3, 3))
    found = cluster.inv_entries(A, pattern)
    assert isinstance(found, scipy.sparse.sparray) and found.nnz == 3
    np.testing.assert_allclose(found.toarray(), X * [[0, 1, 0], [0, 1, 0], [1, 0, 0]])


def test_labels(cluster):
    diagonal = cluster.inv_diagonal(FRAME)
    pd.testing.assert_series_equal(diagonal, pd.Series(X.diagonal(), FRAME.columns))
    pattern = pd.DataFrame([[True, False], [False, True]], index=["c", "a"], columns=["q", "p"])
    found = cluster.inv_entries(FRAME, pattern)
    wanted = pd.DataFrame(np.nan, index=FRAME.columns, columns=FRAME.index)
    wanted.loc["c", "q"], wanted.loc["a", "p"] = X[2, 1], X[0, 0]
    pd.testing.assert_frame_equal(found.sparse.to_dense(), wanted)
    assert found.sparse.density == pytest.approx(2 / 9)
    assert cluster.inv_entries(FRAME * 1j, pattern).loc["a", "p"] == pytest.approx(X[0, 0] / 1j)
    with pytest.raises(codedinv.InputError, match="labelled as the matrix's columns"):
        cluster.inv_entries(FRAME, FRAME)


def test_slogdet_has_numpys_fields_and_types(cluster):
    for a in (A, -A, A * 1j, np.ones((2, 2)), np.zeros((2, 2), complex), np.zeros((0, 0))):
        ours, numpys = cluster.slogdet(a), np.linalg.slogdet(a)
        assert ours == pytest.approx(tuple(numpys)) and ours._fields == numpys._fields
        assert list(map(type, ours)) == list(map(type, numpys))


def test_a_complex_code_leaves_a_real_determinant_real(cluster, rng):
    sign, _ = cluster.slogdet(-A, code=gaussian(rng, 6, 4, is_complex=True), scheme="split")
    assert sign == -1 and type(sign) is np.float64


def test_nothing_wanted_needs_no_cluster():
    assert codedinv.inv_diagonal(np.zeros((0, 0))).shape == (0,)
    found = codedinv.inv_entries(A, np.zeros((3, 3)))
    assert (found.shape, found.nnz) == ((3, 3), 0)


def test_the_diagonal_goes_into_out(cluster):
    out = np.zeros(3)
    assert cluster.inv_diagonal(A, out=out) is out and np.allclose(out, X.diagonal())


async def test_the_methods_to_await(cluster):
    async with codedinv.AsyncClient(cluster.address, cluster.key) as client:
        assert np.allclose(await client.inv_diagonal(A), X.diagonal())
        assert np.allclose((await client.inv_entries(A, A)).toarray(), X * (A != 0))
        assert await client.slogdet(A) == pytest.approx((1, np.log(21)))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: codedinv.inv_diagonal(A[:2]), "inv_diagonal needs a square matrix"),
        (lambda: codedinv.inv_entries(A[:2], A), "inv_entries needs a square matrix"),
        (lambda: codedinv.slogdet(A[:2]), "slogdet needs a square matrix"),
        (lambda: codedinv.inv_entries(A, np.eye(2)), "so must the pattern be"),
        (lambda: codedinv.inv_entries(A, [0, 1, 2]), "two dimensions"),
        (lambda: codedinv.inv_entries(A, A * np.nan), "the pattern holds NaN"),
        (lambda: codedinv.inv_entries(A, A, out=np.empty((3, 3))), "no dense result"),
        (lambda: codedinv.inv_diagonal(A, rcond=0.1), "only to pinv and solve"),
        (lambda: codedinv.slogdet(A, solver="cg"), "solver direct"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(codedinv.InputError, match=message):
        call()


def test_the_errors_are_exported_and_keep_their_bases(cluster):
    with pytest.raises(codedinv.SingularError):
        cluster.inv_diagonal(np.ones((2, 2)))
    with pytest.raises(codedinv.AccuracyError):
        cluster.inv([[1e-310]])
    assert issubclass(codedinv.SingularError, np.linalg.LinAlgError)
    assert issubclass(codedinv.InputError, ValueError)


def test_a_diagonal_that_pairs_different_labels_brings_a_warning(cluster):
    covariance = FRAME.set_axis(["q", "p", "r"], axis="columns")
    with pytest.warns(LinAlgWarning, match="row 'p' with column 'q'"):
        assert np.allclose(cluster.inv_diagonal(covariance), X.diagonal())
