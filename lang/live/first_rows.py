"""Keeps up the first rows of a rule in some order, without holding the others.

It holds every row up to a *last* one, which are some more than the query asks for. A row that comes
after the last is dropped. Once too few are left, the first rows are found again.
"""

from __future__ import annotations

from eav.system import thresholds
from eav.values.row_batch import RowBatch
from eav.values.words import Row
from lang.engine.context import Context
from lang.engine.ordering import Sorting, first_occurrences
from lang.engine.table import Table
from lang.engine.top import Top
from lang.live.budget import Budget, RecomputeInstead
from lang.live.deltas import as_batch, as_table
from lang.live.rules import RuleUpkeep
from lang.live.stratum import PlannedStratum
from lang.live.tables import VersionedTable
from lang.live.update import Update


class FirstRowsUpkeep(RuleUpkeep):
    """The first `count` rows, as a sorting shows them. Its table is filled at the first change."""

    def __init__(
        self, stratum: PlannedStratum, context: Context, sorting: Sorting, count: int
    ) -> None:
        super().__init__(stratum, context, "the first rows, and some in reserve")
        self._sorting = sorting._replace(shown=sorting.width)
        self._shown, self._count = sorting.shown, count
        self._kept = count + max(count // 2, thresholds.LIVE_RESERVE_ROWS)
        self._last: Row | None = None  # None if it holds all the rows
        self._top: Top | None = None

    @property
    def is_filled(self) -> bool:
        return self._top is not None

    def take_tables(self, context: Context, budget: Budget) -> None:
        self._table = VersionedTable(Table(self._sorting.width), budget)
        self.tables = {self.names[0]: self._table}

    def recompute(self, update: Update) -> None:
        self._top = self._top or Top(self.rules, self._sorting, self.options)
        self._hold(self._run(self, update).tables[self.names[0]])
        while self._is_short():  # Rows that look alike count once.
            self._kept *= 4
            self._hold(self._run(self, update).tables[self.names[0]])

    def run(self, context: Context) -> None:
        """As a stage of a plan."""
        assert self._top is not None
        context.tables[self.names[0]] = self._top.first(self._kept, context)

    def _hold(self, first: Table) -> None:
        self._table.replace(first)
        self._last = first.rows(first.size - 1)[0] if first.size >= self._kept else None

    def _is_short(self) -> bool:
        if self._last is None:
            return False
        if self._shown == self._sorting.width:
            return self._table.count < self._count
        return first_occurrences(self._table.snapshot(), self._shown).size < self._count

    def _maintain(self, update: Update) -> None:
        if not self.is_filled:
            with update.budget.paused():
                self.recompute(update)
            return
        super()._maintain(update)
        if self._table.count > 2 * self._kept:
            self._hold(self._sorting.sort(self._table.snapshot(), update.after.codec, self._kept))
        if self._is_short():
            raise RecomputeInstead

    def _suspects(self, lost: RowBatch) -> RowBatch:
        return self._table.present(lost)

    def _admitted(self, update: Update, gained: RowBatch) -> RowBatch:
        if self._last is None:
            return gained
        with_last = RowBatch.joined([gained, RowBatch([self._last], gained.width)]).distinct()
        most = 2 * self._kept + 1  # With so many, the table is cut short anyway.
        rows = as_batch(self._sorting.sort(as_table(with_last), update.after.codec, most)).rows()
        if self._last not in rows:
            return RowBatch(rows, gained.width)
        through = rows.index(self._last) + (with_last.size == gained.size)
        return RowBatch(rows[:through], gained.width)
