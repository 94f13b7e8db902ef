"""Pushes constants into the atoms that can seek by them, and drops atoms that are repeated.

    ?[n] := *airport[code, n], eq(code, 'AUS')
    ?[n] := code = 'AUS', *airport['AUS', n]

A number is left to the join order, since `==` lets it match both an integer and a float.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from attrs import evolve

from eav.values.types import LOOSELY_EQUAL
from lang.ir import (
    Apply,
    Atom,
    Bind,
    Body,
    Call,
    Const,
    Expr,
    Filter,
    Member,
    Not,
    Or,
    Param,
    Rule,
    Scan,
    Var,
)
from lang.ir.show import HIDDEN
from lang.ir.walk import head_terms, mentioned, mentions, names, rename_atom, with_body
from lang.plan.scope import Rules, Scope, has_volatile


def push(rules: Rules, scope: Scope) -> Rules:
    return {
        name: [rule if has_volatile(rule, scope.functions) else pushed(rule) for rule in group]
        for name, group in rules.items()
    }


def pushed(rule: Rule) -> Rule:
    """A clause with its constants pushed, and without the bindings that are then of no use."""
    rule = _with_expressions_shared(rule)
    body = _pushed(rule.body, {})
    pins = [atom for atom in body if type(atom) is Bind and _pin(atom)]
    if pins:  # They come first.
        used = mentioned(body[len(pins) :]) | names([*head_terms(rule), *rule.sequence])
        pinned = [pin.var.name for pin in pins]
        useful = [pin for pin, name in zip(pins, pinned) if name in used or pinned.count(name) > 1]
        body = (*useful, *body[len(pins) :])
    return with_body(rule, body)


def _with_expressions_shared(rule: Rule) -> Rule:
    """Gives one name to equal expressions in arguments, so that equal atoms look equal."""
    if list(map(type, rule.body)).count(Bind) < 2:
        return rule
    first: dict[Expr, Var] = {}
    mapping = {}
    kept = names([*head_terms(rule), *rule.sequence])
    for atom in rule.body:
        match atom:
            case Bind(var, Call() as value) if var.name.startswith(HIDDEN) and var.name not in kept:
                if first.setdefault(value, var) != var:
                    mapping[var.name] = first[value]
    if not mapping or any(isinstance(atom, Member) and atom.position for atom in rule.body):
        return rule
    return evolve(rule, body=tuple(rename_atom(atom, mapping) for atom in rule.body))


def _without_repeats(body: Iterable[Atom]) -> Body:
    """Only an `or` or a list can hold in several ways, so that saying it twice counts."""
    atoms: list[Atom] = []
    for atom in body:
        if isinstance(atom, (Or, Member)) or atom not in atoms:
            atoms.append(atom)
    return tuple(atoms)


def _pushed(body: Body, outer: Mapping[str, Expr]) -> Body:
    pins, others = [], []
    for atom in body:
        if type(atom) in (Bind, Filter) and (pin := _pin(atom)):
            pins.append(pin)
        else:
            others.append(atom)
    known = {**outer, **{pin.var.name: pin.value for pin in pins}}
    return _without_repeats([*pins, *[_with_constants(atom, known) for atom in others]])


def _pin(atom: Atom) -> Bind | None:
    """The atom as a binding, if it says that a variable is one particular value."""
    match atom:
        case Bind(_, Const() | Param()):
            return atom
        case Filter(
            Call("eq", (Var() as var, Const() as value) | (Const() as value, Var() as var))
        ) if type(value.value) not in LOOSELY_EQUAL:
            return Bind(var, value, span=atom.span)
    return None


def _with_constants(atom: Atom, known: Mapping[str, Expr]) -> Atom:
    if isinstance(atom, (Apply, Scan)) and not mentions(atom).isdisjoint(known):
        args = tuple([known.get(arg.name, arg) if type(arg) is Var else arg for arg in atom.args])
        return evolve(atom, args=args)
    if isinstance(atom, Not):
        body = _pushed(atom.body, known)
        used = mentioned(body)
        return evolve(atom, body=body, inputs=tuple(v for v in atom.inputs if v.name in used))
    if isinstance(atom, Or):
        # What the branches no longer bind themselves, they must be given.
        given = tuple(var for var in atom.outputs if var.name in known)
        outputs = tuple(var for var in atom.outputs if var.name not in known)
        branches = tuple(_pushed(branch, known) for branch in atom.branches)
        return Or(branches, atom.inputs + given, outputs, span=atom.span)
    return atom
