"""Step 3: labels of several levels, read and written."""

import itertools

import numpy as np
import pandas as pd
import pytest

from codedinv.files import read_matrix, write_matrix

from support.published_tables import ROWS, SECTORS, A, endings, outcome

WHOLE = (np.array(A) * 8 + 10).astype(int).tolist()
CODES = [11, 21, 22, 51]
INDEXES = {
    "words": [("N", "agr"), ("N", "man"), ("S", "agr"), ("S", "man")],
    "numbered": [("N", 1), ("N", 2), ("S", 1), ("S", 2)],
    "years": [(2019, "agr"), (2019, "man"), (2020, "agr"), (2020, "man")],
    "numbers": [(1, 10), (1, 20), (2, 10), (2, 20)],
    "uneven": [("N", 1), ("N", 2), ("N", 3), ("S", 1)],
    "three": [("EU", "DE", 1), ("EU", "DE", 2), ("EU", "FR", 1), ("NA", "US", 1)],
}


def index_of(kind, is_named=True):
    if kind == "plain":
        return pd.Index(SECTORS)
    names = ["zone", "land", "zweig"][-len(INDEXES[kind][0]) :]
    return pd.MultiIndex.from_tuples(INDEXES[kind], names=names if is_named else None)


def texts(index):
    return [tuple(map(str, label)) if isinstance(label, tuple) else label for label in index]


def saved(frame, path):
    (frame.to_excel if path.suffix == ".xlsx" else frame.to_csv)(path)
    return path


@pytest.mark.parametrize("name", ["a.csv", "a.xlsx"])
@pytest.mark.parametrize("is_named", [False, True])
@pytest.mark.parametrize("kind", INDEXES)
def test_what_pandas_writes_is_read_whole(tmp_path, name, is_named, kind):
    index = index_of(kind, is_named)
    for values in (A, WHOLE):
        read = outcome(saved(pd.DataFrame(values, index, index), tmp_path / name))
        assert (read.message, read.values) == ("", values)
        for labels in (read.matrix.row_labels, read.matrix.column_labels):
            assert (labels, labels.names) == (texts(index), list(index.names))


@pytest.mark.parametrize("name", ["a.csv", "a.xlsx"])
def test_any_two_sides_are_read_or_lead_to_advice_that_works(tmp_path, name):
    for rows, columns in itertools.permutations(["plain", *INDEXES], 2):
        path = saved(pd.DataFrame(WHOLE, index_of(rows), index_of(columns)), tmp_path / name)
        reads = [outcome(path), *endings(path).values()]
        assert WHOLE in [read.values for read in reads if not read.error], (rows, columns)


@pytest.mark.parametrize("name", ["a.csv", "a.xlsx"])
def test_a_pivot_table_with_margins(tmp_path, name):
    index = index_of("numbered")
    entries = pd.DataFrame(A, index, index.set_names(["l", "z"])).stack([0, 1]).rename("v")
    pivot = entries.reset_index().pivot_table("v", index.names, ["l", "z"], "sum", margins=True)
    (read,) = endings(saved(pivot, tmp_path / name)).values()
    assert (read.message, read.values, read.matrix.row_labels) == ("", A, texts(index))


CODED = [[code, *row] for code, row in zip(CODES, ROWS, strict=True)]
NAMED = [[row[1], row[0], *row[2:]] for row in CODED]
PAIRS = [(str(code), name) for code, name in zip(CODES, SECTORS, strict=True)]
SWAPPED = [pair[::-1] for pair in PAIRS]


@pytest.mark.parametrize(
    ("grid", "rows", "columns"),
    [
        ([[None, None, *CODES], ["Code", "Name", *SECTORS], *CODED], PAIRS, PAIRS),
        ([["Sector", "Code", *SECTORS], *NAMED], SWAPPED, SECTORS),
        ([["Sector", "Code", 1, 2, 3, 4], *NAMED], SWAPPED, list("1234")),
        ([[None, *SECTORS], ["Code", *CODES], *ROWS], SECTORS, SWAPPED),
        ([["Sector", "Code", *SECTORS], ["Code", 0, *CODES], *NAMED], SWAPPED, SWAPPED),
    ],
)
def test_codes_beside_names(publish, grid, rows, columns):
    read = outcome(publish(grid))
    assert (read.message, read.values) == ("", A)
    assert (read.matrix.row_labels, read.matrix.column_labels) == (rows, columns)


@pytest.mark.parametrize(
    "text",
    [
        "naics,y\n11,4.5\n21,0.5\n22,1.5\n",
        "name,nummer,y\na,1,4.5\nb,2,0.5\nc,3,1.5\n",
        "land,zweig,y\nN,1,4.5\nN,2,0.5\nS,1,1.5\nS,2,2.5\n",
        "s,Year,a,b\na,2019,4.5,1\nb,2019,0.5,3\n",
        "land,zweig,a,b,c,d\nN,1.0,4.5,1,1,2\nN,2.0,0.5,3,1,2\nS,1.0,1,2,7,3\nS,2.0,4,4,1,9\n",
        "0,7,1,2\n1,3,8,1\n2,1,1,9\n",
    ],
)
def test_a_doubtful_column_is_named_and_can_be_read_the_other_way(save, text):
    read = outcome(save(text))
    (other,) = endings(save(text)).values()
    assert "--levels" in read.message
    assert not other.message
    narrow, wide = sorted([read.values, other.values], key=np.shape)
    assert narrow == [row[1:] for row in wide]


