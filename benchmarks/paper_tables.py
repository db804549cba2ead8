"""Rerun the paper's four error tables and measure the codes' conditioning. Prints Markdown.

    OPENBLAS_NUM_THREADS=1 python benchmarks/paper_tables.py [--runs 20] [--seed 0]

The paper is Charalambides, Pilanci and Hero, "Secure Linear MDS Coded Matrix Inversion",
arXiv:2207.06271.
"""

import argparse
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from codedinv.protocol.arrays import Array
from codedinv.protocol.codes.generators import balanced_reed_solomon, cyclic
from codedinv.solvers.iterative.solver import IterativeSolver, NotConvergedError, Stopping

NORMS = ("l2", "F", "rF")
RULES = {"sd": "gradient", "cg": "step"}
EPSILON_EXPONENTS = {"sd": (-1, -2, -3, -4, -5), "cg": (-3, -4, -5, -6, -7)}
CODES = {"brs": balanced_reed_solomon, "cyclic": cyclic}
CODE_SIZES = ((4, 3), (6, 4), (12, 9), (16, 12), (32, 24), (64, 56), (128, 112))
SUBSETS_MAX = 2000


@dataclass(frozen=True)
class Experiment:
    shape: tuple[int, int]
    deviation: int
    method: str
    # The paper's orders of magnitude, as powers of ten: a row per norm, an entry per epsilon.
    published: tuple[tuple[int, ...], ...]

    @property
    def title(self) -> str:
        rows, columns = self.shape
        return (
            f"{'Inverse' if rows == columns else 'Pseudoinverse'} of {rows} x {columns},"
            f" entries N(0, 1) times {self.deviation},"
            f" {self.method.upper()} with the {RULES[self.method]} rule"
        )


EXPERIMENTS = (
    Experiment((100, 100), 50, "sd", ((-2, -5, -7, -9, -12),) * 3),
    Experiment((100, 100), 50, "cg", (*((-3, -5, -8, -11, -12),) * 2, (-3, -5, -7, -10, -12))),
    Experiment((100, 50), 1, "sd", ((-4, -6, -8, -10, -12), *((-5, -7, -9, -11, -13),) * 2)),
    Experiment((100, 50), 1, "cg", ((-4, -6, -8, -10, -12), *((-2, -3, -8, -10, -12),) * 2)),
)


@dataclass(frozen=True)
class Run:
    errors: tuple[float, ...]  # one for each of NORMS
    iterations: int


def invert(matrix: Array, method: str, epsilon: float) -> tuple[Array, int]:
    """Algorithm 1: minimise |Ab - e_i|^2 for each column. Also returns the iterations."""
    stopping = Stopping(RULES[method], epsilon, max_iterations=0)
    solver = IterativeSolver(matrix, method, stopping, definite=False, least_squares=False)
    return solver.solve(np.eye(len(matrix))), solver.iterations


def pseudoinvert(matrix: Array, method: str, epsilon: float) -> tuple[Array, int]:
    """Algorithm 2. The Gram matrix is symmetric, so its inverse's columns are the rows wanted."""
    columns, iterations = invert(matrix.T @ matrix, method, epsilon)
    return columns.T @ matrix.T, iterations


def converged_runs(matrices: Iterable[Array], method: str, epsilon: float) -> Iterator[Run]:
    for matrix in matrices:
        algorithm = invert if matrix.shape[0] == matrix.shape[1] else pseudoinvert
        try:
            estimate, iterations = algorithm(matrix, method, epsilon)
        except NotConvergedError:
            continue
        exact = np.linalg.pinv(matrix)
        spectral, frobenius = (float(np.linalg.norm(estimate - exact, kind)) for kind in (2, None))
        yield Run((spectral, frobenius, frobenius / float(np.linalg.norm(exact))), iterations)


def error_table(experiment: Experiment, runs: int, seed: int) -> str:
    rng = np.random.default_rng(seed)
    matrices = experiment.deviation * rng.standard_normal((runs, *experiment.shape))
    exponents = EPSILON_EXPONENTS[experiment.method]
    columns = [list(converged_runs(matrices, experiment.method, 10.0**e)) for e in exponents]
    rows = []
    for index, (norm, published) in enumerate(zip(NORMS, experiment.published, strict=True)):
        errors = [np.array([run.errors[index] for run in column]) for column in columns]
        rows += [
            [f"{norm} error, paper", *(f"O(1e{exponent})" for exponent in published)],
            [f"{norm} error, plain", *(mean(values, ".1e") for values in errors)],
            [f"{norm} error, squared", *(mean(values**2, ".1e") for values in errors)],
        ]
    counts = [np.array([run.iterations for run in column]) for column in columns]
    rows += [
        ["iterations of the slowest column", *(mean(values, ",.0f") for values in counts)],
        ["runs capped or stalled, left out", *(str(runs - len(column)) for column in columns)],
    ]
    conditions = np.linalg.cond(matrices)
    return (
        f"## {experiment.title}\n\n"
        f"Means of {runs} runs. Condition numbers: median {np.median(conditions):,.1f},"
        f" worst {conditions.max():,.1f}.\n\n"
        + markdown(["epsilon", *(f"1e{exponent}" for exponent in exponents)], rows)
    )


def row_subsets(n: int, k: int, seed: int) -> list[list[int]]:
    if math.comb(n, k) <= SUBSETS_MAX:
        return [list(subset) for subset in combinations(range(n), k)]
    rng = np.random.default_rng([seed, n, k])
    return [list(rng.choice(n, k, replace=False)) for _ in range(SUBSETS_MAX)]


def conditioning_table(seed: int) -> str:
    rows = []
    for n, k in CODE_SIZES:
        subsets = row_subsets(n, k, seed)
        coverage = "all" if len(subsets) == math.comb(n, k) else "random"
        row = [f"({n}, {k})", f"{coverage} {len(subsets):,}"]
        for build in CODES.values():
            generator = build(n, k)
            conditions = [np.linalg.cond(generator[subset]) for subset in subsets]
            figures = np.percentile(conditions, [50, 99, 100], method="higher")
            row += [f"{figure:.1e}" for figure in figures]
        rows.append(row)
    header = [f"{code} {figure}" for code in CODES for figure in ("median", "p99", "worst found")]
    return (
        "## Conditioning of the codes\n\n"
        "The 2-norm condition number of k of the generator's n rows.\n\n"
        + markdown(["(n, k)", "subsets", *header], rows)
    )


def mean(values: Array, style: str) -> str:
    return format(values.mean(), style) if values.size else "-"


def markdown(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---", *["---:"] * (len(header) - 1)], *rows]
    return "".join(f"| {' | '.join(cells)} |\n" for cells in lines)


def main() -> None:
    parser = argparse.ArgumentParser(description="Rerun the paper's tables.")
    parser.add_argument("--runs", type=int, default=20, help="matrices for each table")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    if options.runs < 1 or options.seed < 0:
        parser.error("--runs must be positive and --seed must not be negative")
    print(
        f"# The paper's tables, seed {options.seed}\n\n"
        "l2 and F are the spectral and Frobenius norms of the error, and rF is F over the exact"
        " result's Frobenius norm. Both solvers run on |Ax - b|^2. The paper gives no step size"
        " for SD; ours is 0.9 of the exact line search's.\n"
    )
    for experiment in EXPERIMENTS:
        print(error_table(experiment, options.runs, options.seed), flush=True)
    print(conditioning_table(options.seed), end="")


if __name__ == "__main__":
    main()
