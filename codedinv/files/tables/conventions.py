"""What our writer adds to a table, and our reader therefore takes away."""

import re

from codedinv.files.options import SIDES, Depth

_NOTE = re.compile(r'"?# (?:labels: (rows|columns|both)|levels: (\d\d?),(\d\d?))\W*')
# Spreadsheets run such text as a formula even when it is quoted, unless an apostrophe leads.
_FORMULA = re.compile(r"'*(?:[=@]|[-+].*[(|!])", re.DOTALL)


def depth_note(depth: Depth) -> str:
    """A first line that does the job of --labels or --levels."""
    sides = next((name for name, known in SIDES.items() if known == depth), None)
    return f"# labels: {sides}" if sides else f"# levels: {depth}"


def noted_depth(line: str) -> Depth | None:
    note = _NOTE.fullmatch(line)
    if note is None:
        return None
    return SIDES[note[1]] if note[1] else Depth(int(note[2]), int(note[3]))


def with_formula_guard(label: str) -> str:
    return "'" + label if _FORMULA.match(label) else label


def without_formula_guard(label: str) -> str:
    return label.removeprefix("'") if _FORMULA.match(label) else label
