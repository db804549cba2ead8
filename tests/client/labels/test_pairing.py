"""Rows of b that are not the rows of the matrix."""

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import xarray as xr
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal
from scipy.linalg import LinAlgWarning

import codedinv
from codedinv import InputError, Matrix
from codedinv.client import aligned, operands
from codedinv.protocol.wire import tiles

pytestmark = pytest.mark.filterwarnings("error::scipy.linalg.LinAlgWarning")

VALUES = np.array([[2.0, 1, 0], [0, 4, 1], [1, 0, 8]])
SUMS = VALUES.sum(axis=1)
ANOTHER_ORDER = r"another order.*align=True.*--align"
KINDS = {
    "pandas": lambda values, rows: pd.DataFrame(values, rows),
    "xarray": lambda values, rows: xr.DataArray(values, {"row": rows}, ("row", "other")),
    "file": lambda values, rows: Matrix(values, list(map(str, rows))),
    "sparse": lambda values, rows: Matrix(scipy.sparse.csc_array(values), list(map(str, rows))),
}


def table(rows):
    return pd.DataFrame(VALUES, list(rows), list("xyz"))


def ones(rows):
    return pd.Series(1.0, list(rows))


def read(path, text, **options):
    path.write_text(text)
    return codedinv.read_matrix(path, **options)


def test_ids_from_a_file_meet_the_integers_of_a_series(cluster, tmp_path):
    a = read(tmp_path / "a.csv", "id,207,208,209\n207,3,0,0\n208,0,5,0\n209,0,0,7\n")
    b = pd.Series({209: 7, 208: 5, 207: 3}, name="load")
    with pytest.raises(InputError, match=ANOTHER_ORDER):
        cluster.solve(a, b)
    wanted = pd.Series(1.0, ["207", "208", "209"], name="load")
    assert_series_equal(cluster.solve(a, b, align=True), wanted)
    assert_series_equal(cluster.solve(a, b.sort_index()), wanted)


@pytest.mark.parametrize("names", [["sector", "region"], [None, None]])
def test_levels_that_were_grouped_in_another_order(cluster, names):
    index = pd.MultiIndex.from_product([["N", "S"], ["farm", "mine"]], names=["region", "sector"])
    a = pd.DataFrame(np.diag([1.0, 2, 3, 4]), index, index)
    b = a.sum(axis=1).groupby(["sector", "region"]).sum().rename_axis(names)
    with pytest.raises(InputError, match=ANOTHER_ORDER):
        cluster.solve(a, b)
    assert_series_equal(cluster.solve(a, b, align=True), pd.Series(1.0, index))


@pytest.mark.parametrize("a_kind", KINDS)
@pytest.mark.parametrize("b_kind", KINDS)
def test_any_mixture_of_kinds(cluster, a_kind, b_kind):
    a = KINDS[a_kind](VALUES, ["Oil", "Gas", "Coal"])
    with pytest.raises(InputError, match=ANOTHER_ORDER):
        cluster.solve(a, KINDS[b_kind](VALUES, ["gas", "coal ", "OIL"]))
    b = KINDS[b_kind](np.array([[1, 2j], [3, 4]]), ["coal ", "OIL"])
    x = cluster.solve(a, b, align=True)
    assert_allclose(VALUES @ np.asarray(x), [[3, 4], [0, 0], [1, 2j]], atol=1e-12)


def test_least_squares_keeps_the_labels_of_both_sides_columns(cluster):
    a = table("pqr")[["x", "y"]]
    b = pd.DataFrame({"low": [1, 2], "high": [3, 4]}, ["r", "p"])
    wanted = np.linalg.lstsq(a, [[2, 4], [0, 0], [1, 3]])[0]
    assert_frame_equal(cluster.solve(a, b, align=True), pd.DataFrame(wanted, a.columns, b.columns))


