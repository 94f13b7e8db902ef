"""Aggregation outside recursion."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from eav.system import thresholds
from eav.system.threads import Stream, Task, followed, then
from eav.values.columns import EMPTY, Columns, concatenate, to_columns
from eav.values.order import encode
from eav.values.words import Row, Words, from_native, to_native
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
        for batch in Stream(map(groups.preparing, batch_tasks(batches))):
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


class _Batch(NamedTuple):
    """Rows, and what another thread has found out about them.

    That is the group of each, or -1 if it is new; and if none is, the size of each group, and by
    the column of some folds the groups that occur and their results. If those say all, it
    lets go of the rows.
    """

    columns: Columns
    groups: Words | None = None
    counts: Words | None = None
    partials: Mapping[int, Columns] = {}


class _Groups:
    """Holds a count per group, and for other aggregates their values until they can be folded."""

    def __init__(self, grouping: Grouping, context: Context) -> None:
        self.grouping = grouping
        self.context = context
        self.keys = RowSet(len(grouping.keys))
        self.size = 0
        self.counts = EMPTY
        self.counting = any(fold.aggregate.name == "count" for fold in grouping.folds)
        self.composing = [fold for fold in grouping.folds if fold.aggregate.composes]
        self.held: list[list[Columns]] = [[] for _ in grouping.folds]
        self.since_folding = 0
        self.mostly_known = False  # were the groups of the last batch

    def preparing(self, task: Task[Columns]) -> Task[_Batch]:
        """A task that goes on to group and fold its rows, while few of their groups are new."""
        rows, work = task
        has_work = self.grouping.keys or self.composing
        if rows < thresholds.ROWS_PER_TASK or not self.mostly_known or not has_work:
            return followed(task, _Batch)
        known = self.keys.hash_index().snapshot() if self.grouping.keys else None
        return rows, then(work, partial(self._prepare, known, self.size))

    def _prepare(self, known: HashIndex | None, size: int, columns: Columns) -> _Batch:
        rows = len(columns[0])
        if known is None:
            groups, counts = np.zeros(rows, np.int64), np.array([rows])
        else:
            groups = known.find([columns[key] for key in self.grouping.keys])
            if size > rows or groups.min() < 0:
                return _Batch(columns, groups)
            counts = np.bincount(groups)
        partials = {}
        if self.composing and thresholds.KNOWN_PER_NEW_ROW * size <= rows:
            present = np.flatnonzero(counts)
            has_all = len(present) == len(counts)
            local = groups if has_all else (np.cumsum(counts > 0) - 1).take(groups)
            for fold in self.composing:
                results = _partials(fold, local, len(present), columns[fold.column])
                if results is not None:
                    partials[fold.column] = [present, results]
        if all(f.aggregate.name == "count" or f.column in partials for f in self.grouping.folds):
            return _Batch([EMPTY] * len(columns), EMPTY, counts, partials)
        return _Batch(columns, groups, counts, partials)

    def add(self, batch: _Batch) -> None:
        columns, groups, counts, partials = batch
        keys = [columns[key] for key in self.grouping.keys]
        rows = len(columns[0]) if counts is None else int(counts.sum())
        if groups is None or counts is None:
            groups = (
                self.keys.hash_index().codes(keys, groups) if keys else np.zeros(rows, np.int64)
            )
        before, self.size = self.size, self.keys.table.size if keys else 1
        self.mostly_known = thresholds.KNOWN_PER_NEW_ROW * (self.size - before) < rows
        if self.counting:
            self.counts = grown(self.counts, before, self.size)
            if not keys:
                self.counts[0] += rows
            elif counts is not None or self.size <= rows:
                counts = np.bincount(groups) if counts is None else counts
                self.counts[: len(counts)] += counts
            else:
                np.add.at(self.counts, groups, 1)
        for fold, held in zip(self.grouping.folds, self.held):
            if fold.aggregate.name != "count":
                held.append(partials.get(fold.column) or [groups, columns[fold.column]])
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


def _partials(fold: Fold, groups: Words, size: int, words: Words) -> Words | None:
    """The fold of each group, if that can stand for its words and needs no codec.

    Floats are added in the order of their rows, so those sums cannot be taken in parts.
    """
    aggregate, native = fold.aggregate, to_native(words)
    if aggregate.kernel is None or native is None or fold.term.options:
        return None
    if not aggregate.lattice and (aggregate.name, native.dtype.kind) != ("exact_sum", "i"):
        return None
    reduced = aggregate.kernel(groups, size, native)
    return None if reduced is None else from_native(reduced)
