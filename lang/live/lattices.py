"""Keeps up a recursion through `min`, `max`, `and` or `or`.

Beside the best row of each group, it keeps the *candidates*: every row that was the best of its
group when it was derived, for as long as it can be derived. Those are an ordinary recursion, in
which each row rests on rows of lower rank, except that it admits only improvements.
"""

from __future__ import annotations

from collections.abc import Sequence

from attrs import evolve

from eav.values.row_batch import RowBatch
from lang.engine.context import Context
from lang.engine.groups import aggregate
from lang.engine.reduce import Grouping
from lang.ir import Aggregation, Apply, Bind, Call, Expr, Filter, Rule, Var
from lang.ir.walk import aggregates, calls, expressions, head_terms, leaves, names, replace_calls
from lang.live.aggregates import SELECTIVE, replace_groups
from lang.live.budget import Budget
from lang.live.delta_rules import SeededClause
from lang.live.deltas import as_batch, as_output
from lang.live.recursions import RecursionUpkeep
from lang.live.stratum import PlannedStratum
from lang.live.tables import VersionedTable
from lang.live.update import Update

_FALLING = frozenset({"min", "least", "and"})
_INCREASING = frozenset({"add", "min", "max", "and", "or"})  # in each argument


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
        self._groupings = {rule.name: Grouping.of(rule) for rule in rules}
        self._keys = {name: tuple(grouping.keys) for name, grouping in self._groupings.items()}

    def take_tables(self, context: Context, budget: Budget) -> None:
        super().take_tables(self._with_candidates(context), budget)
        for name in self._finals.values():
            self.tables[name] = VersionedTable(context.tables[name], budget)

    def replace_tables(self, context: Context) -> None:
        super().replace_tables(self._with_candidates(context))
        for name in self._finals.values():
            self.tables[name].replace(context.tables[name])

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


def obstacle(rules: Sequence[Rule]) -> str | None:
    """Why a recursion with aggregates cannot be kept up in this way, if it cannot."""
    if not all(map(aggregates, rules)):
        return "its recursion mixes rules that aggregate with others"
    places: dict[str, int] = {}
    functions = set()
    for rule in rules:
        folds = [(i, term) for i, term in enumerate(rule.head) if isinstance(term, Aggregation)]
        (places[rule.name], term), *others = folds
        functions.add(term.function)
        if others or len(rule.head) == 1:
            return "it recurses through several aggregates, or through one without keys"
        if term.function not in SELECTIVE:
            return f"the value of `{term.function}` depends on more than its best row"
    falling = functions <= _FALLING
    is_one_way = falling or functions.isdisjoint(_FALLING)
    if not is_one_way or not all(_is_monotone(rule, places, falling) for rule in rules):
        return "a better value may not always derive a better one"
    return None


def _is_monotone(rule: Rule, places: dict[str, int], falling: bool) -> bool:
    """Whether the values of the recursive calls can only improve the head, as they improve."""
    sources = [call.args[places[call.name]] for call in calls(rule.body) if call.name in places]
    improving = names(sources)
    if not all(isinstance(source, Var) for source in sources):
        return False
    atoms = list(leaves(rule.body))
    binds = [atom for atom, _ in atoms if isinstance(atom, Bind)]
    for _ in binds:
        improving |= {bind.var.name for bind in binds if names([bind.value]) & improving}

    def is_increasing(expr: Expr) -> bool:
        if not isinstance(expr, Call) or not names([expr]) & improving:
            return True
        return expr.function in _INCREASING and all(map(is_increasing, expr.args))

    bound: list[str] = []
    for atom, negated in atoms:
        if not (used := names(expressions(atom)) & improving):
            continue
        match atom:
            case _ if negated:
                return False
            case Bind(var, value) if is_increasing(value):
                bound.append(var.name)
            case Apply(name, args) if name in places and not (
                names(arg for i, arg in enumerate(args) if i != places[name]) & improving
            ):
                bound += used
            case Filter(Call("lt" | "le" | "gt" | "ge" as test, (left, right))):
                value, limit = (left, right) if (test in ("lt", "le")) == falling else (right, left)
                if names([limit]) & improving or not is_increasing(value):
                    return False
            case _:
                return False
    terms = head_terms(rule)
    keys = names(term for i, term in enumerate(terms) if i != places[rule.name])
    is_bound_once = len(set(bound)) == len(bound)
    return is_bound_once and not keys & improving and is_increasing(terms[places[rule.name]])
