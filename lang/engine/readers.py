"""Reading for a join, from a rule's table or from storage.

A reader starts by seeking or scanning, and counts the cost. Once that equals the cost of building
an index, it builds one. So a point query and a long recursion both pay at most about twice the
cost of the better choice.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np

from eav.store.runs import Spans, points, span
from eav.store.source import lookup_each
from eav.system import thresholds
from eav.values.columns import Columns, concatenate, distinct, is_sorted, take, to_columns, to_rows
from eav.values.words import HIGHEST, LOWEST, Row, Words
from lang.engine.access import Access
from lang.engine.context import Context
from lang.engine.frame import row_getter, slices
from lang.engine.incomparable import warn_if_incomparable, warning_if_empty
from lang.engine.join_index import JoinIndex
from lang.engine.ranges import spans_for
from lang.engine.table import Table
from lang.ir import Apply, Scan

Matches: TypeAlias = dict[Any, list[Row]]  # the outputs for each key


class TableReader:
    """Reads the visible rows of a table, which may grow between calls.

    `places` says where the table has the columns that the access reads.
    """

    def __init__(
        self, access: Access, table: Table, places: Sequence[int], context: Context
    ) -> None:
        self.access = access
        self.table = table
        self.places = places
        self.constants = access.constants(context)
        self._chunk = context.chunk
        self._matches: Matches = {}
        self._matched = 0
        self._probe_cost = 0
        self._segments: list[tuple[int, JoinIndex | None]] = []  # first row and index of each
        self._indexed = 0
        self._scans = 0

    def size(self) -> int:
        return self.table.visible

    def lookup(self, rows: list[Row], key: Callable[[Row], Any]) -> Matches | None:
        """The matches for at least the keys of these rows, or None if columns would be better."""
        if self._matched == self.table.visible:
            return self._matches
        self._probe_cost += thresholds.NUMPY_ROUND_IN_ROWS
        return self.matches() if self._probe_cost >= self.table.visible - self._matched else None

    def matches(self) -> Matches:
        access, stop = self.access, self.table.visible
        rows = list(map(row_getter(self.places), self.table.rows(self._matched, stop)))
        group_matches(access, access.select_rows(rows, self.constants), self._matches)
        self._matched, self._probe_cost = stop, 0
        return self._matches

    def indexes(self, keys: Columns) -> list[JoinIndex]:
        """Indexes that together hold every match for these keys.

        As in an LSM tree, new rows are merged with the newest segments of a similar size. So there
        are few indexes, and the cost of a round follows the size of its delta.
        """
        start, stop = self._indexed, self.table.visible
        if (
            not start
            and stop
            and len(keys[0]) <= thresholds.KEYS_TO_SCAN_FOR
            and self._scans < thresholds.SCANS_BEFORE_INDEXING
        ):
            self._scans += 1
            columns = self._selected(0, stop)
            near = np.logical_or.reduce([columns[0] == key for key in keys[0].tolist()])
            return [index] if (index := _index(self.access, take(columns, near))) else []
        if start < stop:
            while self._segments and start - self._segments[-1][0] <= 4 * (stop - start):
                start = self._segments.pop()[0]
            self._segments.append((start, _index(self.access, self._selected(start, stop))))
            self._indexed = stop
        return [index for _, index in self._segments if index]

    def whole_indexes(self) -> list[JoinIndex] | None:
        """Indexes that hold every match for any keys, if they have been built."""
        if self._indexed < self.table.visible:
            return None
        return [index for _, index in self._segments if index]

    def stream(self) -> Iterator[Columns]:
        """Every match, as the columns that the access reads. No part is empty."""
        for batch in self.table.batches(0, self.table.visible, self._chunk):
            if len((selected := self._select(batch))[0]):
                yield selected

    def _selected(self, start: int, stop: int) -> Columns:
        return self._select(self.table.columns(start, stop))

    def _select(self, columns: Columns) -> Columns:
        return self.access.select([columns[place] for place in self.places], self.constants)


class StoredReader:
    """Seeks in storage, until it is worth loading all that matches the atom's constants."""

    __slots__ = (
        "_loaded",
        "_matches",
        "_merged",
        "_seeks",
        "_size",
        "access",
        "constants",
        "context",
        "prefix",
        "source",
    )

    def __init__(self, access: Access, scan: Scan, context: Context) -> None:
        self.access = access
        self.context = context
        self.source = context.source(scan)
        self.prefix = context.words(access.prefix)
        self.constants = access.constants(context) if access.checks else ()
        self._loaded: TableReader | None = None
        self._matches: Matches | None = None
        self._seeks = 0
        self._size = -1
        self._merged = LOWEST

    def size(self) -> int:
        if self._size < 0:
            self._size = self.source.estimate(self.access.seek.path, self.prefix, None)
        return self._size

    def spans(self) -> Spans | None:
        bounds = self.access.seek.bounds
        return spans_for(bounds, self.context, max(self.size(), 256)) if bounds else None

    def lookup(self, rows: list[Row], key: Callable[[Row], Any]) -> Matches | None:
        if self._matches is not None:
            return self._matches
        access, most = self.access, thresholds.LOOKUP_TUPLES_FACTOR * self.context.few
        seek = access.seek
        if seek.depth == seek.constants:
            wanted = access.outputs if access.follows_keys else access.read
            found = self.source.lookup(seek.path, self.prefix, wanted, most)
            if found is None:
                return self._load().lookup(rows, key) if access.keys else None
            if access.follows_keys:
                self._matches = {(): found} if found else {}
            else:
                self._matches = group_matches(access, access.select_rows(found, self.constants), {})
            return self._matches
        self._seeks += len(rows)
        if self._seeks > most and self._seeks * thresholds.SEEK_IN_TUPLES > self.size():
            self._matches = self._load().matches()
            return self._matches
        keys, most = set(map(key, rows)), most * thresholds.KEYED_LOOKUP_FACTOR
        return self._seek(keys, most) if access.follows_keys else self._seek_and_select(keys, most)

    def _seek(self, keys: Collection[Any], most: int) -> Matches | None:
        access, lookup, prefix = self.access, self.source.lookup, self.prefix
        path, single, matches = access.seek.path, len(access.keys) == 1, {}
        if single and len(keys) > 1:
            return lookup_each(self.source, path, prefix, sorted(keys), access.outputs, most)
        for key in keys:
            found = lookup(path, (*prefix, key) if single else prefix + key, access.outputs, most)
            if found is None:
                return None
            if found:
                matches[key] = found
                most -= len(found)
        return matches

    def _seek_and_select(self, keys: Iterable[Any], most: int) -> Matches | None:
        access = self.access
        known = [((key,) if len(access.keys) == 1 else key) + self.constants for key in keys]
        matches: Matches = {}
        for rest in dict.fromkeys(map(access.rest_of_path, known)):
            found = self.source.lookup(access.seek.path, self.prefix + rest, access.read, most)
            if found is None:
                return None
            most -= len(found)
            group_matches(access, access.select_rows(found, self.constants), matches)
        return matches

    def indexes(self, keys: Columns) -> list[JoinIndex]:
        seek, columns = self.access.seek, None
        if self._loaded is None and seek.depth > seek.constants:
            columns = self._seek_each(keys)
            if columns is None and (spans := self._spans_to_seek(keys[0])):
                columns = self.access.select(self._read(spans), self.constants)
        if columns is None:
            return self._load().indexes(keys)
        return [index] if (index := _index(self.access, columns)) else []

    def whole_indexes(self) -> list[JoinIndex] | None:
        return self._loaded.whole_indexes() if self._loaded else None

    def _seek_each(self, keys: Columns) -> Columns | None:
        """Seeks key by key, if reading whole blocks for the first key would give far more rows."""
        access, count = self.access, len(keys[0])
        cost = thresholds.SEEK_IN_ROWS * count  # in rows read
        if self._seeks * thresholds.SEEK_IN_ROWS + cost > self.size():
            return None
        if access.seek.depth == access.seek.constants + 1:
            if count > thresholds.LOOKUP_TUPLES_FACTOR * self.context.few:
                return None
            cost = (
                thresholds.KEYED_LOOKUP_FACTOR * count
            )  # More matches are better read as columns.
        elif self.source.estimate(access.seek.path, self.prefix, points(distinct(keys[0]))) < cost:
            return None
        single = len(keys) == 1
        different = dict.fromkeys(keys[0].tolist() if single else to_rows(keys))
        matches = (self._seek if access.follows_keys else self._seek_and_select)(different, cost)
        if matches is None:
            return None
        self._seeks += count
        rows = [
            (key, *row) if single else key + row
            for key, found in matches.items()
            if key in different
            for row in found
        ]
        return to_columns(rows, len(keys) + len(access.outputs))

    def _spans_to_seek(self, keys: Words) -> Spans | None:
        """Where to read for just these keys, unless it is time to load everything.

        Batches that come in order make a merge join: no block is read twice, so no seek counts.
        """
        blocks = self.size() // thresholds.SEEK_IN_ROWS
        merging = blocks and keys[0] >= self._merged and is_sorted(keys)
        if merging:
            self._merged = int(keys[-1])
            return (
                span(int(keys[0]), self._merged)
                if len(keys) > 8 * blocks
                else points(distinct(keys))
            )
        self._merged = HIGHEST
        if self._seeks >= blocks or len(keys) >= self.size() // 8:
            return None
        wanted = distinct(keys)
        if self._seeks and self._seeks + len(wanted) > 2 * blocks:  # The batches are growing.
            return None
        self._seeks += min(len(wanted), blocks)
        return points(wanted)

    def stream(self) -> Iterator[Columns]:
        if (spans := self.spans()) is None:
            return self.chunks(None)
        return warning_if_empty(self.chunks(spans), self.access, self.context)

    def chunks(self, spans: Spans | None) -> Iterator[Columns]:
        access, size = self.access, self.context.chunk
        for chunk in self.source.chunks(access.seek.path, self.prefix, spans, access.read, size):
            yield from slices(access.select(chunk, self.constants), 2 * size)

    def _read(self, spans: Spans | None) -> list[Words]:
        access = self.access
        chunks = self.source.chunks(access.seek.path, self.prefix, spans, access.read, HIGHEST)
        return concatenate(list(chunks), len(access.read))

    def _load(self) -> TableReader:
        if self._loaded is None:
            columns = self._read(spans := self.spans())
            if spans is not None and not len(columns[0]):
                warn_if_incomparable(self.access, self.context)
            table = Table.of_columns(columns)
            self._loaded = TableReader(self.access, table, range(table.width), self.context)
        return self._loaded


