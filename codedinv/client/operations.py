"""Each operation's signature and description, for the functions and for every client."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, Unpack

from codedinv.client.options import CallOptions
from codedinv.protocol.operations import OPERATIONS, JobKind

_Class = TypeVar("_Class", bound=type)


class Operations(ABC):
    def inv(self, a: Any, **options: Unpack[CallOptions]) -> Any:
        """The inverse of a square matrix, checked against it. With `full_output`, a `Report` too.

        With a direct solver, |AX - I|_1 <= 30 N |A|_1 |X|_1 u. Raises ValueError for bad input,
        LinAlgError if singular or not converged, and ClusterError for cluster trouble.

        >>> codedinv.inv([[1, 2], [2, 3]]).round(12).tolist()
        [[-3.0, 2.0], [2.0, -1.0]]
        """
        return self._call("inv", a, None, options)

    def pinv(self, a: Any, **options: Unpack[CallOptions]) -> Any:
        """The Moore-Penrose pseudoinverse of a matrix of any shape and rank.

        >>> x, report = codedinv.pinv([[1, 1], [1, 1], [1, 1], [1, 1]], full_output=True)
        >>> x.round(12).tolist()[0], report.rank
        ([0.125, 0.125, 0.125, 0.125], 1)
        """
        return self._call("pinv", a, None, options)

    def solve(self, a: Any, b: Any, **options: Unpack[CallOptions]) -> Any:
        """The solution of a x = b; for a rectangular `a`, the least-squares one of minimum norm.

        Rows are paired by position, or with `align=True` by label, and absent ones are then zero.

        >>> codedinv.solve([[2, 0], [0, 4]], [1, 1]).round(12).tolist()
        [0.5, 0.25]
        """
        return self._call("solve", a, b, options)

    def inv_diagonal(self, a: Any, **options: Unpack[CallOptions]) -> Any:
        """The diagonal of the inverse, as a vector. The rest of the inverse is never stored.

        >>> codedinv.inv_diagonal([[1, 2], [2, 3]]).round(12).tolist()
        [-3.0, -1.0]
        """
        return self._call("inv_diagonal", a, None, options)

    def inv_entries(self, a: Any, pattern: Any, **options: Unpack[CallOptions]) -> Any:
        """The inverse at a sparse pattern's stored places, or a dense one's nonzeros, as sparse.

        >>> codedinv.inv_entries([[1, 2], [2, 3]], [[0, 1], [0, 0]]).toarray().round(12).tolist()
        [[0.0, 2.0], [0.0, 0.0]]
        """
        return self._call("inv_entries", a, pattern, options)

    def slogdet(self, a: Any, **options: Unpack[CallOptions]) -> Any:
        """The sign of the determinant and the logarithm of its size; (0, -inf) if singular.

        >>> sign, logarithm = codedinv.slogdet([[0, 2], [4, 0]])
        >>> float(sign), round(float(logarithm), 6)
        (-1.0, 2.079442)
        """
        return self._call("slogdet", a, None, options)

    def factor(self, a: Any, **options: Unpack[CallOptions]) -> Any:
        """A `Factorization` of a square matrix, which the cluster keeps for further questions.

        >>> with codedinv.factor([[2, 1], [0, 4]]) as f:
        ...     f.solve([3, 4]).round(12).tolist(), f.solve([2, 5], trans="T").round(12).tolist()
        ([1.0, 1.0], [1.0, 1.0])
        """
        return self._call("factor", a, None, options)

    @abstractmethod
    def _call(self, operation: JobKind, a: Any, b: Any, options: CallOptions) -> Any: ...


def awaitable(kind: _Class) -> _Class:
    """Makes the operations that a class inherits coroutine functions, as frameworks test for."""

    def to_await(method: Callable[..., Any]) -> Callable[..., Any]:
        @wraps(method)
        async def call(*arguments: Any, **options: Any) -> Any:
            return await method(*arguments, **options)

        return call

    for name in OPERATIONS:
        if hasattr(kind, name):
            setattr(kind, name, to_await(getattr(kind, name)))
    return kind
