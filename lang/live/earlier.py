"""Stored rows as they were before a change, read from a transaction that has the change."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from eav.store.runs import Spans
from eav.store.source import Source
from eav.values.columns import Columns, sort_order, take
from eav.values.row_batch import RowBatch
from eav.values.words import HIGHEST, Row
from lang.engine.frame import row_getter, slices
from lang.engine.table import Table
from lang.live.deltas import Delta


class EarlierSource:
    """A `Source` without the rows that were added to another, and with those that were removed."""

    def __init__(self, source: Source, paths: Sequence[Sequence[int]], delta: Delta) -> None:
        self._source = source
        self._paths = paths
        self._delta = delta
        self._every = range(delta.added.width)
        self._grouped: dict[tuple[int, int], dict[Row, tuple[set[Row], list[Row]]]] = {}
        self.estimate, self.sample = source.estimate, source.sample

    def _changed(self, path: int, prefix: Row) -> tuple[set[Row], list[Row]] | None:
        """The added and the removed rows that begin with a prefix, if there are any."""
        if (groups := self._grouped.get((path, len(prefix)))) is None:
            groups = self._grouped[path, len(prefix)] = {}
            key = row_getter(self._paths[path][: len(prefix)])
            for row in self._delta.added.rows():
                groups.setdefault(key(row), (set(), []))[0].add(row)
            for row in self._delta.removed.rows():
                groups.setdefault(key(row), (set(), []))[1].append(row)
        return groups.get(prefix)

    def lookup(self, path: int, prefix: Row, wanted: Sequence[int], most: int) -> list[Row] | None:
        if (changed := self._changed(path, prefix)) is None:
            return self._source.lookup(path, prefix, wanted, most)
        if (rows := self._source.lookup(path, prefix, self._every, most)) is None:
            return None
        added, removed = changed
        return list(map(row_getter(wanted), [row for row in rows if row not in added] + removed))

    def chunks(
        self,
        path: int,
        prefix: Row,
        spans: Spans | None,
        wanted: Sequence[int],
        size: int,
        reverse: bool = False,
    ) -> Iterator[Columns]:
        if self._changed(path, prefix) is None:
            return self._source.chunks(path, prefix, spans, wanted, size, reverse)
        now = Table(len(self._every))
        for chunk in self._source.chunks(path, prefix, spans, self._every, HIGHEST):
            now.append_columns(chunk)
        order = self._paths[path]
        undo = Delta(*(_within(rows, order, prefix, spans) for rows in self._delta)).inverse()
        rows = undo.applied_to(now.columns())
        places = sort_order([rows[column] for column in order]) if len(rows[0]) else rows[0]
        return slices(take([rows[c] for c in wanted], places[:: -1 if reverse else 1]), size)


def _within(batch: RowBatch, path: Sequence[int], prefix: Row, spans: Spans | None) -> RowBatch:
    rows, inside = batch.columns(), np.ones(batch.size, np.bool_)
    for column, word in zip(path, prefix):
        inside &= rows[column] == word
    if spans is not None:
        words = rows[path[len(prefix)]]
        inside &= spans.lows.searchsorted(words, "right") > spans.highs.searchsorted(words)
    return RowBatch.of_columns(take(rows, inside))
