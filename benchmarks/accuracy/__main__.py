"""python -m benchmarks.accuracy [CASE ...]: print the tables of docs/accuracy.md.

Jobs run on the tests' simulated cluster: the real plans, checks and solvers, in one process.
Only the largest public matrices get a real one.
"""

import argparse
import logging
import os
import sys
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.path.append(str(Path(__file__).resolve().parents[2] / "tests"))

from benchmarks.accuracy import codes, margins, public, suite
from benchmarks.accuracy.settings import Settings

CASES = {
    "suite": suite.hard_families,
    "replies": codes.extra_replies,
    "mixing": codes.digits_lost_to_mixing,
    "public": public.split_on_public_matrices,
    "margins": margins.honest_errors,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"of {', '.join(CASES)} (all)")
    parser.add_argument("--draws", type=int, default=120, help="for each row of suite and replies")
    parser.add_argument("--first-seed", type=int, default=0, help="of suite's draws")
    parser.add_argument("--matrices", type=Path, help="a folder of Matrix Market files, for public")
    parser.add_argument("--order-max", type=int, default=2500, help="public skips larger matrices")
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"unknown case: {', '.join(unknown)}")
    if arguments.draws < 1:
        parser.error("--draws must be at least 1")
    if arguments.first_seed < 0:
        parser.error("--first-seed must be at least 0")
    if arguments.matrices and not arguments.matrices.is_dir():
        parser.error(f"{arguments.matrices} is not a folder")
    settings = Settings(
        arguments.draws, arguments.first_seed, arguments.matrices, arguments.order_max
    )
    logging.disable(logging.WARNING)
    for name in arguments.cases or CASES:
        print(f"## {name}\n", flush=True)
        CASES[name](settings)
