"""Builds HTML in which every plain string is text."""

import re
from collections.abc import Iterable, Sequence
from html import escape, unescape


class Markup(str):
    """HTML that is already safe."""


def join(parts: Iterable[str]) -> Markup:
    return Markup("".join(part if isinstance(part, Markup) else escape(part) for part in parts))


def element(name: str, *children: str, **attributes: str) -> Markup:
    """A keyword `class_` or `data_x` gives the attribute `class` or `data-x`."""
    written = "".join(f' {key.rstrip("_").replace("_", "-")}="{escape(value)}"' for key, value in attributes.items())
    return Markup(f"<{name}{written}>{join(children)}</{name}>")


def table(headings: Sequence[str], rows: Iterable[Sequence[str]], numeric: Sequence[int] = ()) -> Markup:
    """`numeric` are the columns to align right. Each cell carries its heading, which a phone shows above it."""

    def line(tag: str, texts: Sequence[str]) -> Markup:
        cells = enumerate(zip(headings, texts, strict=True))
        return element("tr", *(element(tag, x, class_="number" * (i in numeric), data_name=n) for i, (n, x) in cells))

    return element("table", element("thead", line("th", headings)), element("tbody", *(line("td", x) for x in rows)))


def plain_text(markup: Markup) -> str:
    return unescape(re.sub("<[^>]*>", "", markup))
