"""One side of a result, described by the side of an input that it goes with."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Axis:
    labels: Any = None
    dimension: Any = None
    coordinates: Any = None
    """From xarray: a dataset of those that lie along this dimension, or along none."""
    numbered_from: int | None = None
    """From triplets without labels: the number by which they call the first row or column."""