def test_a_data_array_keeps_its_other_coordinates(cluster):
    a = xr.DataArray(VALUES, {"bus": [7, 8, 9], "line": list("xyz")}, ("bus", "line"))
    b = xr.DataArray([SUMS[::-1]], {"hour": [6], "bus": ["9", "8", "7"]}, ("hour", "bus"))
    wanted = xr.DataArray(np.ones((3, 1)), {"line": list("xyz"), "hour": [6]}, ("line", "hour"))
    xr.testing.assert_allclose(cluster.solve(a, b, align=True), wanted)


async def test_every_way_to_call(cluster):
    a, b = table("pqr"), pd.Series(SUMS[::-1], list("rqp"))
    results = [codedinv.solve(a, b, align=True, master=cluster.address, key=cluster.key)]
    with codedinv.Client(cluster.address, cluster.key) as client:
        results += [
            client.solve(a, b, align=True),
            client.submit("solve", a, b, align=True).result(),
        ]
    async with codedinv.AsyncClient(cluster.address, cluster.key) as waiting:
        results.append(await waiting.solve(a, b, align=True))
    assert_allclose(results, np.ones((4, 3)))


@pytest.mark.parametrize("chunks", [None, (7, 4), (30, 1)])
def test_a_b_on_disk_is_read_once_and_in_parts(cluster, rng, tmp_path, monkeypatch, chunks):
    monkeypatch.setattr(aligned, "_BAND_BYTES", 40 * 9 * 8)
    for module in (tiles, operands):
        monkeypatch.setattr(module, "TILE_BYTES", 800)
    rows, values, sizes = rng.permutation(40)[:30], rng.standard_normal((30, 21)), []

    class Watched(h5py.Dataset):
        def __getitem__(self, place):
            part = super().__getitem__(place)
            sizes.append(part.nbytes)
            return part

    wanted = np.zeros((40, 21))
    wanted[rows] = values
    with h5py.File(tmp_path / "b.h5", "w") as file:
        b = Matrix(Watched(file.create_dataset("b", data=values, chunks=chunks).id), list(rows))
        x = cluster.solve(pd.DataFrame(np.eye(40)), b, align=True)
    assert_allclose(x, wanted, atol=1e-12)
    assert max(sizes) <= 800 and sum(sizes) == values.nbytes


@pytest.mark.parametrize(
    ("rows", "theirs", "message"),
    [
        ("pqr", "uvw", "none of the matrix's row labels: its row 1 is 'u', .* is 'p'"),
        ("pqr", [4, 5, 6], "none of the matrix's row labels"),
        ("pqr", "pqw", "are not the matrix's: its row 3 is 'w'"),
        ("pqr", "QPw", "out of place"),
        ("123", [2, 3, 4], "out of place"),
        ("pqr", [1, 2, 4], "none of the matrix's row labels"),
    ],
)
def test_other_labels_bring_a_warning(cluster, rows, theirs, message):
    with pytest.warns(LinAlgWarning, match=message):
        assert_allclose(cluster.solve(table(rows), pd.Series(SUMS, list(theirs))), 1)


@pytest.mark.parametrize(
    ("rows", "theirs"),
    [
        *[("pqr", range(3)), ("012", "pqr"), ([1, 2, 3], range(3))],
        *[("pqr", "123"), ([1, 2, 3], [7, 8, 9]), ("ppq", "PPQ"), ("mMq", "mMQ")],
    ],
)
def test_a_default_index_or_the_same_labels_bring_none(cluster, rows, theirs):
    assert_allclose(cluster.solve(table(rows), pd.Series(SUMS, list(theirs))), 1)


@pytest.mark.parametrize(("rows", "theirs"), [("210", range(3)), ("qMm", "mMQ")])
def test_a_count_and_labels_that_differ_only_in_case_have_an_order(cluster, rows, theirs):
    a, b = table(rows), pd.Series(SUMS[::-1], list(theirs))
    with pytest.raises(InputError, match=ANOTHER_ORDER):
        cluster.solve(a, b)
    assert_allclose(cluster.solve(a, b, align=True), 1)


