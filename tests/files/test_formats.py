"""Each exchange and binary format, on samples made here."""

import bz2
import gzip
import lzma
import pickle
import struct
import zipfile
import zlib

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
import scipy.sparse as sparse

from codedinv.files import read_matrix, write_matrix
from codedinv.protocol.errors import InputError

A = np.array([[1.5, 0, 3], [4, 5, 0]])
BANNER = "%%MatrixMarket matrix "


def dense(path, var=None, **options):
    values = read_matrix(path, var, **options).values
    return (values.toarray() if isinstance(values, sparse.csc_array) else values).tolist()


@pytest.mark.parametrize("dtype", ["?", "u1", ">i4", "f2", ">f8", "c8"])
def test_npy_of_any_numeric_type_becomes_double(tmp_path, dtype):
    np.save(tmp_path / "a.npy", np.array([1, 0], dtype))
    values = read_matrix(tmp_path / "a.npy").values
    assert values.tolist() == [[1], [0]]
    assert values.dtype == (np.complex128 if dtype == "c8" else np.float64)


def test_nothing_is_unpickled(tmp_path, save):
    np.save(tmp_path / "a.npy", np.array([{}, 1], dtype=object))
    np.savez(tmp_path / "a.npz", a=np.array([{}, 1], dtype=object))
    for path in (tmp_path / "a.npy", save(pickle.dumps(A))):
        with pytest.raises(InputError, match="never loaded"):
            read_matrix(path)
    with pytest.raises(InputError, match="no matrix"):
        read_matrix(tmp_path / "a.npz")


def test_npz_asks_which_array(tmp_path):
    path = tmp_path / "a.npz"
    np.savez(path, a=A, n=3, note="text")
    assert dense(path) == A.tolist()
    np.savez(path, a=A, b=A.T)
    with pytest.raises(InputError, match=r"a \(2 x 3\), b \(3 x 2\).*--var"):
        read_matrix(path)
    with pytest.raises(InputError, match="no 'c'"):
        read_matrix(path, "c")
    assert dense(path, "b") == A.T.tolist()


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "dia", "bsr"])
def test_sparse_npz(tmp_path, layout):
    sparse.save_npz(tmp_path / "a.npz", sparse.coo_matrix(A).asformat(layout))
    assert dense(tmp_path / "a.npz") == A.tolist()


def test_sparse_indices_are_checked_before_use(tmp_path):
    parts = {"data": [1.0], "indices": [10**8], "indptr": [0, 1, 1], "shape": [2, 2]}
    np.savez(tmp_path / "a.npz", format="csr", **parts)
    with pytest.raises(InputError, match="damaged"):
        read_matrix(tmp_path / "a.npz")


@pytest.mark.parametrize("name", ["a.mtx", "a.npz", "a.mat"])
def test_a_huge_sparse_identity_stays_sparse(tmp_path, name):
    identity, path = sparse.eye_array(200_000, format="csc"), tmp_path / name
    if name == "a.mat":
        scipy.io.savemat(path, {"A": identity})
    else:
        (scipy.io.mmwrite if name == "a.mtx" else sparse.save_npz)(path, identity)
    values = read_matrix(path).values
    assert isinstance(values, sparse.csc_array)
    assert (values != identity).nnz == 0


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("array real general\n2 2\n1\n2\n3\n4D-1\n", [[1, 3], [2, 0.4]]),
        ("array real skew-symmetric\n2 2\n5\n", [[0, -5], [5, 0]]),
        ("array complex hermitian\n2 2\n1 0\n2 3\n4 0\n", [[1, 2 - 3j], [2 + 3j, 4]]),
        ("coordinate complex hermitian\n2 2 1\n2 1 2 3\n", [[0, 2 - 3j], [2 + 3j, 0]]),
        ("coordinate pattern symmetric\n2 2 1\n% note\n\n1 2\n", [[0, 1], [1, 0]]),
        ("coordinate integer general\n1 2 2\n1 2 3\n1 2 \u22124\n", [[0, -1]]),
        ("coordinate real general\n1 2 0\n", [[0, 0]]),
    ],
)
def test_matrix_market(save, text, expected):
    assert dense(save(BANNER + text, "misnamed.csv")) == expected


