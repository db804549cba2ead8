"""What stored numbers stand for, by the CF conventions: packing and missing values."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from codedinv.protocol.arrays import Array
from codedinv.protocol.errors import InputError

MARKERS = ("_FillValue", "missing_value")
FACTORS = ("scale_factor", "add_offset")
ATTRIBUTES = (*MARKERS, *FACTORS, "_Unsigned", "valid_range", "valid_min", "valid_max")
# What NetCDF leaves in a cell that was never written. For bytes it is no marker.
_NEVER_WRITTEN = {
    "i2": -(2**15) + 1,
    "u2": 2**16 - 1,
    "i4": -(2**31) + 1,
    "u4": 2**32 - 1,
    "i8": -(2**63) + 2,
    "u8": 2**64 - 2,
    "f4": 15.0 * 2**119,
    "f8": 15.0 * 2**119,
}


@dataclass(frozen=True)
class Packing:
    stored: np.dtype[Any]
    """The type of the stored numbers, with the sign that `_Unsigned` gives them."""
    scale: Any = None
    offset: Any = None
    markers: tuple[tuple[str, Any], ...] = ()
    """Each stored number that means a missing value, after the words for it."""
    least: Any = None
    most: Any = None
    other_range: tuple[Any, Any] | None = None
    """What `least` and `most` would be by another reading, where the file allows two."""
    is_unpacked: bool = False
    """The library has applied the scale and the offset already."""

    @classmethod
    def of(
        cls,
        attributes: Mapping[str, Any],
        dtype: Any,
        *,
        is_netcdf: bool = False,
        is_unpacked: bool = False,
    ) -> "Packing":
        dtype = np.dtype(dtype)
        if dtype.kind not in "iufc":
            return cls(dtype)
        stored = _with_sign(dtype, text_of(attributes.get("_Unsigned", "")).lower())
        scale, offset = (_factor(attributes, name) for name in FACTORS)
        if scale in (None, 1) and offset in (None, 0):
            scale = offset = None
        markers = [
            (f"its {name}", _as_stored(number, dtype, stored))
            for name in MARKERS
            for number in _numbers(attributes.get(name))
            if not np.isnan(number)  # NaN is refused as itself
        ]
        # Packed numbers are spread over their whole type, so there the default may be data.
        has_default = is_netcdf and "_FillValue" not in attributes and scale is offset is None
        if has_default and stored == dtype and (default := _NEVER_WRITTEN.get(dtype.str[1:])):
            markers.append(("NetCDF's mark of a cell never written", dtype.type(default)))
        (least, most), other = _valid_ranges(attributes, dtype, stored, scale, offset)
        return cls(stored, scale, offset, tuple(markers), least, most, other, is_unpacked)

    @property
    def is_scaled(self) -> bool:
        return self.scale is not None or self.offset is not None

    @property
    def dtype(self) -> np.dtype[Any]:
        """That of the unpacked values. CF gives them the type of the scale."""
        if not self.is_scaled:
            return self.stored
        factors = (factor.dtype for factor in (self.scale, self.offset) if factor is not None)
        return np.result_type(self.stored, np.float64 if self.scale is None else "f4", *factors)

    def unpacked(self, values: Array) -> Array:
        if self.is_unpacked:
            return values
        values = self._stored(values)
        if self.is_scaled:
            values = values.astype(self.dtype)
            with np.errstate(over="ignore", invalid="ignore"):  # the client names the entry
                values *= 1 if self.scale is None else self.scale
                values += 0 if self.offset is None else self.offset
        return values

    def missing(self, values: Array) -> Iterator[tuple[str, Array]]:
        """Each way in which a value can be missing, and where it is so."""
        if not self.markers and self.least is self.most is None:
            return
        stored = self._stored(values)
        for words, marker in self.markers:
            yield f"{marker!s}, {words}", stored == marker
        is_unexcused = _outside(stored, *self.other_range) if self.other_range else True
        if self.least is not None:
            yield "below its valid range", (stored < self.least) & is_unexcused
        if self.most is not None:
            yield "above its valid range", (stored > self.most) & is_unexcused

    def doubtful(self, values: Array) -> Array:
        """Where a value is valid only by the less likely reading of the range."""
        if not self.other_range:
            return np.zeros(0, bool)
        stored = self._stored(values)
        where = _outside(stored, self.least, self.most) & ~_outside(stored, *self.other_range)
        return np.asarray(where & ~np.isin(stored, [marker for _, marker in self.markers]))

    def _stored(self, values: Array) -> Array:
        if self.is_unpacked and self.is_scaled:
            return _packed(values, self.stored, self.scale, self.offset)
        has_other_sign = {values.dtype.kind, self.stored.kind} == {"i", "u"}
        return values.astype(self.stored) if has_other_sign else values


def text_of(attribute: Any) -> str:
    if isinstance(attribute, np.ndarray) and attribute.size == 1:
        attribute = attribute.item()
    return attribute.decode(errors="replace") if isinstance(attribute, bytes) else str(attribute)


def _with_sign(dtype: np.dtype[Any], unsigned: str) -> np.dtype[Any]:
    kind = {("i", "true"): "u", ("u", "false"): "i"}.get((dtype.kind, unsigned))
    return np.dtype(f"{kind}{dtype.itemsize}") if kind else dtype


def _numbers(attribute: Any) -> Array:
    """Some programs write a number as text."""
    try:
        numbers = np.ravel([] if attribute is None else attribute)
        return numbers if numbers.dtype.kind in "iufc" else numbers.astype(float)
    except (TypeError, ValueError):
        return np.empty(0)


def _factor(attributes: Mapping[str, Any], name: str) -> Any:
    if name not in attributes:
        return None
    numbers = _numbers(attributes[name])
    if len(numbers) != 1 or numbers.dtype.kind == "c" or not np.isfinite(numbers[0]):
        raise InputError(f"its {name} must be one real number, and is {attributes[name]}")
    return numbers[0] if numbers.dtype.kind == "f" else np.float64(numbers[0])


def _as_stored(number: Any, dtype: np.dtype[Any], stored: np.dtype[Any]) -> Any:
    """A float32 cell holds 1e20 rounded, and an unsigned byte holds -1 as 255."""
    if stored.kind != dtype.kind and number.dtype.kind in "iu":
        return np.asarray(int(number) % 256**stored.itemsize).astype(stored)[()]
    with np.errstate(over="ignore"):
        return stored.type(number) if stored.kind == number.dtype.kind == "f" else number


def _valid_ranges(
    attributes: Mapping[str, Any],
    dtype: np.dtype[Any],
    stored: np.dtype[Any],
    scale: Any,
    offset: Any,
) -> tuple[tuple[Any, Any], tuple[Any, Any] | None]:
    """The likely reading in stored numbers, and any other."""
    if stored.kind == "c":
        return (None, None), None
    sides: list[Any] = [*_numbers(attributes.get("valid_range"))]
    if len(sides) != 2:
        sides = [next(iter(_numbers(attributes.get(n))), None) for n in ("valid_min", "valid_max")]
    least, most = (None if side is None else _as_stored(side, dtype, stored) for side in sides)
    is_packed = stored.kind in "iu" and (scale is not None or offset is not None)
    floats = [side for side in sides if isinstance(side, np.floating)]
    if not (is_packed and floats):
        return (least, most), None
    # CF gives the range in stored numbers, but floats for integers are mostly unpacked ones.
    sides = [None if side is None else _packed(side, stored, scale, offset) for side in sides]
    sides = sides[:: -1 if scale is not None and scale < 0 else 1]
    limits = np.iinfo(stored)
    could_be_stored = all(f.is_integer() and limits.min <= int(f) <= limits.max for f in floats)
    return (sides[0], sides[1]), (least, most) if could_be_stored else None


def _outside(values: Array, least: Any, most: Any) -> Array:
    is_below = values < (-np.inf if least is None else least)
    return np.asarray(is_below | (values > (np.inf if most is None else most)))


def _packed(values: Any, stored: np.dtype[Any], scale: Any, offset: Any) -> Array:
    with np.errstate(all="ignore"):
        numbers = (values - np.float64(offset or 0)) / np.float64(1 if scale is None else scale)
        return np.asarray(np.rint(numbers) if stored.kind in "iu" else numbers.astype(stored))
