"""The picture of who was given which blocks: a grid of workers by blocks for each round."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from codedinv.report import Report, TaskReport
from codedinv.reporting.html.markup import Markup, join, picture, rectangle, tag, text
from codedinv.reporting.phrases import OUTCOMES, counted, in_natural_order

_LEFT, _TOP, _GRID_WIDTH_MAX, _CELL_MAX = 120, 18, 830, 26
_NAME_CHARACTERS = 16
_RULED_CELL_MIN, _NUMBER_WIDTH = 5, 24


def assignment(report: Report) -> Markup:
    rounds: dict[int, list[TaskReport]] = defaultdict(list)
    for task in report.tasks:
        if task.blocks:
            rounds[task.round].append(task)
    workers = in_natural_order({task.worker for task in report.tasks})
    figures = []
    for number, tasks in sorted(rounds.items()):
        blocks = 1 + max(max(task.blocks) for task in tasks)
        caption = f"{counted(blocks, 'block')}, {counted(len(tasks), 'task')}"
        caption = f"Round {number}: {caption}" if len(rounds) > 1 else caption
        figures.append(tag("figure", _grid(workers, blocks, tasks), tag("figcaption", caption)))
    return join(figures)


def _grid(workers: Sequence[str], blocks: int, tasks: Sequence[TaskReport]) -> Markup:
    cell, height = min(_CELL_MAX, _GRID_WIDTH_MAX / blocks), 20 if len(workers) <= 16 else 12
    given: dict[tuple[str, str], set[int]] = defaultdict(set)
    for task in tasks:
        given[task.worker, task.outcome].update(task.blocks)
    shapes = list(_block_numbers(blocks, cell))
    for index, name in enumerate(workers):
        y = _TOP + index * height
        shapes.append(text("name", _LEFT - 8, y + height / 2, name, _NAME_CHARACTERS))
        shapes.append(rectangle("empty", _LEFT, y, blocks * cell, height - 1))
        for outcome in OUTCOMES:  # in this order, a block that was used shows as used
            for first, count in _runs(given[name, outcome]):
                shapes.append(rectangle(outcome, _LEFT + first * cell, y, count * cell, height - 1))
    grid_height = len(workers) * height
    if cell >= _RULED_CELL_MIN:
        lines = (f"M{_LEFT + j * cell:.1f} {_TOP}v{grid_height}" for j in range(1, blocks))
        shapes.append(tag("path", class_="gap", d="".join(lines)))
    width = _LEFT + blocks * cell + 10
    return picture("The blocks given to each worker", width, _TOP + grid_height, shapes)


def _block_numbers(blocks: int, cell: float) -> Iterator[Markup]:
    step = next((n for n in (1, 2, 5, 10, 20, 50) if n * cell >= _NUMBER_WIDTH), 100)
    for block in range(0, blocks, step):
        yield text("tick", _LEFT + (block + 0.5) * cell, _TOP - 9, str(block))


def _runs(blocks: set[int]) -> Iterator[tuple[int, int]]:
    """The first block and the length of each unbroken run, which keeps a large page small."""
    firsts = sorted(block for block in blocks if block - 1 not in blocks)
    lasts = sorted(block for block in blocks if block + 1 not in blocks)
    return ((first, last - first + 1) for first, last in zip(firsts, lasts, strict=True))
