"""The hard families against their exact answers, and against numpy and SciPy."""

from collections.abc import Callable

import numpy as np

from benchmarks.accuracy.settings import Settings
from benchmarks.speed.measuring import table

from support import hard

_SIZES = (9, 15, 24, 33, 12)
_CLUSTERS = ((6, 2), (3, 1), (6, 2), (16, 4), (6, 2), (32, 8), (12, 3))
"""Their numbers, and the 12 kinds of case, share no factor, so the seeds cover every mixture."""


def hard_families(settings: Settings) -> None:
    rows = [(family, "whole") for family in hard.SQUARE + hard.RECTANGULAR]
    rows += [(family, "split") for family in hard.SQUARE]
    header = ["Family", "Scheme", "Fewest digits", "The libraries' fewest", "Most behind them"]
    header += ["Most overstated", "Median understated", "Errors"]
    seeds = range(settings.first_seed, settings.first_seed + settings.draws)
    table(header, (_row(family, scheme, seeds) for family, scheme in rows))


def _row(family: Callable[..., np.ndarray], scheme: str, seeds: range) -> list[object]:
    results = []
    for seed in seeds:
        case = hard.Case.draw(family, seed, _SIZES[seed % len(_SIZES)], scheme)
        try:
            x, report = case.run(*_CLUSTERS[seed % len(_CLUSTERS)])
        except np.linalg.LinAlgError:
            continue
        results.append((case.digits(x), -np.log10(case.libraries_error), report.digits))
    ours, libraries, claimed = np.reshape(results or [np.nan] * 3, (-1, 3)).T
    figures = [ours.min(), libraries.min(), (libraries - ours).max(), (claimed - ours).max()]
    figures.append(np.median(ours - claimed))
    cells = [f"{round(figure, 1) + 0:.1f}" for figure in figures]
    return [family.__name__.replace("_", " "), scheme, *cells, len(seeds) - len(results)]
