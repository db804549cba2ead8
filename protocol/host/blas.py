"""BLAS threads in processes that fork. Importing this module does not load BLAS.

A fork copies BLAS's record of its threads but not the threads, and some releases of OpenBLAS
then deadlock. So a daemon loads BLAS with no threads of its own, and each compute process starts
the ones it needs.
"""

import os
from collections.abc import Mapping
from contextlib import suppress

_LOAD_TIME_VARIABLES = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS")
_USERS_LIMIT = "_CODEDINV_USERS_BLAS_THREADS"


def without_threads(environment: Mapping[str, str]) -> dict[str, str]:
    """An environment in which BLAS loads with one thread. The user's own limit is kept aside."""
    kept = {_USERS_LIMIT: str(users_thread_limit(environment))}
    return {**environment, **kept, **dict.fromkeys(_LOAD_TIME_VARIABLES, "1")}


def load_without_threads() -> None:
    """Call before numpy is imported."""
    os.environ.update(without_threads(os.environ))


def users_thread_limit(environment: Mapping[str, str]) -> int:
    """What the usual variables allow, or 0 for no limit."""
    for name in (_USERS_LIMIT, *_LOAD_TIME_VARIABLES, "OMP_NUM_THREADS"):
        with suppress(KeyError, ValueError):
            return max(0, int(environment[name].partition(",")[0]))
    return 0
