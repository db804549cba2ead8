"""Matrix files: reading them as users have them, and writing results safely."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from codedinv.files.matrix import Matrix
    from codedinv.files.reading import read_matrix
    from codedinv.files.streams.atomic import atomic_write
    from codedinv.files.writing import check_output, write_matrix

__all__ = ["Matrix", "atomic_write", "check_output", "read_matrix", "write_matrix"]

# Imported on use, so that the command line can declare its flags without loading SciPy.
_HOMES = {
    "Matrix": "matrix",
    "atomic_write": "streams.atomic",
    "check_output": "writing",
    "read_matrix": "reading",
    "write_matrix": "writing",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
