"""Reads the rows of JSON as they come: an array of them, or one after another as in JSON Lines."""

from __future__ import annotations

import json
import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

from eav.errors import DataError
from eav.values.types import brief
from eavdb.files.from_memory import WrittenFloat, add_records
from eavdb.files.spool import Spool

_ARRAY_OF_ROWS = re.compile(r"\[\s*[\[{\]]")
_SPACE = re.compile(r"[\s\ufeff]*")
_NEAR_THE_END = 12  # A token that is cut off here may go on in the next piece.


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    if len(fields) < len(pairs):
        [(twice, _)] = Counter(name for name, _ in pairs).most_common(1)
        raise ValueError(f"an object has the field {twice!r} twice")
    return fields


def _fraction(text: str) -> float:
    if repr(number := float(text)) == text:
        return number
    written = WrittenFloat(number)
    written.text = text
    return written


DECODER = json.JSONDecoder(object_pairs_hook=_object)
_ROWS_DECODER = json.JSONDecoder(object_pairs_hook=_object, parse_float=_fraction)


def read(spool: Spool, pieces: Iterator[str], as_lines: bool) -> None:
    """Unless the format is JSON Lines, a lone object may wrap the array of rows."""
    text = _JsonStream(pieces, spool.name)
    may_wrap = text.peek() == "{" and not as_lines
    records = text.records()
    first = list(islice(records, 2))
    fields = first[0][1] if may_wrap and len(first) == 1 else {}
    arrays = [k for k, v in fields.items() if type(v) is list and set(map(type, v)) == {dict}]
    if len(arrays) == 1:
        spool.unit = "item"
        spool.notes.append(f"Took the rows from the field {arrays[0]!r}, and nothing else.")
        add_records(spool, enumerate(fields[arrays[0]], 1))
    else:
        add_records(spool, chain(first, records))


class _JsonStream:
    """Parses JSON from pieces of text, holding only a window of it."""

    def __init__(self, pieces: Iterator[str], name: str) -> None:
        self._pieces = pieces
        self._name = name
        self._text = ""
        self._at = 0
        self._line = 1

    def records(self) -> Iterator[tuple[int, Any]]:
        """Each row, and the line on which it starts."""
        while start := self.peek():
            if start == "[" and _ARRAY_OF_ROWS.match(self._text, self._at):
                yield from self._items()
            else:
                yield self._line, self._value()

    def _items(self) -> Iterator[tuple[int, Any]]:
        self._at += 1
        while self.peek() != "]":
            yield self._line, self._value()
            if (following := self.peek()) == ",":
                self._at += 1
            elif following != "]":
                problem = "Expecting ',' or ']'" if following else "The array is never closed"
                raise self._not_json(problem, self._at)
        self._at += 1

    def peek(self) -> str:
        """The next character that is not white space, or none at the end."""
        while True:
            space = _SPACE.match(self._text, self._at)
            self._move_to(space.end() if space else self._at)
            if self._at < len(self._text) or not self._read_more():
                return self._text[self._at : self._at + 1]

    def _value(self) -> Any:
        while True:
            try:
                value, end = _ROWS_DECODER.raw_decode(self._text, self._at)
            except json.JSONDecodeError as cause:
                cut = cause.pos > len(self._text) - _NEAR_THE_END or "Unterminated" in cause.msg
                if not (cut and self._read_more()):
                    raise self._not_json(cause.msg, cause.pos) from None
            except ValueError as cause:
                raise self._not_json(str(cause), self._at) from None
            except RecursionError:
                raise self._not_json("It is nested too deeply", self._at) from None
            else:
                self._move_to(end)
                return value

    def _move_to(self, position: int) -> None:
        self._line += self._text.count("\n", self._at, position)
        self._at = position

    def _read_more(self) -> bool:
        """At least doubles what is left, so that a long value is not parsed too often."""
        parts, wanted = [self._text[self._at :]], len(self._text) - self._at
        while wanted >= 0 and (piece := next(self._pieces, None)) is not None:
            parts.append(piece)
            wanted -= len(piece)
        if len(parts) > 1:
            self._text, self._at = "".join(parts), 0
        return len(parts) > 1

    def _not_json(self, problem: str, position: int) -> DataError:
        line = self._line + self._text.count("\n", self._at, position)
        near = self._text[position : position + 30].partition("\n")[0]
        problem = problem[0].lower() + problem[1:].removesuffix(" at")
        at = f" at {brief(near)}" if near else ""
        row = f", in the row that starts on line {self._line}" if line > self._line else ""
        return DataError(
            f"line {line} of {self._name} is not JSON: {problem}{at}{row}", code="json"
        )
