"""The pictures of docs/performance.md."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

_OURS, _OTHERS = "#1f6fb2", "#9aa0a6"


def bars(path: Path, title: str, seconds: Mapping[str, float]) -> None:
    figure = Figure(figsize=(7, 3), layout="constrained")
    axes = figure.subplots()
    names = sorted(seconds, key=seconds.__getitem__, reverse=True)
    colours = [_OURS if name.startswith("codedinv") else _OTHERS for name in names]
    axes.bar_label(axes.barh(names, [seconds[name] for name in names], color=colours), fmt=" %.1f")
    axes.set(title=title, xlabel="seconds")
    axes.margins(x=0.14)
    _save(figure, path)


def tails(path: Path, title: str, seconds: Mapping[str, Sequence[float]]) -> None:
    figure = Figure(figsize=(7, 3), layout="constrained")
    axes = figure.subplots()
    for name, values in seconds.items():
        axes.ecdf(values, complementary=True, label=name)
    axes.set(title=title, xlabel="seconds", ylabel="share of jobs still running", yscale="log")
    axes.legend()
    _save(figure, path)


def speed_up(
    path: Path, title: str, workers: Sequence[int], seconds: Mapping[str, Sequence[float]]
) -> None:
    figure = Figure(figsize=(7, 3), layout="constrained")
    axes = figure.subplots()
    for name, values in seconds.items():
        axes.plot(workers, values, "o-", label=name)
    axes.set(title=title, xlabel="workers", ylabel="seconds", xticks=workers, ylim=(0, None))
    axes.legend()
    _save(figure, path)


def growth(
    path: Path,
    sizes: Sequence[int],
    seconds: Sequence[float],
    memory: Mapping[str, np.ndarray],
) -> None:
    figure = Figure(figsize=(8, 3.2), layout="constrained")
    time_axes, memory_axes = figure.subplots(1, 2)
    relative = np.array(sizes) / sizes[-1]
    time_axes.loglog(sizes, seconds, "o-", label="measured")
    time_axes.loglog(sizes, seconds[-1] * relative**3, ":", color=_OTHERS, label="N³")
    time_axes.set(xlabel="N", ylabel="seconds")
    for name, peaks in memory.items():
        memory_axes.loglog(sizes, peaks / 1e6, "o-", label=name)
    memory_axes.loglog(sizes, 8e-6 * np.square(sizes), ":", color=_OTHERS, label="8 N² bytes")
    memory_axes.set(xlabel="N", ylabel="peak MB above idle")
    for axes in (time_axes, memory_axes):
        axes.set_xticks(sizes, [f"{size // 1000}k" for size in sizes])
        axes.set_xticks([], minor=True)
        axes.legend()
    _save(figure, path)


def _save(figure: Figure, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=90, metadata={"Software": None})
