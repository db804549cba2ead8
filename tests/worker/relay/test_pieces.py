"""Any few pieces rebuild a panel bit for bit."""

from itertools import combinations
from random import Random

import numpy as np
import pytest

from codedinv.protocol.limits import WORKERS_MAX
from codedinv.protocol.relay.pieces import cut, rebuild
from codedinv.protocol.wire.codec import HEADER_BYTES_MAX, encode_header, raw_bytes, specs_of
from codedinv.protocol.wire.messages import Circle, Member, WholePanel


@pytest.mark.parametrize("seed", range(30))
def test_any_of_the_pieces_rebuild_the_panel(seed):
    random, rng = Random(seed), np.random.default_rng(seed)
    count = random.choice([2, 3, 8, 12, 33, WORKERS_MAX])
    needed = random.randint(max(2, count - 8), count)
    factors = rng.standard_normal((random.choice([0, 1, 77, 3001]), 64)).view(random.choice("dD"))
    moves = rng.integers(99, size=(2, 5), dtype=np.int32)
    arrays = {"moves": moves, "factors": factors.copy(random.choice("CF"))}
    pieces = cut(arrays, count, needed)
    specs, chunks = rebuild(dict(random.sample(list(enumerate(pieces)), needed)))
    assert specs == specs_of(WholePanel("", 0, arrays=arrays))
    assert b"".join(chunks) == b"".join(map(raw_bytes, arrays.values()))
    assert pieces[0].nbytes <= 1.01 * factors.nbytes / needed + 500


@pytest.mark.parametrize("count, needed, numbers", [(7, 3, 500), (4, 2, 200_001)])
def test_every_choice_of_pieces_rebuilds_the_panel(rng, count, needed, numbers):
    values = rng.standard_normal(numbers)
    for chosen in combinations(enumerate(cut({"factors": values}, count, needed)), needed):
        assert b"".join(rebuild(dict(chosen))[1]) == values.tobytes()


def test_the_spare_pieces_alone_rebuild_the_panel_of_the_largest_circle(rng):
    values, needed = rng.standard_normal(999), WORKERS_MAX // 2
    pieces = list(enumerate(cut({"factors": values}, WORKERS_MAX, needed)))
    assert b"".join(rebuild(dict(pieces[needed:]))[1]) == values.tobytes()


def test_the_largest_circle_fits_a_header():
    member = Member(2**40, f"tcp://{'h' * 128}:65535", bytes(32))
    circle = Circle("01234567", 2**40, (member,) * (WORKERS_MAX - 1), 2)
    assert len(encode_header(circle, {})) <= HEADER_BYTES_MAX
