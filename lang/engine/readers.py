"""Reading for a join, from a rule's table or from storage.

A reader starts with what is cheapest for a few probes, and keeps count. When that has cost as much
as building something better would, it builds it. So neither a point query nor a long recursion
pays more than about twice what it must.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeAlias

from eav.store.runs import Spans, points
from eav.values.columns import Columns, concatenate, distinct
from eav.values.words import HIGHEST, Row, Words
from lang.engine.access import Access
from lang.engine.context import Context
from lang.engine.frame import row_getter, slices
from lang.engine.index import Index
from lang.engine.ranges import spans_for
from lang.engine.sets import ROUND_IN_ROWS
from lang.engine.table import Table
from lang.ir import Apply, Scan

Matches: TypeAlias = dict[Any, list[Row]]  # the outputs for each key

_TUPLES_PER_FEW = 8  # a lookup may give this many times `few` rows before columns are better
_SEEK_IN_TUPLES = 12  # a seek costs as much as putting this many rows in a dict,
_SEEK_IN_ROWS = 200  # or as scanning and indexing this many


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
        self.constants = tuple([context.word(expr) for _, expr in access.checks])
        self._chunk = context.chunk
        self._matches: Matches = {}
        self._matched = 0
        self._rent = 0
        self._segments: list[tuple[int, Index | None]] = []  # each with the row at which it starts
        self._indexed = 0

    def lookup(self, rows: list[Row], key: Callable[[Row], Any]) -> Matches | None:
        """The matches for at least the keys of these rows, or None if columns would be better."""
        if self._matched == self.table.visible:
            return self._matches
        self._rent += ROUND_IN_ROWS
        return self.matches() if self._rent >= self.table.visible - self._matched else None

    def matches(self) -> Matches:
        access, stop = self.access, self.table.visible
        rows = list(map(row_getter(self.places), self.table.rows(self._matched, stop)))
        _group(access, access.select_rows(rows, self.constants), self._matches)
        self._matched, self._rent = stop, 0
        return self._matches

    def indexes(self, keys: Columns) -> list[Index]:
        """Indexes that together hold every match for these keys.

        New rows are indexed with those before them that are not many times more, so there are few
        indexes and a round costs about what its delta does.
        """
        start, stop = self._indexed, self.table.visible
        if start < stop:
            while self._segments and start - self._segments[-1][0] <= 4 * (stop - start):
                start = self._segments.pop()[0]
            self._segments.append((start, _index(self.access, self._selected(start, stop))))
            self._indexed = stop
        return [index for _, index in self._segments if index]

    def stream(self) -> Iterator[Columns]:
        """Every match, as the columns that the access reads. No part is empty."""
        if self.table.visible:
            yield from slices(self._selected(0, self.table.visible), self._chunk)

    def _selected(self, start: int, stop: int) -> Columns:
        columns = self.table.columns(start, stop)
        return self.access.select([columns[place] for place in self.places], self.constants)


class StoredReader:
    """Seeks in storage, until it is worth loading all that matches the atom's constants."""

    __slots__ = (
        "_loaded",
        "_matches",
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
        self.prefix = tuple(map(context.word, access.prefix))
        self.constants = tuple([context.word(expr) for _, expr in access.checks])
        self._loaded: TableReader | None = None
        self._matches: Matches | None = None
        self._seeks = 0
        self._size = -1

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
        access, most = self.access, _TUPLES_PER_FEW * self.context.few
        seek = access.seek
        if seek.depth == seek.constants:
            found = self.source.lookup(seek.path, self.prefix, access.read, most)
            if found is None:
                return self._load().lookup(rows, key) if access.keys else None
            self._matches = _group(access, access.select_rows(found, self.constants), {})
            return self._matches
        self._seeks += len(rows)
        if self._seeks > most and self._seeks * _SEEK_IN_TUPLES > self.size():
            self._matches = self._load().matches()
            return self._matches
        matches: Matches = {}
        single = len(access.keys) == 1
        for rest in {
            access.rest_of_path(((k,) if single else k) + self.constants): None
            for k in map(key, rows)
        }:
            found = self.source.lookup(seek.path, self.prefix + rest, access.read, most)
            if found is None:
                return None
            most -= len(found)
            _group(access, access.select_rows(found, self.constants), matches)
        return matches

    def indexes(self, keys: Columns) -> list[Index]:
        seek = self.access.seek
        if self._loaded is None and seek.depth > seek.constants:
            blocks = self.size() // _SEEK_IN_ROWS
            if self._seeks < blocks and len(keys[0]) < self.size() // 8:
                wanted = distinct(keys[0])
                self._seeks += min(len(wanted), blocks)
                columns = self.access.select(self._read(points(wanted)), self.constants)
                return [index] if (index := _index(self.access, columns)) else []
        return self._load().indexes(keys)

    def stream(self) -> Iterator[Columns]:
        return self.chunks(self.spans())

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
            table = Table.of_columns(self._read(self.spans()))
            self._loaded = TableReader(self.access, table, range(table.width), self.context)
        return self._loaded


Reader: TypeAlias = TableReader | StoredReader


def open_reader(access: Access, context: Context) -> Reader:
    atom = access.atom
    reader: Reader
    if isinstance(atom, Apply):
        reader = TableReader(access, context.tables[atom.name], access.read, context)
    else:
        reader = StoredReader(access, atom, context)
    context.state[access] = reader
    return reader


def forget_readers(context: Context, tables: list[Table]) -> None:
    """Lets go of the readers of tables that others have replaced."""
    for key, state in list(context.state.items()):
        if isinstance(state, TableReader) and state.table in tables:
            del context.state[key]


def _group(access: Access, rows: list[Row], matches: Matches) -> Matches:
    for key, output in zip(map(access.key_of, rows), map(access.output_of, rows)):
        if key in matches:
            matches[key].append(output)
        else:
            matches[key] = [output]
    return matches


def _index(access: Access, columns: Columns) -> Index | None:
    return Index(*access.split(columns)) if len(columns[0]) else None
