"""Where jobs keep their large arrays: in memory while the budget lasts, otherwise in files.

A file has no name and is mapped into memory, so plans treat it as any other array, and it is
gone when that array is, or when the master dies.
"""

import gc
import logging
import math
import mmap
import shutil
import sys
import tempfile
import weakref
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
import psutil
from numpy.typing import DTypeLike

from codedinv.protocol.arrays import Array
from codedinv.protocol.errors import ClusterError, InputError
from codedinv.protocol.host.disks import is_in_memory, reserve
from codedinv.protocol.host.logs import log
from codedinv.protocol.host.resources import PROGRAM_BYTES
from codedinv.protocol.limits import format_bytes

WORKING_PANELS = 12
"""A job's passes and messages hold about this many panels at a time."""
_WORTH_COLLECTING_BYTES = 10**6
_SMALL_BYTES_MAX = 16 * 10**6
_SMALL_JOBS_BEYOND_BUDGET = 4


def small_job_bytes(memory_bytes: int) -> int:
    """A job that needs no more than this runs even on a daemon whose memory is all taken."""
    return min(_SMALL_BYTES_MAX, memory_bytes // 100)


def page_table_bytes(mapped_bytes: int) -> int:
    """The kernel's memory for a mapped file. Unlike the file's pages, it cannot be reclaimed."""
    return mapped_bytes // mmap.PAGESIZE * 8


@dataclass(frozen=True)
class Claim:
    """What is set aside for a job, from its upload until its client has the result."""

    memory_bytes: int
    working_bytes: int
    """The part of that which is not for arrays from the storage."""
    panel_columns: int
    disk_bytes: int = 0
    is_small: bool = False
    lent_bytes: int = 0
    """The part of the working memory that a kept factorization has set aside already."""

    @property
    def scratch_bytes(self) -> int:
        """The part of the working memory that a single pass may use."""
        return self.working_bytes * 2 // 3


class Pool:
    def __init__(self, memory_bytes: int, spool: Path | None) -> None:
        self.memory_bytes, self.spool = memory_bytes, spool
        self.storages: set[Storage] = set()
        self.released: weakref.WeakSet[Storage] = weakref.WeakSet()

    @property
    def unclaimed_memory(self) -> int:
        claimed = sum(storage.claimed_memory for storage in list(self.storages))
        return max(0, self.memory_bytes - claimed)

    def disk_bytes(self) -> int:
        """What would be free if no job had files. Those of an ended job can linger a while."""
        storages = [*self.storages, *self.released]
        # Files come and go on other threads, so they are counted on both sides of the look.
        before = sum(storage.taken_disk for storage in storages)
        return self._free_disk() + max(before, sum(storage.taken_disk for storage in storages))

    def has_memory_for(self, claims: Sequence[Claim], beside: Iterable["Storage"]) -> bool:
        """Small jobs have an allowance of their own. Only those like the first claim count."""
        is_small = claims[0].is_small
        needed = sum(claim.memory_bytes for claim in claims if claim.is_small == is_small)
        alike = [storage for storage in beside if storage.claim.is_small == is_small]
        if is_small:
            needed += sum(storage.claim.memory_bytes for storage in alike)
            return needed <= _SMALL_JOBS_BEYOND_BUDGET * small_job_bytes(self.memory_bytes)
        return needed + sum(storage.claimed_memory for storage in alike) <= self.memory_bytes

    def has_disk_for(self, claim: Claim) -> bool:
        if not claim.disk_bytes:
            return True
        owed = sum(max(0, s.claim.disk_bytes - s.on_disk) for s in list(self.storages))
        return claim.disk_bytes + owed <= self._free_disk()

    def sweep(self) -> None:
        """A failed job's arrays hang on its traceback, in a cycle that is seldom collected."""
        if any(storage.held_bytes > _WORTH_COLLECTING_BYTES for storage in list(self.released)):
            gc.collect()

    def drop_pages(self) -> None:
        """Hand mapped pages back to the kernel's cache, or they would look like our own memory."""
        spooling = [storage for storage in list(self.storages) if storage.on_disk]
        if spooling and psutil.Process().memory_info().rss > self.memory_bytes + PROGRAM_BYTES:
            for storage in spooling:
                storage.drop_pages()

    def _free_disk(self) -> int:
        try:
            disk = shutil.disk_usage(self.spool) if self.spool else None
        except OSError:
            return 0
        if disk is None:
            return 0
        # Some network file systems report no size. Reserving a file's room then has the last word.
        return disk.free if disk.total else sys.maxsize


class Storage:
    """One job's. It may go beyond its claim where the pool has room."""

    def __init__(self, pool: Pool, claim: Claim) -> None:
        self.claim, self._pool = claim, pool
        self._in_memory: dict[int, int] = {}
        self._files: weakref.WeakValueDictionary[int, mmap.mmap] = weakref.WeakValueDictionary()
        self._borrowed = self._reserving = 0
        pool.storages.add(self)

    @property
    def claimed_memory(self) -> int:
        return max(self.claim.memory_bytes, self._in_use + self._borrowed)

    @property
    def on_disk(self) -> int:
        return sum(map(len, self._mappings()))

    @property
    def taken_disk(self) -> int:
        """With the file that is being made, which the disk may count already."""
        return self._reserving + self.on_disk

    @property
    def held_bytes(self) -> int:
        return self.on_disk + sum(self._in_memory.copy().values())

    @property
    def room(self) -> int:
        """The memory that this job could take beyond what it has."""
        return max(0, self._pool.unclaimed_memory + self.claimed_memory - self._in_use)

    @property
    def scratch_bytes(self) -> int:
        """What a single pass may use."""
        return self.room + self.claim.scratch_bytes

    def zeros(
        self, shape: tuple[int, ...], dtype: DTypeLike, order: Literal["C", "F"] = "C"
    ) -> Array:
        """Raises MemoryError, or ClusterError for a full disk."""
        size = math.prod(shape) * np.dtype(dtype).itemsize
        is_small = size <= self.claim.working_bytes // WORKING_PANELS
        if is_small or (size <= self.room and not self.claim.disk_bytes):
            return self.count(np.zeros(shape, dtype, order))
        if self._pool.spool is None:
            raise MemoryError(
                f"it needed {format_bytes(size)} more than its --memory leaves; give it --spool"
            )
        self._reserving = size
        try:
            mapping = _nameless_file(self._pool.spool, size)
            self._files[id(mapping)] = mapping
        finally:
            self._reserving = 0
        return np.ndarray(shape, dtype, mapping, order=order)

    def count(self, array: Array) -> Array:
        """Charge the job for an array in memory, for as long as that or a view of it lives."""
        owner = array.base if isinstance(array.base, np.ndarray) else array
        self._in_memory[id(owner)] = owner.nbytes
        weakref.finalize(owner, self._in_memory.pop, id(owner), 0)
        return array

    def columns_at_once(self, bytes_each: int, wanted: int) -> int:
        """How many columns a step may take. Their memory stays claimed until the next call."""
        # A job that is spooled or goes in strips is long, so it leaves half of what is free.
        spare = self.room
        if self.claim.disk_bytes or wanted * bytes_each > self.claim.scratch_bytes + spare:
            spare //= 2
        allowed = (self.claim.scratch_bytes + spare) // bytes_each
        columns = min(wanted, max(allowed, self.claim.panel_columns))
        self._borrowed = min(spare, columns * bytes_each)
        return max(1, columns)

    def drop_pages(self) -> None:
        for mapping in self._mappings():
            mapping.madvise(mmap.MADV_DONTNEED)

    def release(self) -> None:
        self._pool.storages.discard(self)
        self._pool.released.add(self)

    @property
    def _in_use(self) -> int:
        tables = page_table_bytes(max(self.claim.disk_bytes, self.on_disk))
        return (
            self.claim.working_bytes
            - self.claim.lent_bytes
            + tables
            + sum(self._in_memory.copy().values())
        )

    def _mappings(self) -> list[mmap.mmap]:
        return [mapping for ref in self._files.valuerefs() if (mapping := ref()) is not None]


def checked_spool(folder: Path) -> Path:
    """Makes the folder if need be. Raises InputError now, rather than in the first large job."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        _nameless_file(folder, 1)
    except OSError as error:
        raise InputError(f"cannot use {folder} as the spool folder: {error.strerror}") from None
    except ClusterError as error:
        raise InputError(str(error)) from None
    if is_in_memory(folder):
        log("the spool folder is in memory, not on a disk", logging.WARNING, folder=folder)
    return folder.resolve()


def _nameless_file(folder: Path, size: int) -> mmap.mmap:
    try:
        with tempfile.TemporaryFile(dir=folder, prefix="codedinv-") as file:
            reserve(file.fileno(), size)
            return mmap.mmap(file.fileno(), size)
    except OSError as error:
        raise ClusterError(
            f"the master cannot write {format_bytes(size)} to its spool folder {folder}: "
            f"{error.strerror}",
            cause="disk",
        ) from None
