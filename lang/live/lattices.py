"""Keeps up a recursion through `min`, `max`, `and`, `or`, `min_cost` or `shortest`.

Beside the best row of each group, it keeps the *candidates*: every row that was the best of its
group when it was derived, for as long as it can be derived. Those are an ordinary recursion, in
which each row rests on rows of lower rank, except that it admits only improvements.

`min_cost` and `shortest` are `min` of a cost. Which of two equally cheap rows wins depends on the
order of derivation, so a small stratum is recomputed, and has just the rows of a new query.
"""

from __future__ import annotations

from attrs import evolve

from eav.system import thresholds
from eav.values.row_batch import RowBatch
from lang.engine.context import Context
from lang.engine.groups import aggregate
from lang.engine.reduce import Grouping
from lang.ir import Apply
from lang.ir.walk import head_terms, replace_calls
from lang.live.aggregates import replace_groups
from lang.live.budget import Budget, RecomputeInstead
from lang.live.delta_rules import SeededClause
from lang.live.deltas import as_batch, as_output
from lang.live.recursions import RecursionUpkeep
from lang.live.stratum import PlannedStratum
from lang.live.tables import VersionedTable
from lang.live.update import Update


class LatticeUpkeep(RecursionUpkeep):
    def __init__(self, stratum: PlannedStratum, context: Context) -> None:
        self._finals = {f"candidates of {name}": name for name in stratum.names}
        candidates = {name: other for other, name in self._finals.items()}

        def renamed(call: Apply) -> tuple[Apply]:
            return (evolve(call, name=candidates.get(call.name, call.name)),)

        rules = [
            evolve(rule, name=candidates[rule.name], body=replace_calls(rule.body, renamed))
            for rule in stratum.rules
        ]
        renamed_stratum = stratum._replace(names=list(self._finals), rules=rules)
        super().__init__(renamed_stratum, context, "recursive aggregate, with ranks")
        if self.has_ties:
            self.reason += f"; recomputed while it has at most {thresholds.LIVE_EXACT_ROWS:,} rows"
        self._groupings = {rule.name: Grouping.of(rule) for rule in rules}
        self._keys = {name: tuple(grouping.keys) for name, grouping in self._groupings.items()}

    def take_tables(self, context: Context, budget: Budget) -> None:
        super().take_tables(self._with_candidates(context), budget)
        for name in self._finals.values():
            self.tables[name] = VersionedTable(context.tables[name], budget)
        self._first_outdone = self._outdone()

    def replace_tables(self, context: Context) -> None:
        super().replace_tables(self._with_candidates(context))
        for name in self._finals.values():
            self.tables[name].replace(context.tables[name])
        self._first_outdone = self._outdone()

    def _outdone(self) -> int:
        """How many candidates are not the best of their groups. Only recomputing drops them."""
        tables = self.tables
        return sum([tables[name].count - tables[best].count for name, best in self._finals.items()])

    def _with_candidates(self, context: Context) -> Context:
        """The trace of a run leads from each final table to the candidates, round by round."""
        context.tables |= {name: context.tables[final] for name, final in self._finals.items()}
        return context

    def _prepare(self, update: Update) -> None:
        super()._prepare(update)
        self._by_key = [  # each clause, started from the keys of groups
            SeededClause(
                evolve(rule, head=(row := head_terms(rule))),
                tuple(row[key] for key in self._keys[rule.name]),
                self.options,
            )
            for rule in self.rules
        ]

    def _maintain(self, update: Update) -> None:
        rows = sum([self.tables[name].count for name in self._finals.values()])
        if self.has_ties and rows <= thresholds.LIVE_EXACT_ROWS:
            raise RecomputeInstead
        if self._outdone() > 2 * self._first_outdone + rows + thresholds.LIVE_FEW_ROWS:
            raise RecomputeInstead
        super()._maintain(update)
        for name, final in self._finals.items():
            if delta := self.tables[name].delta():
                keys = RowBatch.joined(delta).only(self._keys[name]).distinct()
                best = self._best(update, name, keys)
                replace_groups(self.tables[final], self._keys[name], keys, best)

    def _rederived(
        self, update: Update, name: str, deleted: list[int], doubtful: list[int]
    ) -> list[RowBatch]:
        keys = self.tables[name].at(deleted).only(self._keys[name]).distinct()
        return [c.run(update, update.after, keys) for c in self._by_key if c.name == name]

    def _admitted(self, update: Update, name: str, offered: RowBatch) -> RowBatch:
        return self._best(update, name, offered.only(self._keys[name]).distinct(), offered)

    def _best(self, update: Update, name: str, keys: RowBatch, *more: RowBatch) -> RowBatch:
        """The best row of some groups, among their candidates and some more rows."""
        rows = RowBatch.joined([self.tables[name].matching(self._keys[name], keys), *more])
        return as_batch(aggregate(self._groupings[name], [as_output(rows)], update.after))
