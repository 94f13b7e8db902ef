"""Splits delimited text, such as CSV, into rows of cells, and reads the numbers in them."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice
from typing import NamedTuple

from eav.errors import DataError

DELIMITERS = ",;\t|"

_SAMPLE = 50  # lines
_LONGEST_CELL = 2**31 - 1
_DECLARED = re.compile(r"sep=(.)[\r\n]*")  # as spreadsheets write it, on a line of its own
_NUMBER = re.compile(r"\s*[+-]?(?:[\d.,]|(?<=\d)\s)*\d(?:[eE][+-]?\d+)?\s*")
_COMMA_DECIMAL = re.compile(r"[+-]?(?:\d*|[1-9]\d{0,2}(?:[.\s]\d{3})+)(?:,\d+)?(?:[eE][+-]?\d+)?")
_COMMA_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d+)?")


class Record(NamedTuple):
    """A row, and the line of the file on which it starts."""

    line: int
    cells: list[str]


class Delimited(NamedTuple):
    """The `records` below the header, none of them blank, which are read as they are asked for."""

    delimiter: str
    header: list[str] | None
    records: Iterator[Record]


def read(
    lines: Iterable[str],
    name: str,
    delimiter: str | None = None,
    has_header: bool = True,
    skip_lines: int | None = None,
) -> Delimited:
    """Reads lines that keep their ends, as a file opened with `newline=""` gives them.

    Without a `delimiter`, the first lines tell it. Without `skip_lines`, a title above the header
    is recognised and skipped. `name` is for messages.
    """
    first = (skip_lines or 0) + 1
    rest = islice(lines, first - 1, None)
    sample = list(islice(rest, _SAMPLE))
    if sample and (declared := _DECLARED.fullmatch(sample[0])):
        delimiter, sample, first = delimiter or declared[1], sample[1:], first + 1
    delimiter = delimiter or _likeliest_delimiter(sample)
    records = _records(chain(sample, rest), name, delimiter, first)
    if not has_header:
        return Delimited(delimiter, None, records)
    top = list(islice(records, _SAMPLE))
    at = _title_rows(top) if skip_lines is None else 0
    header = [cell.strip() for cell in top[at].cells] if top else []
    return Delimited(delimiter, header, chain(top[at + 1 :], records))


def _records(lines: Iterable[str], name: str, delimiter: str, first: int) -> Iterator[Record]:
    csv.field_size_limit(_LONGEST_CELL)
    reader = csv.reader(lines, delimiter=delimiter, strict=True)
    line = first
    try:
        for cells in reader:
            if any(map(str.strip, cells)):
                yield Record(line, cells)
            line = first + reader.line_num
    except csv.Error:
        raise DataError(
            f"line {line} of {name} has a quoted cell that does not end where it should",
            hint=f'a closing quote is followed by {delimiter!r}, and a quote in a cell is ""',
            code="csv",
        ) from None


def _likeliest_delimiter(sample: list[str]) -> str:
    """The one that splits the most rows into the same number of cells. On a tie, the first."""

    def agreeing(delimiter: str) -> int:
        widths: Counter[int] = Counter()
        with suppress(DataError):  # The sample may end inside a cell.
            for record in _records(sample, "", delimiter, 1):
                widths[len(record.cells)] += 1
        return max((rows for width, rows in widths.items() if width > 1), default=0)

    return max(DELIMITERS, key=agreeing)


def _title_rows(top: list[Record]) -> int:
    """How many rows fill only their first cell, above one that has several names and no number."""
    for i, (_, cells) in enumerate(top):
        if any(map(str.strip, cells[1:])):
            names = [cell for cell in cells if cell.strip()]
            return i if len(names) > 1 and not any(map(_NUMBER.fullmatch, names)) else 0
    return 0


def decimal_mark(cells: Iterable[tuple[int, str]], name: str, delimiter: str) -> str:
    """Whether the numbers of a file, given with their lines, have a decimal point or comma.

    A comma that could as well separate thousands settles nothing, except between semicolons.
    """
    if delimiter == ",":
        return "."
    doubtful, points = None, False
    for line, cell in cells:
        if ("," not in cell and "." not in cell) or not _NUMBER.fullmatch(cell):
            continue
        if not _COMMA_DECIMAL.fullmatch(cell := cell.strip()):
            points = True
        elif "," in cell:
            if not _COMMA_GROUPED.fullmatch(cell):
                return ","
            doubtful = doubtful or (line, cell)
    if doubtful is None:
        return "."
    if delimiter == ";" and not points:
        return ","
    raise DataError(
        f"line {doubtful[0]} of {name} has {doubtful[1]}, whose comma may mark decimals or "
        "thousands",
        hint="set the option `decimal` to ',' or '.'",
        code="ambiguous",
    )


def plain_number(cell: str, mark: str) -> str:
    """A number that has this decimal mark and perhaps groups of thousands, as Python writes it."""
    cell = cell.strip()
    if mark == ".":
        return cell.replace(",", "") if _COMMA_GROUPED.fullmatch(cell) else cell
    if _COMMA_DECIMAL.fullmatch(cell):
        return "".join(cell.split()).replace(".", "").replace(",", ".")
    if "." in cell and _NUMBER.fullmatch(cell):
        raise ValueError("a decimal point among decimal commas")
    return cell
