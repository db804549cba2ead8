"""What is written reads back the same, here and in other programs."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
import scipy.sparse

from codedinv.files import check_output, read_matrix, write_matrix
from codedinv.protocol.errors import InputError

LABELLED = ["npz", "mtx", "mat", "csv", "tsv", "txt", "xlsx", "parquet", "h5", "zarr"]
SUFFIXES = [*LABELLED, "npy", "mtx.gz", "CSV.BZ2", "tsv.xz"]
EXTREMES = np.array([[0.1 + 0.2, -0.0, 5e-324], [1.7976931348623157e308, 1e22, 1.234]])
LABELS = [
    *("a", "b", "Sector 1", "0", "1", "2", "2019", "0.5", "1,5", "-3", "1e5", "2i", "31G", "NA"),
    *("", " pad ", 'say "x"', "a,b;c", "tab\there", "two\nlines", "#1", "% up", "# labels: rows"),
    *("=1+1", "'=x", "@a", "Source", "\u00d6l \u6cb9", "sep=;", "#"),
]


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("order", "CF")
def test_every_bit_survives(tmp_path, suffix, order):
    path = tmp_path / f"x.{suffix}"
    complex_values = np.stack([EXTREMES, EXTREMES[::-1]], axis=-1).view(complex)[..., 0]
    for values in [EXTREMES] if suffix == "parquet" else [EXTREMES, complex_values]:
        write_matrix(path, np.asarray(values, order=order))
        matrix = read_matrix(path)
        assert matrix.values.tobytes() == values.tobytes()
        assert matrix.row_labels is matrix.column_labels is None


@pytest.mark.parametrize("suffix", LABELLED)
def test_any_labels_survive(tmp_path, suffix):
    rng = np.random.default_rng(3)
    path = tmp_path / f"x.{suffix}"
    for _ in range(100 if suffix == "csv" else 15):
        shape = rng.integers(1, 4, size=2)
        values = rng.integers(0, 3, shape) / rng.choice([1, 3])
        if suffix != "parquet" and rng.random() < 0.2:
            values = values * 1j
        pool = LABELS[: rng.choice([3, 7, len(LABELS)])]
        rows, columns = (
            rng.choice(pool, n).tolist() if rng.random() < 0.7 else None for n in shape
        )
        write_matrix(path, values, rows, columns)
        matrix = read_matrix(path)
        assert (matrix.row_labels, matrix.column_labels) == (rows, columns)
        assert np.array_equal(matrix.values, values)


def test_other_programs_read_our_files(tmp_path):
    write_matrix(tmp_path / "x.csv", EXTREMES)
    assert np.array_equal(np.loadtxt(tmp_path / "x.csv", delimiter=","), EXTREMES)
    frame = pd.DataFrame([[1.5, 2.25], [3.5, 4.5]], ["x", "y"], ["11", "a, b"])
    for suffix in ("csv", "xlsx", "parquet", "mtx", "mat"):
        write_matrix(tmp_path / f"x.{suffix}", frame.to_numpy(), frame.index, frame.columns)
    assert pd.read_csv(tmp_path / "x.csv", index_col=0).to_dict() == frame.to_dict()
    assert pd.read_excel(tmp_path / "x.xlsx", index_col=0).to_dict() == frame.to_dict()
    assert pd.read_parquet(tmp_path / "x.parquet").to_dict() == frame.to_dict()
    assert np.array_equal(scipy.io.mmread(tmp_path / "x.mtx"), frame)
    assert np.array_equal(scipy.io.loadmat(tmp_path / "x.mat")["X"], frame)


def test_a_label_never_becomes_a_formula(tmp_path):
    for name in ("x.xlsx", "x.csv"):
        write_matrix(tmp_path / name, np.eye(1), ["=A1"], ["b"])
    cell = openpyxl.load_workbook(tmp_path / "x.xlsx").active["A2"]
    assert (cell.value, cell.data_type) == ("=A1", "s")
    assert (tmp_path / "x.csv").read_text().endswith('"\'=A1",1.0\n')


@pytest.mark.parametrize("path", [None, "-", "/dev/stdout"])
def test_standard_output_gets_csv(capfd, path):
    check_output(path)
    write_matrix(path, np.eye(2))
    assert capfd.readouterr().out == "1.0,0.0\n0.0,1.0\n"


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("x.docx", (), "unknown extension '.docx'.*npy"),
        ("x", (), "unknown extension"),
        ("x.npy.gz", (), "unknown extension"),
        ("absent/x.csv", (), "folder does not exist"),
        (".", (), "directory"),
        ("x.xlsx", ((20_000, 20_000),), "at most"),
        ("x.mat", ((20_000, 20_000),), "2 GB"),
        ("x.parquet", ((2, 2), True), "complex"),
    ],
)
def test_an_impossible_output_is_found_early(tmp_path, name, arguments, message):
    with pytest.raises(InputError, match=f"cannot write .*{message}"):
        check_output(tmp_path / name, *arguments)
    assert not list(tmp_path.iterdir())


def test_labels_must_match_the_shape(tmp_path):
    with pytest.raises(InputError, match="1 row labels were given for 2 rows"):
        write_matrix(tmp_path / "x.csv", np.eye(2), ["a"])


def test_a_frame_a_matrix_and_a_sparse_array_are_written_whole(tmp_path):
    frame = pd.DataFrame([[2.0, 1.0], [0.0, 3.0]], index=["a", "b"], columns=["x", "y"])
    write_matrix(tmp_path / "frame.csv", frame)
    write_matrix(tmp_path / "again.csv", read_matrix(tmp_path / "frame.csv"))
    write_matrix(tmp_path / "sparse.csv", scipy.sparse.csc_array(frame.to_numpy()))
    assert pd.read_csv(tmp_path / "again.csv", index_col=0).equals(frame)
    assert np.array_equal(read_matrix(tmp_path / "sparse.csv").values, frame)
