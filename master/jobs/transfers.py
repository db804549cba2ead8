"""A job's matrices on their way in from the client, and its result on its way out."""

import math
from collections.abc import Callable
from functools import partial

from codedinv.master.operations.reduction import Reduction
from codedinv.master.storage import Storage
from codedinv.protocol.arrays import Array
from codedinv.protocol.job import JobSpec
from codedinv.protocol.limits import WORKERS_MAX
from codedinv.protocol.wire.codec import ProtocolError, Specs, allocate
from codedinv.protocol.wire.matrices import value_dtype
from codedinv.protocol.wire.messages import Fetch, Tile, Upload
from codedinv.protocol.wire.tiles import TILE_BYTES, UNREDUCED_TILES_MAX, Region, landing_place

_Shapes = dict[str, tuple[str, tuple[int, ...]]]


class Intake:
    """Making one may take time. Its arrays start as zeros, so a gap shows no other job's data."""

    def __init__(self, spec: JobSpec, storage: Storage) -> None:
        self._dtype = value_dtype(spec.is_complex)
        self._whole = _whole_arrays(spec)
        self.arrays: dict[str, Array] = {}
        """Named as `matrices.from_arrays` expects, with "rhs" and "generator" if there are any."""
        self._tiled: dict[str, Array] = {}
        if spec.stored is None and not spec.factors:
            matrix = storage.zeros((spec.rows, spec.columns), self._dtype)
            self.arrays["values"] = self._tiled["matrix"] = matrix
        if spec.rhs_columns is not None:
            rhs = storage.zeros((spec.rows, spec.rhs_columns), self._dtype)
            self.arrays["rhs"] = self._tiled["rhs"] = rhs
        self._entries_missing = sum(array.size for array in self._tiled.values())

    @property
    def is_complete(self) -> bool:
        return not self._whole and self._entries_missing <= 0

    def admit(self, message: Upload | Tile, specs: Specs) -> dict[str, Array]:
        """Where its bytes go. Raises ProtocolError unless they are what was announced."""
        found = {name: (spec.dtype, spec.shape) for name, spec in specs.items()}
        if isinstance(message, Upload) and found == self._whole:
            return allocate(specs)
        if isinstance(message, Tile) and list(specs) == ["values"]:
            spec, whole = specs["values"], self._tiled.get(message.name)
            if whole is not None and (spec.dtype, len(spec.shape)) == (self._dtype, 2):
                region = Region.at(message.row, message.column, spec.shape)
                if region.lies_in(whole.shape) and spec.nbytes <= TILE_BYTES:
                    return {"values": landing_place(whole[region], spec)}
        raise ProtocolError("an upload differs from its submission")

    def take(self, message: Upload | Tile) -> None:
        if isinstance(message, Upload):
            self.arrays |= message.arrays
            self._whole = {}
            return
        tile = message.arrays["values"]
        # numpy does nothing if the tile has landed there already.
        self._tiled[message.name][Region.at(message.row, message.column, tile.shape)] = tile
        self._entries_missing -= tile.size


class ReducingIntake:
    """For a job that is reduced on arrival. Its rows come in order, a few tiles ahead at most."""

    def __init__(self, spec: JobSpec, _: Storage) -> None:
        self._dtype, self._shape = value_dtype(spec.is_complex), (spec.rows, spec.reduced().rows)
        self._reduction = Reduction(*self._shape)
        self._rows_taken = self.unreduced = 0

    @property
    def is_complete(self) -> bool:
        return self._rows_taken == self._shape[0] and not self.unreduced

    @property
    def arrays(self) -> dict[str, Array]:
        return self._reduction.arrays()

    def admit(self, message: Upload | Tile, specs: Specs) -> dict[str, Array]:
        if isinstance(message, Tile) and list(specs) == ["values"]:
            spec, (rows, width) = specs["values"], self._shape
            fits = (spec.dtype, spec.shape[1:]) == (self._dtype, (width,))
            is_next = message.row == self._rows_taken and self.unreduced < UNREDUCED_TILES_MAX
            if (
                fits
                and is_next
                and 0 < spec.shape[0] <= rows - message.row
                and spec.nbytes <= TILE_BYTES
            ):
                return allocate(specs)
        raise ProtocolError("an upload differs from its submission")

    def take(self, message: Upload | Tile) -> Callable[[], None]:
        """Gives the work of reducing it."""
        tile, first = message.arrays["values"], self._rows_taken
        self._rows_taken, self.unreduced = first + len(tile), self.unreduced + 1
        return partial(self._reduction.add, first, tile)


def tile_of(result: Array, fetch: Fetch) -> Tile:
    region = Region.at(fetch.row, fetch.column, (fetch.rows, fetch.columns))
    if not region.lies_in(result.shape) or math.prod(region.shape) * result.itemsize > TILE_BYTES:
        raise ProtocolError("a tile that was asked for is too large, or no part of the result")
    return Tile(fetch.number, "result", fetch.row, fetch.column, arrays={"values": result[region]})


def _whole_arrays(spec: JobSpec) -> _Shapes:
    dtype, shapes = value_dtype(spec.is_complex), _Shapes()
    if spec.stored is not None and not spec.factors:
        shapes["values"] = (dtype, (spec.stored,))
        shapes["indices"] = ("<i4", (spec.stored,))
        shapes["indptr"] = ("<i4", (spec.columns + 1,))
    if spec.operation == "inv_entries":
        shapes["pattern_indices"] = ("<i4", (spec.wanted_entries,))
        shapes["pattern_indptr"] = ("<i4", (spec.columns + 1,))
    if spec.code == "custom" and not spec.factors:
        rows = spec.workers or WORKERS_MAX
        shapes["generator"] = (dtype, (rows, rows - spec.stragglers))
    return shapes
