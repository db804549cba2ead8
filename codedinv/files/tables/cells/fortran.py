"""Fortran leaves no space before a number that fills its field: 4.0E+00-1.0E+00."""

import re

from codedinv.files.numerals import is_number
from codedinv.files.tables.cells.rows import Row, edge_rows

_TOUCHING = re.compile(r"-(?<=[\w.]-)\d*\.")  # led by a literal, which makes the search fast
_TOUCHING_UNSIGNED = re.compile(r"\.\d+(?:[EeDd][-+]\d+)?\+?\d*\.")
_EXPONENT = r"(?:[EeDd][-+]\d{2,3}?|[-+]\d{3})"
_FIELD = re.compile(rf" *([-+]?(?:\d?\.\d+{_EXPONENT}(?=\d\.)|\d*\.\d*{_EXPONENT}?(?=[-+ ]|$)))")
_INTERVAL = re.compile(r" *(\d+\.\d+)-(\d+\.\d+) ")
_LEAD = re.compile(
    r'[^,;|\t".]*? (?=[-+]?\d*\.\d)|[ \d]*\d(?=-\d*\.\d)'
    rf"|[\w ]+(?=-\d?\.\d+{_EXPONENT})"
)
_PRECISE = re.compile(rf"\.\d{{3}}|\d{_EXPONENT}")
_INTEGER = re.compile(r" *-?(?:0|[1-9]\d*)")
_INTEGER_WIDTH_MAX = 20
_SAMPLE_CHARACTERS = 200


def with_fields_apart(rows: list[Row]) -> list[Row]:
    sample = edge_rows(rows)
    heads = (row.text[:_SAMPLE_CHARACTERS] for row in sample)
    if not any(_parts(head.rpartition(" ")[0]) or _parts(head) for head in heads):
        return _with_integers_apart(rows)
    has_unsigned = any(_TOUCHING_UNSIGNED.search(row.text) for row in sample)
    suspects = rows if has_unsigned else [row for row in rows if _TOUCHING.search(row.text)]
    parted = {row.number: found for row in suspects if (found := _parts(row.text))}
    counts = {len(reals) for row in sample if (reals := _fields(row.text))}
    is_ragged = len(counts | {len(reals) for _, reals in parted.values()}) > 1
    # Labels such as 0.5-1.0 give themselves away: the rows differ, or all start with one.
    ends = (_INTERVAL.match(row.text) for row in sample if row.number in parted)
    has_intervals = all(end and float(end[1]) < float(end[2]) for end in ends)
    if has_intervals and (is_ragged or len(parted) >= max(2, len(rows) - 1)):
        return rows
    is_precise = all(_PRECISE.search(reals[0]) for _, reals in parted.values())
    if not is_precise and (is_ragged or any(lead.strip() for lead, _ in parted.values())):
        return rows
    texts = {number: " ".join([lead, *reals]) for number, (lead, reals) in parted.items()}
    return [Row(number, texts.get(number, text)) for number, text in rows]


def _parts(line: str) -> tuple[str, list[str]] | None:
    """Any label or indices that lead the line, and its reals."""
    if reals := _fields(line):
        return "", reals
    lead = _LEAD.match(line)
    return (lead[0], reals) if lead and (reals := _fields(line[lead.end() :])) else None


def _fields(line: str) -> list[str] | None:
    """The line's reals, if it holds nothing else."""
    line, fields, end = line.rstrip(), [], 0
    while field := _FIELD.match(line, end):
        fields.append(field[1])
        end = field.end()
    if end < len(line):
        width, rest = divmod(len(line), line.count(".") or 1)
        fields = _cut(line, width)
        points = {field.find(".") for field in fields}
        if rest or width < 6 or len(points) > 1 or not all(map(_FIELD.fullmatch, fields)):
            return None
    return fields if fields and all(map(is_number, fields)) else None


def _with_integers_apart(rows: list[Row]) -> list[Row]:
    """Whole numbers show their fields only if one width cuts every line into numbers."""
    lines = [row.text.rstrip() for row in edge_rows(rows) if re.fullmatch(r"[- \d]+", row.text)]
    is_padded = any("  " in line for line in lines)  # unlike dates and ranges
    if not is_padded or not any(re.search(r"\d-\d", row.text) for row in rows if "-" in row.text):
        return rows

    def fits(line: str, width: int) -> bool:
        return len(line) == len(lines[0]) and all(map(_INTEGER.fullmatch, _cut(line, width)))

    widths = (w for w in range(_INTEGER_WIDTH_MAX, 1, -1) if len(lines[0]) % w == 0)
    width = next((w for w in widths if all(fits(line, w) for line in lines)), 0)
    return [
        Row(number, " ".join(_cut(text, width)) if width and fits(text.rstrip(), width) else text)
        for number, text in rows
    ]


def _cut(line: str, width: int) -> list[str]:
    return [line[start : start + width] for start in range(0, len(line), width)]
