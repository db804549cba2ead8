"""h5py's datasets, and what MATLAB, Julia, Octave and NetCDF mean by them."""

import os
from collections.abc import Container, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from codedinv.files.arrays.changes import Watch, watch_file
from codedinv.files.arrays.coordinates import described_by, labels_along
from codedinv.files.arrays.origin import Origin
from codedinv.files.arrays.packing import ATTRIBUTES, Packing, text_of
from codedinv.files.arrays.values import joined_type
from codedinv.files.matrix import Labels, stored_labels
from codedinv.protocol.errors import InputError

HEAD_BYTES = 64

_JULIA_HEADS = (b"HDF5-based Julia Data Format", b"Julia data file (HDF5)")
_NO_COORDINATE = "This is a netCDF dimension but not a netCDF variable"
_UNSEEN_HEAD = (
    "is taken as h5py shows it, which is transposed if Julia saved it; that cannot be seen through "
    "a stream, so open the file by its name"
)
_DEPTH_MAX = 8  # groups can contain themselves
_LEVELS_MAX = 100
_LOSSY_FILTERS = {6: "scale-offset", 32013: "ZFP", 32017: "SZ", 32024: "SZ3"}


def describe(dataset: Any, head: bytes | None = None) -> Origin:
    """`head` is the start of its file, where h5py was given a stream."""
    if dataset.attrs.get("MATLAB_empty") or matlab_class(dataset) == "char":
        raise InputError("it is how MATLAB stores text or an empty array")
    file = dataset.file
    descriptor = file.id.get_vfd_handle() if file.driver == "sec2" else None
    if head is None:
        head = head_of(file.filename) if descriptor is None else os.pread(descriptor, HEAD_BYTES, 0)
    is_octaves = bool(dataset.name) and "OCTAVE_NEW_FORMAT" in dataset.parent.attrs
    is_by_columns = bool(matlab_class(dataset)) or is_julias(head) or is_octaves
    is_unseen = file.userblock_size and not (head or is_by_columns)
    return Origin(
        dataset,
        _packing(dataset),
        is_by_columns,
        labels=partial(_labels, dataset, is_by_columns),
        watch=partial(_watch, file, descriptor),
        doubt=_UNSEEN_HEAD if is_unseen else "",
        write_loss=partial(_loss, dataset),
    )


def is_cast(given: Any) -> bool:
    """Whether it is what `dataset.astype(...)` gives, whose class h5py does not export."""
    kind = type(given)
    return kind.__module__.startswith("h5py.") and kind.__name__.lower().startswith("astype")


def describe_cast(view: Any) -> Origin:
    dataset, dtype = view._dset, np.dtype(view._dtype)
    origin = describe(dataset)
    if np.can_cast(dataset.dtype, dtype) and dtype.kind != "c":  # the numbers are the same
        return origin
    return replace(origin, array=_Cast(view, dataset), packing=_packing(dataset, dtype))


class _Cast:
    def __init__(self, view: Any, dataset: Any) -> None:
        self._view, self.shape, self.chunks = view, dataset.shape, dataset.chunks

    def __getitem__(self, place: Any) -> Any:
        return self._view[place]


def is_julias(head: bytes) -> bool:
    return head.startswith(_JULIA_HEADS)


def head_of(name: str) -> bytes:
    """Empty if no file has this name, as when a library was given a stream or an address."""
    with suppress(OSError, ValueError):
        if Path(name).is_file():
            with Path(name).open("rb") as stream:
                return stream.read(HEAD_BYTES)
    return b""


def shows_transpose(attribute_names: Container[str], file_name: str) -> bool:
    """For the other libraries that open HDF5 files."""
    return "MATLAB_class" in attribute_names or is_julias(head_of(file_name))


def matlab_class(node: Any) -> str:
    return text_of(node.attrs.get("MATLAB_class", ""))


def is_elsewhere(dataset: Any) -> bool:
    return bool(dataset.external or dataset.is_virtual)


