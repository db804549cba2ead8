"""Whatever we write, or an earlier release wrote, comes back equal and without a warning."""

import csv
import itertools
import random
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.sparse import csc_array

from codedinv.files import Matrix, write_matrix
from codedinv.files.entries import write_entries
from codedinv.files.matrix import Levels

from support.cases import long_after
from support.published_tables import outcome

POOLS = [
    ["CPA_A01", "CPA_A02", "CPA_B", "CPA_F", "CPA_G45"],
    ["ISIC 01", "ISIC 05", "ISIC 06", "ISIC 09", "NACE 2"],
    ["Code", "Total", "Notes", "Source:", "Sum", "Unit", "sector", "Unnamed: 0", "Matrix market"],
    ["kg", "t", "%", "(t)", "\u00a3m", "'000", "-", "n/a"],
    ["0", "1", "2", "3", "4"],
    ["2019", "2020", "2021", "2022", "2023"],
    ["11", "01", "1.5", "1,5", "-3", "2i", "(1)", "(1,2)", "1.0", "1.0+2.0j", "2.5*"],
    ["row", "col", "value", "i", "j"],
    ["", " ", '"', "a,b;c", "\n" * 12, "#", "% up", "# labels: rows", "sep=;", "----", "* note"],
    ["=1+1", "'=x", "@a", "+1+1", "'+1+1", "-A1*2", "''-x", "\tx", " =1", "' =1", "'"],
]
CONTROLS = ["\r", "a\r\nb", "\r=1", "\x01", "a\x00", "_x000D_", "\x1a"]
DELIMITERS = {"csv": ",", "tsv": "\t", "txt": " "}


def random_level(rng, count, pools):
    pool = rng.choice([*pools, list(itertools.chain(*pools))])
    return pool[:count] if rng.random() < 0.4 else rng.choices(pool, k=count)


def random_labels(rng, count, pools, depths):
    levels = [random_level(rng, count, pools) for _ in range(rng.choice(depths))]
    if len(levels) < 2:
        return levels[0] if levels else None
    names = rng.choice([random_level(rng, len(levels), pools), [None] * len(levels)])
    return Levels(zip(*levels, strict=True), names)


def random_matrix(rng, pools, depths):
    height = rng.randint(1, 5)
    width = rng.choice([height, 1, 3])
    draw = rng.choice([lambda: rng.randint(0, 3), lambda: rng.randint(0, 3000), rng.random])
    values = np.array([[draw() for _ in range(width)] for _ in range(height)], float)
    if height > 2 and rng.random() < 0.2:
        values[-1] = values[:-1].sum(axis=0)
    values = values * (1 - 2j) if rng.random() < 0.1 else values
    rows, columns = (random_labels(rng, count, pools, depths) for count in values.shape)
    return Matrix(values, rows, rows if height == width and rng.random() < 0.5 else columns)


def assert_reads_as(path, matrix):
    read = outcome(path)
    labels = (matrix.row_labels, matrix.column_labels)
    assert read.message == "", labels
    assert (read.matrix.row_labels, read.matrix.column_labels) == labels
    assert read.values == matrix.values.tolist(), labels


@pytest.mark.parametrize("suffix", [*DELIMITERS, "xlsx"])
@pytest.mark.parametrize("seed", long_after(1, range(10)))
def test_what_we_write(tmp_path, suffix, seed):
    rng = random.Random(f"{suffix}{seed}")
    for _ in range(40 if suffix == "xlsx" else 150):
        matrix = random_matrix(rng, [*POOLS, CONTROLS], [0, 1, 1, 2, 3])
        write_matrix(tmp_path / f"x.{suffix}", matrix)
        assert_reads_as(tmp_path / f"x.{suffix}", matrix)


def write_as_released(path, matrix):
    """The layout of one level in both earlier releases, frozen. `is_word` suits POOLS only."""

    def is_word(label):
        number = r"-?[\d.,]+(i|\+2\.0j)?|\(1\)|\s*|-+|n/a"
        return not re.fullmatch(number, label)

    def quoted(label):
        guard = "'" if re.match(r"'*(?:[=@]|[-+].*[(|!])", label, re.DOTALL) else ""
        return '"' + guard + label.replace('"', '""') + '"'

    rows, columns, is_complex = matrix.row_labels, matrix.column_labels, matrix.values.dtype == "D"
    labels = (rows or []) + (columns or [])
    is_clear = all(x[:1].isalpha() and is_word(x) and x != "Unnamed: 0" for x in labels)
    if rows and columns and not is_complex:
        is_clear = all(is_word(x) or (x.strip() and "," not in x) for x in labels)
    sides = "both" if rows and columns else "rows" if rows else "columns"
    note = [] if is_clear else [f"# labels: {sides}"]
    grid = [([""] * bool(rows) + columns, [])] if columns else []
    for index, row in enumerate(matrix.values.tolist()):
        values = [f"{v.real!r}{v.imag:+}j" if is_complex else repr(v) for v in row]
        grid.append(([rows[index]] if rows else [], values))
    if path.suffix != ".xlsx":
        lines = [DELIMITERS[path.suffix[1:]].join([*map(quoted, a), *b]) for a, b in grid]
        path.write_bytes("".join(line + "\n" for line in note + lines).encode())
        return
    book = openpyxl.Workbook()
    book.active.title = "X"
    for row, (texts, values) in enumerate([(note, [])] * len(note) + grid, 1):
        for column, text in enumerate(texts + values, 1):
            is_text = column <= len(texts) or is_complex
            book.active.cell(row, column, text).data_type = "s" if is_text else "n"
    book.save(path)


