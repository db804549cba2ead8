"""Which labels are the same."""

import datetime as dt
import unicodedata

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from codedinv.client.labels.matching import AMBIGUOUS, UNKNOWN, match

DAY = pd.Timestamp("2024-03-01")


def positions(known, wanted):
    return match(known, wanted).given.tolist()


def levels(labels, *names):
    return pd.MultiIndex.from_tuples(labels, names=names or None)


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("101", 101),
        ("101.0", np.int64(101)),
        ("101", 101.0),
        ("01", 1),
        ("01", "1"),
        ("1.10", 1.1),
        ("1e+05", 100000),
        ("New\u00a0York ", "newyork"),
        ("Straße", "STRASSE"),
        ("Zu\u0308rich", "ZÜRICH"),
        ("\uff11\uff12", 12),
        ("süd".encode(), "Süd"),
        (DAY, "2024-03-01"),
        (DAY, "2024/03/01 00:00"),
        (dt.date(2024, 3, 1), np.datetime64("2024-03-01", "ns")),
        (DAY.tz_localize("UTC"), "2024-03-01T01:00:00+01:00"),
        (pd.Period("2024Q1"), "2024 q1"),
        (float("nan"), np.float32("nan")),
        (pd.NA, pd.NA),
    ],
)
def test_the_same_label(one, other):
    assert positions(["x", one], [other]) == positions(["x", other], [one]) == [1]


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("12345678901234567890123456789012", "12345678901234567890123456789013"),
        ("1E3", 1000),
        ("-1", 1),
        ("1 2", 12),
        ("01", "001"),
        ("Zurich", "Zürich"),
        (DAY, "01/03/2024"),
        (DAY, "2024-03-01 00:00:00.000000001"),
        (DAY, "2024-13-45"),
        (("a", "b"), "a"),
    ],
)
def test_different_labels(one, other):
    assert positions([one], [other]) == positions([other], [one]) == [UNKNOWN]


def test_single_precision_is_compared_as_it_is_printed():
    assert positions(["0.2", "0.1"], pd.Index([0.1, 0.2], dtype="float32")) == [1, 0]


def test_the_closest_spelling_decides():
    assert positions(["m", "M", 1, "1", "01"], ["M", "m ", "1", 1, "01"]) == [1, 0, 3, 2, 4]
    assert positions(["01", "1"], [1.0]) == [1]
    assert positions(["mm", "MM"], ["Mm"]) == [AMBIGUOUS]


def test_zeros_count_if_both_sides_have_kept_them():
    assert positions(["01", "011"], [11, 1]) == [1, 0]
    assert positions(["01", "011"], ["11", "01"]) == [UNKNOWN, 0]


def test_names_decide_between_levels_with_the_same_values():
    trips = [("x", "y"), ("y", "x")]
    assert positions(levels(trips, "from", "to"), levels(trips, "To", "From")) == [1, 0]
    assert positions(levels(trips, "from", "to"), levels(trips)) == [0, 1]
    assert positions(levels(trips[:1], "from", "to"), levels(trips[1:], "from", "to")) == [UNKNOWN]


def test_levels_that_fit_in_two_new_orders_are_not_guessed():
    assert positions([("x", "y", 1), ("y", "x", 1)], [(1, "x", "y")]) == [AMBIGUOUS]


NAMES = st.text("abéñ", min_size=1, max_size=3)
RESPELLINGS = st.sampled_from(
    [
        lambda label: label,
        lambda label: f" {label} ".upper(),
        lambda label: unicodedata.normalize("NFD", str(label)),
        lambda label: float(label) if isinstance(label, int) else label,
    ]
)


@settings(max_examples=60)
@given(
    st.lists(st.tuples(NAMES, st.integers(-99, 99), st.dates()), min_size=2, unique=True),
    st.permutations(range(3)),
    st.data(),
)
def test_any_choice_of_labels_is_found_however_it_is_written(labels, order, data):
    stranger, *known = labels
    rows = data.draw(st.lists(st.sampled_from(range(len(known))), unique=True))
    chosen = [*(known[row] for row in rows), stranger]
    wanted = [tuple(data.draw(RESPELLINGS)(label[level]) for level in order) for label in chosen]
    assert positions(known, wanted) == [*rows, UNKNOWN]


def test_dates_in_two_calendars_are_compared_as_text():
    cftime = pytest.importorskip("cftime")
    days = [cftime.DatetimeNoLeap(2000, 1, day) for day in (2, 1)]
    assert match(pd.date_range("2000", periods=2), days).is_reordered
