"""Removes the repeats from millions of rows, by sorting each batch and merging those that overlap.

A join often gives its rows in the order of their first column. Its batches then overlap only at
their ends, and little is sorted twice. Sorting and merging are both tasks for the thread pool.
"""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import chain, pairwise
from typing import NamedTuple, TypeVar

import numpy as np

from eav.system import thresholds
from eav.system.threads import Ready, Stream, Task, Work, mapped, then
from eav.values.columns import Columns, concatenate, distinct, narrowed, sort_unique, to_rows
from eav.values.words import Array, Row
from lang.engine.frame import batch_tasks
from lang.engine.hash_index import HashIndex
from lang.engine.table import Table

T = TypeVar("T")

_SAMPLES_PER_PART = 32


class _SortedRows(NamedTuple):
    """Different rows in order, at least one. Each column is a base and narrow offsets."""

    bases: list[int]
    offsets: list[Array]

    @classmethod
    def of(cls, columns: Columns) -> _SortedRows:
        bases, offsets = zip(*map(narrowed, sort_unique(columns)))
        return cls(list(bases), list(offsets))

    @property
    def size(self) -> int:
        return len(self.offsets[0])

    def lead(self, position: int) -> int:
        """The first word of a row."""
        return self.bases[0] + int(self.offsets[0][position])

    def part(self, rows: slice) -> _SortedRows:
        return _SortedRows(self.bases, [offsets[rows] for offsets in self.offsets])

    def ends_apart(self) -> list[_SortedRows]:
        """The rows that start with the first word, those between, and those with the last."""
        second = self.lead(0) + 1
        return list(filter(None, self.cut([(second,), (max(second, self.lead(-1)),)])))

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


def different_rows(parts: list[Columns], rest: Iterator[Columns]) -> Iterator[Columns]:
    """The different rows of many parts, which it lets go of, and of a stream.

    Rows of scattered words do not fit one word, and sort several times as slowly. So a column in
    which such words repeat is numbered, and comes in the order of those numbers.
    """
    ranks = {i: HashIndex(Table(1)) for i in _scattered(parts)}
    tasks = chain(batch_tasks(drained(parts)), batch_tasks(rest))
    if not ranks:
        return _sorted(tasks)

    def restore(columns: Columns) -> Columns:
        return [ranks[i].table.take(c)[0] if i in ranks else c for i, c in enumerate(columns)]

    return mapped(restore, _sorted(batch_tasks(_ranked(tasks, ranks))))


def drained(parts: list[T]) -> Iterator[T]:
    """Lets go of each part as it is read."""
    while parts:
        yield parts.pop(0)


def _scattered(parts: list[Columns]) -> list[int]:
    """The columns to number, by a sample."""
    every = 1 + sum(len(part[0]) for part in parts) // thresholds.SCATTERED_SAMPLE
    sample = concatenate([[column[::every] for column in part] for part in parts], len(parts[0]))
    widths = [(int(column.max()) - int(column.min())).bit_length() for column in sample]
    if len(sample) == 1 or sum(widths) < 63:
        return []
    repeat = [2 * len(distinct(column)) < len(column) for column in sample]
    return [i for i, width in enumerate(widths) if repeat[i] and width > 24]


def _ranked(tasks: Iterable[Task[Columns]], ranks: dict[int, HashIndex]) -> Iterator[Columns]:
    """The batches with some columns numbered. Other threads look up the words that are known."""

    def find(known: dict[int, HashIndex], columns: Columns) -> tuple[Columns, dict[int, Array]]:
        return columns, {i: index.find([columns[i]]) for i, index in known.items()}

    def finding(work: Work[Columns]) -> Work[tuple[Columns, dict[int, Array]]]:
        known = {i: index.snapshot() for i, index in ranks.items() if index.table.size}
        return then(work, partial(find, known))

    for columns, found in Stream((rows, finding(work)) for rows, work in tasks):
        yield [
            ranks[i].codes([column], found.get(i)) if i in ranks else column
            for i, column in enumerate(columns)
        ]


def _sorted(batches: Iterable[Task[Columns]]) -> Iterator[Columns]:
    """It merges each time that the rows double, or half as often while that removes few."""
    runs: list[_SortedRows] = []
    room = thresholds.ROWS_BEFORE_DEDUPLICATING
    for run in Stream((rows, then(work, _SortedRows.of)) for rows, work in batches):
        runs += run.ends_apart()
        if (room := room - max(run.size, thresholds.ROWS_PER_TASK)) < 0:
            before, runs = _size(runs), list(Stream(map(_merging, _overlapping(runs))))
            after = _size(runs)
            growth = 3 if 4 * after > 3 * before else 1
            room = max(thresholds.ROWS_BEFORE_DEDUPLICATING, growth * after)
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
        yield from drained(lots)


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
        if len(set(bases)) > 1:
            column += np.repeat(bases, [run.size for run in runs])
        elif bases[0]:
            column += bases[0]
        columns.append(column)
    return columns


def _size(runs: Sequence[_SortedRows]) -> int:
    return sum(run.size for run in runs)
