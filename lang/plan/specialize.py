"""Makes a copy of a rule for the constants that it is called with, and drops those columns.

    via[a, p, b] := *datoms[a, p, b];  via[a, p, c] := via[a, p, b], *datoms[b, p, c]
    ?[x] := via[1, 'boss', x]

    v[b] := *datoms[1, 'boss', b];  v[c] := v[b], *datoms[b, 'boss', c];  ?[x] := v[x]

In a recursion this works for the *static* columns, which every recursive call passes on unchanged.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from attrs import evolve

from lang.ir import ENTRY, Aggregation, Apply, Atom, Bind, Body, Const, Expr, Rule, Var
from lang.ir.show import show
from lang.ir.walk import aggregates, calls, replace_calls, with_body
from lang.plan import labels
from lang.plan.push import pushed
from lang.plan.scope import Rules, Scope, has_volatile
from lang.plan.stratify import stratify

_MOST_COPIES = 8  # of one rule

Constants = tuple[tuple[int, Expr], ...]  # each with its column


def specialize(rules: Rules, scope: Scope) -> Rules:
    called = [call for group in rules.values() for rule in group for call in calls(rule.body)]
    if all(type(arg) is Var for call in called for arg in call.args):
        return rules
    return _Specializer(rules, scope).run()


def static_columns(rules: Rules, members: Sequence[str]) -> dict[str, set[int]]:
    """For the rules of one stratum, the columns that every call within it is passed unchanged."""
    static = {name: set(range(len(rules[name][0].head))) for name in members}
    edges = [
        (rule, call)
        for name in members
        for rule in rules[name]
        for call in calls(rule.body)
        if call.name in static
    ]
    while lost := [
        (rule.name, column)
        for rule, call in edges
        for column in static[rule.name]
        if not any(call.args[passed] == rule.head[column] for passed in static[call.name])
    ]:
        for name, column in lost:
            static[name].discard(column)
    return static


class _Specializer:
    def __init__(self, rules: Rules, scope: Scope) -> None:
        self.rules = rules
        self.scope = scope
        self.static: dict[str, set[int]] = {}
        for stratum in stratify(rules, scope):
            if stratum.names[0] in rules:
                self.static |= static_columns(rules, stratum.names)
        self.copies: dict[tuple[str, Constants], str] = {}
        self.counts: Counter[str] = Counter()
        self.known = dict(rules)
        self.waiting = [ENTRY]

    def run(self) -> Rules:
        result: Rules = {}
        while self.waiting:
            name = self.waiting.pop()
            self.waiting += self.scope.fixed.get(name, [])
            if name in self.known and name not in result:
                group = self.known[name]
                result[name] = [with_body(r, replace_calls(r.body, self.call)) for r in group]
        return result

    def call(self, call: Apply) -> Body:
        constants = self.constants_of(call)
        key = call.name, constants
        if constants and key not in self.copies and self.counts[call.name] < _MOST_COPIES:
            self.counts[call.name] += 1
            self.copies[key] = self.copy(call.name, constants)
        if key in self.copies:
            dropped = dict(constants)
            args = _without(call.args, dropped)
            inputs = _renumbered(call.inputs, dropped)
            call = evolve(call, name=self.copies[key], args=args, inputs=inputs)
        self.waiting.append(call.name)
        return (call,)

    def constants_of(self, call: Apply) -> Constants:
        group = self.rules.get(call.name)
        if not group or set(map(type, call.args)) == {Var}:
            return ()
        if any(has_volatile(rule, self.scope.functions) for rule in group):
            return ()
        keys = [c for c, term in enumerate(group[0].head) if not isinstance(term, Aggregation)]
        constant = [
            c for c in keys if c in self.static[call.name] and type(call.args[c]) is not Var
        ]
        if aggregates(group[0]) and constant == keys:  # Without keys, no rows would give one row.
            return ()
        if len(call.args) == 1 and not any(isinstance(rule.head[0], Var) for rule in group):
            return ()
        return tuple((column, call.args[column]) for column in constant)

    def copy(self, name: str, constants: Constants) -> str:
        group, dropped = self.rules[name], dict(constants)
        pairs = [(labels.column_names(group, [column]), show(value)) for column, value in constants]
        copy = self.scope.fresh_name(f"{name} with {', '.join(map(' = '.join, pairs))}")
        conditions = " and ".join(map(" is ".join, pairs))
        self.scope.notes[copy] = f"`{name}` is computed only where {conditions}"
        clauses = [
            evolve(
                rule,
                name=copy,
                head=_without(rule.head, dropped),
                body=(*self.pins(rule, constants), *rule.body),
                inputs=_renumbered(rule.inputs, dropped),
            )
            for rule in group
        ]
        self.known[copy] = list(map(pushed, clauses))
        return copy

    def pins(self, rule: Rule, constants: Constants) -> list[Atom]:
        atoms: list[Atom] = []
        for column, value in constants:
            term = rule.head[column]
            if isinstance(term, Var):
                atoms.append(Bind(term, value))
            elif term != value and not isinstance(term, Aggregation):
                both = self.scope.fresh()
                atoms += [Bind(both, value), Bind(both, term)]
        return atoms


def _without(terms: Sequence[Expr | Aggregation], dropped: Mapping[int, Expr]) -> tuple[Any, ...]:
    """A rule has at least one column."""
    return tuple(t for column, t in enumerate(terms) if column not in dropped) or (Const(True),)


def _renumbered(columns: Sequence[int], dropped: Mapping[int, Expr]) -> tuple[int, ...]:
    return tuple(c - sum(other < c for other in dropped) for c in columns if c not in dropped)
