"""Keeps up a rule that neither aggregates nor recurses.

Derivations are not counted, which would make the first run dearer. A row that has lost one is
derived again from the present rows instead, and goes if that fails.
"""

from __future__ import annotations

from collections.abc import Sequence

from attrs import evolve

from eav.values.row_batch import RowBatch
from lang.engine.context import Context
from lang.ir import Apply, Rule, Var
from lang.ir.walk import bound_by, head_terms, names
from lang.live.budget import Budget
from lang.live.delta_rules import SeededClause, changed_heads, delta_rules_of, is_simple
from lang.live.stratum import Upkeep
from lang.live.update import Update


class RuleUpkeep(Upkeep):
    method = "incremental"

    def _prepare(self, update: Update) -> None:
        self._delta_rules = [
            delta_rule
            for rule in self.rules
            for delta_rule in delta_rules_of(rule, head_terms(rule), self.options, update.after)
        ]
        self._supports = [
            SeededClause(evolve(rule, head=(row := head_terms(rule))), row, self.options)
            for rule in self.rules
            if not _derives_once(self.rules)
        ]

    def _maintain(self, update: Update) -> None:
        table = self.tables[self.names[0]]
        gained = changed_heads(self._delta_rules, update, gained=True)
        if lost := changed_heads(self._delta_rules, update, gained=False):
            lost = self._suspects(lost.without(gained) if gained else lost)
            for support in self._supports:
                if lost.size:
                    lost = lost.without(support.run(update, update.after, lost))
            table.remove(lost)
        if gained:
            table.add(self._admitted(update, gained))

    def _suspects(self, lost: RowBatch) -> RowBatch:
        return lost

    def _admitted(self, update: Update, gained: RowBatch) -> RowBatch:
        return gained


def _derives_once(rules: Sequence[Rule]) -> bool:
    """Whether a row has only one derivation, and so goes with it."""
    rule, *others = rules
    shown = {term.name for term in rule.head if isinstance(term, Var)}
    return not others and bound_by(rule.body) <= shown and all(map(is_simple, rule.body))


class CopyUpkeep(Upkeep):
    """A rule that has just the rows of another, as an entry often has. They share one table."""

    method = "incremental"

    @staticmethod
    def original(rules: Sequence[Rule]) -> str | None:
        match rules:
            case [Rule(name, head, (Apply(other, args),))] if name != other and head == args:
                return other if len(names(args)) == len(args) else None
        return None

    def take_tables(self, context: Context, budget: Budget) -> None:
        pass

    def _maintain(self, update: Update) -> None:
        pass

    def publish(self, update: Update) -> None:
        [original] = self.called
        update.changed[self.names[0]] = update.changed[original]
