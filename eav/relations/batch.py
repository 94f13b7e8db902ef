"""Rows of words on their way into or out of a relation."""

from __future__ import annotations

from collections.abc import Sequence

from eav.store import splice
from eav.store.kv import KeyValue
from eav.store.runs import Run
from eav.system import thresholds
from eav.values.columns import (
    Columns,
    last_per_key,
    to_columns,
    to_rows,
)
from eav.values.words import Row, Words


class Batch:
    """Rows held as tuples or as columns, whichever they came as. Work on `few` as tuples."""

    __slots__ = ("_columns", "_rows", "size", "width")

    def __init__(self, rows: list[Row], width: int) -> None:
        self._rows = rows
        self._columns: Columns | None = None
        self.width = width
        self.size = len(rows)

    @classmethod
    def of_columns(cls, columns: Sequence[Words]) -> Batch:
        batch = cls([], len(columns))
        batch._columns = list(columns)
        batch.size = len(columns[0])
        return batch

    @property
    def few(self) -> bool:
        return self.size <= thresholds.FEW_RELATION_ROWS

    def rows(self) -> list[Row]:
        return self._rows if self._columns is None else to_rows(self._columns)

    def columns(self) -> Columns:
        return to_columns(self._rows, self.width) if self._columns is None else self._columns

    def select(self, positions: Sequence[int]) -> Batch:
        """Some of the columns, in any order."""
        if self._columns is None:
            return Batch([tuple([row[c] for c in positions]) for row in self._rows], len(positions))
        return Batch.of_columns([self._columns[c] for c in positions])

    def beside(self, other: Batch) -> Batch:
        """Each row, followed by the one at its position in another batch."""
        if self.few:
            return Batch(
                list(map(tuple.__add__, self.rows(), other.rows())), self.width + other.width
            )
        return Batch.of_columns(self.columns() + other.columns())

    def last_per_key(self, key_width: int) -> Batch:
        """Of rows that start alike, the last."""
        if self.size <= 1:
            return self
        if self.few:
            return Batch(list({row[:key_width]: row for row in self.rows()}.values()), self.width)
        return Batch.of_columns(last_per_key(self.columns(), key_width))

    def put_in(self, kv: KeyValue, run: Run) -> Batch:
        """Stores the rows, and returns those that they replaced."""
        if self._columns is None:
            return Batch(splice.put_rows(kv, run, self._rows), run.width)
        return Batch.of_columns(splice.put_columns(kv, run, self._columns))

    def remove_from(self, kv: KeyValue, run: Run) -> Batch:
        """Removes the rows with these keys, and returns them."""
        if self._columns is None:
            return Batch(splice.delete_rows(kv, run, self._rows), run.width)
        return Batch.of_columns(splice.delete_columns(kv, run, self._columns))
