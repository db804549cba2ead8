"""NetCDF's and Zarr's coordinates: they label a matrix, and are no rivals to it."""

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from datetime import datetime, timedelta
from fractions import Fraction
from typing import Any

import numpy as np

from codedinv.files.arrays.packing import Packing, text_of
from codedinv.files.matrix import NUMERIC_KINDS, Labels
from codedinv.files.sizes import check_fits

_LABEL_BYTES = 100
# As in "hours since 1800-1-1 0:0:0.0 -6:00", which is not ISO's form.
_TIME = re.compile(
    r"(day|hour|minute|(?:milli|micro|nano)?second)s? +since +(\d+)-(\d+)-(\d+)"
    r"(?:[t ] *(\d+)(?::(\d+)(?::([\d.]+))?)?)? *(?:z|utc|([+-])(\d\d?):?(\d\d)?)?"
)
_FIRST_GREGORIAN_DAY = datetime(1582, 10, 15)
_USUAL_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")


def described_by(attributes: Mapping[str, Any]) -> list[str]:
    """The names of the arrays that an array or a group calls its coordinates."""
    keys = ("coordinates", "bounds")
    return [name for key in keys if key in attributes for name in text_of(attributes[key]).split()]


def labels_along(
    coordinate: Any, count: int, attributes: Mapping[str, Any], packing: Packing
) -> Labels:
    """As text, in the way that pandas prints xarray's index. Times in other calendars are not."""
    shape = tuple(coordinate.shape)
    is_spelled_out = len(shape) == 2 and packing.stored == "S1"
    if shape[: 1 if is_spelled_out else None] != (count,) or not count:
        return None
    check_fits(count * _LABEL_BYTES, f"its list of {count:,} labels", "store it without them")
    values = np.asarray(coordinate[:])
    if values.ndim == 2:
        return [text_of(b"".join(letters)) for letters in values]
    if values.dtype.kind not in NUMERIC_KINDS:
        return list(map(text_of, values))
    values, units = packing.unpacked(values), text_of(attributes.get("units", ""))
    if " since " not in units:
        return list(map(str, values))
    calendar = text_of(attributes.get("calendar", "standard")).lower()
    if calendar in _USUAL_CALENDARS:
        with suppress(ValueError, OverflowError):
            return _dates(values.tolist(), units, is_proleptic=calendar.startswith("proleptic"))
    return None  # the same count means another time in another file


def _dates(counts: Iterable[float], units: str, is_proleptic: bool) -> Labels:
    """In UTC, as xarray gives them."""
    if not (found := _TIME.fullmatch(units.lower().strip())):
        return None
    unit, year, month, day, hour, minute, second, sign, zone_hours, zone_minutes = found.groups("0")
    start = datetime(int(year), int(month), int(day), int(hour), int(minute))
    zone = timedelta(hours=int(zone_hours), minutes=int(zone_minutes))
    start += timedelta(seconds=float(second)) + (zone if sign == "-" else -zone)
    if unit == "nanosecond":
        unit, counts = "microsecond", [round(Fraction(count) / 1000) for count in counts]
    dates = [start + timedelta(**{f"{unit}s": count}) for count in counts]
    if not is_proleptic and min(start, *dates) < _FIRST_GREGORIAN_DAY:  # those days are Julian
        return None
    return list(map(str, dates))
