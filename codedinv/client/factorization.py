"""The user's handle on a matrix that a cluster has factored, and keeps."""

import asyncio
import weakref
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Self, Unpack

import numpy as np

from codedinv.client.blocking import result_of
from codedinv.client.forms.axes import Axis
from codedinv.client.operations import awaitable
from codedinv.client.options import Options
from codedinv.client.request import Factored, Request
from codedinv.protocol.arrays import Array
from codedinv.protocol.errors import ClusterError
from codedinv.protocol.job import Trans
from codedinv.protocol.operations import JobKind
from codedinv.protocol.validation import read_value

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator


class _Questions(ABC):
    def __init__(self, factored: Factored) -> None:
        self.shape, self.report = factored.matrix.shape, factored.report
        self.method = factored.report.method
        self._factored, self._is_closed = factored, False

    def solve(self, b: Any, trans: Trans = "N", **options: Unpack[Options]) -> Any:
        """The solution of a x = b, by least squares if a is tall. `trans` may be "T" or "H"."""
        return self._ask(self._preparer("solve", b, options, read_value(Trans, trans, "trans")))

    def inv(self, **options: Unpack[Options]) -> Any:
        return self._ask(self._preparer("inv", None, options))

    def inv_diagonal(self, **options: Unpack[Options]) -> Any:
        return self._ask(self._preparer("inv_diagonal", None, options))

    def inv_entries(self, pattern: Any, **options: Unpack[Options]) -> Any:
        return self._ask(self._preparer("inv_entries", pattern, options))

    def slogdet(self, **options: Unpack[Options]) -> Any:
        return self._ask(self._preparer("slogdet", None, options))

    def root(self, z: Any, **options: Unpack[Options]) -> Any:
        """R z, for one fixed R with R R^H = a. Standard normal z give samples of covariance a."""
        return self._ask(self._preparer("root", z, options))

    def covariance(self, **options: Unpack[Options]) -> Any:
        """For a tall matrix of full rank, the inverse of a^H a."""
        return self._ask(self._preparer("covariance", None, options))

    def leverages(self, **options: Unpack[Options]) -> Any:
        """For a tall matrix of full rank, the diagonal of a pinv(a)."""
        return self._ask(self._preparer("leverages", None, options))

    def operator(self, **options: Unpack[Options]) -> "LinearOperator[Any]":
        """The inverse, with its adjoint, for SciPy's iterations. A product is a checked solve."""
        from scipy.sparse.linalg import LinearOperator  # it takes long to load

        self._require_open()
        self._factored.spec.require_square_factors()
        plain = replace(self._factored.matrix, rows=Axis(), columns=Axis(), library="")
        factored, options = replace(self._factored, matrix=plain), options | {"full_output": False}

        def solve(trans: Trans, b: Array) -> Any:
            self._require_open()
            asked = replace(factored, trans=trans)
            return self._wait(partial(Request, "solve", asked, np.asarray(b), options, {}))

        forward, adjoint = partial(solve, "N"), partial(solve, "H")
        dtype = np.dtype(complex if plain.is_complex else float)
        return LinearOperator(self.shape, forward, adjoint, forward, dtype, adjoint)

    def __repr__(self) -> str:
        state = "closed" if self._is_closed else f"job {self.report.job}"
        return f"<{type(self).__name__} of {self.shape[0]} x {self.shape[1]}, {state}>"

    def __reduce__(self) -> Any:
        raise TypeError("a factorization belongs to its client, and cannot be copied or pickled")

    @abstractmethod
    def _ask(self, prepare: Callable[[], Request]) -> Any: ...

    def _wait(self, prepare: Callable[[], Request]) -> Any:
        return self._ask(prepare)

    def _preparer(
        self, operation: JobKind, b: Any, options: Options, trans: Trans = "N"
    ) -> Callable[[], Request]:
        self._require_open()
        factored, matrix = self._factored, self._factored.matrix
        if trans != "N" or operation not in ("solve", "covariance", "leverages"):
            self._factored.spec.require_square_factors()
        if trans != "N" or operation == "root":
            matrix = replace(matrix, rows=matrix.columns, columns=matrix.rows)
        return partial(
            Request, operation, replace(factored, matrix=matrix, trans=trans), b, options, {}
        )

    def _require_open(self) -> None:
        if self._is_closed:
            raise ClusterError("the factorization is closed")

    def _end(self) -> None:
        self._is_closed = True
        if self._factored.lease:
            self._factored.lease.end()


class Factorization(_Questions):
    """Made by `factor`. Its methods are the operations of the same names, without the matrix.

    The cluster keeps it until it is closed or collected, or its client's connection ends. Threads
    may share it, and their questions take turns.
    """

    def __init__(
        self,
        factored: Factored,
        run: Callable[[Request], Any],
        close_cluster: Callable[[], None] = lambda: None,
    ) -> None:
        super().__init__(factored)
        self._run, self._close_cluster = run, weakref.finalize(self, close_cluster)

    def close(self) -> None:
        self._end()
        self._close_cluster()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _ask(self, prepare: Callable[[], Request]) -> Any:
        return self._run(prepare())


@awaitable
class AsyncFactorization(_Questions):
    """The same with methods to await. Its `operator` blocks, so use that on another thread."""

    def __init__(
        self, factored: Factored, run: Callable[[Callable[[], Request]], Awaitable[Any]]
    ) -> None:
        super().__init__(factored)
        self._run, self._loop = run, asyncio.get_running_loop()

    async def close(self) -> None:
        self._end()
        await asyncio.sleep(0)  # for the word to go out before whatever the caller sends next

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def _ask(self, prepare: Callable[[], Request]) -> Any:
        return await self._run(prepare)

    def _wait(self, prepare: Callable[[], Request]) -> Any:
        if asyncio._get_running_loop() is self._loop or not self._loop.is_running():
            raise ClusterError(
                "the operator of an AsyncClient's factorization works only on another thread while "
                "the event loop runs; use it inside asyncio.to_thread"
            )
        return result_of(asyncio.run_coroutine_threadsafe(self._ask(prepare), self._loop))
