"""Step 2: what lies around a table."""

import pytest

from support.published_tables import HEADER, NOTES, ROWS, SECTORS, TITLES, A, endings, outcome

TABLE = [HEADER, *ROWS]
VECTOR = [["sector", "demand"], ["Farm", 10], ["Mine", 20], ["Energy", 35]]
TWICE = [[2 * value for value in row] for row in A]
SECOND = [[name, *row] for name, row in zip(SECTORS, TWICE, strict=True)]


@pytest.mark.parametrize(
    "grid",
    [
        *([title, *TABLE] for title in TITLES),
        *([*TABLE, note] for note in NOTES),
        [["Year", 2021], [], *([None, *row] for row in TABLE)],
        [["Flows"], [*[None] * 4, "\u00a3 million"], *TABLE],
        [[None, "Purchasing sector"], ["Selling sector", *SECTORS], *ROWS],
        [HEADER, [*ROWS[0], None, "check this"], *ROWS[1:]],
        [HEADER, [None, "t", "t", "GWh", "\u00a3m"], *ROWS],
        [HEADER, ["Unit", "t", "t", "GWh", "Stk"], *ROWS],
        [HEADER, [None, "-", "-", "-", "-"], *ROWS],
        [*TABLE, ["__________"], ["\u00a9 An office, 2023"], ["Stand: 12.03.2023 / 10:11:12"]],
        [*TABLE, [], ["Notes"], ["[note 1]", "Excludes rent"], ["[note 2]", "Revised in 2020"]],
    ],
)
def test_titles_units_and_notes_are_left_out(publish, grid):
    read = outcome(publish(grid))
    assert (read.message, read.values) == ("", A)
    assert read.matrix.row_labels == read.matrix.column_labels == SECTORS


@pytest.mark.parametrize("note", [["Source: ONS", 2021], ["Source", 2021], ["Fuente: INE", 12]])
def test_a_source_line_is_no_entry_of_a_vector(publish, note):
    read = outcome(publish([*VECTOR, note]))
    assert (read.message, read.values) == ("", [[10], [20], [35]])


def test_a_numbered_row_is_no_footnote(publish):
    grid = [["Code", "Name", "y"], [1, "Farm", 4896], [2, "Mine", 460], [3, "Health care", 2040]]
    assert outcome(publish(grid)).values == [[4896], [460], [2040]]


def test_a_column_of_remarks_is_no_part_of_a_vector(publish):
    read = outcome(publish([[*VECTOR[0], "Remarks"], *([*row, "checked"] for row in VECTOR[1:])]))
    assert (read.message, read.values) == ("", [[10], [20], [35]])


def test_values_that_resemble_years_make_no_note_of_the_last_row(save):
    read = outcome(save("0 1 2\na 1.5 2.5 3.5\nb 2085 235 1947\n\nSource: ONS\n"))
    assert (read.message, read.values) == ("", [[1.5, 2.5, 3.5], [2085, 235, 1947]])


@pytest.mark.parametrize("row", [["Notes", 2019], ["Of which: fish", 12], ["1. Other", 7]])
def test_an_entry_may_resemble_a_note(publish, row):
    assert outcome(publish([*VECTOR, row])).values == [[10], [20], [35], row[1:]]


@pytest.mark.parametrize(
    ("text", "expected", "warning"),
    [
        ("s,y\na,1\nb,3\n\nBase year,2019\n", [[1], [3]], "line 5, 'Base year 2019', was skipped"),
        (",a,b\na,1,2\nb,3,4\n\nc;5;6\n", [[1, 2], [3, 4]], "line 5, 'c;5;6', was skipped"),
        (" 4.0000********\n 2.0000  3.0000\n", [[2, 3]], "line 1, '4.0000********', was skipped"),
        (",a,b\nGoods,,\na,1,2\nb,3,4\n", [[1, 2], [3, 4]], "line 2, 'Goods', was skipped"),
    ],
)
def test_a_skipped_line_that_could_be_data_is_named(save, text, expected, warning):
    read = outcome(save(text))
    assert read.values == expected
    assert warning in read.message


@pytest.mark.parametrize(
    ("grid", "tables"),
    [
        ([*A, [], *TWICE], {"A1:D4": A, "A6:D9": TWICE}),
        ([*TABLE, [], ["Imports"], HEADER, *SECOND], {"A1:E5": A, "A8:E12": TWICE}),
        ([[2019], *TABLE, [2020], HEADER, *SECOND], {"A2:E6": A, "A8:E12": TWICE}),
        ([*TABLE, *SECOND], {"A1:E5": A}),
        ([[*row, *row[1:]] for row in TABLE], {"A1:E5": A}),
        (
            [[*row, None, b] for row, b in zip(TABLE, ["b", 1, 2, 3, 5], strict=True)],
            {"A1:E5": A, "G1:G5": [[1], [2], [3], [5]]},
        ),
    ],
)
def test_several_tables_are_listed_with_their_ranges(publish, grid, tables):
    results = {flags: (read.message, read.values) for flags, read in endings(publish(grid)).items()}
    assert results == {f"--range {cells}": ("", values) for cells, values in tables.items()}
