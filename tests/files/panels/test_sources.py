"""A large file gives, panel by panel, the matrix that was saved in it."""

import gzip
import io
import os
import shutil
import sys
from contextlib import ExitStack

import h5py
import numpy as np
import pytest
import scipy.io
import zarr

from codedinv.files import read_matrix, sizes, write_matrix
from codedinv.files.panels.sources import FileSource, open_matrix
from codedinv.protocol.errors import InputError

from support.stored import SAVERS

EVERYTHING = slice(None), slice(None)


@pytest.fixture
def opened(monkeypatch):
    monkeypatch.setattr(sizes, "LARGE_BYTES", 1000)
    with ExitStack() as files:
        yield lambda path, **options: open_matrix(files, str(path), **options)


@pytest.fixture
def little_memory(monkeypatch):
    monkeypatch.setattr(sizes, "budget_bytes", lambda: 50_000)


@pytest.mark.parametrize("kind", SAVERS)
@pytest.mark.parametrize("shape", [(31, 17), (17, 31), (200, 1)])
@pytest.mark.parametrize("unit", [1, 1 - 2j])
def test_any_panel_is_that_of_the_matrix(opened, tmp_path, rng, kind, shape, unit):
    values = rng.standard_normal(shape) * unit
    source = opened(SAVERS[kind](tmp_path, values)).values
    assert isinstance(source, FileSource)
    assert (source.shape, source.dtype) == (shape, values.dtype)
    assert np.array_equal(source[EVERYTHING], values)
    for _ in range(5):
        rows, columns = (slice(*sorted(rng.choice(side + 1, 2, replace=False))) for side in shape)
        for place in ((rows, columns), (rows, slice(None)), (slice(None), columns)):
            assert np.array_equal(source[place], values[place])


@pytest.mark.parametrize("kind", ["npy by rows", "npy by columns", "hdf5"])
@pytest.mark.parametrize("dtype", ["?", "u1", ">i2", "<i8", "<f2", ">f4", ">f8", "g", ">c8"])
def test_any_type_comes_in_double_precision(opened, tmp_path, rng, kind, dtype):
    values = rng.integers(0, 3, (20, 30)).astype(dtype)
    panel = opened(SAVERS[kind](tmp_path, values)).values[3:9, 2:20]
    assert panel.dtype == (complex if "c" in dtype else float)
    assert np.array_equal(panel, values[3:9, 2:20])


@pytest.mark.parametrize("kind", SAVERS)
def test_a_vector_is_one_column(opened, tmp_path, kind):
    source = opened(SAVERS[kind](tmp_path, np.arange(300.0))).values
    assert (source.shape, source[7:9, 0:1].tolist()) == ((300, 1), [[7], [8]])


@pytest.mark.parametrize(
    ("kind", "chunks"),
    [("npy by rows", (1, 60)), ("npy by columns", (30, 1)), ("hdf5", (1, 60)), ("matlab", (30, 1)),
     ("zarr 3", (10, 20))],
)  # fmt: skip
def test_chunks_say_how_it_is_stored(opened, tmp_path, kind, chunks):
    assert opened(SAVERS[kind](tmp_path, np.ones((30, 60)))).values.chunks == chunks


@pytest.mark.parametrize("kind", SAVERS)
def test_a_small_matrix_is_loaded(opened, tmp_path, kind):
    values = opened(SAVERS[kind](tmp_path, np.eye(3))).values
    assert type(values) is np.ndarray and np.array_equal(values, np.eye(3))


@pytest.mark.parametrize("suffix", ["h5", "zarr"])
def test_labels_come_with_it(opened, tmp_path, suffix):
    rows, columns = [("x", str(n)) for n in range(20)], [f"c{n}" for n in range(30)]
    write_matrix(tmp_path / f"a.{suffix}", np.ones((20, 30)), rows, columns)
    matrix = opened(tmp_path / f"a.{suffix}")
    assert isinstance(matrix.values, FileSource)
    assert (matrix.row_labels, matrix.column_labels) == (rows, columns)