def test_matrix_market_vector(save):
    assert dense(save("%%MatrixMarket vector coordinate real general\n2 1\n2 7\n")) == [[0], [7]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BANNER + "coordinate real general\n2 2 2\n1 1 1\n", "cut short"),
        (BANNER + "coordinate real general\n2 2 1\n1 1 1,5\n", "line 3, column 3"),
        (BANNER + "coordinate real general\n2 2 1\n1 1 1 2\n", "line 3, column 4"),
        (BANNER + "coordinate real general\n2 2 1\n1 0 1\n", "line 3, column 2"),
        (BANNER + "coordinate real symmetric\n2 2 2\n1 2 1\n2 1 1\n", "stores both"),
        (BANNER + "coordinate real symmetric\n2 3 0\n", "not square"),
        (BANNER + "coordinate real upper\n2 2 0\n", "banner"),
        ("2 2 1\n1 1 1\n", "banner"),
    ],
)
def test_matrix_market_faults(save, text, message):
    with pytest.raises(InputError, match=message):
        read_matrix(save(text, "a.mtx"))


def boeing(kind, value_format, values):
    return f"title\n 3 1 1 1\n{kind} 2 2 2 0\n(3I1) (2I1) {value_format}\n133\n12\n{values}\n"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (boeing("RUA", "(2D7.1)", "-1.5D+1-2.0-01"), [[-15, 0], [-0.2, 0]]),
        (boeing("RSA", "(1P,2F5.1)", " 15.0  200"), [[1.5, 2], [2, 0]]),
        (boeing("cha", "(4F3.1)", "1.00.02.03.0"), [[1, 2 - 3j], [2 + 3j, 0]]),
        (boeing("RUA", "(2(1X,E15.8))", " -0.15000000E+01  0.25000000E+01"), [[-1.5, 0], [2.5, 0]]),
        (boeing("RUA", "(2(1PE16.8))", "  1.50000000E+00 -2.50000000E-01"), [[1.5, 0], [-0.25, 0]]),
        (boeing("RUA", "(2(1X,F4.1))", "x-1.5x-2.5"), [[-1.5, 0], [-2.5, 0]]),
        (boeing("PUA", "", ""), [[1, 0], [1, 0]]),
    ],
)
def test_harwell_boeing(save, text, expected):
    assert dense(save(text, "a.txt")) == expected


def test_harwell_boeing_as_scipy_writes_it(tmp_path):
    values = np.random.default_rng(0).normal(size=(5, 5))
    scipy.io.hb_write(tmp_path / "a.rua", sparse.csc_array(values))
    assert dense(tmp_path / "a.rua") == values.tolist()


def test_harwell_boeing_faults(save):
    with pytest.raises(InputError, match="finite elements"):
        read_matrix(save(boeing("RUE", "(2F3.1)", "1.02.0")))
    with pytest.raises(InputError, match="line 7, column 4"):
        read_matrix(save(boeing("RUA", "(2F3.1)", "1.0")))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("matrix\n# rows: 2\n# columns: 2\n 1 2\n 3 4\n", [[1, 2], [3, 4]]),
        ("int32 matrix\n# ndims: 2\n 2 2\n 1\n 2\n 3\n 4\n", [[1, 3], [2, 4]]),
        ("complex matrix\n# rows: 1\n# columns: 2\n (1,2) (3,-4)\n", [[1 + 2j, 3 - 4j]]),
        ("diagonal matrix\n# rows: 2\n# columns: 2\n5\n6\n", [[5, 0], [0, 6]]),
        ("sparse complex matrix\n# nnz: 1\n# rows: 1\n# columns: 2\n1 2 (0,1)\n", [[0, 1j]]),
        (
            "permutation matrix\n# size: 3\n# orient: c\n2\n3\n1\n",
            np.eye(3)[:, [1, 2, 0]].tolist(),
        ),
        ("scalar struct\n# ndims: 2\n 1 1\n# length: 1\n# name: m\n# type: scalar\n7\n", [[7]]),
    ],
)
def test_octave_text(save, text, expected):
    assert dense(save(f"# Created by Octave\n# name: a\n# type: {text}\n\n", "a.mat")) == expected


@pytest.mark.parametrize("options", [{"format": "4"}, {}, {"do_compression": True}])
@pytest.mark.parametrize("values", [A, sparse.csc_array(A)])
def test_matlab(tmp_path, options, values):
    scipy.io.savemat(tmp_path / "a.mat", {"n": 2, "A": values, "note": "text"}, **options)
    assert dense(tmp_path / "a.mat") == A.tolist()


def test_matlab_structs(tmp_path):
    path = tmp_path / "a.mat"
    scipy.io.savemat(path, {"Problem": {"A": sparse.csc_array(A), "b": A.T, "aux": {"c": -A}}})
    assert dense(path) == dense(path, "Problem") == A.tolist()
    assert dense(path, "Problem.aux.c") == (-A).tolist()


