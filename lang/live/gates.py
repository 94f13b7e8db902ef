"""Keeps up a recursion through negation or aggregates that calls rules for only what it wants.

`lang/plan/gates.py` shows such a stratum. The user's own rules are stratified, so its other cycles
all pass through tables of wanted values. Take those as given, and the rest falls into ordinary
strata. So an update goes in passes: each keeps up those, and gives the next what is newly wanted.

A value stays wanted until the stratum is next recomputed. Its rows are true, only no longer needed.
"""

from __future__ import annotations

from collections.abc import Callable

from eav.system import thresholds
from eav.values.row_batch import RowBatch
from lang.engine.context import Context
from lang.engine.statistics import Statistics
from lang.ir import ENTRY, Apply, Rule
from lang.ir.walk import head_terms
from lang.live.budget import Budget, RecomputeInstead
from lang.live.delta_rules import changed_heads, delta_rules_of
from lang.live.deltas import Delta
from lang.live.stratum import PlannedStratum, Upkeep
from lang.live.tables import VersionedTable
from lang.live.update import Update
from lang.plan.scope import Scope
from lang.plan.stratify import is_stratified, stratify


class GatedUpkeep(Upkeep):
    """`upkeep_of` gives the upkeep of a stratum within it, which is recursive or not."""

    def __init__(
        self,
        stratum: PlannedStratum,
        context: Context,
        upkeep_of: Callable[[PlannedStratum, bool, Context], Upkeep],
    ) -> None:
        super().__init__(stratum, context, "recursion that calls rules on demand")
        wanted = {rule.name for rule in self.rules if rule.speculative}
        self._wanted = [name for name in self.names if name in wanted]
        rules = {
            name: [rule for rule in self.rules if rule.name == name]
            for name in self.names
            if name not in wanted
        }
        rules[ENTRY] = [Rule(ENTRY, (), tuple(Apply(name, ()) for name in rules))]
        options = self.options
        scope = Scope(
            context.txn, context.functions, {}, Statistics(context), options.settings, False
        )
        self._parts: list[Upkeep] = []
        for names, recursive, _ in stratify(rules, scope)[:-1]:
            clauses = [rule for name in names for rule in rules[name]]
            part = stratum._replace(names=names, rules=clauses)
            self._parts.append(upkeep_of(part, recursive, context))
        if is_stratified(rules, scope) and all(p.method == "incremental" for p in self._parts):
            self.method = "incremental"
        # What limits the upkeep of a part limits that of the whole.
        limits = [part.reason for part in self._parts if part.method != "incremental"]
        limits += [part.reason.partition("; ")[2] for part in self._parts]
        self.reason = "; ".join([self.reason, *dict.fromkeys(filter(None, limits))])

    def take_tables(self, context: Context, budget: Budget) -> None:
        if self.method != "incremental":
            super().take_tables(context, budget)
            return
        self.tables = {name: VersionedTable(context.tables[name], budget) for name in self._wanted}
        for part in self._parts:
            part.take_tables(context, budget)
            self.tables |= part.tables
        self._needed = self._wanted_rows()

    def replace_tables(self, context: Context) -> None:
        if self.method != "incremental":
            super().replace_tables(context)
            return
        for name in self._wanted:
            self.tables[name].replace(context.tables[name])
        for part in self._parts:
            part.replace_tables(context)
        self._needed = self._wanted_rows()

    def _wanted_rows(self) -> int:
        return sum([self.tables[name].count for name in self._wanted])

    def _prepare(self, update: Update) -> None:
        self._later_pass = update.within(self.tables)
        self._demands = {
            name: [
                delta_rule
                for rule in self.rules
                if rule.name == name
                for delta_rule in delta_rules_of(rule, head_terms(rule), self.options, update.after)
            ]
            for name in self._wanted
        }

    def _maintain(self, update: Update) -> None:
        if self._wanted_rows() > 2 * self._needed + thresholds.LIVE_FEW_ROWS:
            raise RecomputeInstead
        settled: dict[str, list[Delta]] = {}
        current = update
        try:
            while wanted := self._pass(current):
                for name, table in self.tables.items():
                    if delta := current.changed.get(name):
                        settled.setdefault(name, []).append(delta)
                    table.settle()
                current = self._later_pass
                current.changed = {}
                for name, rows in wanted.items():
                    self.tables[name].add(rows)
                    current.changed[name] = Delta(rows, RowBatch([], rows.width))
        finally:  # Later strata see the passes as one change.
            for name in self.tables:
                update.changed.pop(name, None)
            for name, deltas in settled.items():
                table = self.tables[name]
                deltas += filter(None, [table.delta()])
                table.settle()
                table.unsettle(Delta.net(deltas, table.width))

    def _pass(self, update: Update) -> dict[str, RowBatch]:
        """Keeps up the strata within it, and gives the values that are newly wanted."""
        for part in self._parts:
            part.maintain(update)
            part.publish(update)
        wanted = {}
        for name, delta_rules in self._demands.items():
            if rows := changed_heads(delta_rules, update, gained=True):
                wanted[name] = rows.without(self.tables[name].present(rows))
        return {name: rows for name, rows in wanted.items() if rows.size}
