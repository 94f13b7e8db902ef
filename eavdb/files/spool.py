"""A table on its way in, kept in a temporary file, a batch of rows at a time.

The type of a column may depend on its last cell, and a reference may be to the last row. So the
input is read once into a spool, whose columns can then be scanned repeatedly.
"""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from copy import copy
from functools import partial
from itertools import compress
from operator import is_
from typing import IO, Any, NamedTuple, TypeAlias

import numpy as np

from eav.values.columns import EMPTY
from eav.values.time_columns import InlineTimes
from eav.values.words import NULL, Array, Words
from eavdb.files.joined_texts import JoinedTexts
from eavdb.files.tagged_json import from_plain, to_plain

Progress: TypeAlias = Callable[[str, float], None]  # a stage, and how much of it is done

ABSENT = ...  # A JSON object lacks the field: an update leaves it alone, where null clears it.
PLAIN = frozenset({str, int, float, bool, type(None), type(ABSENT)})

_CODEC = ("utf-8", "surrogatepass")


class _StoredBatch(NamedTuple):
    form: str  # "text", "times", "json", "tagged" for JSON that names each type, or a numpy type
    offset: int
    size: int


class Cells(NamedTuple):
    """The `values` of a column in one batch, and the row of each. `empty` rows have none."""

    rows: Words
    values: Any  # a list, an array of numbers, JoinedTexts or InlineTimes
    empty: Words

    def without(self, missing: Array) -> Cells:
        """These cells, but with no value for some."""
        if not missing.any():
            return self
        kept = ~missing
        is_array = isinstance(self.values, np.ndarray)
        values = self.values[kept] if is_array else list(compress(self.values, kept.tolist()))
        return Cells(self.rows[kept], values, np.concatenate([self.empty, self.rows[missing]]))


class SpoolColumn:
    """The cells of each batch, loaded when asked for. `batches` may still grow."""

    def __init__(self, load: Callable[[int], Cells], batches: Sequence[object]) -> None:
        self.load = load
        self._batches = batches

    def __iter__(self) -> Iterator[Cells]:
        """The batches that have a value."""
        return (cells for cells in map(self.load, range(len(self._batches))) if len(cells.rows))

    def through(self, change: Callable[[Cells], Cells]) -> SpoolColumn:
        return SpoolColumn(lambda batch: change(self.load(batch)), self._batches)

    def mapped(self, convert: Callable[[Any], Any]) -> SpoolColumn:
        """The column with a function applied to the values of each batch."""
        return self.through(lambda cells: cells._replace(values=convert(cells.values)))


