"""Rows of words, in the form that suits their number."""

from __future__ import annotations

from collections.abc import Sequence
from operator import itemgetter
from typing import TypeAlias

from eav.system import thresholds
from eav.values.columns import Columns, concatenate, locate, sort_unique, take, to_columns, to_rows
from eav.values.words import Row, Words

# A number for each row of a batch: a list if those are tuples, and otherwise an array.
Numbers: TypeAlias = list[int] | Words


class RowBatch:
    """A few rows are `tuples`, as a numpy call costs microseconds however small it is. For many,
    that is None and they are columns. A batch never changes, so threads may share it."""

    __slots__ = ("_columns", "size", "tuples", "width")

    def __init__(self, rows: list[Row], width: int) -> None:
        self.width, self.size = width, len(rows)
        self.tuples: list[Row] | None = rows
        if self.size > thresholds.FEW_CHANGED_ROWS:
            self.tuples, self._columns = None, to_columns(rows, width)

    @classmethod
    def of_columns(cls, columns: Sequence[Words]) -> RowBatch:
        if (size := len(columns[0])) <= thresholds.FEW_CHANGED_ROWS:
            return cls(to_rows(columns), len(columns))
        batch = cls([], len(columns))
        batch.tuples, batch._columns, batch.size = None, list(columns), size
        return batch

    @classmethod
    def joined(cls, parts: Sequence[RowBatch]) -> RowBatch:
        """The rows of at least one batch, end to end."""
        if len(parts) == 1:
            return parts[0]
        rows: list[Row] = []
        for part in parts:
            if part.tuples is None:
                return cls.of_columns(concatenate([p.columns() for p in parts], part.width))
            rows += part.tuples
        return cls(rows, parts[0].width)

    def rows(self) -> list[Row]:
        return to_rows(self._columns) if self.tuples is None else self.tuples

    def columns(self) -> Columns:
        return self._columns if self.tuples is None else to_columns(self.tuples, self.width)

    def column(self, column: int) -> Numbers:
        return self._columns[column] if self.tuples is None else [r[column] for r in self.tuples]

    def only(self, columns: Sequence[int]) -> RowBatch:
        """Some columns, at least one, of every row."""
        if self.tuples is None:
            return RowBatch.of_columns([self._columns[column] for column in columns])
        if len(columns) == 1:
            return RowBatch([(row[columns[0]],) for row in self.tuples], 1)
        return RowBatch(list(map(itemgetter(*columns), self.tuples)), len(columns))

    def having(self, column: int, word: int) -> RowBatch:
        if self.tuples is None:
            return RowBatch.of_columns(take(self._columns, self._columns[column] == word))
        return RowBatch([row for row in self.tuples if row[column] == word], self.width)

    def distinct(self) -> RowBatch:
        if self.tuples is None:
            return RowBatch.of_columns(sort_unique(self._columns))
        return RowBatch(list(dict.fromkeys(self.tuples)), self.width) if self.size > 1 else self

    def without(self, others: RowBatch) -> RowBatch:
        if not self.size or not others.size:
            return self
        if self.tuples is None or others.tuples is None:
            columns = self.columns()
            return RowBatch.of_columns(take(columns, locate(columns, others.columns()) < 0))
        if (unwanted := set(others.tuples)).isdisjoint(self.tuples):
            return self
        return RowBatch([row for row in self.tuples if row not in unwanted], self.width)