def test_a_matlab_type_code_that_would_crash_scipy(tmp_path, save):
    scipy.io.savemat(tmp_path / "a.mat", {"A": A})
    data = bytearray((tmp_path / "a.mat").read_bytes())
    data[-A.nbytes - 8] = 213
    with pytest.raises(InputError, match="unknown element type 213"):
        read_matrix(save(data, "a.mat"))


def test_matlab_73_is_transposed_back(tmp_path):
    path = tmp_path / "a.mat"
    with h5py.File(path, "w", userblock_size=512) as file:
        file["s/A"] = np.rec.fromarrays([A.T, -A.T], names="real,imag")
        file["s/A"].attrs["MATLAB_class"] = np.bytes_("double")
    assert dense(path) == (A - 1j * A).tolist()


@pytest.mark.parametrize("size", [512, 1024, 32768])
def test_hdf5_after_a_user_block(tmp_path, size):
    with h5py.File(tmp_path / "a.h5", "w", userblock_size=size) as file:
        file["A"] = A
    with (tmp_path / "a.h5").open("r+b") as file:
        file.write(b"1,2\n3,4\n")
    assert dense(tmp_path / "a.h5") == A.tolist()


def matlab_object(name, kind):
    """How MATLAB saves a string or a table: a class, and a reference to data kept elsewhere."""

    def element(code, data):
        return struct.pack("<2I", code, len(data)) + data + bytes(-len(data) % 8)

    def matrix(matlab_class, *parts):
        return element(14, element(6, struct.pack("<2I", matlab_class, 0)) + b"".join(parts))

    shape = element(5, struct.pack("<2i", 6, 1))
    reference = matrix(13, shape, element(1, b""), element(6, bytes(24)))
    return matrix(17, *(element(1, text) for text in (name, b"MCOS", kind)), reference)


@pytest.mark.parametrize("is_compressed", [False, True])
@pytest.mark.parametrize("kind", [b"string", b"table"])
def test_matlab_objects_are_passed_over(tmp_path, save, kind, is_compressed):
    scipy.io.savemat(tmp_path / "a.mat", {"A": A}, do_compression=is_compressed)
    data, thing = (tmp_path / "a.mat").read_bytes(), matlab_object(b"title", kind)
    if is_compressed:
        thing = struct.pack("<2I", 15, len(packed := zlib.compress(thing))) + packed
    path = save(data[:128] + thing + data[128:], "a.mat")
    assert dense(path) == A.tolist()
    with pytest.raises(InputError, match=r"title .* is not a matrix"):
        read_matrix(path, "title")


def test_gcta_relationship_matrix(save):
    path = save(np.array([1, 0.25, 2, -0.5, 0.125, 3], "<f4").tobytes(), "cohort.grm.bin")
    expected = [[1, 0.25, -0.5], [0.25, 2, 0.125], [-0.5, 0.125, 3]]
    with pytest.warns(UserWarning, match=r"no cohort\.grm\.id"):
        assert dense(path) == expected
    save("f1\tp1\nf1\tp2\nf2\tp3\n", "cohort.grm.id")
    assert dense(path) == expected
    assert read_matrix(path).row_labels == read_matrix(path).column_labels == ["p1", "p2", "p3"]
    save("f1\t1\nf1\t2\nf2\t1\n", "cohort.grm.id")
    assert read_matrix(path).row_labels == [("f1", "1"), ("f1", "2"), ("f2", "1")]


def test_gcta_files_that_disagree_or_are_cut_short(save):
    save("f1 p1\nf1 p2\n", "a.grm.id")
    with pytest.raises(InputError, match=r"3 rows, but a\.grm\.id lists 2"):
        read_matrix(save(bytes(24), "a.grm.bin"))
    with pytest.raises(InputError, match="20 bytes are not a triangle"):
        read_matrix(save(bytes(20), "a.grm.bin"))


def test_gcta_floats_that_look_like_a_compressed_file(save):
    save("f p\n", "a.grm.id")
    data = b"\x1f\x8b\x08\x3f"
    assert dense(save(data, "a.grm.bin")) == [list(struct.unpack("<f", data))]


