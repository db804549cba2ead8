"""Each operation in one call, on a temporary local cluster or on a running master."""

from contextlib import ExitStack
from os import PathLike
from typing import Any

from codedinv.client.clients import BlockingClient, Client
from codedinv.client.factorization import Factorization
from codedinv.client.operations import Operations
from codedinv.client.options import CallOptions, Key, Options
from codedinv.client.request import Request
from codedinv.clusters.local.cluster import DEFAULT_WORKERS, LocalCluster
from codedinv.protocol.errors import InputError
from codedinv.protocol.operations import JobKind


class _OneCall(Operations):
    def _call(self, operation: JobKind, a: Any, b: Any, options: CallOptions) -> Any:
        master, key = options.pop("master", None), options.pop("key", None)
        return run(prepare(operation, a, b, master, key, options), master, key)


_functions = _OneCall()
inv, pinv, solve, factor = _functions.inv, _functions.pinv, _functions.solve, _functions.factor
inv_diagonal, inv_entries = _functions.inv_diagonal, _functions.inv_entries
slogdet = _functions.slogdet


def status(master: str, key: str | PathLike[str]) -> dict[str, Any]:
    """A master's workers and jobs, as `codedinv status --json` prints them."""
    with Client(master, key) as client:
        return client.status()


def prepare(
    operation: JobKind, a: Any, b: Any, master: str | None, key: Key, options: Options
) -> Request:
    if (master is None) != (key is None):
        raise InputError("master and key go together: give both, or neither for a local cluster")
    return Request(operation, a, b, options, {} if master else {"workers": DEFAULT_WORKERS})


def run(request: Request, master: str | None, key: Key) -> Any:
    if request.spec.is_empty:
        answer = request.empty_answer()
        return request.present(answer, lambda kept: Factorization(kept, _run_empty))
    cluster: BlockingClient
    if master and key:
        cluster = Client(master, key)
    else:
        cluster = LocalCluster(request.spec.workers or DEFAULT_WORKERS, request.spec.stragglers)
    with ExitStack() as ending:
        ending.enter_context(cluster)
        answer = cluster._answer(request)
        result = request.present(
            answer, lambda kept: Factorization(kept, cluster._run, cluster.close)
        )
        if answer.lease:  # the factorization now closes the cluster
            ending.pop_all()
        return result


def _run_empty(request: Request) -> Any:
    return run(request, None, None)
