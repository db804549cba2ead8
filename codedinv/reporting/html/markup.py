"""HTML and SVG elements, built so that text is escaped unless it was made here."""

from collections.abc import Iterable, Sequence
from html import escape

from codedinv.protocol.host.logs import printable
from codedinv.reporting.phrases import shorten


class Markup(str):
    """Already escaped."""


def tag(name: str, *children: str, **attributes: str | float) -> Markup:
    """`class_` stands for class, and `aria_label` for aria-label."""
    pairs = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{_attribute(value)}"'
        for key, value in attributes.items()
    )
    return Markup(f"<{name}{pairs}>{join(children)}</{name}>")


def join(children: Iterable[str]) -> Markup:
    return Markup("".join(c if isinstance(c, Markup) else escape(printable(c)) for c in children))


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> Markup:
    """The first cell of each row names it."""
    head = [tag("tr", *(tag("th", heading) for heading in headings))] if headings else []
    body = (tag("tr", tag("th", row[0]), *(tag("td", cell) for cell in row[1:])) for row in rows)
    return tag("table", tag("thead", *head), tag("tbody", *body))


def picture(description: str, width: float, height: float, shapes: Iterable[str]) -> Markup:
    box = f"0 0 {width:.0f} {height:.0f}"
    return tag("svg", *shapes, viewBox=box, width=width, role="img", aria_label=description)


def rectangle(
    kind: str, x: float | str, y: float, width: float | str, height: float, tip: str = ""
) -> Markup:
    tips = [tag("title", tip)] if tip else []
    return tag("rect", *tips, class_=kind, x=x, y=y, width=width, height=height)


def text(kind: str, x: float | str, y: float, words: str, characters_max: int = 200) -> Markup:
    """Centred on `y`. Words that are cut short show in full under the pointer."""
    shown = shorten(printable(words), characters_max)
    tips = [tag("title", words)] if shown != words else []
    return tag("text", shown, *tips, class_=kind, x=x, y=y)


def _attribute(value: str | float) -> str:
    return escape(value) if isinstance(value, str) else f"{round(value, 1):g}"
