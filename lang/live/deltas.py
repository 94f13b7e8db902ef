"""The change to a set of rows."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from eav.datoms import feed
from eav.values.columns import Columns, concatenate, take
from eav.values.row_batch import RowBatch
from lang.engine.hash_index import HashIndex
from lang.engine.table import Output, Table


class Delta(NamedTuple):
    """Rows that a set gained and rows that it lost. No row is there twice."""

    added: RowBatch
    removed: RowBatch

    @classmethod
    def empty(cls, width: int) -> Delta:
        nothing = RowBatch([], width)
        return cls(nothing, nothing)

    @classmethod
    def between(cls, old: Columns, new: Columns) -> Delta:
        if len(old[0]) and len(new[0]):
            places = HashIndex(Table.of_columns(old)).find(new)
            gone = np.ones(len(old[0]) + 1, np.bool_)  # The last stands for rows not found.
            gone[places] = False
            new, old = take(new, places < 0), take(old, gone[:-1])
        return cls(RowBatch.of_columns(new), RowBatch.of_columns(old))

    @classmethod
    def net(cls, deltas: Sequence[Delta], width: int) -> Delta:
        """The sum of successive changes."""
        if len(deltas) < 2:
            return deltas[0] if deltas else cls.empty(width)
        return cls(*feed.net(deltas))

    @property
    def size(self) -> int:
        return self.added.size + self.removed.size

    def inverse(self) -> Delta:
        return Delta(self.removed, self.added)

    def having(self, column: int, word: int) -> Delta:
        return Delta(self.added.having(column, word), self.removed.having(column, word))

    def only(self, columns: Sequence[int]) -> Delta:
        """The change to some columns, which must tell the rows apart."""
        return Delta(self.added.only(columns), self.removed.only(columns))

    def applied_to(self, rows: Columns) -> Columns:
        if self.removed.size and len(rows[0]):
            rows = take(rows, HashIndex(as_table(self.removed)).find(rows) < 0)
        return concatenate([rows, self.added.columns()], len(rows)) if self.added.size else rows


def as_table(rows: RowBatch) -> Table:
    """A table that must not be added to."""
    if rows.tuples is None:
        return Table.of_columns(rows.columns())
    return Table(rows.width, rows.tuples)


def as_batch(table: Table) -> RowBatch:
    output = table.output()
    if isinstance(output, list):
        return RowBatch(output, table.width)
    return RowBatch.of_columns(next(output))


def as_output(rows: RowBatch) -> Output:
    return iter([rows.columns()]) if rows.tuples is None else rows.tuples
