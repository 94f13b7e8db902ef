"""Keeps up a rule that aggregates, outside recursion.

A count, a sum, a mean, a minimum and their like are adjusted by the bindings that came and went.
Any other group that changed is aggregated again, as is one that has lost its minimum.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple, TypeAlias

from attrs import evolve

from eav.system import thresholds
from eav.values.row_batch import RowBatch
from eav.values.words import Row
from lang.engine.context import Context
from lang.engine.derivation import Derivation
from lang.engine.frame import row_getter
from lang.engine.groups import aggregate
from lang.engine.readers import forget_readers
from lang.engine.reduce import Fold, Grouping
from lang.engine.table import Table
from lang.ir import Aggregation, Apply, Const, Rule, Var
from lang.ir.walk import bound_by, head_terms
from lang.live.budget import RecomputeInstead
from lang.live.delta_rules import changed_heads, delta_rules_of, is_simple
from lang.live.deltas import Delta, as_batch, as_table
from lang.live.stratum import PlannedStratum, Upkeep
from lang.live.tables import VersionedTable
from lang.live.totals import Total
from lang.live.update import Update

# The aggregates that give one of their values, whatever the order of those.
SELECTIVE = frozenset({"min", "max", "least", "greatest", "and", "or"})
_SUMMING = frozenset({"sum", "exact_sum", "mean"})
_ADJUSTABLE = SELECTIVE | _SUMMING | {"count"}
_CHANGED_GROUPS = "changed groups"

_Bindings: TypeAlias = dict[Row, tuple[list[Row], list[Row]]]  # by key, those gained and those lost


class _Group(NamedTuple):
    """A group's row, and as far as they are known its size and the totals of its columns."""

    row: Row
    size: int | None
    totals: dict[int, Total]


