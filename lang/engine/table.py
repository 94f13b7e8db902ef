"""The rows of a rule while a query runs."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from copy import copy
from typing import TypeAlias

import numpy as np

from eav.system import thresholds
from eav.values.columns import EMPTY, Columns, to_columns, to_rows
from eav.values.words import Array, Row, Words
from lang.engine.narrow_column import Buffer, appended

# What a clause produces: a few rows as tuples, or many as a stream of columns.
Output: TypeAlias = list[Row] | Iterator[Columns]


class Table:
    """Rows in the order of their arrival, to be read as tuples or as columns.

    In a recursive stratum a row lives through three stages, which are ranges of the table:

        settled  [:recent]         every clause has seen it
        recent   [recent:visible]  the delta, which this round joins with all that is visible
        arrived  [visible:size]    derived in this round; `advance` makes it the next delta

    A finished table is wholly visible. The newest rows stay tuples until columns are asked for.

    A table that grows large holds narrow columns, which `batches` and `take` read a part at a time.
    Once most of its rows are asked for together, it holds whole words for good.
    """

    __slots__ = (
        "_buffers",
        "_filled",
        "_tail",
        "_tail_at",
        "_wide",
        "recent",
        "size",
        "visible",
        "width",
    )

    def __init__(self, width: int, rows: list[Row] | None = None) -> None:
        self.width = width
        self._tail = rows or []
        self._tail_at = self._filled = self.recent = 0
        self._buffers: list[Buffer] = [EMPTY] * width
        self._wide = False
        self.size = self.visible = len(self._tail)

    @classmethod
    def of_columns(cls, columns: Sequence[Words]) -> Table:
        table = cls(len(columns))
        table._buffers = list(columns)
        table._tail_at = table._filled = table.size = table.visible = len(columns[0])
        return table

    def advance(self) -> bool:
        """Begins a round. Says whether there is a delta."""
        self.recent, self.visible = self.visible, self.size
        return self.recent < self.size

    def rows(self, start: int = 0, stop: int | None = None) -> list[Row]:
        stop = self.size if stop is None else stop
        if start >= self._tail_at:
            return self._tail[start - self._tail_at : stop - self._tail_at]
        return to_rows(self.columns(start, stop))

    def columns(self, start: int = 0, stop: int | None = None) -> Columns:
        """Views, which later rows never change."""
        stop = self.size if stop is None else stop
        if self._filled < stop:
            self._flush()
        if not self._wide and 2 * (stop - start) > self.size >= thresholds.ROWS_BEFORE_NARROWING:
            self._widen()
        return [buffer[start:stop] for buffer in self._buffers]

    def batches(self, start: int, stop: int, size: int) -> Iterator[Columns]:
        """Some rows as columns, at most `size` at a time."""
        if self._filled < stop:
            self._flush()
        for low in range(start, stop, size):
            yield [buffer[low : min(low + size, stop)] for buffer in self._buffers]

    def take(self, positions: Array) -> Columns:
        """The rows at some positions. That of -1 gives arbitrary words."""
        if self._filled < self.size:
            self._flush()
        return [buffer.take(positions) for buffer in self._buffers]

    def snapshot(self) -> Table:
        """The rows so far, for other threads to `take` while this table grows."""
        if self._filled < self.size:
            self._flush()
        table = copy(self)
        table._buffers = self._buffers.copy()
        return table

    def output(self) -> Output:
        """The rows as a clause would give them: as tuples if they are held so."""
        return iter([self.columns()]) if self._tail_at else self.rows()

    def part(self, start: int, stop: int) -> Table:
        start, stop = min(start, self.size), min(stop, self.size)
        if self._tail_at:
            return Table.of_columns(self.columns(start, stop))
        return Table(self.width, self.rows(start, stop))

    def narrowed(self, width: int) -> Table:
        """The first `width` columns of every row."""
        if width == self.width:
            return self
        if self._tail_at:
            return Table.of_columns(self.columns()[:width])
        return Table(width, [row[:width] for row in self._tail])

    def append_rows(self, rows: list[Row]) -> None:
        self._tail += rows
        self.size += len(rows)

    def append_columns(self, columns: Sequence[Words]) -> None:
        if self._filled < self.size:
            self._flush()
        self._write(columns)
        self._tail = []
        self._tail_at = self.size = self._filled

    def _flush(self) -> None:
        self._write(to_columns(self._tail[self._filled - self._tail_at :], self.width))

    def _write(self, columns: Sequence[Words]) -> None:
        filled = self._filled + len(columns[0])
        narrow = filled >= thresholds.ROWS_BEFORE_NARROWING and not self._wide
        for i, column in enumerate(columns):
            buffer = self._buffers[i]
            if narrow or not isinstance(buffer, np.ndarray):
                self._buffers[i] = appended(buffer, self._filled, column)
            else:
                self._buffers[i] = buffer = grown(buffer, self._filled, filled)
                buffer[self._filled : filled] = column
        self._filled = filled

    def _widen(self) -> None:
        self._wide = True
        for i, buffer in enumerate(self._buffers):
            if not isinstance(buffer, np.ndarray):
                self._buffers[i] = buffer[: self._filled]


def grown(buffer: Words, used: int, needed: int) -> Words:
    """A buffer with room for `needed` words, that has the first `used` of this one, then zeros."""
    if needed <= len(buffer):
        return buffer
    larger = np.zeros(max(needed, 2 * len(buffer)), np.int64)
    larger[:used] = buffer[:used]
    return larger
