"""How wide the split scheme's panels are for a job."""

from codedinv.protocol.codes.blocks import block_width
from codedinv.protocol.job import JobSpec
from codedinv.protocol.split.layout import Layout

OWN_COLUMNS_MAX = 64
"""The master solves this many right-hand sides itself. It takes about as long as sending its
factors to one worker would."""

_PANEL_WIDTH = 256  # matrix products are at full speed from about here
_PANEL_WIDTH_MIN = 128
_PANEL_BYTES = 32 * 2**20  # narrower panels, down to the least width, keep under this
_STEPS_MIN = 8  # a small matrix takes narrower panels, or the master would do all of the work
_LOADS_BYTES = 32 * 2**20  # for one strip to each worker, which the master holds while it sends
_LOAD_BYTES_RANGE = (2**18, 2**22)


def first_layout(spec: JobSpec, workers: int, blocks: int) -> Layout:
    """For the run that factors the matrix."""
    size, item = spec.rows, 16 if spec.is_complex else 8
    affordable = max(_PANEL_WIDTH_MIN, _PANEL_BYTES // (size * item))
    panel_width = min(_PANEL_WIDTH, affordable, size // _STEPS_MIN)
    columns = spec.rhs_columns or 0
    coded_columns = columns if columns > OWN_COLUMNS_MAX else 0
    load_bytes = min(max(_LOADS_BYTES // workers, _LOAD_BYTES_RANGE[0]), _LOAD_BYTES_RANGE[1])
    row_bytes = block_width(size + coded_columns, blocks) * item
    return Layout(
        size,
        blocks,
        slice_width=max(1, round(panel_width / blocks)),
        load_rows=max(1, load_bytes // row_bytes),
        is_complex=spec.is_complex,
        factoring=True,
        inverting=spec.rhs_columns is None,
        rhs_columns=coded_columns,
    )
