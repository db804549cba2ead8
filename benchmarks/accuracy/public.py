"""The split scheme on SuiteSparse matrices made dense."""

import gc
import warnings
from collections.abc import Iterator

import numpy as np
import scipy.linalg

import codedinv
from benchmarks.accuracy.settings import Settings
from benchmarks.speed.measuring import table
from codedinv.protocol.errors import SingularError
from codedinv.protocol.precise import precise_residual

from support import hard
from support.matrices import dense, lapack_ratio
from support.simulation import World

_CLUSTERS = ((6, 2), (16, 2), (32, 4))
_COLUMNS = 64
_SIMULATED_ORDER_MAX = 5000  # the simulation holds every worker's arrays in one process


def split_on_public_matrices(settings: Settings) -> None:
    if settings.matrices is None:
        print("Skipped: give --matrices.\n")
        return
    print(f"Each cell: LAPACK's ratio; digits claimed; digits right in {_COLUMNS} columns.\n")
    clusters = (f"({n}, {n - s})" for n, s in _CLUSTERS)
    table(["Matrix", "N", "numpy's digits", *clusters], _rows(settings))


def _rows(settings: Settings) -> Iterator[list[object]]:
    assert settings.matrices
    for path in sorted(settings.matrices.glob("*.mtx*")):
        stored, name = codedinv.read_matrix(path).values, path.name.split(".")[0]
        size = stored.shape[0]
        if size != stored.shape[1]:
            continue
        if size > settings.order_max:
            yield [name, size, "skipped", *[""] * len(_CLUSTERS)]
            continue
        reference = _Reference(stored)
        cells = [_cell(reference, *cluster) for cluster in _CLUSTERS]
        yield [name, size, reference.numpys_digits(), *cells]


class _Reference:
    """Some columns of the inverse, from LAPACK's factors and refinement in extra precision."""

    def __init__(self, stored: np.ndarray) -> None:
        self.stored, self.a = stored, dense(stored)
        self._columns = np.random.default_rng(0).permutation(len(self.a))[:_COLUMNS]
        self._rhs = np.eye(len(self.a), dtype=self.a.dtype)[:, self._columns]
        self._truth = np.zeros_like(self._rhs)
        with warnings.catch_warnings(action="ignore"):
            factors = scipy.linalg.lu_factor(self.a)
            for _ in range(5):
                residual = precise_residual(stored, self._truth, self._rhs)
                self._truth += scipy.linalg.lu_solve(factors, residual, check_finite=False)

    def digits(self, inverse: np.ndarray) -> str:
        return f"{-np.log10(hard.worst_error(inverse[:, self._columns], self._truth)):.1f}"

    def numpys_digits(self) -> str:
        try:
            return self.digits(np.linalg.inv(self.a))
        except np.linalg.LinAlgError:
            return "singular"


def _cell(reference: _Reference, workers: int, stragglers: int) -> str:
    gc.collect()  # a simulated cluster is full of cycles
    try:
        x, report = _invert(reference.a, workers, stragglers)
    except SingularError:
        return "singular"
    notes = "" if report.scheme == "split" else " (fell back)"
    notes += f" ({report.replies_rejected} rejected)" if report.replies_rejected else ""
    ratio = lapack_ratio(reference.stored, x)
    return f"{ratio:.0e}; {report.digits:.1f}; {reference.digits(x)}{notes}"


def _invert(a: np.ndarray, workers: int, stragglers: int) -> tuple[np.ndarray, codedinv.Report]:
    if len(a) <= _SIMULATED_ORDER_MAX:
        return World(0, workers).run("inv", a, stragglers=stragglers, scheme="split")
    with codedinv.LocalCluster(workers, stragglers) as cluster:
        return cluster.inv(a, scheme="split", full_output=True)
