"""Replaces a call by the body of the rule, so that joins can be ordered across the two.

boss[e, b] := *staff[e, b, _];  ?[b] := boss[1, b]
?[b] := e#1 = 1, *staff[e#1, b, _]
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Container, Sequence

from attrs import evolve

from lang.ir import ENTRY, Apply, Atom, Bind, Body, Filter, Or, Rule, Scan, Var
from lang.ir.walk import (
    aggregates,
    binds,
    calls,
    head_terms,
    leaves,
    mentioned,
    names,
    needs,
    rename_atom,
    replace_calls,
    with_body,
)
from lang.plan.scope import Rules, Scope, has_volatile
from lang.plan.separate import can_repeat
from lang.plan.sorting import picks_ends
from lang.plan.stratify import is_lattice, reached, stratify

_LARGEST = 12  # atoms in a body that is worth inlining


def inline(rules: Rules, scope: Scope) -> Rules:
    return inline_rules(rules, scope, rules)


def inline_rules(rules: Rules, scope: Scope, candidates: Container[str]) -> Rules:
    """Inlines the `candidates` wherever that is likely to pay."""
    uses = Counter([c.name for group in rules.values() for r in group for c in calls(r.body)])
    result: Rules = {}
    inlinable: Rules = {}
    for stratum in stratify(rules, scope):
        for name in filter(rules.__contains__, stratum.names):
            result[name] = [_expanded(rule, inlinable, uses, scope) for rule in rules[name]]
            is_candidate = name in uses and name in candidates and not stratum.recursive
            if is_candidate and _suits(result[name], scope):
                inlinable[name] = result[name]
        if len(stratum.names) > 1 and candidates is rules:
            _inline_aliases(stratum.names, result, uses, scope)
    needed = reached(result, scope)
    return {name: group for name, group in result.items() if name in needed}


def _suits(group: list[Rule], scope: Scope) -> bool:
    return sum([len(leaves(rule.body)) for rule in group]) <= _LARGEST and _is_plain(group, scope)


def _is_plain(group: list[Rule], scope: Scope) -> bool:
    return not any(aggregates(rule) or has_volatile(rule, scope.functions) for rule in group)


def _inline_aliases(members: Sequence[str], rules: Rules, uses: Counter[str], scope: Scope) -> None:
    """Within a recursion, replaces a clause that only calls a helper by the helper's clauses.

    A helper that only calls another rule is replaced too, wherever it is called.
    """
    for helper in members:
        group = rules[helper]
        others = [a for rule in group for a in rule.body if not isinstance(a, Bind | Filter)]
        is_alias = len(group) == len(others) == 1 and isinstance(others[0], Apply)
        if is_alias and calls(group[0].body)[0].name != helper and _is_plain(group, scope):
            for name in members:
                rules[name] = [_expanded(r, {helper: group}, uses, scope) for r in rules[name]]
    for name in members:
        clauses = []
        for rule in rules[name]:
            match rule.body:
                case (Apply(helper) as call,) if helper in members and uses[helper] == 1:
                    if helper != name and _is_plain(rules[helper], scope):
                        bodies = [_expansion(call, callee, scope) for callee in rules[helper]]
                        clauses += [evolve(rule, body=body) for body in bodies]
                        continue
            clauses.append(rule)
        rules[name] = clauses


def _expanded(caller: Rule, inlinable: Rules, uses: Counter[str], scope: Scope) -> Rule:
    called = [call.name for call in calls(caller.body)]
    if inlinable.keys().isdisjoint(called) or caller.sequence or len(called) > _LARGEST:
        return caller
    is_volatile = has_volatile(caller, scope.functions)
    # A caller that stops early must not wait for a whole rule, however often that is used.
    always = scope.careful or (scope.wants_top and caller.name == ENTRY) or picks_ends(caller)

    def expand(call: Apply) -> Body:
        group = inlinable.get(call.name)
        if group is None or (is_volatile and not call.inputs):
            return (call,)
        if not is_lattice(caller) and (len(group) > 1 or not _one_way_per_row(group[0])):
            return (call,)
        if len(group) > 1 and not (group[0].inputs or always):
            return (call,)  # An `or` only pays where it needs its caller's bindings.
        if uses[call.name] > 1 and _is_join(group) and not (_is_narrowed(call) or always):
            return (call,)  # It is better computed once.
        branches = tuple(_expansion(call, callee, scope) for callee in group)
        if len(branches) == 1:
            return branches[0]
        inputs, outputs = needs(call), names(call.args) - needs(call)
        return (Or(branches, tuple(map(Var, sorted(inputs))), tuple(map(Var, sorted(outputs)))),)

    return with_body(caller, replace_calls(caller.body, expand))


def _is_join(group: list[Rule]) -> bool:
    return sum(isinstance(atom, Apply | Scan) for r in group for atom, _ in leaves(r.body)) > 1


def _is_narrowed(call: Apply) -> bool:
    return bool(call.inputs) or not all(isinstance(arg, Var) for arg in call.args)


def _expansion(call: Apply, callee: Rule, scope: Scope) -> Body:
    columns = sorted(range(len(call.args)), key=lambda column: column not in call.inputs)
    pairs = [(head_terms(callee)[column], call.args[column]) for column in columns]
    given = [term for term, _ in pairs[: len(call.inputs)]]
    mapping: dict[str, Var] = {}
    for term, arg in pairs:
        if (
            isinstance(term, Var)
            and isinstance(arg, Var)
            and arg not in mapping.values()
            and (term not in given or arg.name in needs(call))
        ):
            mapping.setdefault(term.name, arg)
    for name in sorted((mentioned(callee.body) | names(head_terms(callee))) - mapping.keys()):
        mapping[name] = scope.fresh(Var(name))
    before: list[Atom] = []
    after: list[Atom] = []
    for at, (term, arg) in enumerate(pairs):
        inner = mapping[term.name] if isinstance(term, Var) else term
        if inner == arg:
            continue
        if isinstance(inner, Var) and (at < len(call.inputs) or not isinstance(arg, Var)):
            before.append(Bind(inner, arg))
        elif isinstance(arg, Var):
            after.append(Bind(arg, inner))
        else:
            both = scope.fresh()
            before += [Bind(both, arg), Bind(both, inner)]
    return (*before, *(rename_atom(atom, mapping) for atom in callee.body), *after)


def _one_way_per_row(rule: Rule) -> bool:
    """Whether an aggregate would count the same with the body in place of the rule."""
    found = [var for atom in rule.body if not isinstance(atom, Bind) for var in binds(atom)]
    return not can_repeat(rule) and names(found) <= names(head_terms(rule))
