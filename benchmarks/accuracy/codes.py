"""What the conditioning of the code costs: in replies, and in digits."""

import numpy as np

from benchmarks.accuracy.settings import Settings
from benchmarks.speed.measuring import gaussian, table
from codedinv.protocol.codes import generators
from codedinv.protocol.codes.decoding import RowSet
from codedinv.protocol.precise import precise_residual

from support import hard
from support.simulation import World

_SETS = 4000
_ORDER = 600
_MIXING_DRAWS = 10


def extra_replies(settings: Settings) -> None:
    """Random sets of k rows, and whole jobs: inverses in the whole scheme with the default code."""
    rows = []
    for n, k in ((16, 12), (32, 24), (64, 56), (128, 112)):
        jobs = (
            World(seed, n).run("inv", gaussian(n + seed % 16), stragglers=n - k, scheme="whole")[1]
            for seed in range(settings.draws)
        )
        needy = sum(report.replies_used > k for report in jobs)
        shares = (_share_undetermined(code, n, k) for code in ("brs", "orthonormal"))
        rows.append([(n, k), *shares, generators.default_code(n), f"{needy} of {settings.draws}"])
    table(["(n, k)", "Sets, brs", "Sets, orthonormal", "Default code", "Jobs"], rows)


def _share_undetermined(code: str, n: int, k: int) -> str:
    generator, rng = generators.BUILT_IN[code](n, k), np.random.default_rng(0)
    sets = (RowSet(list(generator[rng.permutation(n)[:k]]), k) for _ in range(_SETS))
    return f"{np.mean([not rows.determined for rows in sets]):.1%}"


def digits_lost_to_mixing(_: Settings) -> None:
    """Inverses too large to be polished: the median and the most digits behind numpy."""
    clusters = ((6, 2), (16, 4), (32, 8))
    matrices = {
        "Gaussian": gaussian(_ORDER),
        "tridiagonal": hard.tridiagonal(_ORDER, -1, 2.5, -1),
    }
    rows = (
        [name, scheme, *(_digits_lost(a, scheme, *cluster) for cluster in clusters)]
        for name, a in matrices.items()
        for scheme in ("whole", "split")
    )
    table(["Matrix", "Scheme", *(f"({n}, {n - s})" for n, s in clusters)], rows)


def _digits_lost(a: np.ndarray, scheme: str, workers: int, stragglers: int) -> str:
    numpys = np.linalg.inv(a)
    truth = numpys + numpys @ precise_residual(a, numpys, np.eye(len(a)))
    lost = []
    for seed in range(_MIXING_DRAWS):
        ours, _ = World(seed, workers).run("inv", a, stragglers=stragglers, scheme=scheme)
        lost.append(np.log10(hard.worst_error(ours, truth) / hard.worst_error(numpys, truth)))
    return f"{np.median(lost):.1f}, {max(lost):.1f}"
