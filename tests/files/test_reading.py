"""What holds for every format: sources, options, limits and imports."""

import gzip
import io
import subprocess
import sys
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io

from codedinv.files import check_output, read_matrix, sizes, write_matrix
from codedinv.protocol.errors import InputError


def test_standard_input_may_be_compressed(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(b"1,2\n3,4\n"))))
    assert read_matrix("-").values.tolist() == [[1, 2], [3, 4]]
    with pytest.raises(InputError, match="standard input: it is empty"):
        read_matrix("-")


OPTIONS = "labels delimiter decimal encoding layout range levels blanks symmetry fill_diagonal"


@pytest.mark.parametrize("option", OPTIONS.split())
def test_a_bad_option_is_named(save, option):
    with pytest.raises(InputError, match=f"--{option.replace('_', '-')} takes"):
        read_matrix(save("1"), **{option: "nonsense"})


def npy_header(shape):
    stream = io.BytesIO()
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(stream, header)
    return stream.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        npy_header((10**7, 10**7)),
        np.array([0, 10**6, 10**5, 0, 2], "<i4").tobytes() + b"A\0" + bytes(8),
        "%%MatrixMarket matrix array real general\n10000000 10000000\n1\n",
        "%%MatrixMarket matrix coordinate real general\n9 9 1000000000000\n1 1 1\n",
        "%%MatrixMarket matrix coordinate real general\n1000000000000 1000000000000 1\n1 1 1\n",
        "title\n 3 1 1 1\nRUA 2 1000000000000 2 0\n(3I1) (2I1) (2F3.1)\n",
        "# name: a\n# type: matrix\n# rows: 10000000\n# columns: 10000000\n 1\n",
    ],
)
def test_an_absurd_size_is_refused_from_the_header(save, content):
    with pytest.raises(InputError, match="too large: it needs"):
        read_matrix(save(content))


def test_an_absurd_hdf5_dataset_is_refused(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("a", (10**7, 10**7), "f8", chunks=(10, 10))
    with pytest.raises(InputError, match="too large: it needs"):
        read_matrix(tmp_path / "a.h5")


def test_expansion_is_limited(tmp_path, save, monkeypatch):
    monkeypatch.setattr(sizes, "EXPANSION_FREE_BYTES", 10**6)
    zeros = b"0," * 10**6
    with zipfile.ZipFile(tmp_path / "a.npz", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.npy", zeros)
    scipy.io.savemat(tmp_path / "a.mat", {"s": {"a": np.zeros((500, 500))}}, do_compression=True)
    for path in (save(gzip.compress(zeros)), tmp_path / "a.npz", tmp_path / "a.mat"):
        with pytest.raises(InputError, match="expands past 1 MB"):
            read_matrix(path)


@pytest.mark.parametrize(
    ("suffix", "module"), [("xlsx", "openpyxl"), ("parquet", "pyarrow"), ("h5", "h5py")]
)
def test_a_missing_extra_is_named_with_its_command(tmp_path, monkeypatch, suffix, module):
    path = tmp_path / f"a.{suffix}"
    write_matrix(path, np.eye(2))
    monkeypatch.setitem(sys.modules, module, None)
    for use in (read_matrix, check_output):
        with pytest.raises(InputError, match=rf"a\.{suffix}.*pip install {module}"):
            use(path)


def test_reading_a_pipe_of_text_imports_nothing_heavy():
    script = (
        "import sys; from codedinv.files import read_matrix;"
        "print(read_matrix('/dev/stdin').values.sum(),"
        " {'scipy.io', 'h5py', 'openpyxl', 'pyarrow', 'pandas', 'zarr'} & set(sys.modules))"
    )
    output = subprocess.check_output([sys.executable, "-c", script], input="1,2", text=True)
    assert output == "3.0 set()\n"


def test_fractions_are_not_taken_for_labels(tmp_path):
    (tmp_path / "a.csv").write_text("1/2,1/3\n1/4,1\n")
    with pytest.raises(ValueError, match=r"line \d"):
        read_matrix(tmp_path / "a.csv")
