"""Aggregation outside recursion."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from eav.system import thresholds
from eav.system.threads import Stream, Task, followed, then
from eav.values.columns import EMPTY, Columns, concatenate, take, to_columns
from eav.values.order import encode
from eav.values.words import Row, Words
from lang.engine.context import Context
from lang.engine.frame import batch_tasks, row_getter
from lang.engine.hash_index import HashIndex
from lang.engine.reduce import Fold, Grouping
from lang.engine.sets import RowSet
from lang.engine.table import Output, Table, grown


def aggregate(grouping: Grouping, outputs: Sequence[Output], context: Context) -> Table:
    """Groups and folds the rows of some outputs, which have the columns of the head."""
    width = len(grouping.keys) + len(grouping.folds)
    if len(lists := [output for output in outputs if isinstance(output, list)]) == len(outputs):
        return Table(width, _aggregate_rows(grouping, list(chain.from_iterable(lists)), context))
    groups = _Groups(grouping, context)
    for output in outputs:
        batches = as_columns([output]) if isinstance(output, list) else output
        for batch in Stream(map(groups.numbering, batch_tasks(batches))):
            groups.add(batch)
    return groups.finish() if groups.size else Table(width, _aggregate_rows(grouping, [], context))


def as_columns(outputs: Iterable[Output]) -> Iterator[Columns]:
    for output in outputs:
        if not isinstance(output, list):
            yield from output
        elif output:
            yield to_columns(output, len(output[0]))


def _aggregate_rows(grouping: Grouping, rows: list[Row], context: Context) -> list[Row]:
    key, codec = row_getter(grouping.keys), context.codec
    groups: dict[Row, list[Row]] = {} if grouping.keys else {(): []}
    for row in rows:
        groups.setdefault(key(row), []).append(row)

    def folded(fold: Fold, members: list[Row]) -> int:
        if fold.aggregate.name == "count":
            return len(members)
        values = [codec.value(row[fold.column]) for row in members]
        return codec.word(
            fold.value(context, sorted(values, key=encode) if fold.by_value else values)
        )

    arrange = row_getter(grouping.places)
    return [
        arrange((*keys, *[folded(fold, members) for fold in grouping.folds]))
        for keys, members in groups.items()
    ]


class _Numbered(NamedTuple):
    """Rows, and perhaps the group of each, or -1 if it is new, and the size of each group."""

    columns: Columns
    groups: Words | None = None
    counts: Words | None = None


class _Groups:
    """Holds a count per group, and for other aggregates their values until they can be folded."""

    def __init__(self, grouping: Grouping, context: Context) -> None:
        self.grouping = grouping
        self.context = context
        self.keys = RowSet(len(grouping.keys))
        self.size = 0
        self.counts = EMPTY
        self.counting = any(fold.aggregate.name == "count" for fold in grouping.folds)
        self.held: list[list[Columns]] = [[] for _ in grouping.folds]
        self.since_folding = 0
        self.mostly_known = False  # were the groups of the last batch

    def numbering(self, task: Task[Columns]) -> Task[_Numbered]:
        """A task that goes on to find the groups of its rows, while few of those are new."""
        rows, work = task
        if rows < thresholds.ROWS_PER_TASK or not self.mostly_known:
            return followed(task, _Numbered)
        return rows, then(work, partial(self._number, self.keys.hash_index().snapshot()))

    def _number(self, known: HashIndex, columns: Columns) -> _Numbered:
        groups = known.find([columns[key] for key in self.grouping.keys])
        if self.counting and known.table.size <= len(groups) and groups.min() >= 0:
            return _Numbered(columns, groups, np.bincount(groups))
        return _Numbered(columns, groups)

    def add(self, batch: _Numbered) -> None:
        columns, groups, counts = batch
        keys, rows = [columns[key] for key in self.grouping.keys], len(columns[0])
        if groups is None:
            groups = self.keys.codes(keys) if keys else np.zeros(rows, np.int64)
        elif counts is None and len(new := np.flatnonzero(groups < 0)):
            groups[new] = self.keys.codes(take(keys, new))
        before, self.size = self.size, self.keys.table.size if keys else 1
        self.mostly_known = (
            bool(keys) and thresholds.KNOWN_PER_NEW_ROW * (self.size - before) < rows
        )
        if self.counting:
            self.counts = grown(self.counts, before, self.size)
            if not keys:
                self.counts[0] += rows
            elif self.size <= rows:
                counts = np.bincount(groups) if counts is None else counts
                self.counts[: len(counts)] += counts
            else:
                np.add.at(self.counts, groups, 1)
        for fold, held in zip(self.grouping.folds, self.held):
            if fold.aggregate.name != "count":
                held.append([groups, columns[fold.column]])
        self.since_folding += rows
        if self.since_folding > max(thresholds.ROWS_BEFORE_AGGREGATING, 2 * self.size):
            self.since_folding = 0
            for fold, held in zip(self.grouping.folds, self.held):
                if held and fold.aggregate.composes:
                    held[:] = [[np.arange(self.size), self._folded(fold, held)]]

    def _folded(self, fold: Fold, held: list[Columns]) -> Words:
        if not held:
            return self.counts[: self.size]
        groups, words = concatenate(held, 2)
        return fold.reduce(self.context, groups, self.size, words)

    def finish(self) -> Table:
        columns = self.keys.table.columns() + list(
            map(self._folded, self.grouping.folds, self.held)
        )
        return Table.of_columns([columns[place] for place in self.grouping.places])
