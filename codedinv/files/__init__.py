"""Matrix files: reading them as users have them, and writing results safely."""

from codedinv.files.atomic import atomic_write
from codedinv.files.matrix import Matrix
from codedinv.files.reading import read_matrix
from codedinv.files.writing import check_output, write_matrix

__all__ = ["Matrix", "atomic_write", "check_output", "read_matrix", "write_matrix"]
