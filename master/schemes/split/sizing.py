"""How wide the split scheme's panels are for a job."""

from dataclasses import replace

from codedinv.master.rounds.split.holders import worker_bytes
from codedinv.master.schemes.context import Room
from codedinv.master.schemes.needs import PANEL_COLUMNS_MAX, PANEL_COLUMNS_MIN
from codedinv.protocol.job import JobSpec
from codedinv.protocol.split.layout import Layout

OWN_COLUMNS_MAX = 64
"""The master solves this many right-hand sides itself. It takes about as long as sending its
factors to one worker would."""

_PANEL_WIDTH_FAST = 128
_PANEL_BYTES = 32 * 2**20  # narrower panels, while they are still fast, keep under this
_STEPS_MIN = 8  # a small matrix takes narrower panels, or the master would do all of the work
_LOAD_BYTES_MAX = 2**22
_LOAD_PANELS = 2  # for one strip to each worker; the master holds about three while it sends
_AMPLE = Room(PANEL_COLUMNS_MAX, 2**62)


def first_layout(spec: JobSpec, workers: int, blocks: int, room: Room = _AMPLE) -> Layout:
    """For the run that factors the matrix. It may not fit, even with the narrowest panels."""
    columns = 0 if spec.is_kept or spec.least_squares else spec.rhs_columns or 0
    size, height = sorted((spec.rows, spec.columns))
    layout = Layout(
        size,
        blocks,
        slice_width=1,
        load_rows=1,
        is_complex=spec.is_complex,
        factoring=True,
        inverting=spec.is_inverting and not spec.is_kept,
        rhs_columns=columns if columns > OWN_COLUMNS_MAX else 0,
        kernel="qr" if spec.least_squares else "cholesky" if spec.must_be_definite else "lu",
        further_rows=height - size,
    )
    column_bytes = height * spec.item_bytes
    best = min(
        PANEL_COLUMNS_MAX,
        max(_PANEL_WIDTH_FAST, _PANEL_BYTES // column_bytes),
        size // _STEPS_MIN,
        room.panel_columns,
    )
    affordable = (room.worker_bytes - layout.share_bytes) // worker_bytes(0, layout.panel_bytes)
    slice_width = min(round(best / blocks), max(affordable, PANEL_COLUMNS_MIN // blocks))
    layout = replace(layout, slice_width=max(1, slice_width))
    # A staircase has coarser steps with wider slices, and so grows with them.
    while layout.slice_width > max(1, PANEL_COLUMNS_MIN // blocks) and (
        worker_bytes(layout.share_bytes, layout.panel_bytes) > room.worker_bytes
    ):
        layout = replace(layout, slice_width=layout.slice_width - 1)
    loads_bytes = _LOAD_PANELS * room.panel_columns * column_bytes
    spare_bytes = (room.worker_bytes - layout.share_bytes) // worker_bytes(0, 1)
    load_bytes = min(_LOAD_BYTES_MAX, loads_bytes // workers, spare_bytes)
    return replace(layout, load_rows=max(1, load_bytes // (layout.width * spec.item_bytes)))
