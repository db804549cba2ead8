"""Sparse LU and block CG, against SciPy."""

from functools import partial

import numpy as np
import scipy.sparse.linalg

import codedinv
from benchmarks.speed.measuring import STRAGGLERS, WORKERS, Settings, gaussian, race, table, timed


def sparse(settings: Settings) -> None:
    if settings.matrices is None:
        print("Skipped: give --matrices a folder with add32, bcsstk16 and bayer10 as .mtx.gz.")
        return
    names = ("add32", "bcsstk16", "bayer10")
    matrices = {n: codedinv.read_matrix(settings.matrices / f"{n}.mtx.gz").values for n in names}
    rows = []
    with codedinv.LocalCluster(WORKERS, STRAGGLERS) as ours:
        for name in names[:2]:
            a = matrices[name]
            runs = {
                "brs": partial(ours.inv, a),
                "rateless": partial(ours.inv, a, code="rateless"),
                "scipy": partial(scipy.sparse.linalg.inv, a),
            }
            seconds = race({n: partial(timed, run, a) for n, run in runs.items()}, repeats=3)
            rows.append((name, *seconds.values(), seconds["scipy"] / seconds["brs"]))
        table(["Seconds", "codedinv", "rateless", "scipy.sparse.linalg.inv", "SciPy x ours"], rows)
        _, report = ours.inv(matrices["bayer10"], full_output=True)
    print(f"bayer10: {report.seconds:.1f} s, check ratio {report.check_ratio:.1g} (limit 30)")


def block_cg(_: Settings) -> None:
    size = 2000
    noise = gaussian(size) / np.sqrt(size)
    a, identity = noise @ noise.T + np.eye(size), np.eye(size)
    results = {}

    def by_columns(rtol: float) -> None:
        columns = [scipy.sparse.linalg.cg(a, unit, rtol=rtol)[0] for unit in identity]
        results["SciPy, column by column"] = np.column_stack(columns)

    def residual(x: np.ndarray) -> float:
        return float(np.linalg.norm(a @ x - identity) / np.sqrt(size))

    with codedinv.LocalCluster(WORKERS, STRAGGLERS) as ours:
        mine = timed(lambda: results.update(codedinv=ours.inv(a, solver="cg", rtol=1e-8)))
    # SciPy is asked for no more than we reached.
    theirs = timed(partial(by_columns, residual(results["codedinv"])))
    rows = zip(
        results, (mine, theirs), map(residual, results.values()), (1.0, theirs / mine), strict=True
    )
    table(["CG, N = 2,000", "Seconds", "Residual", "x ours"], rows)
