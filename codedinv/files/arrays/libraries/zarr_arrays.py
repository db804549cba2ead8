"""Zarr's arrays, and what xarray means by them."""

import base64
import re
import struct
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from codedinv.files.arrays.changes import Watch, watch_file, watch_folder
from codedinv.files.arrays.coordinates import described_by, labels_along
from codedinv.files.arrays.origin import Origin
from codedinv.files.arrays.packing import Packing
from codedinv.files.matrix import Labels, stored_labels

_LOSSY_CODECS = re.compile("astype|bitround|cast_value|delta|.*scale_?offset|quantize|zfpy?")


def describe(array: Any) -> Origin:
    return Origin(
        array,
        _packing(array),
        labels=partial(_labels, array),
        watch=partial(_watch, array),
        write_loss=partial(_loss, array),
    )


def coordinates_among(members: dict[str, Any]) -> set[str]:
    """`members` are the arrays and groups of a store, by their paths. The top group's is empty."""
    found = set()
    for path, member in members.items():
        is_array = hasattr(member, "shape")
        group = path.rpartition("/")[0] if is_array else path
        names = [*described_by(member.attrs), *(_dimensions(member) if is_array else ())]
        found |= {f"{group}/{name}".lstrip("/") for name in names if name}
    return found


def _dimensions(array: Any) -> list[str | None]:
    names = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS")
    return list(names) if isinstance(names, list | tuple) and len(names) == array.ndim else []


def _packing(array: Any) -> Packing:
    attributes, dtype = dict(array.attrs), np.dtype(array.dtype)
    if "_FillValue" in attributes:
        attributes["_FillValue"] = _fill_value(attributes["_FillValue"], dtype)
    # xarray keeps its _FillValue in fill_value. In other arrays that is data, and 0 by default.
    elif _version(array) == 2 and "_ARRAY_DIMENSIONS" in attributes:
        is_default = array.fill_value == 0 and not Packing.of(attributes, dtype).is_scaled
        attributes["_FillValue"] = None if is_default else array.fill_value
    return Packing.of(attributes, dtype)


def _version(array: Any) -> int:
    return int(array.metadata.zarr_format)


def _fill_value(written: Any, dtype: np.dtype[Any]) -> Any:
    """JSON has no NaN, so xarray writes a float's bytes in base64, and a complex number as two."""
    if dtype.kind == "c" and isinstance(written, list) and len(written) == 2:
        return complex(*(float(_fill_value(part, dtype)) for part in written))
    if isinstance(written, str) and len(written) == 12 and written.endswith("="):
        return struct.unpack("<d", base64.standard_b64decode(written))[0]
    return written


def _labels(array: Any, shape: tuple[int, int]) -> tuple[Labels, Labels]:
    def load(name: str, count: int) -> list[Any] | None:
        labels = array.attrs.get(name)
        return labels if isinstance(labels, list) else None

    own_rows, own_columns = stored_labels(shape, load)
    along = map(partial(_coordinate, array), _dimensions(array), array.shape)
    rows, columns = [*along, None, None][:2]
    return own_rows or rows, own_columns or columns


def _coordinate(array: Any, name: str | None, count: int) -> Labels:
    """It lies beside the array, in their group."""
    import zarr

    if not isinstance(name, str) or "/" in name or not name.strip("."):
        return None
    store, path = array.store, f"{array.path.rpartition('/')[0]}/{name}"
    if not array.path:  # the array's own folder was opened
        if (folder := _folder(array)) is None:
            return None
        store, path = folder.resolve().parent, name
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about types that other programs lack
            found = zarr.open_array(store, path=path, mode="r", zarr_format=_version(array))
    except (FileNotFoundError, ValueError):
        return None
    is_itself = (folder := _folder(array)) and folder.name == name
    is_pickled = "pickle" in _codecs(found)  # never loaded
    if is_itself or is_pickled or _dimensions(found)[:1] != [name]:
        return None
    return labels_along(found, count, found.attrs, _packing(found))


def _folder(array: Any) -> Path | None:
    root = getattr(array.store, "root", None)
    return root / array.path if isinstance(root, Path) else None


def _watch(array: Any) -> list[Watch]:
    if folder := _folder(array):
        return [watch_folder(folder)]
    archive = getattr(array.store, "path", None)
    return [watch_file(archive)] if isinstance(archive, Path) and array.store.read_only else []


def _codecs(array: Any) -> list[str]:
    codecs = (codec for codec in (*array.filters, array.serializer, *array.compressors) if codec)
    names = (getattr(codec, "codec_id", None) or codec.to_dict()["name"] for codec in codecs)
    return [name.removeprefix("numcodecs.") for name in names]


def _loss(array: Any) -> str:
    lossy = [name for name in _codecs(array) if _LOSSY_CODECS.fullmatch(name)]
    return f"has the {lossy[0]} codec, which drops digits" if lossy else ""