@pytest.mark.parametrize("options", [{"range": "A1:B2"}, {"layout": "triplets"}])
def test_options_that_pick_cells_are_not_ignored(tmp_path, options):
    np.save(tmp_path / "a.npy", A)
    with pytest.raises(InputError, match=r"is for text tables and sheets, and this is a \.npy"):
        read_matrix(tmp_path / "a.npy", **options)


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_excel_sheet_with_title_margin_and_numbers_as_text(tmp_path):
    rows = [["Flows"], [], [None, None, "a\nb", 7], [None, "x", 1.5, "2"], [None, "y", 3, 4]]
    matrix = read_matrix(workbook(tmp_path / "A.XLSX", notes=[["About"]], data=rows))
    assert matrix.values.tolist() == [[1.5, 2], [3, 4]]
    assert (matrix.row_labels, matrix.column_labels) == (["x", "y"], ["a\nb", "7"])


def test_excel_asks_for_a_sheet_and_places_faults(tmp_path):
    path = workbook(tmp_path / "a.xlsx", good=A.tolist(), bad=[[1, 2], [3, "=1+1"]])
    with pytest.raises(InputError, match=r"good .*bad .*--var"):
        read_matrix(path)
    with pytest.raises(InputError, match=r"sheet 'bad', row 2, column 2.*formula"):
        read_matrix(path, "bad")
    assert dense(path, "good") == A.tolist()


def test_excel_row_of_missing_values_is_not_skipped(tmp_path):
    with pytest.raises(InputError, match=r"row 2, column 1.*empty"):
        read_matrix(workbook(tmp_path / "a.xlsx", data=[[1], [], [3]]))


def test_excel_text_with_decimal_commas_does_not_change_stored_numbers(tmp_path):
    path = workbook(tmp_path / "a.xlsx", data=[[1.234, "2,5"], [3, 4]])
    with pytest.raises(InputError, match="--decimal"):
        read_matrix(path)
    assert dense(path, decimal="comma") == [[1.234, 2.5], [3, 4]]


@pytest.mark.parametrize("method", ["to_excel", "to_parquet"])
@pytest.mark.parametrize("index", [True, False])
@pytest.mark.parametrize("labels", [None, ["x", "y", "z"], [11, 21, 35]])
def test_frames_from_pandas(tmp_path, method, index, labels):
    values = np.arange(9).reshape(3, 3) + 0.5
    path = tmp_path / ("a.xlsx" if method == "to_excel" else "a.parquet")
    getattr(pd.DataFrame(values, labels, labels if index else None), method)(path, index=index)
    matrix = read_matrix(path)
    assert np.array_equal(matrix.values, values)
    if labels and index:
        assert matrix.row_labels == matrix.column_labels == list(map(str, labels))


def test_parquet_text_column_and_null(tmp_path):
    path = tmp_path / "a.parquet"
    pd.DataFrame({"name": ["x", "y"], "a": [1, 2]}).to_parquet(path)
    assert read_matrix(path).row_labels == ["x", "y"]
    pd.DataFrame({"a": [1, None]}).to_parquet(path)
    with pytest.raises(InputError, match="row 2, column 'a'"):
        read_matrix(path)


@pytest.mark.parametrize("suffix", ["npy", "npz", "mat", "xlsx", "parquet", "mtx", "csv"])
def test_content_decides_whatever_the_name_and_compression(tmp_path, save, suffix):
    write_matrix(tmp_path / f"a.{suffix}", A)
    data = (tmp_path / f"a.{suffix}").read_bytes()
    for compress in (bytes, gzip.compress, bz2.compress, lzma.compress):
        assert dense(save(compress(data), "download")) == A.tolist()


@pytest.mark.parametrize("suffix", ["npy", "npz", "mat", "xlsx", "parquet", "mtx", "csv.gz"])
def test_a_file_cut_short_is_refused(tmp_path, save, suffix):
    write_matrix(tmp_path / f"a.{suffix}", A)
    data = (tmp_path / f"a.{suffix}").read_bytes()
    for length in np.linspace(0, len(data) - 6, 12, dtype=int):
        with pytest.raises(InputError, match="cut"):
            read_matrix(save(data[:length], f"cut.{suffix}"))


def test_other_files_are_named_for_what_they_are(tmp_path, save):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("a.csv", "1")
    for path, message in {
        tmp_path / "a.zip": "unpack it",
        tmp_path / "absent.csv": "absent.csv: No such file",
        tmp_path: "Is a directory",
        save(b"\xd0\xcf\x11\xe0" + bytes(99), "a.xls"): "save it as",
        save(b"<!DOCTYPE html>\n<p>404", "a.mtx"): "web page",
        save(bytes(range(256)), "a.bin"): "neither text nor",
    }.items():
        with pytest.raises(InputError, match=message):
            read_matrix(path)
