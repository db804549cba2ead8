"""A positive definite matrix, beside SciPy's routines for one."""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.linalg

import codedinv
from benchmarks.speed.measuring import STRAGGLERS, WORKERS, Settings, race, table, timed
from benchmarks.speed.memory import worker_peak

_SIZE = 6000
_Step = tuple[float, np.ndarray, np.ndarray]


def cholesky(_: Settings) -> None:
    rng = np.random.default_rng(_SIZE)
    points, b = rng.uniform(0, 100, (_SIZE, 1)), rng.standard_normal(_SIZE)
    a = np.exp(-np.abs(points - points.T) / 3) + 0.1 * np.eye(_SIZE)
    wanted = _scipy_step(a, b)

    def step_s(step: Callable[[np.ndarray, np.ndarray], _Step]) -> float:
        found: list[_Step] = []
        seconds = timed(lambda: found.append(step(a, b)))
        for ours, theirs in zip(found[0], wanted, strict=True):
            np.testing.assert_allclose(ours, theirs, rtol=1e-8, atol=1e-8)
        return seconds

    with codedinv.LocalCluster(WORKERS, STRAGGLERS) as cluster:
        cluster.inv(np.eye(WORKERS) + 1, scheme="split")  # so that idle includes the libraries
        with worker_peak(cluster.worker_pids) as peak:
            cluster.inv(a)
        inverses = {
            "SciPy": partial(scipy.linalg.inv, a, assume_a="pos", check_finite=False),
            "codedinv": partial(cluster.inv, a),
        }
        steps = {"SciPy": _scipy_step, "codedinv": partial(_our_step, cluster)}
        cases = {
            "The inverse": race({n: partial(timed, f, a) for n, f in inverses.items()}, repeats=3),
            "A step": race({n: partial(step_s, f) for n, f in steps.items()}, repeats=3),
        }
    rows = [(case, *s.values(), s["codedinv"] / s["SciPy"]) for case, s in cases.items()]
    table([f"N = {_SIZE:,}", "SciPy, seconds", "codedinv", "x SciPy"], rows)
    table(
        ["A worker's peak, MB", "S / k"], [(peak[0] / 1e6, a.nbytes / (WORKERS - STRAGGLERS) / 1e6)]
    )


def _scipy_step(a: np.ndarray, b: np.ndarray) -> _Step:
    """What fitting a Gaussian process needs: the determinant, a solve and the diagonal."""
    lower = scipy.linalg.cholesky(a, lower=True, check_finite=False)
    logarithm = 2 * np.log(lower.diagonal()).sum()
    x = scipy.linalg.cho_solve((lower, True), b, check_finite=False)
    inverse = scipy.linalg.lapack.dtrtri(lower, lower=True, overwrite_c=True)[0]
    return logarithm, x, np.einsum("ij,ij->j", inverse, inverse)


def _our_step(cluster: codedinv.LocalCluster, a: np.ndarray, b: np.ndarray) -> _Step:
    with cluster.factor(a) as f:
        return f.slogdet()[1], f.solve(b), f.inv_diagonal()
