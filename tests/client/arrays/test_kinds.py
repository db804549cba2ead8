"""Masks, sparse arrays, the order of axes, and precision."""

from collections import deque
from contextlib import ExitStack
from pathlib import Path

import dask.array
import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
import xarray as xr
from numpy.testing import assert_allclose
from scipy.linalg import LinAlgWarning

import codedinv
from codedinv import InputError
from codedinv.files.panels.sources import open_matrix

from support.public_data import public_file
from support.routes import request, save, sent, upload
from support.stored import SAVERS

A = np.array([[1.0, 2], [0, 1]])
WIDE = np.arange(6.0).reshape(2, 3)
MASKED = np.ma.masked_equal(A, 0)
JLD2, JLD = b"HDF5-based Julia Data Format, version 0.2.0", b"Julia data file (HDF5), version 0.1.3"


@pytest.mark.parametrize(
    "make",
    [
        lambda: dask.array.from_array(MASKED, chunks=1),
        lambda: list(dask.array.from_array(MASKED)),
        lambda: list(MASKED),
        lambda: deque(MASKED),
        lambda: ([1, 2], MASKED[1]),
        lambda: [list(row) for row in MASKED * 1j],
    ],
)
def test_a_mask_is_never_dropped(either_size, tmp_path, make):
    with pytest.raises(InputError, match="masked entries, such as at row 2, column 1"):
        sent(make())
    with pytest.raises(InputError, match="masked entries"):
        codedinv.write_matrix(tmp_path / "a.npy", make())


def test_rows_whose_masks_hide_nothing_are_numbers():
    assert np.array_equal(sent(list(np.ma.array(A, mask=False))), A)


@pytest.mark.parametrize("wrap", [lambda given: given, xr.DataArray])
def test_pydatas_sparse_arrays_stay_sparse(sparse, wrap):
    job = request("solve", wrap(sparse.COO.from_numpy(A)), sparse.COO.from_numpy(A[1]))
    assert job.spec.stored == 3 and job.whole_arrays["values"].tolist() == [1, 2, 1]
    assert upload(job, "rhs").tolist() == [[0], [1]]
    assert request("inv_entries", A, wrap(sparse.COO.from_numpy(A))).spec.wanted_entries == 3


def test_a_sparse_array_may_be_filled_with_another_number(sparse):
    assert np.array_equal(sent(sparse.COO.from_numpy(A, fill_value=1.0)), A)


def by_columns(folder, head, values):
    with h5py.File(folder / "a.h5", "w", userblock_size=512) as file:
        names = {JLD2: "re,im", JLD: "re_,im_"}.get(head, "real,imag")
        pairs = np.rec.fromarrays([values.real.T, values.imag.T], names=names)
        file["a"] = pairs if np.iscomplexobj(values) else values.T
        if head.startswith(b"MATLAB"):
            file["a"].attrs["MATLAB_class"] = np.bytes_("double")
        if head == JLD:
            file["_refs/00000001"] = np.eye(2)
    with (folder / "a.h5").open("r+b") as file:
        file.write(head)
    return folder / "a.h5"


@pytest.mark.parametrize("route", ["read_matrix", "command", "dataset", "dask"])
@pytest.mark.parametrize("head", [b"MATLAB 7.3", JLD2, JLD])
@pytest.mark.parametrize("unit", [1, 1 - 2j])
def test_what_is_stored_by_columns_is_read_so(tmp_path, opened, either_size, route, head, unit):
    assert np.array_equal(sent(opened(route, by_columns(tmp_path, head, WIDE * unit))), WIDE * unit)


@pytest.mark.parametrize("head", [b"MATLAB 7.3", JLD2])
def test_other_libraries_turn_it_too_or_bring_a_warning(tmp_path, files, opened, head):
    path = by_columns(tmp_path, head, WIDE)
    assert np.array_equal(sent(opened("netCDF4", path)), WIDE)
    assert np.array_equal(sent(files.enter_context(h5py.File(path, driver="core"))["a"]), WIDE)
    with pytest.warns(LinAlgWarning, match="xarray opens its transpose"):
        sent(files.enter_context(xr.open_dataset(path, engine="netcdf4")).a)


def test_a_stream_hides_whether_julia_wrote_it(tmp_path):
    path = by_columns(tmp_path, JLD2, WIDE)
    warns = pytest.warns(LinAlgWarning, match="open the file by its name")
    with path.open("rb") as stream, h5py.File(stream) as file, warns:
        sent(file["a"])


def test_a_row_that_matlab_itself_saved(either_size):
    path = Path(scipy.io.__file__).parent / "matlab/tests/data/testhdf5_7.4_GLNX86.mat"
    if not path.exists():
        pytest.skip("this SciPy comes without its tests' data")
    row = [np.linspace(0, 2 * np.pi, 9)]
    with ExitStack() as files:
        assert_allclose(sent(open_matrix(files, str(path))), row)
    with h5py.File(path) as file:
        assert_allclose(sent(file["testdouble"]), row)


def test_a_dataset_that_matlab_itself_saved():
    with h5py.File(public_file("formats/mat/v73_array.mat")) as file:
        for a in (file["a2x2"], dask.array.from_array(file["a2x2"])):
            assert sent(a).tolist() == [[1, 3], [4, 2]]


def test_a_solve_with_a_matlab_dataset(tmp_path, opened, cluster):
    a = opened("dataset", by_columns(tmp_path, b"MATLAB 7.3", A))
    assert_allclose(cluster.solve(a, [3, 1]), [1, 1])


