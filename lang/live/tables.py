"""A table that can lose rows, and that can be read as it was before the current update."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import chain, count, repeat

import numpy as np

from eav.system import thresholds
from eav.values.columns import EMPTY, Columns, Mask, distinct, locate, take, to_columns, to_rows
from eav.values.row_batch import Numbers, RowBatch
from eav.values.words import HIGHEST, Array, Row, Words
from lang.engine.frame import row_getter
from lang.engine.hash_index import HashIndex
from lang.engine.table import Table
from lang.live.budget import Budget
from lang.live.deltas import Delta
from lang.live.key_index import KeyIndex

_FEW_TO_READ = 6  # rows to read word by word


class VersionedTable:
    """A row keeps its place when it is removed, so indices only ever grow.

    By place, `now` marks the rows that are present and `before` those that were at the last
    `settle`. Both end with a spare False, which the place -1 of an unknown row finds.

    The rows from some place on are *listed*: they are tuples, and found through dicts. Those are
    all the rows of a small table, and the newest of a large one. Rows are `stored` as columns once
    those are asked for. An index is built when it is first used, outside the `budget`.
    """

    def __init__(self, table: Table, budget: Budget) -> None:
        self.width = table.width
        self._budget = budget
        self._every = tuple(range(self.width))
        self._reset(table.columns())

    def _reset(self, columns: Columns) -> None:
        self.stored = Table.of_columns(columns) if columns else Table(0)
        self.count = self.size = self._most = self.stored.size
        self.now: Mask = np.ones(self.count + 1, np.bool_)
        self.now[-1] = False
        self.before = self.now.copy()
        self._columns = columns
        self._list_from(self.size)
        self._hash_index: HashIndex | None = None
        self._indexes: dict[tuple[int, ...], KeyIndex] = {}
        self._touched_rows: dict[int, Row] = {}
        self._touched: list[Words] = []

    def _list_from(self, first: int) -> None:
        self._first = first
        self._listed: list[Row] = []
        self._by_row: dict[Row, int] = {}
        self._by_key: dict[tuple[int, ...], dict[Row, list[int]]] = {}

    def _list(self, rows: list[Row]) -> None:
        """Lists the rows at the next places."""
        first = self._first + len(self._listed)
        self._listed += rows
        self._by_row.update(zip(rows, count(first)))
        for columns, by_key in self._by_key.items():
            _group(rows, first, columns, by_key)

    def _has_unlisted(self) -> bool:
        """Lists every row if it is small, and says whether it is not."""
        if self._first and self.size <= self._budget.listed_rows:
            with self._budget.paused():
                self._store_listed()
                self._list_from(0)
                self._list(to_rows(self._columns))
        return bool(self._first)

    def find(self, rows: RowBatch) -> Numbers:
        """The place of each row, present or not, or -1."""
        return self.places(rows.columns()) if rows.tuples is None else self.few_places(rows.tuples)

    def places(self, rows: Sequence[Words]) -> Array:
        """`find` for columns."""
        return self._hashed().find(rows) if self.size else np.full(len(rows[0]), -1)

    def few_places(self, rows: list[Row]) -> list[int]:
        """`find` for tuples."""
        listed = list(map(self._by_row.get, rows, repeat(-1)))
        if not self._first or -1 not in listed:
            return listed
        if not self._has_unlisted():
            return self.few_places(rows)
        if len(rows) > thresholds.LIVE_FEW_KEYS and self._hash_index and not self._listed:
            return list(self.places(to_columns(rows, self.width)).tolist())
        places = self._index(self._every).few_places(rows, HIGHEST) or []
        return list(map(dict(zip(self.rows_at(places), places)).get, rows, listed))

    def lookup(
        self, columns: tuple[int, ...], keys: list[Row], present: Mask, most: int
    ) -> list[Row] | None:
        """The `present` rows that have one of some different keys, and perhaps a few others.

        The columns are in ascending order, and not all. None if there may be more than `most` rows.
        """
        marks = present.data
        rows = []
        if self._first and self._has_unlisted():
            if (places := self._index(columns).few_places(keys, most)) is None:
                return None
            rows = self.rows_at(list(filter(marks.__getitem__, dict.fromkeys(places))))
        if listed := self._listed:
            if (by_key := self._by_key.get(columns)) is None:
                with self._budget.paused():
                    by_key = self._by_key[columns] = _group(listed, self._first, columns, {})
            first, groups = self._first, map(by_key.get, keys, repeat(()))
            rows += [listed[p - first] for p in filter(marks.__getitem__, chain(*groups))]
        return rows if len(rows) <= most else None

    def near(self, columns: tuple[int, ...], keys: Sequence[Words], present: Mask) -> Columns:
        """`lookup` for columns of keys, which may repeat."""
        self._store_listed()
        if len(columns) == self.width:
            places = distinct(self.places(keys))
        else:
            places = self._index(columns).places(keys)
        return take(self._columns, places[present.take(places)])

    def matching(self, columns: tuple[int, ...], keys: RowBatch) -> RowBatch:
        """Just the present rows that have one of some different keys."""
        if keys.tuples is not None:
            wanted, key = set(keys.tuples), row_getter(columns)
            if (few := self.lookup(columns, keys.tuples, self.now, 8 * keys.size + 64)) is not None:
                return RowBatch([row for row in few if key(row) in wanted], self.width)
        rows = self.near(columns, keys.columns(), self.now)
        return RowBatch.of_columns(
            take(rows, locate([rows[column] for column in columns], keys.columns()) >= 0)
        )

    def pairs(
        self, columns: tuple[int, ...], keys: Sequence[Words], present: Mask, most: int
    ) -> tuple[Words, Words] | None:
        """The position of a key, ascending, beside the place of each present row that has it.

        None if there may be more than `most`.
        """
        self._store_listed()
        if (found := self._index(columns).pairs(keys, most)) is None:
            return None
        which, places = found
        kept = present.take(places)
        for column, words in zip(columns, keys):
            kept &= self._columns[column].take(places) == words.take(which)
        return found if np.count_nonzero(kept) == len(kept) else (which[kept], places[kept])

    def rows_at(self, places: list[int]) -> list[Row]:
        first, listed = self._first, self._listed
        if not first or not places:
            return [listed[place] for place in places]
        if listed and max(places) >= first:
            stored = iter(self.rows_at([place for place in places if place < first]))
            return [next(stored) if p < first else listed[p - first] for p in places]
        if len(places) > _FEW_TO_READ:
            return to_rows(take(self._columns, np.array(places)))
        return list(zip(*[map(column.item, places) for column in self._columns]))

    def columns_at(self, places: Words, wanted: Sequence[int] | None = None) -> Columns:
        self._store_listed()
        return [self._columns[c].take(places) for c in (self._every if wanted is None else wanted)]

    def at(self, places: Numbers) -> RowBatch:
        if isinstance(places, list):
            return RowBatch(self.rows_at(places), self.width)
        return RowBatch.of_columns(self.columns_at(places))

    def all(self, present: Mask) -> Columns:
        self._store_listed()
        marks = present[: self.size]
        return self._columns if marks.all() else take(self._columns, marks)

    def snapshot(self) -> Table:
        return Table.of_columns(self.all(self.now)) if self.width else Table(0)

    def for_planning(self) -> Table:
        """About its rows, for their number and their spread."""
        self._store_listed()
        return self.stored

    def present(self, rows: RowBatch) -> RowBatch:
        """Those of some rows that it has."""
        places = self.find(rows)
        if isinstance(places, list):
            return RowBatch([r for r, p in zip(rows.rows(), places) if self.now[p]], self.width)
        return RowBatch.of_columns(take(rows.columns(), self.now.take(places)))

    def add(self, rows: RowBatch) -> Numbers:
        """Adds some rows, which may repeat. Gives the places of those that were absent."""
        if rows.tuples is None:
            places = self._placed(rows.columns())
            places = places[~self.now.take(places)]
            return self._mark(distinct(places), True) if len(places) else []
        return self._mark_few(rows.tuples, True)

    def remove(self, rows: RowBatch) -> None:
        """The rows are different. Absent ones are passed over."""
        if rows.tuples is None:
            places = self.places(rows.columns())
            self._mark(places[self.now.take(places)], False)
        else:
            self._mark_few(rows.tuples, False)

    def remove_at(self, places: list[int]) -> None:
        """The places are different, and of present rows."""
        if len(places) > thresholds.FEW_CHANGED_ROWS:
            self._mark(np.array(places), False)
        else:
            self._mark_few(self.rows_at(places), False, places)

    def apply(self, delta: Delta) -> None:
        if delta.removed.size:
            self.remove(delta.removed)
        if delta.added.size:
            self.add(delta.added)

    def replace(self, table: Table) -> Array:
        """Makes its rows those of another table, whatever this update has done so far.

        Gives their places.
        """
        places = self._placed(table.columns()) if table.size else EMPTY
        self.now[:] = False
        self.now[places] = True
        self.count, self._touched_rows = table.size, {}
        self._touched = [np.flatnonzero(self.now != self.before)]
        return places

    def delta(self) -> Delta | None:
        """The net change since `settle`, if there is any."""
        if self._touched:
            parts = [*self._touched, np.fromiter(self._touched_rows, np.int64)]
            places = (
                distinct(np.concatenate(parts)) if len(parts) > 2 or len(parts[1]) else parts[0]
            )
            marks, earlier = self.now.take(places), self.before.take(places)
            delta = Delta(self.at(places[marks > earlier]), self.at(places[marks < earlier]))
            return delta if delta.size else None
        now, before = self.now.data, self.before.data
        added: list[Row] = []
        removed: list[Row] = []
        for place, row in self._touched_rows.items():
            if now[place] is not before[place]:
                (added if now[place] else removed).append(row)
        if not added and not removed:
            return None
        return Delta(RowBatch(added, self.width), RowBatch(removed, self.width))

    def settle(self) -> bool:
        """Ends an update. Says whether it dropped the removed rows, since they had become many.

        It leaves room for as many rows as it has had at once, as those may well come back.
        """
        if self._touched_rows:
            now, before = self.now.data, self.before.data
            for place in self._touched_rows:
                before[place] = now[place]
            self._touched_rows = {}
        while self._touched:
            places = self._touched.pop()
            self.before[places] = self.now.take(places)
        self._most = max(self._most, self.count)
        if self.size <= min(1.25 * self._most, 2.25 * self.count) + thresholds.LIVE_FEW_ROWS:
            return False
        self._keep(np.flatnonzero(self.now))
        return True

    def unsettle(self, delta: Delta) -> None:
        """Makes a change that has been settled that of the current update again."""
        for rows, was_present in zip(delta, (False, True)):
            if rows.size:
                self._touched.append(places := self._placed(rows.columns()))
                self.before[places] = was_present

    def _keep(self, places: Words) -> None:
        self._reset(self.columns_at(places))

    def _mark(self, places: Words, present: bool) -> Words:
        self.now[places] = present
        self.count += len(places) if present else -len(places)
        self._touched.append(places)
        return places

    def _mark_few(
        self, rows: list[Row], present: bool, places: list[int] | None = None
    ) -> list[int]:
        """Gives the places whose marks changed."""
        places = self.few_places(rows) if places is None else places
        if present and -1 in places:
            new = list({row: None for row, place in zip(rows, places) if place < 0})
            self._list(new)
            self._grow(self.size + len(new))
            places = list(map(self._by_row.get, rows, places))
            most = thresholds.LIVE_TAIL_ROWS if self._first else self._budget.listed_rows
            if len(self._listed) > most:
                self._store_listed()
        now, changed = self.now.data, []
        for row, place in zip(rows, places):
            if now[place] is not present:
                now[place] = present
                self._touched_rows[place] = row
                changed.append(place)
        self.count += len(changed) if present else -len(changed)
        return changed

    def _placed(self, rows: Columns) -> Array:
        """The place of each row, giving one to those that are new."""
        places = self.places(rows)
        if len(new := np.flatnonzero(places < 0)):
            places[new] = self._hashed().codes(take(rows, new))
            self._columns, known = self.stored.columns(), self.size
            self._grow(self.stored.size)
            if self._first or self.size > self._budget.listed_rows:
                self._list_from(self.size)
            else:
                self._list(to_rows(self.stored.columns(known)))
        return places

    def _grow(self, size: int) -> None:
        self.size = size
        if size >= len(self.now):
            self._make_room(size + size // 4 + 16)

    def _make_room(self, size: int) -> None:
        self.now, self.before = padded(self.now, size), padded(self.before, size)

    def _store_listed(self) -> None:
        if (stored := self.stored.size) < self.size:
            with self._budget.paused():
                rows = self._listed[stored - self._first :]
                self.stored.append_columns(to_columns(rows, self.width))
            self._columns = self.stored.columns()
            if self._first or self.size > self._budget.listed_rows:
                self._list_from(self.size)

    def _hashed(self) -> HashIndex:
        self._store_listed()
        if self._hash_index is None:
            with self._budget.paused():
                self._hash_index = HashIndex(self.stored)
                self._hash_index.catch_up()
        return self._hash_index

    def _index(self, columns: tuple[int, ...]) -> KeyIndex:
        """An index of all the stored rows."""
        index = self._indexes.get(columns) or self._indexes.setdefault(columns, KeyIndex())
        if index.size < self.stored.size:
            with self._budget.paused():
                index.extend([self._columns[column][index.size :] for column in columns])
        return index


def _group(
    rows: list[Row], first: int, columns: tuple[int, ...], by_key: dict[Row, list[int]]
) -> dict[Row, list[int]]:
    """Adds the places of some rows, which are successive, under their keys."""
    for place, key in enumerate(map(row_getter(columns), rows), first):
        by_key.setdefault(key, []).append(place)
    return by_key


def padded(array: Array, size: int, filler: int = 0) -> Array:
    longer = np.full(size, filler, array.dtype)
    longer[: len(array)] = array
    return longer
