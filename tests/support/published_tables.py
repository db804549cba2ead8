"""Random matrices, dressed as tables are when they are published."""

import csv
import io
import re
import warnings
from dataclasses import dataclass, field

import numpy as np
import openpyxl

from codedinv.files import read_matrix
from codedinv.protocol.errors import InputError

NAMES = ["Farm", "Mine", "Energy", "Real estate", "Trade", "Health", "Steel", "Fish", "Paper"]
REGIONS = ["North", "South", "West"]
TITLES = [["Flows between sectors"], ["Table 3: flows, at basic prices"], ["Year", 2021]]
NOTES = [
    ["Source: ONS, 2021"],
    ["Source: ONS", 2021],
    ["Quelle: Destatis", 2019],
    ["* provisional figures"],
    ["1. Includes fishing"],
    ["(a) Excludes rent"],
    ["Note: figures may not add up"],
]
A = [[4.5, 1.25, 0.5, 0.75], [0.75, 3.5, 0.25, 2], [1.5, 0.125, 5.25, 0.5], [2.25, 0.5, 1.75, 6.5]]
SECTORS = NAMES[:4]
HEADER = [None, *SECTORS]
ROWS = [[name, *row] for name, row in zip(SECTORS, A, strict=True)]
STYLES = {"comma": ",", "semicolon": ";", "tab": "\t", "space": " ", "sheet": None}


def save_grid(folder, grid, style):
    """Write rows of cells, with None for an empty one. Semicolons come with decimal commas."""
    if style == "sheet":
        book = openpyxl.Workbook()
        for row in grid:
            book.active.append(row)
        book.save(folder / "table.xlsx")
        return folder / "table.xlsx"
    if style == "semicolon":
        grid = [[str(c).replace(".", ",") if isinstance(c, float) else c for c in r] for r in grid]
    text = io.StringIO()
    csv.writer(text, delimiter=STYLES[style]).writerows(grid)
    (folder / "table.txt").write_text(text.getvalue(), encoding="utf-8")
    return folder / "table.txt"


@dataclass
class Outcome:
    matrix: object = None
    error: str = ""
    warnings: list = field(default_factory=list)

    @property
    def values(self):
        values = self.matrix.values
        return (values.toarray() if hasattr(values, "toarray") else values).tolist()

    @property
    def message(self):
        return " ".join([self.error, *self.warnings]).strip()


