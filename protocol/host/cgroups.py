"""Finds the Linux control groups that limit this process, of version 1 and 2."""

import os
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath


def group_folders(controller: str, root: Path) -> Iterator[Path]:
    """The folder of this process's group and of each one above it, since all their limits apply."""
    groups = {}
    for line in _lines(root / "proc/self/cgroup"):
        _, controllers, path = line.split(":", 2)
        if not controllers:
            groups["cgroup2"] = PurePosixPath(path)
        elif controller in controllers.split(","):
            groups["cgroup"] = PurePosixPath(path)
    for line in _lines(root / "proc/self/mountinfo"):
        mount, _, system = line.partition(" - ")
        kind, options = system.partition(" ")[0], system.rpartition(" ")[2].split(",")
        if kind in groups and (kind == "cgroup2" or controller in options):
            top_group, mount_point = map(_unescape, mount.split(" ")[3:5])
            folder = root / mount_point.lstrip("/")
            yield folder
            # A container's mount begins at its own group, and hides the ones above.
            if groups[kind].is_relative_to(top_group) and ".." not in groups[kind].parts:
                for name in groups[kind].relative_to(top_group).parts:
                    yield (folder := folder / name)


def numbers_in(*files: Path) -> list[int]:
    """The limits in these files, without "max" and -1, which mean none. A file may be missing."""
    words = [word for file in files for line in _lines(file) for word in line.split()]
    return [int(word) for word in words if word.isdecimal()]


def _lines(file: Path) -> list[str]:
    try:
        return [os.fsdecode(line) for line in file.read_bytes().splitlines()]
    except OSError:
        return []


def _unescape(path: str) -> str:
    """mountinfo writes a space or a backslash in octal."""
    return re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), path)
