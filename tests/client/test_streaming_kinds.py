"""The libraries' own large arrays, as matrices and as `out`."""

import subprocess
import sys
import tracemalloc
from contextlib import ExitStack

import dask.array
import h5py
import numpy as np
import pytest
import zarr
from numpy.lib.format import open_memmap
from numpy.testing import assert_allclose

from codedinv.protocol.wire import tiles

from support.cases import long_after

KINDS = ["memmap by rows", "memmap by columns", "hdf5", "hdf5 in chunks", "zarr", "zarr in shards"]
SIZE = 1100
"""A little over one tile."""


@pytest.fixture
def stored(tmp_path):
    """Makes an empty array on disk."""

    def make(kind, name, shape, dtype=float):
        path, chunks = tmp_path / name, (250, 200)[: len(shape)]
        if kind.startswith("memmap"):
            return open_memmap(path, "w+", dtype, shape, fortran_order=kind.endswith("columns"))
        if kind.startswith("hdf5"):
            file = files.enter_context(h5py.File(path, "w"))
            return file.create_dataset("a", shape, dtype, chunks=(kind != "hdf5") or None)
        shards = tuple(2 * side for side in chunks) if kind.endswith("shards") else None
        return zarr.create_array(path, shape=shape, dtype=dtype, chunks=chunks, shards=shards)

    with ExitStack() as files:
        yield make


@pytest.fixture
def a(rng):
    assert tiles.TILE_BYTES < 8 * SIZE**2
    return rng.standard_normal((SIZE, SIZE))


def assert_inverse(a, x):
    assert_allclose(a @ np.asarray(x[:, :]), np.eye(len(a)), atol=1e-8)


@pytest.mark.parametrize(("kind", "out_kind"), long_after(2, zip(KINDS, KINDS[::-1], strict=True)))
def test_each_kind_is_read_and_written(cluster, stored, a, kind, out_kind):
    source, out = stored(kind, "a", a.shape), stored(out_kind, "x", a.shape)
    source[:, :] = a
    assert cluster.inv(source, out=out, workers=3, stragglers=1) is out
    assert_inverse(a, out)
    assert np.array_equal(source[:, :], a)


@pytest.mark.parametrize("kind", ["memmap by rows", "hdf5", "zarr"])
def test_the_result_may_overwrite_the_matrix(cluster, stored, a, kind):
    both = stored(kind, "a", a.shape)
    both[:, :] = a
    cluster.inv(both, out=both, workers=3, stragglers=1)
    assert_inverse(a, both)


@pytest.mark.parametrize("kind", ["memmap by rows", "hdf5", "zarr"])
def test_a_vector_goes_into_a_vector(cluster, stored, rng, kind):
    a = rng.standard_normal((30, 30))
    b, out = stored(kind, "b", (30,), "i4"), stored(kind, "x", (30,))
    b[:] = np.arange(30)
    cluster.solve(a, b, out=out)
    assert_allclose(a @ out[:], np.arange(30), atol=1e-10)


def test_a_dask_array_is_computed_a_part_at_a_time(cluster, a):
    seen = []

    def doubled(block):
        seen.append(block.size)
        return 2 * block

    lazy = dask.array.from_array(a, chunks=((300, 300, 500), 400)).map_blocks(doubled, meta=a[:0])
    assert_inverse(2 * a, cluster.inv(lazy, workers=3, stragglers=1))
    assert a.size <= sum(seen) <= 2 * a.size


def test_a_nan_on_disk_is_named_and_out_is_left_alone(cluster, stored, a):
    source, out = stored("hdf5", "a", a.shape, "f4"), stored("zarr", "x", a.shape)
    a[1090, 7] = np.nan
    source[:, :], out[:, :] = a, 5
    with pytest.raises(ValueError, match="NaN at row 1091, column 8"):
        cluster.inv(source, out=out)
    assert (out[:, :] == 5).all()


def test_what_cannot_be_written_is_refused_before_the_job(cluster, tmp_path):
    np.save(tmp_path / "x.npy", np.zeros((2, 2)))
    zarr.save_array(tmp_path / "x.zarr", np.zeros((2, 2)))
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file["x"] = np.zeros((2, 2))
    with h5py.File(tmp_path / "x.h5") as file:
        targets = np.load(tmp_path / "x.npy", "r"), zarr.open(tmp_path / "x.zarr", mode="r")
        for out in (*targets, file["x"]):
            with pytest.raises(ValueError, match="cannot write to out"):
                cluster.inv(np.eye(2), out=out, progress=lambda _: pytest.fail("the job started"))


def test_the_client_holds_a_few_tiles_and_never_the_matrix(cluster, stored, a, monkeypatch):
    monkeypatch.setattr(tiles, "TILE_BYTES", 2**17)
    source, out = stored("hdf5", "a", a.shape), stored("memmap by columns", "x", a.shape)
    source[:, :] = a
    tracemalloc.start()
    try:
        cluster.inv(source, out=out, workers=3, stragglers=1)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert_inverse(a, out)
    assert peak < a.nbytes / 2


def test_a_real_result_goes_into_a_complex_dataset(cluster, stored):
    out = stored("hdf5", "x", (2, 2), complex)
    cluster.inv(np.diag([2.0, 4.0]), out=out)
    assert_allclose(out[:, :], np.diag([0.5, 0.25]), atol=1e-14)


def test_a_thread_that_outlives_the_main_one_can_still_send_tiles(cluster):
    script = (
        "import sys, threading, codedinv, scipy.sparse\n"
        "client = codedinv.Client(*sys.argv[1:])\n"
        "def late():\n"
        "    threading.main_thread().join()\n"
        "    print(round(client.solve([[2.0]], scipy.sparse.csr_array([[6.0]]))[0, 0]))\n"
        "threading.Thread(target=late).start()"
    )
    command = [sys.executable, "-P", "-c", script, cluster.address, cluster.key]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert done.stdout == "3\n", done.stderr