def outcome(path, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            matrix = read_matrix(path, **options)
        except InputError as error:
            return Outcome(error=str(error))
    return Outcome(matrix, warnings=[str(w.message) for w in caught if w.category is UserWarning])


def advice(message):
    """Each group of flags that a message offers, as it is spelled there."""
    return [flags.strip() for flags in re.findall(r"(?:; pass|, or) ((?:--\S+ \S+ )+)", message)]


def as_options(flags):
    return {name.replace("-", "_"): value for name, value in re.findall(r"--(\S+) (\S+)", flags)}


def endings(path, flags=""):
    """What comes of each way to follow the advice, through any further refusals, by its flags."""
    read = outcome(path, **as_options(flags))
    found = {flags: read} if flags else {}
    if not flags or read.error:
        for offer in advice(read.message):
            found.pop(flags, None)
            found |= endings(path, f"{flags} {offer}".strip())
    return found


@dataclass
class Dressed:
    """`options` are those that say everything about the grid, so that it has to be read right."""

    values: np.ndarray
    grid: list
    style: str
    options: dict
    row_labels: list = None
    column_labels: list = None


def dress(rng):
    style = pick(rng, list(STYLES))
    dressed = pick(rng, [_as_grid] * 4 + [_as_triplets, _as_triangle])(rng, style)
    _surround(rng, dressed)
    return dressed


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def _numbers(rng, shape):
    values = rng.integers(10, 9999, shape) * rng.choice([1, 1, 1, -1], shape)
    return values / 16 if rng.random() < 0.7 else values


def _labels(rng, count, depth, is_numeric):
    inner = [11 + 10 * index for index in range(count)] if is_numeric else NAMES[:count]
    if depth < 2:
        return [(name,) for name in NAMES[:count]] if depth else None
    if count % 2 or count < 4 or rng.random() < 0.2:
        return list(zip(NAMES, inner if is_numeric else "pqrxyzuvw", strict=False))[:count]
    labels = [(region, name) for region in REGIONS[:2] for name in inner[: count // 2]]
    return [("EU" if label[0] == "North" else "Asia", *label)[-depth:] for label in labels]


def _merged(labels):
    """Outer cells that repeat the one before are left empty."""
    return [
        [
            None if i and labels[i - 1][: k + 1] == label[: k + 1] else label[k]
            for k in range(len(label))
        ]
        for i, label in enumerate(labels)
    ]


def _as_grid(rng, style):
    height = pick(rng, [2, 3, 4, 4, 6, 8])
    width = pick(rng, [height, height, height, 1, 3, 4])
    values, options = _numbers(rng, (height, width)), {}
    down = rng.integers(4 if width > 1 else 2)
    is_numeric = down and rng.random() < 0.5  # without a header, codes are just numbers
    rows = _labels(rng, height, rng.integers(4), is_numeric)
    columns = _labels(rng, width, down, is_numeric)
    across, down = len(rows[0]) if rows else 0, len(columns[0]) if columns else 0
    if not across and down > 1:
        columns, down = _labels(rng, width, 1, is_numeric), 1
    if width == 1 and not across and style == "semicolon":
        style = "comma"  # one column with decimal commas looks like two
    cells = values.tolist()
    if rng.random() < 0.2:
        cells = [[f"({-v})" if v < 0 and style != "semicolon" else v for v in row] for row in cells]
    if rng.random() < 0.2:
        row, column = rng.integers(height), rng.integers(width)
        values[row, column], options["blanks"] = 0, "zero"
        is_inside = style != "space" and width > 1 and across and down
        cells[row][column] = pick(rng, ["-", "\u2013", None] if is_inside else ["-"])
    spread = _merged if style != "space" and rng.random() < 0.4 else lambda x: list(map(list, x))
    names = ["zone", "region", "sector"][-across:] if across and rng.random() < 0.6 else []
    grid = []
    for level in zip(*spread(columns or []), strict=True):
        grid.append([*(names if names and down == 1 else [None] * across), *level])
    if down > 1 and names:
        grid.append([*names, *[None] * width])
    if down == 1 < width and style != "space" and rng.random() < 0.15:
        grid.append([None] * across + [pick(rng, ["kg", "\u00a3m", "(t)"]) for _ in range(width)])
    grid += [
        [*label, *row] for label, row in zip(spread(rows or [()] * height), cells, strict=True)
    ]
    options |= {"levels": (across, down), "layout": "table"}
    return Dressed(values, grid, style, options, _as_read(rows), _as_read(columns))


def _as_read(labels):
    if labels is None:
        return None
    return [tuple(map(str, label)) if len(label) > 1 else str(label[0]) for label in labels]


def _as_triplets(rng, style):
    size = rng.integers(3, 7)
    values = _numbers(rng, (size, size)) * (
        (rng.random((size, size)) < 0.6) | np.eye(size, dtype=bool)
    )
    symmetry = pick(rng, ["general", "symmetric"])
    listed = np.triu(values) if symmetry == "symmetric" else values
    keys = pick(rng, [range(size), range(1, size + 1), NAMES[:size]])
    header = pick(rng, [[], [["row", "col", "value"]], [["i", "j", "x"]], [["a", "b", "c"]]])
    grid = [[keys[i], keys[j], listed[i, j].item()] for i, j in np.argwhere(listed)]
    values = listed + np.triu(listed, 1).T if symmetry == "symmetric" else listed
    labels = keys if isinstance(keys, list) else None
    options = {"layout": "triplets", "symmetry": symmetry}
    return Dressed(values, header + grid, style, options, labels, labels)


def _as_triangle(rng, style):
    size = rng.integers(4, 7)
    values = _numbers(rng, (size, size))
    values = np.tril(values) + np.tril(values, -1).T
    options = {"layout": "triangle"}
    if skipped := rng.random() < 0.4:
        options["fill_diagonal"] = 1
        np.fill_diagonal(values, 1)
    is_given = np.tri(size, k=-int(skipped), dtype=bool)
    is_given = is_given.T if rng.random() < 0.4 else is_given
    grid = np.where(is_given, values.astype(object), None).tolist()
    labels = NAMES[:size] if rng.random() < 0.6 else None
    if labels:
        grid = [[None, *labels], *([name, *row] for name, row in zip(labels, grid, strict=True))]
    if rng.random() < 0.5:
        grid = [row[: max((i + 1 for i, c in enumerate(row) if c), default=0)] for row in grid]
    return Dressed(values, [row for row in grid if any(row)], style, options, labels, labels)


def _surround(rng, dressed):
    """Add what lies around a table, and the range that leaves it all out."""
    grid, is_spaced = dressed.grid, dressed.style == "space"
    height, width = len(grid), max(map(len, grid))
    is_grid = dressed.options["layout"] == "table"
    margin = 0 if is_spaced else pick(rng, [0, 0, 1, 2])
    if is_grid and dressed.row_labels and height > 5 and rng.random() < 0.2:
        label = ["Summe", *[None] * (dressed.options["levels"][0] - 1)]
        grid = [*grid, [c or "all" for c in label] + dressed.values.sum(axis=0).tolist()]
    if not is_spaced and rng.random() < 0.2:
        index = rng.integers(height)
        note = [*grid[index], *[None] * (width + 1 - len(grid[index])), "check this"]
        grid = [*grid[:index], note, *grid[index + 1 :]]
    titles = TITLES if is_grid and dressed.column_labels else TITLES[:-1]
    above = [pick(rng, titles), *[[]] * rng.integers(2)] if rng.random() < 0.4 else []
    below = [*[[]] * rng.integers(2), pick(rng, NOTES)] if rng.random() < 0.4 else []
    if rng.random() < 0.1:
        below += [[], ["Demand"], ["low", "high"], [1.5, 2.5], [3.5, 4.5], [5.5, 7.5]]
    grid = above + [[None] * margin + row for row in grid] + below
    if not is_spaced and rng.random() < 0.5:  # as a spreadsheet exports it
        grid = [row + [None] * (max(map(len, grid)) - len(row)) for row in grid]
    dressed.grid = grid
    left, right = (chr(ord("A") + index) for index in (margin, margin + width - 1))
    dressed.options["range"] = f"{left}{len(above) + 1}:{right}{len(above) + height}"
