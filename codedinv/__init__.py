"""The inverse, pseudoinverse or solve of a matrix, on machines that may fail or lie."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from codedinv.protocol.version import RELEASE

if TYPE_CHECKING:
    from codedinv.api import factor, inv, inv_diagonal, inv_entries, pinv, slogdet, solve, status
    from codedinv.client.clients import AsyncClient, Client
    from codedinv.client.factorization import Factorization
    from codedinv.clusters.dask.cluster import DaskCluster
    from codedinv.clusters.local.cluster import LocalCluster
    from codedinv.files import Matrix, read_matrix, write_matrix
    from codedinv.protocol.errors import AccuracyError, ClusterError, InputError, SingularError
    from codedinv.report import ProgressEvent, Report

__version__ = RELEASE
__all__ = [
    "AccuracyError",
    "AsyncClient",
    "Client",
    "ClusterError",
    "DaskCluster",
    "Factorization",
    "InputError",
    "LocalCluster",
    "Matrix",
    "ProgressEvent",
    "Report",
    "SingularError",
    "factor",
    "inv",
    "inv_diagonal",
    "inv_entries",
    "pinv",
    "read_matrix",
    "slogdet",
    "solve",
    "status",
    "write_matrix",
]

# Imported on first use, so that a daemon or `--help` loads only what it needs.
_HOMES = {
    "api": ("factor", "inv", "inv_diagonal", "inv_entries", "pinv", "slogdet", "solve", "status"),
    "client.clients": ("AsyncClient", "Client"),
    "client.factorization": ("Factorization",),
    "clusters.dask.cluster": ("DaskCluster",),
    "files": ("Matrix", "read_matrix", "write_matrix"),
    "clusters.local.cluster": ("LocalCluster",),
    "protocol.errors": ("AccuracyError", "ClusterError", "InputError", "SingularError"),
    "report": ("ProgressEvent", "Report"),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
