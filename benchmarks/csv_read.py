"""How long `read_matrix` takes on a large CSV file, relative to `numpy.loadtxt`.

Usage: python benchmarks/csv_read.py [--size 3000] [--repeats 3]

The two alternate in one process and are timed by CPU use, so other load matters little.
Exits with status 1 if a ratio is over the target.
"""

import argparse
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from codedinv.files import read_matrix, write_matrix

RATIO_MAX = 1.5


def cpu_seconds(action: Callable[[], object]) -> float:
    start = time.process_time()
    action()
    return time.process_time() - start


def compare(title: str, ours: Path, plain: Path, repeats: int) -> float:
    """NumPy always reads the plain file, since it cannot read labels."""
    pairs = [
        (
            cpu_seconds(lambda: read_matrix(ours)),
            cpu_seconds(lambda: np.loadtxt(plain, delimiter=",")),
        )
        for _ in range(repeats)
    ]
    ours_s, numpy_s = map(min, zip(*pairs, strict=True))
    print(f"{title:<22}{ours_s:>10.2f} s{numpy_s:>10.2f} s{ours_s / numpy_s:>8.2f}", flush=True)
    return float(ours_s / numpy_s)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--size", type=int, default=3000)
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    values = np.random.default_rng(0).normal(size=(arguments.size, arguments.size))
    labels = [f"sector {index}" for index in range(arguments.size)]
    print(f"{'file':<22}{'read_matrix':>12}{'loadtxt':>12}{'ratio':>8}")
    with tempfile.TemporaryDirectory() as folder:
        plain, labelled = Path(folder, "plain.csv"), Path(folder, "labelled.csv")
        write_matrix(plain, values)
        write_matrix(labelled, values, labels, labels)
        ratios = [
            compare("17 digits", plain, plain, arguments.repeats),
            compare("17 digits, labelled", labelled, plain, arguments.repeats),
        ]
        np.savetxt(plain, 10 * values, fmt="%d", delimiter=",")
        ratios.append(compare("small integers", plain, plain, arguments.repeats))
    return int(max(ratios) > RATIO_MAX)


if __name__ == "__main__":
    sys.exit(main())
