"""How fast the relay's code cuts a panel and rebuilds it."""

import time
from collections.abc import Callable
from timeit import repeat

import numpy as np

from benchmarks.speed.measuring import Settings, table
from codedinv.protocol.host.allocator import reuse_buffers
from codedinv.protocol.relay.pieces import cut, rebuild

_CIRCLES = [(4, 1), (12, 2), (128, 2), (64, 8), (128, 32)]


def speeds(_: Settings) -> None:
    reuse_buffers()  # as the daemons do
    table(["Workers", "s", "Cut, GB/s", "Rebuilt, GB/s"], (_measure(*c) for c in _CIRCLES))


def _measure(workers: int, spare: int) -> list[float]:
    panel = {"factors": np.random.default_rng(0).standard_normal((10_000, 256))}
    last = dict(list(enumerate(cut(panel, workers, workers - spare)))[spare:])

    def speed(work: Callable[[], object]) -> float:
        return panel["factors"].nbytes / min(repeat(work, timer=time.process_time, number=1)) / 1e9

    cutting = speed(lambda: cut(panel, workers, workers - spare))
    return [workers, spare, cutting, speed(lambda: sum(map(len, rebuild(last)[1])))]
