"""PyTables' arrays, which are HDF5 datasets under another library."""

from pathlib import Path
from typing import Any

from codedinv.files.arrays.changes import Watch, watch_file
from codedinv.files.arrays.libraries.hdf5 import shows_transpose
from codedinv.files.arrays.origin import Origin
from codedinv.files.arrays.packing import ATTRIBUTES, Packing
from codedinv.files.arrays.values import joined_type


def describe(node: Any) -> Origin:
    file, attributes = node._v_file, {n: node.attrs[n] for n in ATTRIBUTES if n in node.attrs}
    is_on_disk = file.params["DRIVER"] in (None, "H5FD_SEC2") and Path(file.filename).is_file()

    def watch() -> list[Watch]:
        return [watch_file(file.fileno(), lambda: file.mode != "r")] if is_on_disk else []

    is_rounded = node.filters.least_significant_digit is not None
    return Origin(
        node,
        Packing.of(attributes, joined_type(node.dtype)),
        is_by_columns=shows_transpose(node.attrs, file.filename),
        watch=watch,
        write_loss=lambda: "is set to drop digits" * is_rounded,
    )