def children(group: Any) -> Iterator[tuple[str, Any]]:
    import h5py

    for name in group:
        # Other links can lead to other files, and #refs# holds the insides of cell arrays.
        if isinstance(group.get(name, getlink=True), h5py.HardLink) and not name.startswith("#"):
            yield name, group[name]


def walk(group: Any, path: tuple[str, ...] = ()) -> Iterator[tuple[str, Any]]:
    for name, node in children(group):
        is_container = hasattr(node, "keys") and "MATLAB_sparse" not in node.attrs
        if is_container and len(path) < _DEPTH_MAX:
            yield from walk(node, (*path, name))
        else:
            yield ".".join((*path, name)), node


def coordinates_among(nodes: dict[str, Any]) -> set[str]:
    found = {name for name, node in nodes.items() if getattr(node, "is_scale", False)}
    for name, node in nodes.items():
        group = name.removesuffix(node.name.rpartition("/")[2])
        found |= {group + other for own in (node, node.parent) for other in described_by(own.attrs)}
    return found


def load_labels(file: Any, name: str, count: int) -> list[Any] | None:
    import h5py

    node: Any = file[name] if isinstance(file.get(name, getlink=True), h5py.HardLink) else None
    is_text = isinstance(node, h5py.Dataset) and h5py.check_string_dtype(node.dtype)
    if not is_text or not node.shape or is_elsewhere(node):
        return None
    if node.ndim > 2 or node.size > max(count, 1) * _LEVELS_MAX:
        return None
    return list(node.asstr("utf-8", "replace")[()].tolist())


def filters_of(dataset: Any) -> dict[int, str]:
    settings = dataset.id.get_create_plist()
    found = (settings.get_filter(index) for index in range(settings.get_nfilters()))
    return {code: text_of(name) for code, _, _, name in found}


def _packing(dataset: Any, read_as: np.dtype[Any] | None = None) -> Packing:
    attributes = {name: dataset.attrs[name] for name in ATTRIBUTES if name in dataset.attrs}
    is_netcdf = "_Netcdf4Coordinates" in dataset.attrs or "_NCProperties" in dataset.file.attrs
    dtype = dataset.dtype if read_as is None else read_as
    return Packing.of(attributes, joined_type(dtype), is_netcdf=is_netcdf)


def _labels(dataset: Any, is_by_columns: bool, shape: tuple[int, int]) -> tuple[Labels, Labels]:
    along = [_coordinate(dataset, axis) for axis in range(dataset.ndim)]
    rows, columns = [*along[:: -1 if is_by_columns else 1], None, None][:2]
    own_rows, own_columns = stored_labels(shape, partial(load_labels, dataset.file))
    return rows or own_rows, columns or own_columns


def _coordinate(dataset: Any, axis: int) -> Labels:
    if "DIMENSION_LIST" not in dataset.attrs:
        return None
    # A dataset that was copied from another file still refers to the coordinates that it had there.
    with suppress(RuntimeError, OSError, KeyError):
        for scale in dataset.dims[axis].values()[:1]:
            if _NO_COORDINATE not in text_of(scale.attrs.get("NAME")) and not is_elsewhere(scale):
                return labels_along(scale, dataset.shape[axis], scale.attrs, _packing(scale))
    return None


def _watch(file: Any, descriptor: int | None) -> list[Watch]:
    if descriptor is None:
        return []
    if file.mode != "r":
        file.flush()  # what was written earlier must not reach the disk later

    @cache
    def is_shared() -> bool:
        if file.mode == "r":
            return bool(file.swmr_mode)
        nodes = dict(walk(file))
        return len(nodes.keys() - coordinates_among(nodes)) > 1

    return [watch_file(descriptor, is_shared, file.id.get_filesize)]


def _loss(dataset: Any) -> str:
    lossy = [_LOSSY_FILTERS[code] for code in filters_of(dataset) if code in _LOSSY_FILTERS]
    return f"has the {lossy[0]} filter, which drops digits" if lossy else ""