class Spool:
    """`headers` and batches of rows, which are numbered from 0 through the whole table.

    A table with a `delimiter` has cells of text. What the format says of its columns is in:

    - `decimal_marks`: by position, the mark of those whose fractions were written here.
    - `text_columns`: the positions of those that were text in a format that has other types.
    - `several`: by header, whether a list is several values.
    - `exact_columns`: the headers of those that eavdb exported, whose types are to stay.
    - `default_types`: by header, the type unless another is asked for.
    - `likely_types`: the same, but only if every cell fits.
    """

    def __init__(self, file: IO[bytes], name: str) -> None:
        self.name = name
        self.unit = "line"
        self.delimiter: str | None = None
        self.headers: list[str] = []
        self.several: dict[str, bool] = {}
        self.default_types: dict[str, str] = {}
        self.likely_types: dict[str, str] = {}
        self.exact_columns: set[str] = set()
        self.decimal_marks: dict[int, str] = {}
        self.text_columns: set[int] = set()
        self.notes: list[str] = []  # for the report
        self.batches: list[range] = []
        self._file = file
        self._places: list[Sequence[int] | Array] = []
        self._stored: list[list[_StoredBatch]] = []
        self._as_written: dict[_StoredBatch, _StoredBatch] = {}

    def __len__(self) -> int:
        return self.batches[-1].stop if self.batches else 0

    def sibling(self, name: str) -> Spool:
        """An empty spool that shares the file and the notes."""
        other = Spool(self._file, name)
        other.notes = self.notes
        return other

    def selection(self, columns: Mapping[str, int]) -> Spool:
        """The same rows, with the columns at some positions under new headers."""
        other = copy(self)
        other.headers = list(columns)
        other._stored = [[batch[i] for i in columns.values()] for batch in self._stored]
        likely = {new: self.likely_types.get(self.headers[i]) for new, i in columns.items()}
        other.likely_types = {header: type for header, type in likely.items() if type}
        return other

    def add(self, places: Sequence[int], columns: Sequence[Sequence[Any] | Array]) -> None:
        """Appends rows: the line or number of each, and columns for the headers known so far.

        Neighbouring cells of text may come joined by NUL, which no text file has.
        """
        if not places:
            return
        self.batches.append(range(len(self), len(self) + len(places)))
        consecutive = range(places[0], places[-1] + 1)
        is_consecutive = len(consecutive) == len(places) and len(set(places)) == len(places)
        self._places.append(consecutive if is_consecutive else np.array(places))
        self._stored.append(list(map(self._store, columns)))

    def add_as_written(self, position: int, column: Sequence[Any] | Array) -> None:
        """Keeps a second form of a column of the last batch, with text in place of some floats."""
        self._as_written[self._stored[-1][position]] = self._store(column)

    def _store(self, column: Sequence[Any] | Array) -> _StoredBatch:
        if isinstance(column, np.ndarray):
            form, data = column.dtype.str, column.tobytes()
        elif isinstance(column, InlineTimes):
            form, data = "times", column.words.tobytes()
        elif self.delimiter:
            form, data = "text", "\0".join(column).encode(*_CODEC)
        else:
            kinds = set(map(type, column))
            absent = (
                [i for i, v in enumerate(column) if v is ABSENT] if type(ABSENT) in kinds else []
            )
            column = [None if v is ABSENT else v for v in column] if absent else column
            form = "json" if kinds <= PLAIN else "tagged"
            values = column if form == "json" else list(map(to_plain, column))
            data = json.dumps([absent, values], ensure_ascii=False).encode(*_CODEC)
        return _StoredBatch(form, self._file.seek(0, os.SEEK_END), self._file.write(data))

    def stash(self, batches: Iterable[Cells]) -> SpoolColumn:
        """Keeps a column of words in the file. It has one item for each batch of the table."""
        stored = [list(map(self._store, cells)) for cells in batches]

        def load(batch: int) -> Cells:
            return Cells(*(np.frombuffer(self._read(part), part.form) for part in stored[batch]))

        return SpoolColumn(load, self.batches)

    def _read(self, stored: _StoredBatch) -> bytes:
        self._file.seek(stored.offset)
        return self._file.read(stored.size)

    def column(self, position: int, as_written: bool = False) -> SpoolColumn:
        return SpoolColumn(lambda batch: self._load(batch, position, as_written), self.batches)

    def _load(self, batch: int, position: int, as_written: bool) -> Cells:
        if position >= len(self._stored[batch]):
            return Cells(EMPTY, [], EMPTY)
        stored = self._stored[batch][position]
        if as_written:
            stored = self._as_written.get(stored, stored)
        form, data = stored.form, self._read(stored)
        rows = np.arange(self.batches[batch].start, self.batches[batch].stop)
        if form == "text":
            cells = Cells(rows, JoinedTexts(data.decode(*_CODEC), len(rows)), EMPTY)
            ends = np.frombuffer(b"\0%b\0" % data, np.uint8) == 0
            if not (ends[1:] & ends[:-1]).any():
                return cells
            return cells.without(np.diff(np.flatnonzero(ends)) == 1)
        if form == "times":
            words = np.frombuffer(data, np.int64)
            present = words != NULL
            return Cells(rows[present], InlineTimes(words[present]), rows[~present])
        if form not in ("json", "tagged"):
            return Cells(rows, np.frombuffer(data, form), EMPTY)
        absent, values = json.loads(data.decode(*_CODEC))
        missing = mask_of(partial(is_, None), values)
        cells = Cells(rows, values, EMPTY).without(missing)
        missing[absent] = False
        values = cells.values if form == "json" else list(map(from_plain, cells.values))
        return Cells(cells.rows, values, rows[missing])

    def place(self, row: int) -> str:
        """Where a row is, as in "line 7"."""
        batch = next(i for i, rows in enumerate(self.batches) if int(row) in rows)
        return f"{self.unit} {self._places[batch][int(row) - self.batches[batch].start]}"

    def first_place(self) -> int:
        return int(self._places[0][0]) if self._places else 0

    def where(self, row: int) -> str:
        return f"{self.place(row)} of {self.name}"


def mask_of(test: Callable[[Any], bool], values: Sequence[Any]) -> Array:
    return np.fromiter(map(test, values), np.bool_, len(values))