def test_the_shape_that_matlab_stores_for_an_empty_array_is_no_vector(tmp_path):
    with h5py.File(tmp_path / "b.mat", "w") as file:
        b = file.create_dataset("b", data=[0, 3])
        b.attrs.update(MATLAB_class=np.bytes_("double"), MATLAB_empty=1)
        with pytest.raises(InputError, match="an empty array"):
            request("solve", A, b)


def test_the_marks_of_pytables_and_of_pandas_are_told_apart(tmp_path):
    path = tmp_path / "a.h5"
    with h5py.File(path, "w") as file:
        file.attrs.update(CLASS=np.bytes_("GROUP"), PYTABLES_FORMAT_VERSION=np.bytes_("2.1"))
        file.create_dataset("a", data=WIDE).attrs["CLASS"] = np.bytes_("ARRAY")
    assert np.array_equal(sent(codedinv.read_matrix(path)), WIDE)
    with h5py.File(path, "a") as file:
        file["frame/block0_values"] = A
        file["frame"].attrs["pandas_type"] = np.bytes_("frame")
    with pytest.raises(InputError, match="pandas' own kind"):
        codedinv.read_matrix(path, "frame")


def test_pytables_plain_arrays_are_read_and_pandas_frames_are_not(tmp_path, either_size, opened):
    path, tables = tmp_path / "a.h5", pytest.importorskip("tables")
    with tables.open_file(path, "w") as file:
        assert np.array_equal(sent(file.create_array("/", "a", WIDE)), WIDE)
    assert np.array_equal(sent(opened("read_matrix", path)), WIDE)
    pd.DataFrame(A).to_hdf(path, key="frame")
    assert np.array_equal(codedinv.read_matrix(path, "a").values, WIDE)
    for var in (None, "frame", "frame.block0_values"):
        with pytest.raises(InputError, match="pandas' own kind"):
            codedinv.read_matrix(path, var)


def test_pytables_view_of_a_matlab_file_is_turned_too(tmp_path, tables):
    with tables.open_file(by_columns(tmp_path, b"MATLAB 7.3", WIDE)) as file:
        assert np.array_equal(sent(file.root.a), WIDE)


def test_a_filter_that_h5py_lacks_is_named(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("a", data=A, compression=400, allow_unknown_filter=True)
    with pytest.raises(InputError, match="compressed with filter 400, which h5py lacks"):
        codedinv.read_matrix(tmp_path / "a.h5")


def test_classic_netcdf_is_named(tmp_path):
    xr.DataArray(A).to_netcdf(tmp_path / "a.nc", engine="scipy")
    with pytest.raises(InputError, match="NetCDF's classic format; convert it"):
        codedinv.read_matrix(tmp_path / "a.nc")


def single_files():
    def plain(name, write):
        return lambda folder, a: (write(folder / name, a), folder / name)[1]

    def octave(path, a):
        heading = "name: a\ntype: float matrix\nrows: 6\ncolumns: 6"
        np.savetxt(path, a, "%.9g", header=heading)

    return SAVERS | {
        "grm": plain("a.grm.bin", lambda path, a: a[np.tril_indices(len(a))].tofile(path)),
        "npz": plain("a.npz", np.savez),
        "sparse": plain("a.npz", lambda p, a: scipy.sparse.save_npz(p, scipy.sparse.csr_array(a))),
        "mat": plain("a.mat", lambda path, a: scipy.io.savemat(path, {"a": a})),
        "octave": plain("a.txt", octave),
        "parquet": plain("a.parquet", lambda path, a: pd.DataFrame(a).to_parquet(path)),
    }


@pytest.fixture
def centred(rng):
    """It has rank 5, but for the rounding to float32."""
    genes = rng.standard_normal((6, 40))
    genes -= genes.mean(axis=0)
    return np.float32(genes @ genes.T / 40)


def assert_warns_of_float32(a):
    job = request("pinv", a)
    answer = job.empty_answer()
    answer.figures["rcond"] = 1e-8
    with pytest.warns(LinAlgWarning, match="precision of its own float32"):
        job.present(answer)


@pytest.mark.parametrize("kind", single_files())
@pytest.mark.parametrize("route", ["read_matrix", "command"])
@pytest.mark.filterwarnings("ignore:.*it has no labels")
def test_a_file_keeps_the_precision_that_it_had(tmp_path, opened, in_panels, centred, kind, route):
    assert_warns_of_float32(opened(route, single_files()[kind](tmp_path, centred)))


@pytest.mark.parametrize("route", ["dataset", "xarray", "netCDF4"])
def test_scaling_float32_adds_no_precision(tmp_path, opened, centred, route):
    path = save(tmp_path, "netcdf", xr.DataArray(centred), dtype="f4", scale_factor=2.0)
    assert_warns_of_float32(opened(route, path))


def test_a_frame_is_as_precise_as_its_worst_column(centred):
    assert_warns_of_float32(pd.DataFrame(centred).astype({0: float}))


def test_the_pseudoinverse_of_a_centred_relationship_matrix(tmp_path, centred, cluster):
    (tmp_path / "a.grm.id").write_text("".join(f"f p{number}\n" for number in range(6)))
    a = codedinv.read_matrix(single_files()["grm"](tmp_path, centred))
    with pytest.warns(LinAlgWarning, match="precision of its own float32"):
        cluster.pinv(a)


@pytest.mark.parametrize("dtype", ["f8", "f4", "i2"])
def test_a_cast_of_a_dataset_is_still_that_dataset(tmp_path, either_size, dtype):
    with h5py.File(by_columns(tmp_path, JLD2, WIDE * 2), "a") as file:
        file["a"].attrs["scale_factor"] = 0.5
        assert np.array_equal(sent(file["a"].astype(dtype)), WIDE)