Reader: TypeAlias = TableReader | StoredReader


def open_reader(access: Access, context: Context) -> Reader:
    atom = access.atom
    reader: Reader
    if (own := context.own_reader(access)) is not None:
        reader = own
    elif isinstance(atom, Apply):
        reader = TableReader(access, context.tables[atom.name], access.read, context)
    else:
        reader = StoredReader(access, atom, context)
    context.state[access] = reader
    return reader


def seek_once(access: Access, context: Context) -> list[Row] | None:
    """The outputs of a stored atom whose path has all its constants, unless there are many."""
    scan, most = access.atom, thresholds.LOOKUP_TUPLES_FACTOR * context.few
    assert isinstance(scan, Scan)
    prefix = context.words(access.prefix)
    return context.source(scan).lookup(access.seek.path, prefix, access.outputs, most)


def forget_readers(context: Context, tables: list[Table]) -> None:
    """Lets go of the readers of tables that others have replaced."""
    for key, state in list(context.state.items()):
        if isinstance(state, TableReader) and state.table in tables:
            del context.state[key]


def group_matches(access: Access, rows: list[Row], matches: Matches) -> Matches:
    for key, output in zip(map(access.key_of, rows), map(access.output_of, rows)):
        if key in matches:
            matches[key].append(output)
        else:
            matches[key] = [output]
    return matches


def _index(access: Access, columns: Columns) -> JoinIndex | None:
    return JoinIndex(*access.split(columns)) if len(columns[0]) else None
