"""Each operation in one call, on a temporary local cluster or on a running master."""

from os import PathLike
from typing import Any, Unpack

from codedinv.client.clients import Client, Operations
from codedinv.client.options import Options
from codedinv.client.request import Request
from codedinv.clusters.local.cluster import DEFAULT_WORKERS, LocalCluster
from codedinv.protocol.errors import InputError
from codedinv.protocol.job import Operation

Key = str | PathLike[str] | None


def inv(a: Any, *, master: str | None = None, key: Key = None, **options: Unpack[Options]) -> Any:
    """The inverse of a square matrix, checked against it. With `full_output`, also a `Report`.

    With a direct solver, |AX - I|_1 <= 30 N |A|_1 |X|_1 u. Raises ValueError for bad input,
    numpy.linalg.LinAlgError if singular or not converged, and ClusterError for cluster trouble.

    >>> inv([[1, 2], [2, 3]]).round(12).tolist()
    [[-3.0, 2.0], [2.0, -1.0]]
    """
    return run(prepare("inv", a, None, master, key, options), master, key)


def pinv(a: Any, *, master: str | None = None, key: Key = None, **options: Unpack[Options]) -> Any:
    """The Moore-Penrose pseudoinverse of a matrix of any shape and rank.

    >>> x, report = pinv([[1, 1], [1, 1], [1, 1], [1, 1]], full_output=True)
    >>> x.round(12).tolist()[0], report.rank
    ([0.125, 0.125, 0.125, 0.125], 1)
    """
    return run(prepare("pinv", a, None, master, key, options), master, key)


def solve(
    a: Any, b: Any, *, master: str | None = None, key: Key = None, **options: Unpack[Options]
) -> Any:
    """The solution of a x = b; for a rectangular `a`, the least-squares one of minimum norm.

    Rows are paired by position, or with `align=True` by label, and absent ones are then zero.

    >>> solve([[2, 0], [0, 4]], [1, 1]).round(12).tolist()
    [0.5, 0.25]
    """
    return run(prepare("solve", a, b, master, key, options), master, key)


def inv_diagonal(
    a: Any, *, master: str | None = None, key: Key = None, **options: Unpack[Options]
) -> Any:
    """The diagonal of the inverse, as a vector. The rest of the inverse is never stored.

    >>> inv_diagonal([[1, 2], [2, 3]]).round(12).tolist()
    [-3.0, -1.0]
    """
    return run(prepare("inv_diagonal", a, None, master, key, options), master, key)


def inv_entries(
    a: Any, pattern: Any, *, master: str | None = None, key: Key = None, **options: Unpack[Options]
) -> Any:
    """A sparse array: the inverse at a sparse pattern's stored places, or a dense one's nonzeros.

    >>> inv_entries([[1, 2], [2, 3]], [[0, 1], [0, 0]]).toarray().round(12).tolist()
    [[0.0, 2.0], [0.0, 0.0]]
    """
    return run(prepare("inv_entries", a, pattern, master, key, options), master, key)


def slogdet(
    a: Any, *, master: str | None = None, key: Key = None, **options: Unpack[Options]
) -> Any:
    """The sign of the determinant and the logarithm of its size; (0, -inf) if singular.

    >>> sign, logarithm = slogdet([[0, 2], [4, 0]])
    >>> float(sign), round(float(logarithm), 6)
    (-1.0, 2.079442)
    """
    return run(prepare("slogdet", a, None, master, key, options), master, key)


def status(master: str, key: str | PathLike[str]) -> dict[str, Any]:
    """A master's workers and jobs, as `codedinv status --json` prints them."""
    with Client(master, key) as client:
        return client.status()


def prepare(
    operation: Operation, a: Any, b: Any, master: str | None, key: Key, options: Options
) -> Request:
    if (master is None) != (key is None):
        raise InputError("master and key go together: give both, or neither for a local cluster")
    return Request(operation, a, b, options, {} if master else {"workers": DEFAULT_WORKERS})


def run(request: Request, master: str | None, key: Key) -> Any:
    if request.is_empty:
        return request.present(request.empty_answer())
    cluster: Operations
    if master and key:
        cluster = Client(master, key)
    else:
        cluster = LocalCluster(request.spec.workers or DEFAULT_WORKERS, request.spec.stragglers)
    with cluster:
        return cluster._run(request)
