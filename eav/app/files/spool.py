"""A table on its way in, kept in a temporary file, a batch of rows at a time.

The type of a column may depend on its last cell, and a reference may be to the last row. So the
input is read once into a spool, whose columns can then be gone through as often as need be.
"""

from __future__ import annotations

import pickle
from collections.abc import Callable, Iterator, Sequence
from itertools import compress
from typing import IO, Any, NamedTuple

import numpy as np

from eav.values.columns import EMPTY
from eav.values.words import Array, Words

ABSENT = ...  # A JSON object lacks the field: an update leaves it alone, where null clears it.


class Cells(NamedTuple):
    """The `values` of a column in one batch, and the row of each. `empty` rows have none."""

    rows: Words
    values: Any  # a list, or an array of numbers
    empty: Words

    def without(self, missing: Array) -> Cells:
        """These cells, but with no value for some."""
        if not missing.any():
            return self
        kept = ~missing
        is_array = isinstance(self.values, np.ndarray)
        values = self.values[kept] if is_array else list(compress(self.values, kept.tolist()))
        return Cells(self.rows[kept], values, np.concatenate([self.empty, self.rows[missing]]))


class Column:
    """The cells of each batch, loaded when asked for. `batches` may yet grow."""

    def __init__(self, load: Callable[[int], Cells], batches: Sequence[object]) -> None:
        self.load = load
        self._batches = batches

    def __iter__(self) -> Iterator[Cells]:
        """The batches that have a value."""
        return (cells for cells in map(self.load, range(len(self._batches))) if len(cells.rows))

    def through(self, change: Callable[[Cells], Cells]) -> Column:
        return Column(lambda batch: change(self.load(batch)), self._batches)

    def mapped(self, convert: Callable[[Any], Any]) -> Column:
        """The column with a function applied to the values of each batch."""
        return self.through(lambda cells: cells._replace(values=convert(cells.values)))


class Spool:
    """`headers` and batches of rows, which are numbered from 0 through the whole table.

    A table with a `delimiter` has cells of text. `several` has the headers for which the format
    says whether a list is several values. `notes` are for the report.
    """

    def __init__(self, file: IO[bytes], name: str) -> None:
        self.name = name
        self.unit = "line"
        self.delimiter: str | None = None
        self.headers: list[str] = []
        self.several: dict[str, bool] = {}
        self.notes: list[str] = []
        self.batches: list[range] = []
        self._file = file
        self._places: list[Sequence[int] | Array] = []
        self._offsets: list[list[int]] = []

    def __len__(self) -> int:
        return self.batches[-1].stop if self.batches else 0

    def add(self, places: Sequence[int], columns: Sequence[Sequence[Any] | Array]) -> None:
        """Appends rows: the line or number of each, and columns for the headers known so far."""
        if not places:
            return
        self.batches.append(range(len(self), len(self) + len(places)))
        self._places.append(places if isinstance(places, range) else np.array(places))
        self._offsets.append([])
        for column in columns:
            self._offsets[-1].append(self._file.tell())
            pickle.dump("\0".join(column) if self.delimiter else column, self._file)

    def column(self, position: int) -> Column:
        return Column(lambda batch: self._load(batch, position), self.batches)

    def _load(self, batch: int, position: int) -> Cells:
        if position >= len(self._offsets[batch]):
            return Cells(EMPTY, [], EMPTY)
        self._file.seek(self._offsets[batch][position])
        values = pickle.load(self._file)
        rows = np.arange(self.batches[batch].start, self.batches[batch].stop)
        if self.delimiter:
            cells = Cells(rows, values.split("\0"), EMPTY)
            return cells if all(cells.values) else cells.without(~marks(bool, cells.values))
        cells = Cells(rows, values, EMPTY)
        if isinstance(values, np.ndarray):
            return cells
        cells = cells.without(marks(lambda value: value is ABSENT, values))._replace(empty=EMPTY)
        return cells.without(marks(lambda value: value is None, cells.values))

    def place(self, row: int) -> str:
        """Where a row is, as in "line 7"."""
        batch = next(i for i, rows in enumerate(self.batches) if int(row) in rows)
        return f"{self.unit} {self._places[batch][int(row) - self.batches[batch].start]}"

    def where(self, row: int) -> str:
        return f"{self.place(row)} of {self.name}"


def marks(test: Callable[[Any], bool], values: Sequence[Any]) -> Array:
    return np.fromiter(map(test, values), np.bool_, len(values))
