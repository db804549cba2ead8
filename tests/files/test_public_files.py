"""Public files against the shapes and sums that their folders' READMEs state."""

import re

import numpy as np
import pytest
import scipy.io
from scipy.sparse import csc_array

from codedinv.files import read_matrix
from codedinv.protocol.errors import InputError

from support.public_data import public_file


def table_rows(readme):
    lines = readme.read_text().splitlines()
    return [[c.strip() for c in line.split("|")[1:]] for line in lines if line.startswith("| `")]


def listed_matrices(readme):
    for file, _, shapes, counts, sums, *_ in table_rows(readme):
        path = next(readme.parent.glob("*/" + file.strip("`")))
        columns = (column.split("<br>") for column in (shapes, counts, sums))
        for shape, count, total in zip(*columns, strict=True):
            name, sides = re.fullmatch(r"(?:`(.+)` )?(.+)", shape).groups()
            var = name if "<br>" in shapes else None
            shape = tuple(map(int, sides.split(" x ")))
            yield path, var, shape, int(count), complex(total.split()[0])


def test_every_format_sample_has_its_stated_shape_and_sum():
    listed = list(listed_matrices(public_file("formats/README.md")))
    assert len({path for path, *_ in listed}) >= 35
    for path, var, shape, count, total in listed:
        if len(shape) > 2:
            with pytest.raises(InputError, match=" x ".join(map(str, shape))):
                read_matrix(path, var)
            continue
        values = read_matrix(path, var).values
        dense = values.toarray() if isinstance(values, csc_array) else values
        assert (dense.shape, np.count_nonzero(dense)) == (shape, count), (path, var)
        assert dense.sum() == pytest.approx(total, rel=1e-10, abs=1e-12), (path, var)
        assert dense.dtype in (np.float64, np.complex128)


def test_collection_matrices_equal_what_scipy_reads():
    paths = sorted(public_file("matrices").glob("*.mtx*"))
    assert paths
    for path in paths:
        assert (read_matrix(path).values != scipy.io.mmread(path, spmatrix=False)).nnz == 0, path


def test_fortran_exponents_give_the_matrix_of_the_original_file():
    rewritten = read_matrix(public_file("formats/mtx/west0067_d_exponent.mtx")).values
    assert (rewritten != read_matrix(public_file("formats/hb/west0067.rua")).values).nnz == 0


@pytest.mark.parametrize(
    ("name", "var", "expected"),
    [
        ("mtx/2col_array.mtx", None, [[10, 20], [11, 21], [12, 22]]),
        ("mat/v73_array.mat", "a2x2", [[1, 3], [4, 2]]),
        ("octave/octave.dat", "a_complex_matrix", [[1 + 2j, 3 - 4j], [5, -6]]),
    ],
)
def test_nothing_is_transposed(name, var, expected):
    assert read_matrix(public_file(f"formats/{name}"), var).values.tolist() == expected


@pytest.mark.parametrize(
    ("name", "listed"),
    [
        ("mat/testmulti_7.4_GLNX86.mat", "theta"),
        ("mat/v73_sparse.mat", "sparse_eye"),
        ("octave/octave.dat", "a_bool_matrix"),
    ],
)
def test_several_matrices_are_listed(name, listed):
    with pytest.raises(InputError, match=f"{listed}.*--var"):
        read_matrix(public_file(f"formats/{name}"))