@pytest.mark.parametrize("suffix", [*DELIMITERS, "xlsx"])
@pytest.mark.parametrize("seed", long_after(1, range(10)))
def test_what_earlier_releases_wrote(tmp_path, suffix, seed):
    rng = random.Random(f"{suffix}{seed}")
    for _ in range(40 if suffix == "xlsx" else 150):
        matrix = random_matrix(rng, POOLS, [0, 1, 1])
        write_as_released(tmp_path / f"x.{suffix}", matrix)
        assert_reads_as(tmp_path / f"x.{suffix}", matrix)


@pytest.mark.parametrize(
    ("text", "rows", "columns"),
    [
        (
            '"","","ISIC 01","Total"\n"N","\'+1+1",1.0,2.0\n"N","Total",3.0,4.0\n',
            [("N", "'+1+1"), ("N", "Total")],
            ["ISIC 01", "Total"],
        ),
        (
            '"r","","N","S"\n"s","","1","1"\n"r","s","",""\n"N","1",1.0,2.0\n"S","1",3.0,4.0\n',
            [("N", "1"), ("S", "1")],
            [("N", "1"), ("S", "1")],
        ),
        (
            '"","","T","p"\n"","","K","Pa"\n"r","s","",""\n"a","1",1.0,2.0\n"b","1",3.0,4.0\n',
            [("a", "1"), ("b", "1")],
            [("T", "K"), ("p", "Pa")],
        ),
        ('# levels: 2,0\n"a","1",1.0,2.0\n"","2",3.0,4.0\n', [("a", "1"), ("", "2")], None),
        ('# levels: 0,2\n"T","p"\n"K","Pa"\n1.0,2.0\n3.0,4.0\n', None, [("T", "K"), ("p", "Pa")]),
    ],
)
def test_several_levels_as_the_second_release_wrote_them(save, text, rows, columns):
    assert_reads_as(save(text), Matrix(np.array([[1, 2], [3, 4]]), rows, columns))


@pytest.mark.parametrize(
    "label", ["=1+1", "+1+1", "-A1*2", "@a", "\t=1", "\r=1", "  =1", " -A1", "\uff1d1+1"]
)
def test_a_label_that_could_be_a_formula_is_guarded(tmp_path, label):
    labels = [label, "-3"]
    write_matrix(tmp_path / "x.csv", np.eye(2), labels, labels)
    with (tmp_path / "x.csv").open(newline="", encoding="utf-8") as file:
        assert next(csv.reader(file)) == ["", "'" + label, "-3"]
    assert pd.read_csv(tmp_path / "x.csv", index_col=0).shape == (2, 2)
    assert_reads_as(tmp_path / "x.csv", Matrix(np.eye(2), labels, labels))


def test_labels_of_entries_are_guarded_too(tmp_path):
    labels = ["+1+1", "=A1"]
    write_entries(str(tmp_path / "x.csv"), Matrix(csc_array(np.ones((2, 2))), labels, labels))
    assert '\n"\'+1+1","\'=A1",1.0\n' in (tmp_path / "x.csv").read_text()
    assert outcome(tmp_path / "x.csv").matrix.row_labels == labels


NAMED = Levels([("N", "1"), ("S", "1")], ["region", "sector"])


@pytest.mark.parametrize(
    ("rows", "columns", "start"),
    [
        (["11", "21"], NAMED, "# levels: 1,2"),
        (None, NAMED, "# levels: 0,2"),
        (NAMED, NAMED, '"region","","N","S"'),
        (NAMED, ["a", "b"], '"region","sector","a","b"'),
    ],
)
def test_the_first_line_is_as_released(tmp_path, rows, columns, start):
    write_matrix(tmp_path / "x.csv", np.eye(2), rows, columns)
    assert (tmp_path / "x.csv").read_text().startswith(start + "\n")


def test_a_label_that_the_releases_guarded_adds_no_empty_line(tmp_path):
    write_matrix(tmp_path / "x.csv", np.eye(1), ["=A1"], ["a"])
    assert (tmp_path / "x.csv").read_text() == '"","a"\n"\'=A1",1.0\n'


def test_totals_from_r_on_windows_are_not_our_form(save):
    lines = ['"","a","b"', '"x",1.5,2.25', '"y",3.25,4.5', '"Sum",4.75,6.75', ""]
    assert "seems to hold totals" in outcome(save("\r\n".join(lines))).message
