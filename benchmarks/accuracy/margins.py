"""How near honest work comes to each limit of the checks: the largest error over its bound."""

import contextlib
import sys
from collections import defaultdict
from collections.abc import Iterator
from typing import Any
from unittest.mock import patch

import numpy as np
import scipy.sparse

from benchmarks.accuracy.settings import Settings
from benchmarks.speed.measuring import table
from codedinv.master.accuracy.checks import (
    digits,
    penrose,
    replies,
    singularity,
    slices,
    tolerances,
)
from codedinv.master.accuracy.checks.system import Equations, System
from codedinv.master.operations import pseudoinverse

from support import hard
from support.matrices import gaussian, positive_definite, with_singular_values
from support.simulation import World

_DRAWS = 24


class _Margins:
    """Listens in on the checks, and keeps each one's shares of its limit."""

    def __init__(self) -> None:
        self.shares: defaultdict[str, list[float]] = defaultdict(list)
        self._penrose_error = 0.0
        self._proven: list[object] = []

    def exceeds(self, errors: Any, bounds: Any) -> bool:
        caller = sys._getframe(1)
        check, system = caller.f_code.co_qualname, caller.f_locals.get("system")
        # The first proof ends its round, after which the matrix may be rescaled.
        is_first_proof = check == "fault_in_proof" and not any(system is s for s in self._proven)
        if is_first_proof or "self" in caller.f_locals:
            self.shares[check].append(np.max(errors / np.maximum(bounds, 1e-300)))
        if is_first_proof and "false" in caller.f_locals:  # both of its vectors have been heard
            self._proven.append(system)
        return tolerances.exceeds(errors, bounds)

    @contextlib.contextmanager
    def listening(self) -> Iterator[None]:
        with contextlib.ExitStack() as stack:
            for module in (replies, singularity, slices):
                stack.enter_context(patch.object(module, "exceeds", self.exceeds))
            for module, name, listener in [
                (penrose, "normal_errors", lambda found: self._keep_worst(found[1])),
                (penrose, "penrose_error", self._keep_worst),
                (penrose, "error_limit", self._compare_worst),
                (pseudoinverse, "left_inverse_error", self._compare_gram),
            ]:
                stack.enter_context(patch.object(module, name, _heard(module, name, listener)))
            yield

    def _keep_worst(self, error: float) -> None:
        self._penrose_error = max(self._penrose_error, error)

    def _compare_worst(self, limit: float) -> None:
        self.shares["penrose.error_limit"].append(self._penrose_error / limit)
        self._penrose_error = 0.0

    def _compare_gram(self, error: float) -> None:
        self.shares["penrose.GRAM_ERROR_MAX"].append(error / penrose.GRAM_ERROR_MAX)


def _heard(module: Any, name: str, listener: Any) -> Any:
    function = getattr(module, name)

    def heard(*arguments: Any, **options: Any) -> Any:
        listener(result := function(*arguments, **options))
        return result

    return heard


def honest_errors(_: Settings) -> None:
    margins = _Margins()
    with margins.listening():
        for seed, (operation, a, b, options) in enumerate(_jobs()):
            with contextlib.suppress(np.linalg.LinAlgError):
                _, report = World(seed).run(operation, a, b, stragglers=2, **options)
                if report.check_ratio is not None:
                    share = report.check_ratio / tolerances.RATIO_MAX
                    margins.shares["tolerances.RATIO_MAX"].append(share)
    rows = [
        [name, len(shares), f"{max(shares):.2g}", sum(share > 1 for share in shares)]
        for name, shares in sorted(margins.shares.items())
    ]
    table(["Check", "Times run", "Largest share of its limit", "Times over it"], rows)
    sizes = (100, 400, 1600)
    header = ["N", "Median error of numpy's Gaussian inverse, in rounding levels"]
    table(header, ([size, _numpys_excess(size)] for size in sizes))


def _numpys_excess(size: int) -> float:
    rng, unscaled = np.random.default_rng(size), np.zeros(size, dtype=np.int64)
    a = gaussian(rng, size)
    equations, x = Equations(System(a, rng), None, unscaled, unscaled, unscaled), np.linalg.inv(a)
    errors = digits.errors_of_inverse(equations, x)
    return float(np.median(errors.excess(as_one_result=True)))


def _jobs() -> Iterator[tuple[str, Any, Any, dict[str, Any]]]:
    rng = np.random.default_rng(0)
    for seed in range(_DRAWS):
        for family in hard.SQUARE + hard.RECTANGULAR:
            case = hard.Case.draw(family, seed, 9 + 3 * seed)
            yield (
                case.operation,
                scipy.sparse.csr_array(case.a) if case.sparse else case.a,
                case.b,
                {},
            )
            if family in hard.SQUARE:
                yield case.operation, case.a, case.b, {"scheme": "split"}
        singular = hard.singular_under_scaling(rng, 3 + 8 * seed)
        yield "inv", scipy.sparse.csr_array(singular) if seed % 2 else singular, None, {}
    for size in (2, 3, 10, 100, 1000):
        for is_complex in (False, True):
            for a in (
                gaussian(rng, size, size, is_complex),
                positive_definite(rng, size, is_complex),
            ):
                for scheme in ("whole", "split"):
                    yield "inv", a, None, {"scheme": scheme}
                    yield "solve", a, gaussian(rng, size, 70), {"scheme": scheme}
    for size in (2, 10, 100):
        tall = with_singular_values(rng, 16 * size, size, np.linspace(1, 20, size))
        for rounds in (1, 2, 3):
            yield "pinv", tall, None, {"rounds": rounds}
        yield "pinv", tall[:, [*range(size), 0]], None, {}
