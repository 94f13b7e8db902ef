"""Putting any number of rows in the order of a key, in a fixed amount of memory.

Batches of rows in no order would each rewrite most blocks of a run. Sorted chunks write each once.
"""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from itertools import chain

from eav.store.spill import SpillFile
from eav.system import thresholds
from eav.values.columns import Columns, concatenate, sort_order, to_rows
from eav.values.words import Row, Words

_SAMPLES_PER_CHUNK = 256


class ExternalSort:
    """Takes rows, and gives them back in chunks whose keys are all less than those of the next.

    A chunk is not sorted within, but rows with the same key stay in the order in which they came.
    It holds at `most` about so many rows in memory.
    """

    def __init__(self, file: SpillFile, key_width: int, most: int | None = None) -> None:
        self._most = most or thresholds.ROWS_SORTED_IN_MEMORY
        self._file = file
        self._key_width = key_width
        self._pending: list[Columns] = []
        self._pending_rows = 0
        self._batches: list[_SortedBatch] = []

    @property
    def is_empty(self) -> bool:
        return not self._pending

    @property
    def has_spilled(self) -> bool:
        """Otherwise there is at most one chunk."""
        return bool(self._batches)

    def add(self, columns: Sequence[Words]) -> None:
        start, size, most = 0, len(columns[0]), self._most
        while start < size:
            if self._pending_rows >= most and self._key_width:
                self._spill()
            stop = min(size, start + max(most - self._pending_rows, 1 + most // 8))
            self._pending.append([column[start:stop] for column in columns])
            self._pending_rows += stop - start
            start = stop

    def chunks(self) -> Iterator[Columns]:
        """The rows so far. It is empty after this."""
        if not self._batches:
            if self._pending:
                yield self._take_pending()
            return
        self._spill()
        batches, self._batches = self._batches, []
        samples = sorted(chain.from_iterable(batch.samples for batch in batches))
        step = thresholds.ROWS_WRITTEN_AT_ONCE // _sample_gap()
        for pivot in [*dict.fromkeys(samples[step::step]), None]:
            if parts := [part for batch in batches if (part := batch.read_below(pivot))]:
                chunk = concatenate(parts, len(parts[0]))
                del parts
                yield chunk

    def _take_pending(self) -> Columns:
        parts, self._pending, self._pending_rows = self._pending, [], 0
        return concatenate(parts, len(parts[0]))

    def _spill(self) -> None:
        self._batches.append(_SortedBatch(self._file, self._take_pending(), self._key_width))


class _SortedBatch:
    """Rows in the file, which are read once from the start. A few of their keys stay in memory."""

    def __init__(self, file: SpillFile, columns: Columns, key_width: int) -> None:
        order, self._gap = sort_order(columns[:key_width]), _sample_gap()
        self.samples = to_rows([column.take(order[:: self._gap]) for column in columns[:key_width]])
        self._columns = [
            file.keep(column if column.min() == column.max() else column.take(order))
            for column in columns
        ]
        self._size, self._done = len(order), 0

    def read_below(self, pivot: Row | None) -> Columns | None:
        """The next rows whose keys are less than a pivot, or all, if there are any."""
        start, stop = self._done, self._size
        if pivot is not None:
            stop = min(stop, bisect_left(self.samples, pivot) * self._gap)
        if stop <= start:
            return None
        columns = [column.read(start, stop) for column in self._columns]
        low, high = (0, stop - start) if pivot else (stop - start, 0)
        for column, word in zip(columns, pivot or ()):
            low = bisect_left(column.data, word, low, high)
            high = bisect_right(column.data, word, low, high)
        self._done += low
        return [column[:low] for column in columns] if low else None


def _sample_gap() -> int:
    return max(1, thresholds.ROWS_WRITTEN_AT_ONCE // _SAMPLES_PER_CHUNK)
