"""Results as boxed tables."""

from __future__ import annotations

import re
from collections.abc import Sequence
from datetime import date
from typing import Any
from unicodedata import combining, east_asian_width
from uuid import UUID

from lang.result import Result

_LIKE_ANOTHER_TYPE = re.compile(r"None|True|False|nan|-?inf|-?\d[\d.e+-]*|[\[{'\"].*")


def boxed(result: Result, limit: int | None = None, cell_width: int | None = None) -> str:
    """A table of the first `limit` rows, with cells cut to a width, and then the row count."""
    rows = result.rows if limit is None else result._first(max(limit, 0))
    columns = [
        _column(header, [row[i] for row in rows], cell_width)
        for i, header in enumerate(result.headers)
    ]
    count = f"{len(result)} row{'' if len(result) == 1 else 's'}"
    if not columns:
        return count

    def border(left: str, middle: str, right: str) -> str:
        return left + middle.join("─" * (text_width(cells[0]) + 2) for cells in columns) + right

    header, *lines = [f"│ {' │ '.join(cells)} │" for cells in zip(*columns)]
    if lines:
        lines.insert(0, border("├", "┼", "┤"))
    if len(rows) < len(result):
        count = f"the first {len(rows)} of {count}"
    return "\n".join([border("┌", "┬", "┐"), header, *lines, border("└", "┴", "┘"), count])


def show(thing: object, limit: int | None = None) -> None:
    """Prints a result as a table, whole or up to `limit` rows, and anything else as it is."""
    print(boxed(thing, limit) if isinstance(thing, Result) else thing)


def println(*things: object) -> None:
    """Prints its arguments on one line."""
    print(*things)


def _column(header: str, values: Sequence[Any], most: int | None) -> list[str]:
    """The header and cells of a column, padded to one width. Numbers go to the right."""
    mixed = any(value is not None and type(value) is not str for value in values)
    cells = [_printable(header), *(_cell(value, mixed) for value in values)]
    if most is not None:
        cells = [cell if len(cell) <= most else cell[: most - 1] + "…" for cell in cells]
    widths = list(map(text_width, cells))
    full = max(widths)
    return [
        " " * (full - width) + cell if type(value) in (int, float) else cell + " " * (full - width)
        for cell, width, value in zip(cells, widths, [header, *values])
    ]


def _cell(value: Any, mixed: bool) -> str:
    """Text is bare, unless it would then hide something or pass for a neighbour of another type."""
    if type(value) is str:
        clear = value and value == value.rstrip() and value.isprintable()
        return (
            value if clear and not (mixed and _LIKE_ANOTHER_TYPE.fullmatch(value)) else repr(value)
        )
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, UUID):
        return str(value)
    return _printable(repr(value.tolist() if hasattr(value, "tolist") else value))


def _printable(text: str) -> str:
    return text if text.isprintable() else repr(" ".join(text.split()))[1:-1]


def text_width(text: str) -> int:
    """How many cells of a terminal a text fills."""
    if text.isascii():
        return len(text)
    return sum(0 if combining(c) else 2 if east_asian_width(c) in "WF" else 1 for c in text)
