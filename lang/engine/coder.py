"""Finds the rows of a table by their words, a whole batch at a time."""

from __future__ import annotations

from collections.abc import Sequence
from math import prod

import numpy as np
from numpy.typing import NDArray

from eav.values.columns import take
from eav.values.words import HIGHEST, LOWEST, Array, Words
from lang.engine.table import Table

_DIRECT_ALWAYS = 1 << 14
_DIRECT_PER_ROW = 32
_DIRECT_MOST = 1 << 27
_MIX = np.uint64(0x9E3779B97F4A7C15)
_FOLD = np.uint64(29)


class Coder:
    """Numbers different rows: a row's code is its position in a table, to which new ones go.

    An array of slots holds each code plus one. Where the ranges of the columns span few enough
    rows, every possible row has a slot of its own. Otherwise the slots are an open hash table,
    at most half full. Rows that others append to the table must be new ones.
    """

    def __init__(self, table: Table) -> None:
        self.table = table
        self._slots: NDArray[np.int32] = np.zeros(0, np.int32)
        self._placed = 0
        self._direct = True
        self._lows = [HIGHEST] * table.width
        self._highs = [LOWEST] * table.width

    def insert(self, columns: Sequence[Words]) -> None:
        """Adds the rows that are new."""
        self._make_room(columns)
        if self._direct:
            self._claim_free(columns, self._addresses(columns))
        else:
            self._probe(columns, insert=True)

    def codes(self, columns: Sequence[Words]) -> Array:
        """The code of each row, adding those that are new."""
        self._make_room(columns)
        if not self._direct:
            return self._probe(columns, insert=True)
        addresses = self._addresses(columns)
        self._claim_free(columns, addresses)
        return self._slots.take(addresses).astype(np.int64) - 1

    def find(self, columns: Sequence[Words]) -> Array:
        """The code of each row, or -1. The table must have rows."""
        if self._placed < self.table.size:
            self._make_room(self.table.columns(self._placed), coming=0)
        if not self._direct:
            return self._probe(columns, insert=False)
        outside = np.zeros(len(columns[0]), np.bool_)
        for column, low, high in zip(columns, self._lows, self._highs):
            outside |= (column - low).view(np.uint64) > high - low
        codes: Array = self._slots.take(self._addresses(columns), mode="clip") - 1
        codes[outside] = -1
        return codes

    def _make_room(self, columns: Sequence[Words], coming: int | None = None) -> None:
        """Makes sure of a slot for every row of the table and of a batch, which has rows."""
        size = self.table.size
        rows = size + (len(columns[0]) if coming is None else coming)
        batches = [columns, self.table.columns(self._placed)] if self._placed < size else [columns]
        if self._direct:
            if self._widen(batches):
                self._rebuild(rows)
        elif 2 * rows > len(self._slots):
            self._lows, self._highs = [HIGHEST] * len(columns), [LOWEST] * len(columns)
            self._widen([columns, self.table.columns()] if size else [columns])
            self._rebuild(rows)
        if self._placed < size:
            self._place(self.table.columns(self._placed))

    def _widen(self, batches: Sequence[Sequence[Words]]) -> bool:
        """Stretches the ranges over some batches, with slack so that this is seldom needed."""
        widened = False
        for i, (low, high) in enumerate(zip(self._lows, self._highs)):
            least = min(int(batch[i].min()) for batch in batches)
            most = max(int(batch[i].max()) for batch in batches)
            slack = max(0, high - low) // 4
            if least < low:
                self._lows[i], widened = max(least - slack, LOWEST), True
            if most > high:
                self._highs[i], widened = min(most + slack, HIGHEST), True
        return widened

    def _rebuild(self, rows: int) -> None:
        possible = prod(high - low + 1 for low, high in zip(self._lows, self._highs))
        self._direct = possible <= min(max(_DIRECT_ALWAYS, _DIRECT_PER_ROW * rows), _DIRECT_MOST)
        self._slots = np.zeros(possible if self._direct else 4 << rows.bit_length(), np.int32)
        self._placed = 0

    def _addresses(self, columns: Sequence[Words]) -> Words:
        addresses = columns[0] - self._lows[0]
        for column, low, high in zip(columns[1:], self._lows[1:], self._highs[1:]):
            addresses *= high - low + 1
            addresses += column
            addresses -= low
        return addresses

    def _hashes(self, columns: Sequence[Words]) -> Words:
        mixed = columns[0].view(np.uint64) * _MIX
        for column in columns[1:]:
            mixed ^= mixed >> _FOLD
            mixed += column.view(np.uint64)
            mixed *= _MIX
        mixed ^= mixed >> _FOLD
        mixed *= _MIX
        mixed >>= np.uint64(65 - len(self._slots).bit_length())
        return mixed.view(np.int64)

    def _place(self, columns: Sequence[Words]) -> None:
        """Gives slots to the rows at the end of the table, which are all different."""
        slots = self._slots
        marks = np.arange(self._placed + 1, self.table.size + 1, dtype=np.int32)
        self._placed = self.table.size
        if self._direct:
            slots[self._addresses(columns)] = marks
            return
        at, stride = self._hashes(columns), 0
        while len(at):
            free = np.flatnonzero(slots.take(at) == 0)
            slots[at.take(free)] = marks.take(free)
            lost = np.flatnonzero(slots.take(at) != marks)
            stride += 1
            at, marks = (at.take(lost) + stride) & (len(slots) - 1), marks.take(lost)

    def _claim_free(self, columns: Sequence[Words], at: Words) -> bool:
        """Of the rows whose slot is free, adds one per slot. Says whether there were any."""
        slots = self._slots
        free = np.flatnonzero(slots.take(at) == 0)
        if not len(free):
            return False
        at = at.take(free)
        tickets = np.arange(len(free), dtype=np.int32)
        slots[at] = tickets
        winners = np.flatnonzero(slots.take(at) == tickets)
        slots[at.take(winners)] = tickets[: len(winners)] + (self._placed + 1)
        self.table.append_columns(take(columns, free.take(winners)))
        self._placed = self.table.size
        return True

    def _probe(self, columns: Sequence[Words], insert: bool) -> Array:
        """Walks the hash table for all rows in step, by ever longer strides."""
        slots = self._slots
        at, stride = self._hashes(columns), 0
        result: Array | None = None
        which: Words | None = None
        while True:
            if insert:
                self._claim_free(columns, at)
            codes = slots.take(at).astype(np.int64) - 1
            stored = self.table.columns()
            other = stored[0].take(codes) != columns[0]
            for mine, theirs in zip(columns[1:], stored[1:]):
                other |= theirs.take(codes) != mine
            if not insert:
                other &= codes >= 0
            if result is None:
                result = codes
            else:
                result[which] = codes
            lost = np.flatnonzero(other)
            if not len(lost):
                return result
            which = lost if which is None else which.take(lost)
            stride += 1
            at, columns = (at.take(lost) + stride) & (len(slots) - 1), take(columns, lost)
