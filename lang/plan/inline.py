"""Replaces a call by the body of the rule, so that joins can be ordered across the two.

boss[e, b] := *staff[e, b, _];  ?[b] := boss[1, b]
?[b] := e#1 = 1, *staff[e#1, b, _]
"""

from __future__ import annotations

from collections import Counter
from functools import partial

from attrs import evolve

from lang.ir import Apply, Atom, Bind, Body, Rule, Scan, Var
from lang.ir.walk import (
    aggregates,
    binds,
    calls,
    head_terms,
    leaves,
    mentioned,
    names,
    rename_atom,
    replace_calls,
)
from lang.plan.scope import Rules, Scope, has_volatile
from lang.plan.separate import can_repeat
from lang.plan.stratify import is_lattice, stratify

_LARGEST = 12  # atoms in a body that is worth inlining


def inline(rules: Rules, scope: Scope) -> Rules:
    uses = Counter(call.name for group in rules.values() for r in group for call in calls(r.body))
    result: Rules = {}
    inlinable: dict[str, Rule] = {}
    for stratum in stratify(rules, scope):
        for name in filter(rules.__contains__, stratum.names):
            group = result[name] = [_expanded(rule, inlinable, scope) for rule in rules[name]]
            if not stratum.recursive and len(group) == 1 and _suits(group[0], uses[name], scope):
                inlinable[name] = group[0]
    return result


def _suits(rule: Rule, uses: int, scope: Scope) -> bool:
    """A join that is used twice is better computed once."""
    atoms = [atom for atom, _ in leaves(rule.body)]
    joins = sum(isinstance(atom, (Apply, Scan)) for atom in atoms) > 1
    if (joins and uses > 1) or len(atoms) > _LARGEST:
        return False
    return not aggregates(rule) and not has_volatile(rule, scope.functions)


def _expanded(caller: Rule, inlinable: dict[str, Rule], scope: Scope) -> Rule:
    if not inlinable or caller.sequence or has_volatile(caller, scope.functions):
        return caller
    if len(calls(caller.body)) > _LARGEST:
        return caller
    expand = partial(_expansion, inlinable=inlinable, counted=not is_lattice(caller), scope=scope)
    return evolve(caller, body=replace_calls(caller.body, expand))


def _expansion(call: Apply, inlinable: dict[str, Rule], counted: bool, scope: Scope) -> Body:
    callee = inlinable.get(call.name)
    if callee is None or (counted and not _one_way_per_row(callee)):
        return (call,)
    head = head_terms(callee)
    mapping: dict[str, Var] = {}
    for term, arg in zip(head, call.args):
        if isinstance(term, Var) and isinstance(arg, Var) and arg not in mapping.values():
            mapping.setdefault(term.name, arg)
    for name in sorted(mentioned(callee.body) - mapping.keys()):
        mapping[name] = scope.fresh(Var(name))
    before: list[Atom] = []
    after: list[Atom] = []
    for term, arg in zip(head, call.args):
        inner = mapping[term.name] if isinstance(term, Var) else term
        if isinstance(arg, Var):
            after += [Bind(arg, inner)] if inner != arg else []
        elif isinstance(inner, Var):
            before.append(Bind(inner, arg))
        else:
            both = scope.fresh()
            before += [Bind(both, arg), Bind(both, inner)]
    return (*before, *(rename_atom(atom, mapping) for atom in callee.body), *after)


def _one_way_per_row(rule: Rule) -> bool:
    """Whether an aggregate would count the same with the body in place of the rule."""
    found = [var for atom in rule.body if not isinstance(atom, Bind) for var in binds(atom)]
    return not can_repeat(rule) and names(found) <= names(head_terms(rule))
