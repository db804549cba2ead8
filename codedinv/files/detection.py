"""Telling formats apart by content, because names mislead."""

from collections.abc import Callable
from typing import BinaryIO, TypeAlias

import numpy as np

from codedinv.files import matrix_market, numpy_files
from codedinv.files.decoding import decode_head, read_text
from codedinv.files.matrix import Matrix
from codedinv.files.options import ReadOptions
from codedinv.files.source import peek

Reader: TypeAlias = Callable[[BinaryIO, ReadOptions], Matrix]


def detect_format(stream: BinaryIO, name: str, options: ReadOptions) -> tuple[str, Reader]:
    head = peek(stream, 4096)
    if head.startswith(b"\x93NUMPY"):
        return "a .npy file", numpy_files.read_npy
    if head.startswith(b"PK"):
        return "a .npz file", numpy_files.read_npz
    if matrix_market.BANNER.search(decode_head(head, options.encoding)):
        return "Matrix Market", matrix_market.read_matrix_market
    return "a table", _read_plain


def _read_plain(stream: BinaryIO, options: ReadOptions) -> Matrix:
    return Matrix(np.loadtxt(read_text(stream, options.encoding).lines, delimiter=",", ndmin=2))
