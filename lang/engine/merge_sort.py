"""Removes the repeats from millions of rows, by sorting each batch and merging those that overlap.

A join often gives its rows in the order of their first column. Its batches then overlap only at
their ends, and little is sorted twice. Sorting and merging are both tasks for the thread pool.
"""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from eav.system import thresholds
from eav.system.threads import Ready, Stream, Task, then
from eav.values.columns import Columns, sort_unique, to_rows
from eav.values.words import Array, Row

_SAMPLES_PER_PART = 32


class _SortedRows(NamedTuple):
    """Different rows in order, at least one. Each column is a base and narrow offsets."""

    bases: list[int]
    offsets: list[Array]

    @classmethod
    def of(cls, columns: Columns) -> _SortedRows:
        rows = cls([], [])
        for column in sort_unique(columns):
            low, high = int(column.min()), int(column.max())
            is_narrow = high - low < 1 << 32
            rows.bases.append(low if is_narrow else 0)
            narrow = np.min_scalar_type(high - low)
            rows.offsets.append((column - low).astype(narrow) if is_narrow else column)
        return rows

    @property
    def size(self) -> int:
        return len(self.offsets[0])

    def lead(self, position: int) -> int:
        """The first word of a row."""
        return self.bases[0] + int(self.offsets[0][position])

    def part(self, rows: slice) -> _SortedRows:
        return _SortedRows(self.bases, [offsets[rows] for offsets in self.offsets])

    def cut(self, pivots: Iterable[Row]) -> list[_SortedRows | None]:
        """The rows before, between and after some ascending pivots, which may lack columns."""
        views, bounds = [offsets.data for offsets in self.offsets], [0]
        for pivot in pivots:
            low, high = bounds[-1], self.size
            for view, base, word in zip(views, self.bases, pivot):
                low = bisect_left(view, word - base, low, high)
                high = bisect_right(view, word - base, low, high)
            bounds.append(low)
        stretches = pairwise([*bounds, self.size])
        return [self.part(slice(low, high)) if low < high else None for low, high in stretches]


def different_rows(batches: Iterable[Task[Columns]]) -> Iterator[Columns]:
    """The different rows that some tasks give, in order. It merges each time that they double."""
    runs: list[_SortedRows] = []
    room = thresholds.ROWS_BEFORE_DEDUPLICATING
    for run in Stream((rows, then(work, _SortedRows.of)) for rows, work in batches):
        runs += filter(None, run.cut([(run.lead(0) + 1,), (max(run.lead(0) + 1, run.lead(-1)),)]))
        if (room := room - max(run.size, thresholds.ROWS_PER_TASK)) < 0:
            runs = list(Stream(map(_merging, _overlapping(runs))))
            room = max(thresholds.ROWS_BEFORE_DEDUPLICATING, sum(run.size for run in runs))
    return Stream((_size(some), partial(_merged, some)) for some in _overlapping(runs))


def _merging(runs: list[_SortedRows]) -> Task[_SortedRows]:
    if len(runs) == 1:
        return runs[0].size, Ready(runs[0])
    return _size(runs), lambda: _SortedRows.of(_columns(runs))


def _merged(runs: list[_SortedRows]) -> Columns:
    return _columns(runs) if len(runs) == 1 else sort_unique(_columns(runs))


def _overlapping(runs: list[_SortedRows]) -> Iterator[list[_SortedRows]]:
    """Takes the runs, and gives them in lots whose rows are all less than those of the next lot."""
    runs.sort(key=lambda run: run.lead(0), reverse=True)
    while runs:
        lot = [runs.pop()]
        reach = lot[0].lead(-1)
        while runs and runs[-1].lead(0) <= reach:
            lot.append(runs.pop())
            reach = max(reach, lot[-1].lead(-1))
        parts = min(_size(lot) // thresholds.ROWS_PER_MERGE, thresholds.MERGES_PER_LOT)
        lots = _divided(lot, parts) if parts > 1 and len(lot) > 1 else [lot]
        del lot
        while lots:
            yield lots.pop(0)


def _divided(runs: list[_SortedRows], parts: int) -> list[list[_SortedRows]]:
    """Runs, cut at the same rows into about so many parts of one size."""
    every = max(1, _size(runs) // (parts * _SAMPLES_PER_PART))
    sample = sort_unique(_columns([run.part(slice(None, None, every)) for run in runs]))
    step = max(1, len(sample[0]) // parts)
    pivots = to_rows([column[step::step] for column in sample])
    lots = (list(filter(None, cuts)) for cuts in zip(*[run.cut(pivots) for run in runs]))
    return list(filter(None, lots))


def _columns(runs: Sequence[_SortedRows]) -> Columns:
    """Some runs, end to end."""
    columns = []
    for i in range(len(runs[0].bases)):
        column = np.concatenate([run.offsets[i] for run in runs], dtype=np.int64)
        bases = [run.bases[i] for run in runs]
        column += bases[0] if len(set(bases)) == 1 else np.repeat(bases, [run.size for run in runs])
        columns.append(column)
    return columns


def _size(runs: Sequence[_SortedRows]) -> int:
    return sum(run.size for run in runs)