@pytest.mark.parametrize(
    ("text", "width"),
    [
        ("pair,dose,x,y\np,0,1.5,2.5\np,1,0.5,3.5\nq,0,2.5,1.5\nq,1,4.5,0.5\n", 3),
        (",code,b,c\nx,4,0,1\ny,5,6,0\nz,7,1,8\n", 3),
        ("name,age,weight\nAl,31,70.5\nBo,45,81.2\nCy,27,64.9\nDi,52,77.0\n", 2),
    ],
)
def test_whole_numbers_beside_labels_may_be_data(save, text, width):
    assert np.shape(outcome(save(text)).values) == (text.count("\n") - 1, width)


def test_levels_can_be_stated(publish):
    path = publish([[0, 0, 7, 7], [0, 0, 1, 5], [3, 1, 4, 2], [3, 9, 6, 8]])
    for levels in (2, (2, 2), "2,2"):
        read = outcome(path, levels=levels)
        assert (read.message, read.values) == ("", [[4, 2], [6, 8]])
        assert read.matrix.row_labels == [("3", "1"), ("3", "9")]
        assert read.matrix.column_labels == [("7", "1"), ("7", "5")]


@pytest.mark.parametrize("suffix", ["csv", "txt", "xlsx", "parquet", "npz", "mat", "mtx"])
@pytest.mark.parametrize(
    ("rows", "columns"), [("numbers", "three"), ("numbered", "plain"), ("plain", "years")]
)
def test_levels_survive_every_format(tmp_path, suffix, rows, columns):
    frame = pd.DataFrame(A, index_of(rows), index_of(columns))
    write_matrix(tmp_path / f"x.{suffix}", frame)
    matrix = read_matrix(tmp_path / f"x.{suffix}")
    assert matrix.values.tolist() == A
    for labels, index in zip((matrix.row_labels, matrix.column_labels), frame.axes, strict=True):
        assert (labels, getattr(labels, "names", [None])) == (texts(index), list(index.names))


@pytest.mark.parametrize("labels", [PAIRS, SWAPPED])
def test_pandas_reads_a_solution_with_codes_back(tmp_path, labels):
    index = pd.MultiIndex.from_tuples(labels, names=["a", "b"])
    write_matrix(tmp_path / "x.csv", np.ones((4, 1)), index, ["output"])
    assert texts(pd.read_csv(tmp_path / "x.csv", index_col=[0, 1]).index) == labels
    assert outcome(tmp_path / "x.csv").matrix.row_labels == labels


@pytest.mark.parametrize("is_named", [False, True])
@pytest.mark.parametrize("kind", ["words", "numbered", "three"])
def test_pandas_reads_our_levels_back(tmp_path, kind, is_named):
    index = index_of(kind, is_named).map(lambda label: (label[0] + "x", *label[1:]))
    levels = list(range(index.nlevels))
    readers = {"csv": pd.read_csv, "xlsx": pd.read_excel, "parquet": pd.read_parquet}
    for suffix, read in readers.items():
        write_matrix(tmp_path / f"x.{suffix}", A, index, index)
        options = {} if suffix == "parquet" else {"header": levels, "index_col": levels}
        frame = read(tmp_path / f"x.{suffix}", **options)
        assert frame.to_numpy().tolist() == A
        for axis in frame.axes:
            assert (texts(axis), axis.names) == (texts(index), index.names)


@pytest.mark.parametrize("values", [A, WHOLE])
@pytest.mark.parametrize("form", ["ISIC 0{}", "CPA_A0{}", "Code {}", "NACE-{}"])
def test_labels_that_resemble_a_name_for_codes_leave_the_numbers_alone(publish, form, values):
    labels = [form.format(number) for number in (1, 5, 6, 9)]
    rows = [[label, *row] for label, row in zip(labels, values, strict=True)]
    read = outcome(publish([[None, *labels], *rows]))
    assert (read.message, read.values) == ("", values)
    assert read.matrix.row_labels == read.matrix.column_labels == labels


def test_a_name_alone_only_adds_a_warning(save):
    read = outcome(save("sector,Code,y\na,7,1\nb,3,9\nc,5,4\n"))
    assert read.values == [[7, 1], [3, 9], [5, 4]]
    assert "--levels 2,1 if it holds labels" in read.message


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("sector,2015\na,4\nb,9\nc,2\n", [[4], [9], [2]]),
        ("land,kind,0,1\nN,a,4,1\nN,b,9,2\nS,a,2,7\n", [[4, 1], [9, 2], [2, 7]]),
        ("x,2015\n,1\na,4\nb,9\nc,2\n", [[4], [9], [2]]),
        ("11,21,31\n4.5,1,2\n0.5,3,1\n2.5,1,7\n", [[4.5, 1, 2], [0.5, 3, 1], [2.5, 1, 7]]),
    ],
)
def test_a_doubtful_header_is_named(save, text, expected):
    assert expected in [read.values for read in endings(save(text)).values()]


@pytest.mark.parametrize(
    "text",
    [
        ",y\n,(1)\n1,4.5\n2,0.5\n",
        ",y\n,kt\n,1\na,4.5\nb,0.5\n",
        "land,age,ISIC 01\nN,0-4,4.5\nN,5-9,0.5\n",
    ],
)
def test_a_vector_under_any_header(save, text):
    read = outcome(save(text))
    assert (read.message, read.values) == ("", [[4.5], [0.5]])
