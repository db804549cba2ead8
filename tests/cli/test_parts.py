import csv
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse

from codedinv import read_matrix

A = np.array([[2.0, 1, 0, 0], [1, 3, 1, 0], [0, 2, 5, 1], [1, 0, 1, 4]])
X = np.linalg.inv(A)
TABLE = ",a,b\np,1,2\nq,2,3\n"


@pytest.fixture(autouse=True)
def files(folder):
    np.save("m.npy", A)
    Path("table.csv").write_text(TABLE)


def cells(text):
    rows = list(csv.reader(text.splitlines()))
    return rows[0], [(*row[:-1], pytest.approx(float(row[-1]))) for row in rows[1:]]


def test_the_diagonal_keeps_its_labels(job):
    done = job("inv", "table.csv", "--diagonal", "--report", "r.html")
    assert cells(done.out) == (["", "diagonal"], [("a", -3), ("b", -1)])
    assert "diagonal of the inverse" in done.err and "of each entry" in Path("r.html").read_text()


@pytest.mark.parametrize("name", ["x.csv", "x.mtx", "x.mtx.gz", "x.npz", "x.mat", "x.tsv"])
@pytest.mark.parametrize("factor", [1, 1j])
def test_entries_read_back(job, name, factor):
    np.save("m.npy", A * factor)
    assert job("inv", "m.npy", "--entries", "m.npy", "-o", name).status == 0
    found = read_matrix(name).values
    assert scipy.sparse.issparse(found) and np.allclose(found.toarray(), X * (A != 0) / factor)


@pytest.mark.parametrize("places", [[(1, 2), (2, 1)], [(3, 3), (2, 4), (4, 2)]])
def test_a_list_of_numbered_places(job, places):
    Path("p.csv").write_text("row,column,value\n" + "".join(f"{i},{j},1\n" for i, j in places))
    header, rows = cells(job("inv", "m.npy", "--entries", "p.csv").out)
    wanted = [(str(i), str(j), X[i - 1, j - 1]) for i, j in sorted(places, key=lambda p: p[::-1])]
    assert (header, rows) == (["row", "column", "value"], wanted)


def test_only_a_list_may_stop_short_of_the_matrix(command):
    scipy.sparse.save_npz("p.npz", scipy.sparse.eye_array(3))
    done = command("inv", "m.npy", "--entries", "p.npz")
    assert done.status == 2 and "so must the pattern be" in done.err


def test_a_list_of_labelled_places(job):
    Path("p.csv").write_text("row,column,value\nb,p,1\na,q,1\n")
    assert cells(job("inv", "table.csv", "--entries", "p.csv").out)[1] == [
        ("b", "p", 2),
        ("a", "q", 2),
    ]


def test_slogdet(job):
    assert cells(job("slogdet", "a.csv").out) == (["sign", "logabsdet"], [("-1.0", 0)])
    Path("ones.csv").write_text("1,1\n1,1\n")
    done = job("slogdet", "ones.csv")
    assert done.status == 0 and cells(done.out)[1] == [("0.0", -np.inf)]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--entries", "m.npy", "-o", "x.npy"], "a format that lists them"),
        (["--entries", "a.csv"], "so must the pattern be"),
        (["--entries", "none.csv"], "none.csv"),
        (["--entries", "m.npy", "--diagonal"], "not allowed with"),
    ],
)
def test_mistakes(command, flags, message):
    done = command("inv", "m.npy", *flags)
    assert done.status == 2 and message in done.err and not Path("x.npy").exists()


def test_numbered_places_mean_the_labels_of_a_matrix_labelled_with_numbers(job):
    Path("buses.csv").write_text(",2,1\n2,4,0\n1,0,8\n")
    Path("p.csv").write_text("row,column,value\n1,1,1\n2,1,1\n1,2,1\n")
    rows = cells(job("inv", "buses.csv", "--labels", "both", "--entries", "p.csv").out)[1]
    assert rows == [("1", "2", 0), ("2", "1", 0), ("1", "1", 0.125)]


def test_places_count_from_zero_if_the_matrix_does(job):
    Path("z.csv").write_text("row,column,value\n0,0,2\n1,1,4\n2,2,8\n")
    for place, value in (("1", 0.25), ("2", 0.125)):
        Path("p.csv").write_text(f"row,column,value\n{place},{place},1\n")
        done = job("inv", "z.csv", "--entries", "p.csv")
        assert cells(done.out)[1] == [(place, place, value)] and "warning" not in done.err


def test_a_determinant_that_a_sheet_cannot_hold_is_not_lost(job):
    Path("ones.csv").write_text("1,1\n1,1\n")
    done = job("slogdet", "ones.csv", "-o", "x.xlsx")
    assert done.status == 2 and "sign 0.0, logabsdet -inf" in done.err