@pytest.mark.parametrize("kind", ["npy by rows", "npy by columns", "hdf5", "matlab"])
def test_a_file_cut_short_is_an_error_before_and_after_it_is_opened(opened, tmp_path, kind):
    path = SAVERS[kind](tmp_path, np.ones((200, 200)))
    source = opened(path).values
    os.truncate(path, 100_000)
    with pytest.raises(InputError, match=f"{path.name}: .*(cut short|changed while)"):
        source[EVERYTHING]
    with pytest.raises(InputError, match=f"{path.name}: .*cut short"):
        opened(shutil.copy(path, tmp_path / f"another {path.name}"))


def test_a_file_rewritten_in_place_is_noticed(opened, tmp_path):
    path = SAVERS["npy by rows"](tmp_path, np.ones((20, 20)))
    os.utime(path, (0, 0))
    source = opened(path).values
    np.save(path, np.zeros((20, 20)))
    with pytest.raises(InputError, match="changed while it was being read"):
        source[EVERYTHING]


@pytest.mark.parametrize("values", [np.ones((9, 9, 9)), np.full((20, 20), "a"), np.full(200, None)])
def test_what_is_no_matrix_gets_the_usual_error(opened, tmp_path, values):
    np.save(tmp_path / "a.npy", values)
    with pytest.raises(InputError, match=r"not a matrix|not numbers|pickled"):
        opened(tmp_path / "a.npy")


def test_values_in_other_files_are_not_read(opened, tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("a", data=np.eye(20), external=str(tmp_path / "other"))
    with pytest.raises(InputError, match="in other files"):
        opened(tmp_path / "a.h5")


def test_a_chunk_must_fit_in_memory(opened, tmp_path, little_memory):
    zarr.create_array(tmp_path / "a.zarr", data=np.eye(100), chunks=(100, 100))
    with pytest.raises(InputError, match=r"100 x 100 chunks is too large.*store it in chunks"):
        opened(tmp_path / "a.zarr")


@pytest.mark.parametrize(
    ("name", "advice"),
    [
        ("a.csv", "an uncompressed .npy, HDF5 or Zarr file is read a panel"),
        ("a.mtx", "an uncompressed .npy"),
        ("a.parquet", "an uncompressed .npy"),
        ("a.npz", "numpy.save"),
        ("a.mat", "-v7.3"),
        ("a.csv.gz", "decompress it first"),
    ],
)
def test_a_large_file_that_must_be_loaded_gets_advice(
    opened, tmp_path, rng, monkeypatch, name, advice
):
    write_matrix(tmp_path / name, rng.standard_normal((100, 100)))
    monkeypatch.setattr(sizes, "budget_bytes", lambda: 50_000)
    with pytest.raises(InputError, match=advice):
        opened(tmp_path / name)


def test_the_advice_for_matlab_covers_compressed_files(opened, tmp_path, little_memory):
    scipy.io.savemat(tmp_path / "a.mat", {"a": np.eye(100)}, do_compression=True)
    with pytest.raises(InputError, match=r"-v7\.3"):
        opened(tmp_path / "a.mat")


def test_a_huge_npy_in_a_pipe_or_compressed_is_refused_by_its_header(opened, save, monkeypatch):
    header = io.BytesIO()
    fields = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    np.lib.format.write_array_header_1_0(header, fields)
    content = header.getvalue() + bytes(20_000_000)
    pipe = io.BytesIO(content)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(pipe))
    with pytest.raises(InputError, match=r"standard input: .*8 TB.*name in place of a pipe"):
        opened("-")
    assert pipe.tell() < len(content) / 2
    with pytest.raises(InputError, match=r"8 TB.*decompress it first"):
        opened(save(gzip.compress(content, 1), "a.npy.gz"))


@pytest.mark.parametrize(
    ("kind", "advice"), [("npy by rows", "mmap_mode"), ("hdf5", "h5py"), ("zarr 3", "zarr.open")]
)
def test_what_is_too_large_to_load_still_opens(opened, tmp_path, little_memory, kind, advice):
    path = SAVERS[kind](tmp_path, np.eye(100))
    with pytest.raises(InputError, match=f"too large.*{advice}"):
        read_matrix(path)
    assert opened(path).values[99:, 98:].tolist() == [[0, 1]]
