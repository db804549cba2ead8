"""A random matrix, dressed in any mix of layouts, comes back equal or with advice that gets it."""

import re

import numpy as np
import pytest

from codedinv.files.ranges import parse_range

from support.cases import long_after
from support.published_tables import advice, as_options, dress, outcome, save_grid

STEPS_MAX = 4


def is_reached(path, expected, flags="", steps=STEPS_MAX):
    """Whether the file gives this matrix, or some chain of the advice that it brings does."""
    read = outcome(path, **as_options(flags))
    if not read.error and read.values == expected:
        return True
    # The diagonal that a triangle lacks is the user's to give.
    offers = advice(read.message.replace("diagonal 0 or", "diagonal 1 or")) if steps else []
    return any(is_reached(path, expected, f"{flags} {offer}", steps - 1) for offer in offers)


def names_lost_row(read, dressed):
    """Whether a warning says that one of the table's own lines was skipped."""
    cells = parse_range(dressed.options["range"])
    lines = re.findall(r"(?:line|row) (\d+), '[^']*', was skipped as a", read.message)
    return any(cells.top <= int(line) <= cells.bottom for line in lines)


@pytest.mark.parametrize(
    "seeds",
    long_after(2, [[220, 2140, 2403, 2803, 4253], range(100), range(100, 200)]),
)
def test_every_dress_gives_the_matrix_or_advice_that_leads_to_it(tmp_path, seeds):
    unaided = 0
    for seed in seeds:
        dressed = dress(np.random.default_rng(seed))
        path, expected = save_grid(tmp_path, dressed.grid, dressed.style), dressed.values.tolist()
        read = outcome(path)
        is_equal = not read.error and read.values == expected
        assert is_reached(path, expected) or names_lost_row(read, dressed), (seed, read.message)
        assert "damaged" not in read.error, seed  # which is how an exception would be reported
        unaided += is_equal

        stated = outcome(path, **dressed.options)
        assert not stated.error, seed
        assert stated.values == expected, seed
        assert stated.matrix.row_labels == dressed.row_labels, seed
        assert stated.matrix.column_labels == dressed.column_labels, seed
    # Triangles, dashes, totals and second tables always need an option. Refusing more is no answer.
    assert unaided > len(seeds) // 3


@pytest.mark.parametrize("seed", [10231, 10531, 20503])
def test_a_triangle_without_a_diagonal_above_a_second_table(tmp_path, seed):
    dressed = dress(np.random.default_rng(seed))
    assert is_reached(save_grid(tmp_path, dressed.grid, dressed.style), dressed.values.tolist())
