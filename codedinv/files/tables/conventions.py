"""What our writer adds to a table, and our reader therefore takes away."""

import re
from collections.abc import Iterable, Sequence
from enum import Enum

from codedinv.files.options import SIDES, Depth

_NOTE = re.compile(r'"?# (?:labels: (rows|columns|both)|levels: (\d\d?),(\d\d?))\W*')
_SIGNED_NUMBER = r"[-+](?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?\Z"


def depth_note(depth: Depth) -> str:
    """A first line that does the job of --labels or --levels."""
    sides = next((name for name, known in SIDES.items() if known == depth), None)
    return f"# labels: {sides}" if sides else f"# levels: {depth}"


def noted_depth(line: str) -> Depth | None:
    note = _NOTE.fullmatch(line)
    if note is None:
        return None
    return SIDES[note[1]] if note[1] else Depth(int(note[2]), int(note[3]))


class Guard(Enum):
    """The labels that get an apostrophe, lest a spreadsheet run them as formulas.

    Stored files have the narrow guard, so in them the apostrophe of '+1+1 is the label's own.
    A file that needs the wide guard ends in an empty line, which other programs skip.
    """

    NARROW = re.compile(r"'*+(?:[=@]|[-+].*[(|!])", re.DOTALL)
    WIDE = re.compile(
        rf"'*+(?:[\t\r\n]|\s*+(?!{_SIGNED_NUMBER})(?:[=@\uff1d\uff20]|[-+\uff0b\uff0d].))",
        re.DOTALL,
    )

    @classmethod
    def needed_by(cls, labels: Iterable[str]) -> "Guard":
        missed = (x for x in labels if x[:1] != "'" and cls.WIDE.add(x) != cls.NARROW.add(x))
        return cls.WIDE if any(missed) else cls.NARROW

    @classmethod
    def shown_by(cls, lines: Sequence[str]) -> "Guard":
        return cls.NARROW if any(lines[-2:]) else cls.WIDE

    @property
    def ending(self) -> str:
        return "\n" * (self is Guard.WIDE)

    def add(self, label: str) -> str:
        return "'" + label if self.value.match(label) else label

    def remove(self, label: str) -> str:
        return label[1:] if label[:1] == "'" and self.value.match(label) else label
