"""The one way in for every matrix file."""

import errno
import os

from codedinv.files.detection import detect_format
from codedinv.files.matrix import Matrix
from codedinv.files.options import checked_options
from codedinv.files.streams.source import open_source
from codedinv.protocol.errors import InputError


def read_matrix(
    path: str | os.PathLike[str],
    var: str | None = None,
    *,
    labels: str = "auto",
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Matrix:
    """Read the matrix in a file, or in standard input if `path` is "-".

    The format is recognised by content. The options settle what a file leaves open, and are
    ignored by formats that have no use for them:

    var: the variable or sheet to read, where there are several.
    labels: which labels a table has: "auto", "none", "rows", "columns" or "both".
    delimiter: what separates cells: "comma", "semicolon", "tab", "space" or one symbol.
    decimal: the decimal mark, "point" or "comma".
    encoding: the encoding of text that has no byte-order mark.

    Raises `InputError`, a `ValueError`, that names the file and the cause.
    """
    options = checked_options(var, delimiter, decimal, encoding, labels)
    name = os.fspath(path)
    title = "standard input" if name == "-" else name
    format_name = "a compressed file"
    try:
        with open_source(name) as stream:
            format_name, read = detect_format(stream, name, options)
            return read(stream, options)
    except InputError as error:
        raise InputError(f"{title}: {error}") from error.__cause__
    except MemoryError as error:
        raise InputError(f"{title}: it is too large for the memory available") from error
    except Exception as error:  # libraries answer damaged files with errors of every type
        # EINVAL comes from seeking to an offset that a damaged header gave.
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise InputError(f"cannot read {title}: {error.strerror}") from error
        detail = str(error).partition("\n")[0] or type(error).__name__
        raise InputError(
            f"{title}: it looks like {format_name}, but is damaged or cut short ({detail})"
        ) from error
