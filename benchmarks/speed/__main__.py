"""python -m benchmarks.speed [CASE ...]: print Markdown tables and draw the plots."""

import argparse
import platform
from pathlib import Path

import distributed
import numpy as np
import scipy
from threadpoolctl import threadpool_info

from benchmarks.speed import (
    definite,
    dense,
    diagonal,
    faults,
    growth,
    hosts,
    kept,
    large,
    least_squares,
    model,
    needs,
    other_solvers,
    pieces,
    sharing,
)
from benchmarks.speed.links.case import links
from benchmarks.speed.measuring import CORES, Settings

CASES = {
    "dense": dense.large,
    "small": dense.small,
    "cold": dense.cold,
    "kept": kept.solves,
    "saddle": kept.saddle_points,
    "cholesky": definite.cholesky,
    "hosts": hosts.dense,
    "sparse-hosts": hosts.sparse,
    "losses": faults.losses,
    "delays": faults.delays,
    "uneven": faults.uneven,
    "sparse": other_solvers.sparse,
    "diagonal": diagonal.grid,
    "cg": other_solvers.block_cg,
    "sizes": growth.sizes,
    "workers": growth.workers,
    "needs": needs.compare,
    "streaming": large.streaming,
    "tall": least_squares.tall,
    "sharing": sharing.small_beside_long,
    "pieces": pieces.speeds,
    "model": model.fit,
}
ON_REQUEST = {"largest": large.largest, "narrow": least_squares.narrow, "links": links}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    names = f"of {', '.join(CASES)} (all of these), or {', '.join(ON_REQUEST)}"
    parser.add_argument("cases", nargs="*", metavar="CASE", help=names)
    parser.add_argument("--matrices", type=Path, help="a folder of SuiteSparse .mtx.gz files")
    parser.add_argument("--plots", type=Path, default=Path("build/plots"))
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(CASES | ON_REQUEST):
        parser.error(f"unknown case: {', '.join(unknown)}")
    kernel = threadpool_info()[0].get("architecture", "unknown")
    print(
        f"{CORES} cores, {kernel} BLAS kernels, Python {platform.python_version()}, numpy "
        f"{np.__version__}, SciPy {scipy.__version__}, distributed {distributed.__version__}"
    )
    for name in arguments.cases or CASES:
        print(f"\n## {name}\n", flush=True)
        (CASES | ON_REQUEST)[name](Settings(arguments.matrices, arguments.plots))
