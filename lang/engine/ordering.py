"""Sorting rows of words by their values."""

from __future__ import annotations

from collections.abc import Sequence
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from eav.store.codec import ValueCodec
from eav.system import thresholds
from eav.values.columns import Columns, all_differ, distinct, firsts, sort_order, take
from eav.values.order import encode
from eav.values.types import Value
from eav.values.words import Row, are_in_order, sorts_by_value
from lang.engine.context import Context
from lang.engine.sets import collect
from lang.engine.table import Output, Table
from lang.ir import SortKey


class Sorting(NamedTuple):
    """A total order of rows: `keys` has every column.

    Only the first columns are `shown`. Rows that agree in those count once, where they first come.
    """

    keys: tuple[SortKey, ...]
    width: int
    shown: int

    @classmethod
    def of(cls, order: Sequence[SortKey], width: int, shown: int | None = None) -> Sorting:
        """Sorts by some columns, and then by all the others."""
        chosen = {key.column for key in order}
        keys = (*order, *(SortKey(c) for c in range(width) if c not in chosen))
        return cls(keys, width, width if shown is None else shown)

    def first(self, outputs: Sequence[Output], count: int, context: Context) -> Table:
        """The first `count` different rows of some outputs, in order."""
        if self.shown == self.width:
            outputs = [_top_candidates(output, self.keys[0], count) for output in outputs]
        return self.sort(collect(outputs, self.width), context.codec, count)

    def sort(self, table: Table, codec: ValueCodec, count: int | None = None) -> Table:
        """The first `count` rows of a table, in order; by default all."""
        most = count
        while True:
            if table.size <= thresholds.FEW_TO_SORT:
                found = Table(self.width, sort_rows(table.rows(), codec, self.keys)[:most])
            else:
                found = Table.of_columns(sort_columns(table.columns(), codec, self.keys, most))
            if self.shown == self.width:
                return found
            found = first_occurrences(found, self.shown)
            if count is None or most is None or found.size >= count or most >= table.size:
                return found if count is None else found.part(0, count)
            most *= 8


def first_occurrences(table: Table, width: int) -> Table:
    """Drops each row that agrees with an earlier one in the first `width` columns."""
    if table.size <= thresholds.FEW_TO_SORT:
        found: dict[Row, Row] = {}
        for row in table.rows():
            found.setdefault(row[:width], row)
        return Table(table.width, list(found.values()))
    columns = table.columns()
    order = sort_order(columns[:width])
    return Table.of_columns(take(columns, np.sort(order[firsts(take(columns[:width], order))])))


def sort_rows(rows: list[Row], codec: ValueCodec, keys: Sequence[SortKey]) -> list[Row]:
    """Decodes no column that comes too late to decide anything."""
    if len(rows) < 2:
        return rows
    columns: list[tuple[Sequence[Value], bool]] = []
    for column, descending in keys:
        words = list(map(itemgetter(column), rows))
        in_order = are_in_order(min(words), max(words))
        columns.append((words if in_order else comparable(codec.few_values(words)), descending))
        if len(set(words)) == len(rows):
            break
    order = list(range(len(rows)))
    for values, descending in reversed(columns):
        order.sort(key=values.__getitem__, reverse=descending)
    return list(map(rows.__getitem__, order))


def comparable(values: Sequence[Value]) -> Sequence[Value]:
    """Keys that Python sorts in the order of values."""
    kinds = set(map(type, values))
    return values if kinds == {int} or kinds == {str} else list(map(encode, values))


def sort_columns(
    columns: Columns, codec: ValueCodec, keys: Sequence[SortKey], most: int | None = None
) -> Columns:
    """Sorts stably, and decodes no column that comes too late to decide anything.

    With `most`, nor does it decode rows that cannot be among the first.
    """
    ranks: Columns = []
    for column, descending in keys:
        if ranks and not sorts_by_value(columns[column]) and all_differ(ranks):
            break
        rank = codec.sort_keys(columns[column])
        ranks.append(~rank if descending else rank)
        if len(ranks) == 1 and most is not None and most < len(rank) // 2:
            near = ranks[0] <= np.partition(ranks[0], most)[most]
            columns, ranks = take(columns, near), take(ranks, near)
    return take(columns, sort_order(ranks)[:most]) if ranks else columns


def _top_candidates(output: Output, key: SortKey, most: int) -> Output:
    """Drops rows of an output that cannot be among its first `most` different ones."""
    if isinstance(output, list):
        return output
    return (_prune(columns, key, most) for columns in output)


def _prune(columns: Columns, key: SortKey, most: int) -> Columns:
    words = columns[key.column]
    if len(words) <= 2 * most or not sorts_by_value(words):
        return columns
    ranks = ~words if key.descending else words
    return take(columns, ranks <= distinct(ranks)[: most + 1][-1])
