"""Telling formats apart by content, because names mislead."""

import re
import struct
from collections.abc import Callable
from typing import BinaryIO, TypeAlias
from zipfile import ZipFile

from codedinv.files.formats import gcta, harwell_boeing, hdf5, matrix_market, octave
from codedinv.files.formats.excel.reading import read_excel
from codedinv.files.formats.matlab.classic import read_matlab
from codedinv.files.formats.numpy_files import read_npy, read_npz
from codedinv.files.formats.parquet import read_parquet
from codedinv.files.matrix import Matrix
from codedinv.files.options import ReadOptions
from codedinv.files.streams.decoding import decode_head
from codedinv.files.streams.source import peek
from codedinv.files.tables.reading import read_table
from codedinv.protocol.errors import InputError

Reader: TypeAlias = Callable[[BinaryIO, ReadOptions], Matrix]

_HEAD_BYTES = 16384
_BINARY: list[tuple[bytes, str, Reader]] = [
    (rb"\x93NUMPY", "a .npy file", read_npy),
    (rb"PAR1[\x00-\x08\x0e-\x1f]", "a Parquet file", read_parquet),
    (rb".{124}(\x00[\x01\x02]IM|[\x01\x02]\x00MI)|MATLAB 5\.0 MAT", "a MATLAB file", read_matlab),
]
_UNSUPPORTED = {
    rb"\x80[\x02-\x05]": "a Python pickle, which is never loaded; save the array with numpy.save",
    rb"\xd0\xcf\x11\xe0": "an .xls or password-protected workbook; save it as plain .xlsx or CSV",
    rb"RD[XA][23]\n|X\n\x00\x00": "R's own data format; save the matrix with write.csv",
    rb"CDF[\x01\x02\x05]": "in NetCDF's classic format; convert it with nccopy -k netCDF-4",
    rb"Octave-1-": "Octave's binary format; save it with save -v7",
    rb"ARROW1|FEA1": "an Arrow or Feather file; save it as Parquet",
    rb"\x28\xb5\x2f\xfd": "compressed with Zstandard; decompress it first",
    rb".{257}ustar[\x00 ]": "a tar archive; unpack it first",
    rb"version https://git-lfs": "a Git LFS pointer; fetch the real file with git lfs pull",
    rb"(?i)\s*<(!doctype|html|\?xml)": "a web page or XML, not a matrix",
}


def detect_format(stream: BinaryIO, options: ReadOptions) -> tuple[str, Reader]:
    """The format's name for messages, and its reader."""
    if gcta.NAME.search(options.path):
        return "a GCTA relationship matrix", gcta.read_gcta
    head = peek(stream, _HEAD_BYTES)
    if not head.startswith((b"PK", b"\x93NUMPY")) and hdf5.is_hdf5(stream):
        return hdf5.NAME, hdf5.read_hdf5
    for signature, format_name, reader in _BINARY:
        if re.match(signature, head, re.DOTALL):
            return format_name, reader
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _detect_archive(stream)
    if _is_matlab_4(head):
        return "a MATLAB v4 file", read_matlab
    for signature, description in _UNSUPPORTED.items():
        if re.match(signature, head, re.DOTALL):
            raise InputError(f"it is {description}")
    return _detect_text(re.sub(r"\r\n?", "\n", decode_head(head, options.encoding)))


def _detect_text(head: str) -> tuple[str, Reader]:
    if matrix_market.BANNER.search(head):
        return "a Matrix Market file", matrix_market.read_matrix_market
    if octave.HEADER.search(head):
        return "an Octave text file", octave.read_octave
    if harwell_boeing.HEADER.match(head):
        return "a Harwell-Boeing file", harwell_boeing.read_harwell_boeing
    if re.match(r'(?!")\W*matrix ?market', head, re.IGNORECASE):
        raise InputError(
            "its Matrix Market banner is damaged; it should be like "
            "'%%MatrixMarket matrix coordinate real general'"
        )
    return "a table", read_table


def _detect_archive(stream: BinaryIO) -> tuple[str, Reader]:
    with ZipFile(stream) as archive:
        members = archive.namelist()
    stream.seek(0)
    if "xl/workbook.xml" in members:
        return "an Excel workbook", read_excel
    if not members or any(member.endswith(".npy") for member in members):
        return "a .npz file", read_npz
    raise InputError(
        "it is a zip archive, but neither .npz nor .xlsx; unpack it, or save it as .xlsx or CSV"
    )


def _is_matlab_4(head: bytes) -> bool:
    """The format has no signature, only a header of five integers and then a name."""
    if len(head) < 22:
        return False
    for order, first_code in (("<", 0), (">", 1000)):
        code, _, _, is_complex, name_bytes = struct.unpack_from(f"{order}5I", head)
        if 0 <= code - first_code <= 52 and is_complex <= 1 and 1 < name_bytes <= 64:
            return re.fullmatch(rb"\w+\x00", head[20 : 20 + name_bytes]) is not None
    return False
