"""ScaLAPACK's inverse, with an MPI process on each core. Run as a module, this is one of them.

The time leaves out dealing the matrix to the processes and collecting the result.
"""

import ctypes
import ctypes.util
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_info

from benchmarks.speed.measuring import CORES, verify

_LIBRARY = ctypes.util.find_library("scalapack-openmpi")
_ON_THIS_HOST = ("--mca", "btl", "self,vader", "--mca", "oob_tcp_if_include", "lo")
_RUN_S_MAX = 900

IS_INSTALLED = bool(_LIBRARY and shutil.which("mpirun"))


def inverse_seconds(matrix: np.ndarray, block: int) -> float:
    launch = ["mpirun", "--allow-run-as-root", "--oversubscribe", *_ON_THIS_HOST, "-n", str(CORES)]
    launch += ["--bind-to", "none", "-x", "OPENBLAS_NUM_THREADS=1"]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "a.npy")
        np.save(path, np.asfortranarray(matrix))
        command = [*launch, sys.executable, "-m", __name__, str(path), str(block)]
        run = subprocess.run(command, stdout=subprocess.PIPE, check=True, timeout=_RUN_S_MAX)
        verify(matrix, np.load(path))
    return max(map(float, run.stdout.split()))


def _invert_own_part(path: str, block: int) -> float:
    """The inverse replaces the matrix in its file."""
    known = len(threadpool_info())
    library = ctypes.CDLL(_LIBRARY, ctypes.RTLD_GLOBAL)
    if len(threadpool_info()) == known:
        raise SystemExit("ScaLAPACK has only the slow reference BLAS; install libopenblas0-pthread")
    rank, count, context, info = (ctypes.c_int() for _ in range(4))
    library.Cblacs_pinfo(ctypes.byref(rank), ctypes.byref(count))
    rows = max(
        d for d in range(1, count.value + 1) if count.value % d == 0 and d * d <= count.value
    )
    grid = (rows, count.value // rows)
    library.Cblacs_get(-1, 0, ctypes.byref(context))
    library.Cblacs_gridinit(ctypes.byref(context), b"Row", *grid)

    whole = np.load(path, mmap_mode="r+")
    size, places = len(whole), divmod(rank.value, grid[1])
    blocks = np.arange(size) // block
    own = np.ix_(*(np.flatnonzero(blocks % n == at) for n, at in zip(grid, places, strict=True)))
    part = np.asfortranarray(whole[own])
    layout = np.array([1, context.value, size, size, block, block, 0, 0, len(part)], np.intc)
    pivots = np.empty(size + block, np.intc)
    work, integers = np.empty(2 * size * block), np.empty(2 * (size + block), np.intc)
    located = (part.ctypes, _number(1), _number(1), layout.ctypes, pivots.ctypes)
    spaces = (work.ctypes, _number(len(work)), integers.ctypes, _number(len(integers)))

    library.Cblacs_barrier(context, b"All")
    began = time.perf_counter()
    library.pdgetrf_(_number(size), _number(size), *located, ctypes.byref(info))
    library.pdgetri_(_number(size), *located, *spaces, ctypes.byref(info))
    seconds = time.perf_counter() - began
    whole[own] = part
    library.Cblacs_exit(0)
    return seconds


def _number(value: int) -> object:
    return ctypes.byref(ctypes.c_int(value))


if __name__ == "__main__":
    # One write, or the lines of two processes can run together.
    sys.stdout.write(f"{_invert_own_part(sys.argv[1], int(sys.argv[2]))}\n")