class AggregateUpkeep(Upkeep):
    """It remembers the groups that changed lately, with what their rows do not show."""

    method = "incremental"

    def __init__(self, stratum: PlannedStratum, context: Context) -> None:
        super().__init__(stratum, context)
        self._grouping = grouping = Grouping.of(self.rules[0])
        self._width, self._keys = len(self.rules[0].head), tuple(grouping.keys)
        self._key_of = row_getter(self._keys)
        self._groups: dict[Row, _Group] = {}
        functions = {fold.column: fold.aggregate.name for fold in grouping.folds}
        self._adjusts = _ADJUSTABLE.issuperset(functions.values()) and all(
            is_simple(atom) for rule in self.rules for atom in rule.body
        )
        self._counted = [column for column, name in functions.items() if name == "count"]
        self._summed = [c for c, name in functions.items() if name in _SUMMING and self._adjusts]
        self.reason = "aggregates, adjusted" if self._adjusts else "aggregates, group by group"
        if not self._adjusts and not self._keys:
            self.method, self.reason = "recomputed", "one group, whose value cannot be adjusted"

    def _prepare(self, update: Update) -> None:
        """To adjust, the delta rules give each binding whole, after the terms of the head."""
        self._delta_rules = []  # for each clause
        for rule in self.rules:
            head = head_terms(rule)
            if self._adjusts:
                head += tuple(Var(n) for n in sorted(bound_by(rule.body)) if Var(n) not in head)
            else:
                head = tuple(head[key] for key in self._keys) or (Const(0),)
            self._delta_rules.append(delta_rules_of(rule, head, self.options, update.after))

    @cached_property
    def _regrouping(self) -> Derivation:
        """Gives the rows of the changed groups, each followed by its totals and size if it sums."""

        def extended(rule: Rule) -> Rule:
            terms = head_terms(rule)
            more = [Aggregation("sum", terms[column]) for column in self._summed]
            more += [Aggregation("count", terms[column]) for column in self._summed[:1]]
            guard = Apply(_CHANGED_GROUPS, tuple(terms[key] for key in self._keys))
            body = (guard, *rule.body) if self._keys else rule.body
            return evolve(rule, head=(*rule.head, *more), body=body)

        derivation = Derivation(list(map(extended, self.rules)), self.options)
        derivation.extremes = None
        return derivation

    def _maintain(self, update: Update) -> None:
        gained = [rows for of in self._delta_rules if (rows := changed_heads(of, update, True))]
        lost = [rows for of in self._delta_rules if (rows := changed_heads(of, update, False))]
        if not (parts := gained + lost):
            return
        if self._adjusts and sum([part.size for part in parts]) <= thresholds.LIVE_FEW_ROWS:
            if not (left := self._adjust(update.after, gained, lost)):
                return
            parts = [RowBatch(left, len(self._keys))] if self._keys else []
        elif self._adjusts and self._keys:
            parts = [part.only(self._keys) for part in parts]
        if not self._keys:
            raise RecomputeInstead
        self._aggregate_again(update, RowBatch.joined(parts).distinct())

    def _adjust(self, context: Context, gained: list[RowBatch], lost: list[RowBatch]) -> list[Row]:
        """Adjusts the groups that it can, and gives the keys of the others."""
        table, key_of, bindings = self.tables[self.names[0]], self._key_of, _Bindings()
        for side, parts in enumerate((gained, lost)):
            for part in parts:
                for row in part.rows():
                    bindings.setdefault(key_of(row), ([], []))[side].append(row)
        groups = self._remembered(table, bindings)
        added, removed, left = [], [], []
        for key, (came, went) in bindings.items():
            if (old := groups.pop(key, None)) is None:
                added += aggregate(self._grouping, [came], context).rows()
            elif (new := self._adjusted(context, old, came, went)) is None:
                left.append(key)
            elif new.size == 0:
                removed.append(old.row)
            else:
                groups[key] = new
                if new.row != old.row:
                    removed.append(old.row)
                    added.append(new.row)
        table.apply(Delta(RowBatch(added, self._width), RowBatch(removed, self._width)))
        return left

    def _remembered(self, table: VersionedTable, keys: Iterable[Row]) -> dict[Row, _Group]:
        """The groups that it remembers, with all that have some keys among them."""
        groups = self._groups
        if len(groups) > thresholds.LIVE_FEW_ROWS // 4 + table.count // 16:
            groups.clear()
        if unknown := [key for key in keys if key not in groups]:
            if self._keys:
                rows = table.matching(self._keys, RowBatch(unknown, len(self._keys))).rows()
            else:
                rows = table.snapshot().rows()
            for row in rows:
                size = row[self._counted[0]] if self._counted else None
                groups[self._key_of(row)] = _Group(row, size, {})
        return groups

    def _adjusted(
        self, context: Context, old: _Group, came: list[Row], went: list[Row]
    ) -> _Group | None:
        """A group after some bindings came and went, or None if that cannot be told."""
        size = None if old.size is None else old.size + len(came) - len(went)
        if size == 0:
            return _Group((), 0, {}) if self._keys else None
        row, totals, has_rows = list(old.row), {}, bool(came or size)
        for fold in self._grouping.folds:
            at, name = fold.column, fold.aggregate.name
            if name == "count":
                row[at] += len(came) - len(went)
                continue
            gained, lost = [binding[at] for binding in came], [binding[at] for binding in went]
            if name in SELECTIVE:
                row[at] = _selected(fold, context, row[at], gained)
                if row[at] in lost and row[at] not in gained:
                    return None
                has_rows = True  # Whichever binding had that value is still there.
                continue
            value = context.codec.value
            total = old.totals.get(at) or (None if name == "mean" else Total(value(row[at])))
            total = total and total.adjusted(list(map(value, gained)), list(map(value, lost)), size)
            if total is None:
                return None
            totals[at], has_rows = total, has_rows or total.value != 0
            row[at] = context.codec.word(total.value / size if name == "mean" else total.value)
        return _Group(tuple(row), size, totals) if has_rows else None

    def _aggregate_again(self, update: Update, keys: RowBatch) -> None:
        context, name = update.after, self.names[0]
        update.budget.require(keys.size)
        guard = context.tables[_CHANGED_GROUPS] = as_table(keys)
        try:
            with update.budget.paused():
                for clause in self._regrouping.clauses:
                    clause.pipeline(update.for_planning())
            self._regrouping.run(context)
            regrouped = context.tables[name]
        finally:
            context.tables[name] = self.tables[name].stored
            forget_readers(context, [guard])
        if keys.size > len(self._groups):
            self._groups.clear()
        for key in keys.rows() if self._groups else ():
            self._groups.pop(key, None)
        rows = as_batch(self._noted(regrouped, context))
        replace_groups(self.tables[name], self._keys, keys, rows)

    def _noted(self, regrouped: Table, context: Context) -> Table:
        """Remembers the totals of some groups, unless they are many. Gives the groups' own rows."""
        width, value = self._width, context.codec.value
        if self._summed and regrouped.size <= thresholds.LIVE_FEW_ROWS:
            means = {fold.column for fold in self._grouping.folds if fold.aggregate.name == "mean"}
            for row in regrouped.rows():
                sums = zip(self._summed, row[width:])
                totals = {column: Total(value(word)) for column, word in sums if column in means}
                self._groups[self._key_of(row)] = _Group(row[:width], row[-1], totals)
        return regrouped.narrowed(width)

    def replace_tables(self, context: Context) -> None:
        self._groups.clear()
        super().replace_tables(context)

    def recompute(self, update: Update) -> None:
        if self._keys or not self._summed:
            super().recompute(update)
            return
        context = self._run(self._regrouping, update)
        self.tables[self.names[0]].replace(self._noted(context.tables[self.names[0]], context))


def replace_groups(
    table: VersionedTable, columns: tuple[int, ...], keys: RowBatch, new: RowBatch
) -> None:
    """Gives the groups with some different keys these rows, and drops those that get none."""
    table.apply(Delta(new, table.matching(columns, keys)))


def _selected(fold: Fold, context: Context, old: int, offered: list[int]) -> int:
    for word in offered:
        old = fold.merge(context, old, word)
    return old