def test_triplets_name_their_rows_by_number(cluster, tmp_path):
    a = read(tmp_path / "a.csv", "row,col,value\n1,1,2\n2,2,4\n3,3,8\n")
    with pytest.raises(InputError, match=ANOTHER_ORDER):
        cluster.solve(a, ones([3, 2, 1]))
    assert_allclose(cluster.solve(a, ones([3]), align=True), [0, 0, 0.125], atol=1e-12)
    b = read(tmp_path / "b.csv", "row,col,value\n30,1,5\n10,1,6\n")
    x = cluster.solve(table([10, 20, 30]), b, align=True)
    assert_allclose(VALUES @ x, [[6], [0], [5]], atol=1e-12)


@pytest.mark.parametrize(
    ("b", "ending"),
    [
        (ones("Rp"), r"; pass align=True \(--align .* as zero"),
        (ones("pqrs"), "; the right-hand side has the row label 's' that the matrix has not"),
        (ones("uv"), ""),
        (np.ones(2), ""),
    ],
)
def test_another_length_names_align_only_where_it_would_help(b, ending):
    with pytest.raises(InputError, match=rf"needs 3 rows, and it is \d x 1{ending}$"):
        codedinv.solve(table("pqr"), b)


@pytest.mark.parametrize(
    ("a", "b", "message"),
    [
        (table("pqr"), ones("puv"), "row label 'u' and 1 more that the matrix has not"),
        (table("pqr"), ones("qpP"), "right-hand side has the row label 'p' or 'P' more than once"),
        (table("pqp"), ones("q"), "the matrix has the row label 'p' more than once"),
        (table(["mm", "MM", "q"]), ones(["Mm"]), "'Mm', which fits several"),
        (table("pqr"), pd.Series(SUMS), "default index"),
        (table("pqr"), SUMS, "the right-hand side has no row labels"),
        (table("pqr"), Matrix(np.ones((2, 1)), ["p"]), "1 labels along a side of length 2"),
        (VALUES, ones("pqr"), "the matrix has no row labels"),
        (table("pqr"), pd.Series({"r": np.nan}), "NaN at row 1"),
    ],
)
def test_what_align_refuses(a, b, message):
    with pytest.raises(InputError, match=message):
        codedinv.solve(a, b, align=True)


def test_align_is_a_switch_of_solve():
    with pytest.raises(InputError, match=r"align is for solve.*inv has none"):
        codedinv.inv(table("pqr"), align=True)
    with pytest.raises(InputError, match="True or False"):
        codedinv.solve(table("pqr"), ones("pqr"), align="no")


def test_a_pattern_is_matched_in_the_same_way(cluster):
    a, inverse = table([7, 8, 9]), np.linalg.inv(VALUES)
    found = cluster.inv_entries(a, Matrix(np.ones((1, 1)), ["Y"], ["9"]))
    assert found.loc["y", 9] == pytest.approx(inverse[1, 2])
    found = cluster.inv_entries(a, pd.DataFrame(np.eye(3)))
    assert_allclose(np.diag(found), np.diag(inverse))


def test_a_patterns_levels_go_by_name(cluster):
    trips = pd.MultiIndex.from_tuples([("x", "y"), ("y", "x")], names=["from", "to"])
    a = pd.DataFrame(np.diag([2.0, 4]), trips, trips)
    first = trips.swaplevel()[:1]
    found = cluster.inv_entries(a, pd.DataFrame(True, first, first))
    assert found.iloc[0, 0] == pytest.approx(0.5)


def test_a_patterns_numbers_name_labels_that_are_those_numbers(cluster, tmp_path):
    a = Matrix(np.diag([2.0, 4, 8]), list("312"), list("312"))
    pattern = read(tmp_path / "p.csv", "row,col,value\n1,1,1\n3,3,1\n")
    assert_allclose(cluster.inv_entries(a, pattern).diagonal(), [0.5, 0.25, 0])


def test_a_diagonal_is_doubted_in_the_same_way(cluster):
    with pytest.warns(LinAlgWarning, match="row 7 with column '8'"):
        cluster.inv_diagonal(pd.DataFrame(VALUES, [7, 8, 9], ["8", "7", "9"]))
