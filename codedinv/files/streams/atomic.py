"""Writing a file so that it appears whole or not at all."""

import errno
import os
import re
import secrets
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from codedinv.protocol.errors import InputError

_STANDARD_STREAMS = {"/dev/stdout": 1, "/dev/stderr": 2}
_NAME_CHARACTERS_KEPT = 40  # leaves room for our additions within the 255-byte limit on names


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Yield a binary file that replaces `path` only if the block finishes.

    Devices and pipes cannot be replaced, so they are written directly.
    """
    name = os.fspath(path)
    with explaining_write_errors(name):
        opener = _direct if is_stream(name) else replacing
        with opener(name) as stream:
            yield stream


def check_writable(path: str | os.PathLike[str]) -> None:
    """Raise now what `atomic_write` would raise on opening, and leave nothing behind."""
    name = os.fspath(path)
    with explaining_write_errors(name):
        if not is_stream(name):
            temporary, stream = _create_beside(_replaceable_target(name))
            stream.close()
            temporary.unlink()
        elif (descriptor := _descriptor_of(name)) is not None:
            os.fstat(descriptor)
        elif not os.access(name, os.W_OK):  # opening a pipe would wait for its reader
            raise os_error(errno.EACCES)


def is_stream(name: str) -> bool:
    path = Path(name)
    return _descriptor_of(name) is not None or path.is_char_device() or path.is_fifo()


@contextmanager
def explaining_write_errors(name: str) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise  # a reader such as `head` has seen enough, which is not the user's mistake
    except FileNotFoundError as error:
        raise InputError(f"cannot write {name}: its folder does not exist") from error
    except OSError as error:
        raise InputError(f"cannot write {name}: {error.strerror or error}") from error


def _descriptor_of(name: str) -> int | None:
    numbered = re.fullmatch(r"/(?:dev|proc/self)/fd/(\d+)", name)
    return int(numbered[1]) if numbered else _STANDARD_STREAMS.get(name)


def _direct(name: str) -> BinaryIO:
    descriptor = _descriptor_of(name)
    if descriptor is None:
        return Path(name).open("wb")
    sys.stdout.flush()
    # Opening the name afresh would truncate a file that the shell is appending to.
    return os.fdopen(os.dup(descriptor), "wb")


@contextmanager
def replacing(name: str) -> Iterator[BinaryIO]:
    target = _replaceable_target(name)
    temporary, stream = _create_beside(target)
    try:
        with stream:
            _copy_permissions(target, stream.fileno())
            yield stream
            stream.flush()
            os.fsync(stream.fileno())  # some file systems report a full disk only here
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def _replaceable_target(name: str) -> Path:
    target = Path(os.path.realpath(name))
    if target.is_dir() or name.endswith(os.sep):
        raise os_error(errno.EISDIR)
    if target.is_symlink():
        raise os_error(errno.ELOOP)
    if target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
        raise os_error(errno.EACCES)  # a rename would succeed, against the owner's wish
    return target


def name_beside(target: Path) -> Path:
    return target.with_name(f".{target.name[:_NAME_CHARACTERS_KEPT]}.{secrets.token_hex(4)}.tmp")


def _create_beside(target: Path) -> tuple[Path, BinaryIO]:
    """Not tempfile, whose files are owner-only whatever the umask says."""
    temporary = name_beside(target)
    return temporary, temporary.open("xb")


def _copy_permissions(target: Path, descriptor: int) -> None:
    if target.exists():
        existing = target.stat()
        with suppress(OSError):  # only root may give a file away
            os.fchown(descriptor, existing.st_uid, existing.st_gid)
        with suppress(OSError):  # FAT and some network shares have no modes
            os.fchmod(descriptor, stat.S_IMODE(existing.st_mode))


def os_error(code: int) -> OSError:
    return OSError(code, os.strerror(code))
