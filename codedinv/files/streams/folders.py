"""Writing a folder so that it appears whole or not at all."""

import errno
import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from codedinv.files.streams.atomic import name_beside, os_error


@contextmanager
def replacing_folder(name: str, check_old: Callable[[Path], None]) -> Iterator[Path]:
    """Yield an empty folder that replaces `name` only if the block finishes.

    `check_old` raises unless what is there now may be deleted.
    """
    target = _replaceable_target(name, check_old)
    temporary = name_beside(target)
    try:
        temporary.mkdir()
        if target.exists():
            with suppress(OSError):  # FAT and some network shares have no modes
                shutil.copymode(target, temporary)
        yield temporary
        _sync(temporary)
        _swap(temporary, _replaceable_target(name, check_old))  # a job can take hours
    finally:
        shutil.rmtree(temporary, ignore_errors=True)


def check_folder_writable(name: str, check_old: Callable[[Path], None]) -> None:
    temporary = name_beside(_replaceable_target(name, check_old))
    temporary.mkdir()
    temporary.rmdir()


def _replaceable_target(name: str, check_old: Callable[[Path], None]) -> Path:
    target = Path(os.path.realpath(name))
    if target.is_symlink():
        raise os_error(errno.ELOOP)
    if target.exists():
        check_old(target)
        if not os.access(target, os.W_OK):
            raise os_error(errno.EACCES)
    return target


def _sync(folder: Path) -> None:
    """Some file systems report a full disk only here."""
    for path in folder.rglob("*"):
        if path.is_file():
            with path.open("rb") as file:
                os.fsync(file.fileno())


def _swap(new: Path, target: Path) -> None:
    """A rename cannot replace a folder that has contents, so the old one steps aside first."""
    old = name_beside(target).with_suffix(".old")
    try:
        if target.exists():
            target.rename(old)
        new.rename(target)
    finally:
        if not new.exists():
            shutil.rmtree(old, ignore_errors=True)
        elif old.exists():
            old.rename(target)
