"""Whatever went wrong in reading a file, as one error that names the file and the cause."""

import errno
from pathlib import Path

from codedinv.files.sizes import TooLargeError
from codedinv.files.streams.compression import compression_of
from codedinv.protocol.errors import InputError
from codedinv.protocol.host.refusals import HostRefusedError, describe_refusal, is_refused_thread

_IN_PANELS = "is read a panel at a time, at any size"
_CONVERT = (
    f"an uncompressed .npy, HDF5 or Zarr file {_IN_PANELS} "
    '(docs/formats.md shows how to convert one, under "Larger than memory")'
)
# The command line never loads a large file of these formats, so the advice is for Python.
_OPEN_IT_WITH = {
    "a .npy file": 'numpy.load(path, mmap_mode="r")',
    "an HDF5 or MATLAB v7.3 file": "h5py.File(path)[name]",
    "a Zarr store": "zarr.open(path)",
}


def explained(error: Exception, path: str, format_name: str) -> Exception:
    title = "standard input" if path == "-" else path
    if is_refused_thread(error):
        return HostRefusedError(f"cannot start a thread to read {title}: {describe_refusal(error)}")
    if isinstance(error, TooLargeError | MemoryError):
        is_limit = isinstance(error, TooLargeError)
        problem = error if is_limit else "it is too large for the memory available"
        return InputError(f"{title}: {problem}; {_advice(path, format_name)}")
    if isinstance(error, InputError):
        return InputError(f"{title}: {error}")
    # EINVAL comes from seeking to an offset that a damaged header gave.
    if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
        return InputError(f"cannot read {title}: {error.strerror}")
    detail = str(error).partition("\n")[0] or type(error).__name__
    return InputError(
        f"{title}: it looks like {format_name}, but is damaged or cut short ({detail})"
    )


def _advice(path: str, format_name: str) -> str:
    if path == "-" or not (Path(path).is_file() or Path(path).is_dir()):
        return f"give a file's name in place of a pipe: {_CONVERT}"
    if _is_compressed(Path(path)):
        return f"decompress it first: {_CONVERT}"
    if opener := _OPEN_IT_WITH.get(format_name):
        return f"the commands read it a panel at a time, and so do the functions if given {opener}"
    if format_name.startswith("a MATLAB"):
        return f"save it with `save -v7.3`, which {_IN_PANELS}"
    return _CONVERT


def _is_compressed(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return compression_of(file.read(16)) is not None
    except OSError:
        return False
