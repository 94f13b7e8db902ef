"""The table of a recursive rule, in which each row can be derived from rows of lower rank."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce

import numpy as np

from eav.system import thresholds
from eav.values.columns import distinct, take
from eav.values.row_batch import Numbers, RowBatch
from eav.values.words import Words
from lang.engine.table import Table
from lang.live.budget import Budget
from lang.live.tables import VersionedTable, padded

NEVER = 1 << 52  # above every rank


class RankedTable(VersionedTable):
    """`ranks` is by place. That of an absent row, or of the place -1, is NEVER."""

    def __init__(self, table: Table, budget: Budget, ranks: Words) -> None:
        super().__init__(table, budget)
        self.ranks = padded(ranks, len(self.now), NEVER)

    def replace_ranked(self, table: Table, ranks: Words) -> None:
        places = self.replace(table)
        self.ranks[:] = NEVER
        self.ranks[places] = ranks

    def ranks_of(self, rows: RowBatch) -> Numbers:
        places = self.find(rows)
        if isinstance(places, list):
            return list(map(self.ranks.item, places))
        return self.ranks.take(places)

    def ranked_between(self, rows: RowBatch, lows: Numbers, highs: Numbers) -> Numbers:
        """The places of those rows whose rank is above their low, and at most their high."""
        places = self.find(rows)
        if isinstance(places, list):
            rank = self.ranks.item
            return [p for p, low, high in zip(places, lows, highs) if low < rank(p) <= high]
        ranks = self.ranks.take(places)
        between: Words = places[(lows < ranks) & (ranks <= highs)]
        return between

    def present_among(self, parts: list[Numbers]) -> Numbers:
        """The different places of present rows in some parts."""
        if all(isinstance(part, list) for part in parts):
            now = self.now.data
            return [place for place in set().union(*parts) if now[place]]
        places = np.concatenate([np.asarray(part, np.int64) for part in parts])
        places = places[self.now.take(places)]
        if len(places) > thresholds.FEW_CHANGED_ROWS:
            return distinct(places)
        return list(set(places.tolist()))

    def beside(self, places: Numbers, *more: Sequence[int] | Words) -> RowBatch:
        """The rows at some places, with some more columns."""
        if isinstance(places, list) and len(places) <= thresholds.FEW_CHANGED_ROWS:
            rows = [row + rest for row, rest in zip(self.rows_at(places), zip(*more))]
            return RowBatch(rows, self.width + len(more))
        return RowBatch.of_columns([*self.columns_at(np.asarray(places)), *map(np.asarray, more)])

    def not_above(self, places: Numbers, ranks: Numbers) -> list[tuple[int, int, int]]:
        """Each place whose rank does not exceed the one beside it, and then both of those."""
        if isinstance(places, list):
            each = zip(places, map(self.ranks.item, places), ranks)
            return [(place, own, other) for place, own, other in each if own <= other]
        own, others = self.ranks.take(places), np.asarray(ranks)
        return list(zip(*[kept.tolist() for kept in take([places, own, others], own <= others)]))

    def rank_from(self, places: Numbers, first: int) -> None:
        """Gives some places successive ranks."""
        if isinstance(places, list):
            for rank, place in enumerate(places, first):
                self.ranks[place] = rank
        else:
            self.ranks[places] = np.arange(first, first + len(places))

    def _make_room(self, size: int) -> None:
        super()._make_room(size)
        self.ranks = padded(self.ranks, size, NEVER)

    def _keep(self, places: Words) -> None:
        super()._keep(places)
        self.ranks = padded(self.ranks.take(places), len(self.now), NEVER)


def constant(number: int, rows: RowBatch) -> Numbers:
    """One number for each of some rows."""
    return np.full(rows.size, number) if rows.tuples is None else [number] * rows.size


def highest(ranks: list[Numbers]) -> Numbers:
    """The greatest at each position of some sequences, which are of one kind."""
    if len(ranks) > 1 and isinstance(ranks[0], list):
        return list(map(max, *ranks))
    return reduce(np.maximum, ranks)


def lower(best: Numbers, positions: Numbers, offered: Numbers) -> None:
    """Lowers the numbers at some positions, which may repeat, to those that are offered."""
    if not isinstance(best, list):
        np.minimum.at(best, positions, offered)
        return
    if not isinstance(positions, list):
        positions, offered = positions.tolist(), np.asarray(offered).tolist()
    for position, number in zip(positions, offered):
        if number < best[position]:
            best[position] = number
