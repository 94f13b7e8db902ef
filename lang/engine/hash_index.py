"""Finds the rows of a table by their words, a whole batch at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from copy import copy
from itertools import chain
from math import prod
from typing import NamedTuple

import numpy as np

from eav.system import thresholds
from eav.system.threads import Task, followed, then
from eav.values.columns import Columns, Mask, distinct, firsts, hashes, take
from eav.values.words import LOWEST, Array, Words
from lang.engine.addressing import AddressSpace
from lang.engine.table import Table

_SAMPLE = 1 << 14


class Sifted(NamedTuple):
    """What a snapshot of an index left of a batch of `size` rows: addresses in it, and rows."""

    size: int
    rows: Columns | None
    addresses: Words | None = None
    snapshot: HashIndex | None = None


class HashIndex:
    """Numbers different rows: a row's code is its position in a table, to which new ones go.

    An array of slots holds each code plus one. Where the ranges of the columns span few enough
    rows, every possible row has a slot of its own; also if their different values do, once each
    column has an index of its own to number those. Otherwise the slots are an open hash table, at
    most half full. Rows that others append to the table must be new ones.

    Until a code is asked for, a large array of direct slots holds only a flag of one byte in each.

    A `sparse` column is known to use little of its range, so its values are always numbered.
    """

    def __init__(self, table: Table, sparse: int | None = None) -> None:
        self.table = table
        self._sparse = sparse
        self._gives_codes = False
        self._is_snapshot = False
        self._mostly_known = False  # were the rows of the last sifted batch
        self._clear()

    def _clear(self) -> None:
        self._slots: Array = np.zeros(0, np.int32)
        self._placed = 0
        self._direct = True
        self._ranks = {} if self._sparse is None else {self._sparse: HashIndex(Table(1))}
        self._space = AddressSpace.empty(self.table.width)

    def insert(self, columns: Sequence[Words]) -> None:
        """Adds the rows that are new."""
        addresses = self._make_room(columns)
        if addresses is None:
            self._probe(columns, insert=True)
        elif self._slots.dtype == np.bool_:
            self._flag(_unflagged(self._slots, addresses))
        else:
            self._insert_at_free_slots(columns, addresses)

    def sifting(self, task: Task[Columns]) -> Task[Sifted]:
        """A task that goes on to drop the rows that are here. `insert_sifted` adds the rest.

        Without flags that looks for each new row twice, and so is done only while few are new.
        """
        rows, work = task
        is_worthwhile = self._placed and (self._mostly_known or self._slots.dtype == np.bool_)
        if rows >= thresholds.ROWS_PER_TASK and is_worthwhile and self._placed == self.table.size:
            return rows, then(work, self.snapshot()._sift)
        return followed(task, lambda columns: Sifted(len(columns[0]), columns))

    def _sift(self, columns: Columns) -> Sifted:
        size = len(columns[0])
        if self._slots.dtype != np.bool_:
            return Sifted(size, take(columns, ~self.contains(columns)))
        space, ranked, rest = self._space, self._numbered(columns, HashIndex.find), None
        outside = space.outside(ranked)
        for i in self._ranks:
            if ranked[i].min() < 0:
                outside = ranked[i] < 0 if outside is None else outside | (ranked[i] < 0)
        if outside is not None:
            rest, ranked = take(columns, outside), take(ranked, ~outside)
        return Sifted(size, rest, _unflagged(self._slots, space.addresses(ranked)), self)

    def insert_sifted(self, sifted: Sifted) -> None:
        """The sifting may have missed flags that were set meanwhile, so they are checked again."""
        size, rows, addresses, snapshot = sifted
        before = self.table.size
        if addresses is not None and snapshot is not None:
            if (flagged := snapshot._slots.take(addresses)).any():
                addresses = addresses[~flagged]
            if snapshot._slots is self._slots:
                self._flag(addresses)
            elif len(addresses):
                self.insert(snapshot._rows_at(addresses))
        if rows and len(rows[0]):
            self.insert(rows)
        self._mostly_known = thresholds.KNOWN_PER_NEW_ROW * (self.table.size - before) < size

    def snapshot(self) -> HashIndex:
        """An index for other threads to search while this one grows. It must have caught up.

        It shares the slots, which only ever get the codes of later rows, and takes those for empty.
        """
        snapshot = copy(self)
        snapshot.table, snapshot._is_snapshot = self.table.snapshot(), True
        snapshot._ranks = {i: ranks.snapshot() for i, ranks in self._ranks.items()}
        return snapshot

    def codes(self, columns: Sequence[Words], found: Array | None = None) -> Array:
        """The code of each row, adding those that are new. It fills in what a snapshot `found`."""
        if found is not None:
            if len(missed := np.flatnonzero(found < 0)):
                found[missed] = self.codes(take(columns, missed))
            return found
        self._need_codes()
        addresses = self._make_room(columns)
        if addresses is None:
            return self._probe(columns, insert=True)
        self._insert_at_free_slots(columns, addresses)
        return self._codes_at(addresses)

    def find(self, columns: Sequence[Words]) -> Array:
        """The code of each row, or -1. The table must have rows."""
        self.catch_up()
        if not self._direct:
            return self._probe(columns, insert=False)
        return np.subtract(self._direct_entries(columns), 1, dtype=np.int64)

    def contains(self, columns: Sequence[Words]) -> Mask:
        """Marks the rows that `find` would find."""
        self.catch_up()
        return self._direct_entries(columns) > 0 if self._direct else self.find(columns) >= 0

    def _direct_entries(self, columns: Sequence[Words]) -> Array:
        if self._ranks:
            columns = self._numbered(columns, HashIndex.find)
        entries = self._entries_at(self._space.addresses(columns))
        if (outside := self._space.outside(columns)) is not None:
            entries *= ~outside
        return entries

    def _entries_at(self, at: Words) -> Array:
        entries: Array = self._slots.take(at, mode="clip")
        if self._is_snapshot and entries.max(initial=0) > self._placed:
            entries[entries > self._placed] = 0
        return entries

    def _codes_at(self, at: Words) -> Array:
        return np.subtract(self._entries_at(at), 1, dtype=np.int64)

    def catch_up(self) -> None:
        """Indexes the rows that others have appended. After this, `find` changes nothing."""
        self._need_codes()
        if self._placed < (size := self.table.size):
            self._make_room(self.table.columns(size - 1), coming=0)

    def _need_codes(self) -> None:
        if not self._gives_codes:
            self._gives_codes = True
            if self._slots.dtype == np.bool_:
                self._clear()

    def _make_room(self, columns: Sequence[Words], coming: int | None = None) -> Words | None:
        """Makes sure of a slot for every row of the table and of a batch, which has rows.

        Returns the slots of the batch, if they are direct.
        """
        size = self.table.size
        rows = size + (len(columns[0]) if coming is None else coming)
        ranked = self._ranked(columns)
        if self._direct:
            unplaced = map(self._ranked, self._stored(self._placed)) if self._placed < size else ()
            if self._widen(chain([ranked], unplaced)) and not self._lay_out_directly(rows):
                ranked = self._rebuild(columns, rows)
        elif 2 * rows > len(self._slots):
            ranked = self._rebuild(columns, rows)
        if self._placed < size:
            for batch in self._stored(self._placed):
                self._place(batch)
        return self._space.addresses(ranked) if self._direct else None

    def _stored(self, start: int) -> Iterator[Columns]:
        return self.table.batches(start, self.table.size, thresholds.ROWS_PER_BATCH)

    def _rebuild(self, columns: Sequence[Words], rows: int) -> Sequence[Words]:
        """Chooses the best layout for the table and a batch. Returns that, ranked if need be."""
        for by_rank in (False, True):
            self._clear()
            if by_rank:
                if len(columns) < 2 or self._combinations(columns) > self._direct_limit(rows):
                    break
                self._ranks = {i: HashIndex(Table(1)) for i in range(len(columns))}
            ranked = self._ranked(columns)
            self._widen(chain([ranked], map(self._ranked, self._stored(0))))
            if self._lay_out_directly(rows):
                return ranked
        self._ranks, self._direct = {}, False
        bits = rows.bit_length()
        roomy = min(4 << bits, thresholds.ROOMY_HASH_SLOTS)
        cached = min(32 << bits, thresholds.CACHED_HASH_SLOTS)
        self._slots = np.zeros(max(2 << bits, roomy, cached), np.int32)
        return columns

    def _combinations(self, columns: Sequence[Words]) -> int:
        """Of the different values in a sample of the table, or of a batch if the table is empty."""
        size = self.table.size or len(columns[0])
        positions = np.arange(0, size, 1 + size // _SAMPLE)
        sample = self.table.take(positions) if self.table.size else take(columns, positions)
        return prod(len(distinct(column)) for column in sample)

    def _ranked(self, columns: Sequence[Words]) -> Sequence[Words]:
        return self._numbered(columns, HashIndex.codes) if self._ranks else columns

    def _numbered(
        self, columns: Sequence[Words], number: Callable[[HashIndex, Columns], Array]
    ) -> Columns:
        ranks = self._ranks
        return [number(ranks[i], [c]) if i in ranks else c for i, c in enumerate(columns)]

    def _widen(self, batches: Iterable[Sequence[Words]]) -> bool:
        """Stretches the ranges over some batches, and says whether they had to grow."""
        before, all_ranked = self._space, len(self._ranks) == self.table.width
        self._space = before.covering(batches, 0 if all_ranked else LOWEST)
        return self._space is not before

    def _lay_out_directly(self, rows: int) -> bool:
        possible = self._space.size()
        if possible > self._direct_limit(rows):
            return False
        flags = not self._gives_codes and possible > thresholds.SLOTS_BEFORE_FLAGS
        self._slots = np.zeros(possible, np.bool_ if flags else np.int32)
        self._direct, self._placed = True, 0
        return True

    def _direct_limit(self, rows: int) -> int:
        most = thresholds.DIRECT_SLOTS_MAX if self._gives_codes else thresholds.DIRECT_FLAGS_MAX
        return min(max(thresholds.DIRECT_SLOTS_MIN, thresholds.DIRECT_SLOTS_PER_ROW * rows), most)

    def _hashes(self, columns: Sequence[Words]) -> Words:
        return hashes(columns, len(self._slots).bit_length() - 1)

    def _place(self, columns: Sequence[Words]) -> None:
        """Gives slots to the next rows of the table, which are all different."""
        slots = self._slots
        first, self._placed = self._placed + 1, self._placed + len(columns[0])
        entries = np.arange(first, self._placed + 1, dtype=np.int32)
        if self._direct:
            slots[self._space.addresses(self._ranked(columns))] = entries
            return
        at, stride = self._hashes(columns), 0
        while len(at):
            free = np.flatnonzero(slots.take(at) == 0)
            slots[at.take(free)] = entries.take(free)
            lost = np.flatnonzero(slots.take(at) != entries)
            stride += 1
            at, entries = (at.take(lost) + stride) & (len(slots) - 1), entries.take(lost)

    def _insert_at_free_slots(self, columns: Sequence[Words], at: Words) -> None:
        """Of the rows whose slot is free, adds one per slot."""
        slots = self._slots
        free = np.flatnonzero(slots.take(at) == 0)
        if not len(free):
            return
        at = at.take(free)
        entries = np.arange(self._placed + 1, self._placed + 1 + len(free), dtype=np.int32)
        slots[at] = entries
        winners = np.flatnonzero(slots.take(at) == entries)
        slots[at.take(winners)] = entries[: len(winners)]
        self.table.append_columns(take(columns, free.take(winners)))
        self._placed = self.table.size

    def _flag(self, fresh: Words) -> None:
        """Adds the rows that some different addresses stand for, none of which is flagged yet."""
        if len(fresh):
            self._slots[fresh] = True
            self.table.append_columns(self._rows_at(fresh))
            self._placed = self.table.size

    def _rows_at(self, addresses: Words) -> Columns:
        columns = self._space.rows_at(addresses)
        for i, ranks in self._ranks.items():
            [columns[i]] = ranks.table.take(columns[i])
        return columns

    def _probe(self, columns: Sequence[Words], insert: bool) -> Array:
        """Walks the hash table for all rows in step, by ever longer strides."""
        slots = self._slots
        at, stride = self._hashes(columns), 0
        result: Array | None = None
        which: Words | None = None
        while True:
            codes = self._codes_at(at)
            if insert and codes.min() < 0:
                self._insert_at_free_slots(columns, at)
                codes = self._codes_at(at)
            if result is None:
                result = codes
            else:
                result[which] = codes
            if not insert and 2 * np.count_nonzero(taken := codes >= 0) < len(codes):
                rest = np.flatnonzero(taken)  # Most rows came to an empty slot, and so are absent.
                which = rest if which is None else which.take(rest)
                at, codes, *columns = take([at, codes, *columns], rest)
            stored = self.table.take(codes)
            other = stored[0] != columns[0]
            for mine, theirs in zip(columns[1:], stored[1:]):
                other |= theirs != mine
            if not insert:
                other &= codes >= 0
            lost = np.flatnonzero(other)
            if not len(lost):
                return result
            which = lost if which is None else which.take(lost)
            stride += 1
            at, columns = (at.take(lost) + stride) & (len(slots) - 1), take(columns, lost)


def _unflagged(flags: Array, addresses: Words) -> Words:
    """The different addresses that have no flag, sorted."""
    fresh: Array = addresses.take(np.flatnonzero(~flags.take(addresses))).astype(np.int32)
    fresh.sort()  # twice as fast as for whole words
    return take([fresh], firsts([fresh]))[0].astype(np.int64)
