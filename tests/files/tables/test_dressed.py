"""A random matrix, dressed in any mix of layouts, comes back equal or with a message."""

import numpy as np
import pytest

from support.cases import long_after
from support.published_tables import dress, outcome, save_grid


@pytest.mark.parametrize(
    "seeds", long_after(2, [[2140, 2403, 2803, 4253], range(100), range(100, 200)])
)
def test_no_dress_gives_another_matrix_in_silence(tmp_path, seeds):
    unaided = 0
    for seed in seeds:
        dressed = dress(np.random.default_rng(seed))
        path, expected = save_grid(tmp_path, dressed.grid, dressed.style), dressed.values.tolist()
        read = outcome(path)
        is_equal = not read.error and read.values == expected
        assert is_equal or read.message, seed
        assert "damaged" not in read.error, seed  # which is how an exception would be reported
        unaided += is_equal

        stated = outcome(path, **dressed.options)
        assert not stated.error, seed
        assert stated.values == expected, seed
        assert stated.matrix.row_labels == dressed.row_labels, seed
        assert stated.matrix.column_labels == dressed.column_labels, seed
    # Triangles, dashes, totals and second tables always need an option. Refusing more is no answer.
    assert unaided > len(seeds) // 3
