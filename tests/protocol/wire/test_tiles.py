import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from codedinv.protocol.wire.codec import ArraySpec
from codedinv.protocol.wire.tiles import TILE_BYTES, landing_place, regions, regions_by_columns

ENTRIES = 64
ITEM_BYTES = TILE_BYTES // ENTRIES
pairs = st.tuples(st.integers(1, 90), st.integers(1, 90))


@given(shape=pairs, chunks=pairs, cut=st.sampled_from([regions, regions_by_columns]))
def test_regions_cover_each_entry_once_and_keep_chunks_whole(shape, chunks, cut):
    visits = np.zeros(shape)
    is_one_line = min(chunks) == 1  # such a line is cut, where the other side is stored across it
    for region in cut(shape, ITEM_BYTES, chunks):
        visits[region] += 1
        assert visits[region].size <= max(ENTRIES, chunks[0] * chunks[1])
        if not is_one_line and min(shape) > 1:
            assert region.rows.start % chunks[0] == region.columns.start % chunks[1] == 0
    assert (visits == 1).all()


@given(shape=pairs)
def test_plain_regions_are_tiles_that_are_contiguous(shape):
    for cut, order in ((regions, "C"), (regions_by_columns, "F")):
        whole = np.zeros(shape, order=order)
        for region in cut(shape, ITEM_BYTES):
            tile = whole[region]
            assert tile.size <= ENTRIES
            assert landing_place(tile, ArraySpec.of(tile)) is tile


def test_a_file_stored_the_other_way_is_cut_into_squares():
    assert {region.shape for region in regions((80, 80), ITEM_BYTES, (80, 1))} == {(8, 8)}


def test_a_tile_in_the_other_order_lands_beside_its_destination():
    destination = np.zeros((3, 2))
    place = landing_place(destination, ArraySpec("<f8", (3, 2), True))
    assert place.flags.f_contiguous and not np.shares_memory(place, destination)
