"""Resolves how a query names entities and attributes: lookup refs, `_boss` and `":name"`.

Constants are dealt with once for each program and catalog, and parameters and tables at each call.
An attribute that is not known, but is close to one that is, gets a warning at each call, as does
a pattern that the schema rules out.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

from attrs import evolve

from eav.datoms import attributes
from eav.datoms.attributes import Attribute
from eav.datoms.spelling import near_miss, warn_if_mistyped, warn_of_misspelling
from eav.errors import Span
from eav.store.transaction import Txn
from lang.ir import (
    Aggregation,
    Apply,
    Atom,
    Bind,
    Call,
    Const,
    Expr,
    Facts,
    Filter,
    Member,
    Param,
    Program,
    Rule,
    Stored,
    Unify,
    Var,
)
from lang.ir.show import is_written
from lang.ir.walk import calls, leaves, map_leaves
from lang.query.composite_keys import with_keys_expanded
from lang.query.lookup_refs import (
    EACH,
    LOOKUP,
    ROW,
    Layout,
    entity_of,
    is_pair,
    replaced,
    replaced_in_table,
)
from lang.query.roles import (
    ATTRIBUTE,
    COMPARING,
    ENTITY,
    VALUE,
    Roles,
    Slot,
    attribute_of,
    columns_of_pattern,
    forward_of,
    variable,
)

_VARIANTS_KEPT = 64
_WIDEST = 64  # items of a list that is taken apart
_BY_INDEX = ("get", "maybe_get", "nth", "clojure.core/nth")
_PASS_ON = (*_BY_INDEX, "first", "last", "if", "cond", "coalesce")  # may give a lookup ref
_IS_IN = ("is_in", "is-in", "is-in?")
_ROLE_BITS = 3  # In a layout, the bits above these number the class of an attribute.

Given = Mapping[str, Any]


class _Unknown(NamedTuple):
    """A name that is given to a class of slots as an attribute, and is not one."""

    slot: Slot
    name: str
    span: Span | None


class _Variant(NamedTuple):
    program: Program
    misspellings: list[tuple[str, str, Span | None]]


class References:
    """What one program needs resolved, under the catalog with this `stamp`."""

    def __init__(self, txn: Txn, program: Program, linked: Program) -> None:
        """`linked` is the program with the stored rules that it calls."""
        self.stamp = txn.catalog.stamp
        self._linked = with_keys_expanded(txn, linked)
        found = _Rewriter(txn, self._linked)
        self._rewritten = found.program()
        self._program = program if self._rewritten is linked else self._rewritten
        self._params, self._tables = found.params, found.tables
        self._classes, self._unknown = found.classes, found.unknown
        self._variants: dict[tuple[_Unknown, ...], _Variant] = {}
        self._typed = found.typed
        self.is_needed = any(
            (self._program is not program, found.params, found.tables, found.unknown, found.typed)
        )

    def resolve(self, txn: Txn, params: Given, tables: Given) -> tuple[Program, Given, Given]:
        """The program to plan for a call, and that call's parameters and tables."""
        for attribute, term in self._typed:
            value = term.value if isinstance(term, Const) else params.get(term.name)
            warn_if_mistyped(attribute, value, term.span)
        unknown = self._unknown
        for param, layout, is_table in self._params:
            kind = type(value := params.get(param.name))
            if kind is int or value is None or (kind is str and not _has_attributes(layout)):
                continue
            unknown = unknown.copy()
            replace = partial(self._replace, txn, unknown, param.span)
            new = (replaced_in_table if is_table else replaced)(value, layout, replace)
            params = params if new is value else {**params, param.name: new}
        for name in tables:
            if roles := self._tables.get(name):
                unknown = unknown.copy()
                replace = partial(self._replace, txn, unknown, None)
                tables = {**tables, name: replaced_in_table(tables[name], roles, replace)}
        if not unknown:
            return self._program, params, tables
        program, misspellings = self._variant(txn, tuple(unknown))
        for misspelling in misspellings:
            warn_of_misspelling(*misspelling)
        return program, params, tables

    def _replace(
        self, txn: Txn, unknown: dict[_Unknown, None], span: Span | None, value: Any, role: int
    ) -> Any:
        if role & ATTRIBUTE and type(value) is str:
            return _attribute(txn, value, self._classes[role >> _ROLE_BITS], span, unknown)
        return entity_of(txn, value, role, span)

    def _variant(self, txn: Txn, unknown: tuple[_Unknown, ...]) -> _Variant:
        if (variant := self._variants.get(unknown)) is not None:
            return variant
        reverses: dict[Slot, dict[str, str]] = {}
        misspellings = {}
        for slot, name, span in unknown:
            if forward := forward_of(txn, name):
                reverses.setdefault(slot, {})[name] = forward
            elif name not in misspellings and (meant := near_miss(txn, name)):
                misspellings[name] = name, meant, span
        program = self._program
        if reverses:
            from lang.query.reverse_attributes import with_reversals

            program = with_reversals(self._rewritten, Roles(txn, self._linked), reverses)
        if len(self._variants) >= _VARIANTS_KEPT:
            self._variants = {}
        variant = self._variants[unknown] = _Variant(program, list(misspellings.values()))
        return variant


def _has_attributes(layout: Layout) -> bool:
    return type(layout) is int and bool(layout & ATTRIBUTE)


def _is_search_hit(call: Call) -> bool:
    whole = call.args[0] if call.args else None
    return call.function == "get" and isinstance(whole, Var) and not is_written(whole.name)


def _attribute(
    txn: Txn, written: str, slot: Slot, span: Span | None, unknown: dict[_Unknown, None]
) -> str:
    if attributes.find(txn, written):
        return written
    name = attributes.spelt(txn, written)
    if not attributes.find(txn, name):
        unknown[_Unknown(Const(name) if type(slot) is Const else slot, name, span)] = None
    return name


class _Rewriter:
    """Rewrites the constants of a program, and notes which parameters and tables need a look."""

    def __init__(self, txn: Txn, program: Program) -> None:
        self.txn = txn
        self.original = program
        self.roles = Roles(txn, program)
        self.params: list[tuple[Param, Layout, bool]] = []  # and whether it is a table
        self.tables: dict[str, list[int]] = {}
        self.classes: list[Slot] = []
        self.unknown: dict[_Unknown, None] = {}
        self.typed: list[tuple[Attribute, Const | Param]] = []  # values sought in typed attributes
        self.changed = False

    def program(self) -> Program:
        program = self.original
        if self.roles.is_empty:
            return program
        rules = tuple(self.rule(number, rule) for number, rule in enumerate(program.rules))
        fixed = [evolve(c, inputs=tuple(map(self.arguments, c.inputs))) for c in program.fixed]
        uses = [call for rule in program.rules for call in calls(rule.body)]
        uses += [atom for call in program.fixed for atom in call.inputs if type(atom) is Apply]
        for use in uses:
            layouts = [self.layout((use.name, column)) for column in range(len(use.args) or 1)]
            if any(layouts) and len(layouts) > len(self.tables.get(use.name, ())):
                self.tables[use.name] = layouts
        facts = tuple(map(self.facts, program.facts))
        if not self.changed:
            return program
        return evolve(program, rules=rules, facts=facts, fixed=tuple(fixed))

    def layout(self, slot: Slot | None, role: int | None = None) -> int:
        """The role of a slot, with the number of its class if that holds attributes."""
        role = self.roles.of(slot) if role is None else role
        if not role & ATTRIBUTE:
            return role
        self.classes.append(self.roles.root(slot))
        return role | len(self.classes) - 1 << _ROLE_BITS

    def facts(self, facts: Facts) -> Facts:
        if not (layouts := self.tables.get(facts.name)):
            return facts
        if isinstance(facts.rows, Param):
            self.params.append((facts.rows, layouts, True))
            return facts
        return evolve(facts, rows=self.term(facts.rows, [EACH, [ROW, *layouts]]))

    def rule(self, number: int, rule: Rule) -> Rule:
        head = [
            term if isinstance(term, Aggregation) else self.term(term, self.layout((rule.name, i)))
            for i, term in enumerate(rule.head)
        ]
        body = map_leaves(rule.body, partial(self.atom, number, self.rows_of(number, rule)))
        return evolve(rule, head=tuple(head), body=body) if self.changed else rule

    def rows_of(self, clause: int, rule: Rule) -> dict[Expr, Layout]:
        """The layout of each list that a clause takes apart to get an attribute."""
        rows: dict[Expr, Layout] = {}
        for atom, _ in leaves(rule.body):
            match atom:
                case Bind(var, Call(function, (whole, Const(int(i))))) if function in _BY_INDEX:
                    if 0 <= i < _WIDEST and self.roles.of(variable(clause, var)) & ATTRIBUTE:
                        row = rows.setdefault(whole, [ROW, *[0] * _WIDEST])
                        row[1 + i] = self.layout(variable(clause, var))
        return rows

    def atom(self, clause: int, rows: Mapping[Expr, Layout], atom: Atom) -> Atom:
        def like(other: Expr) -> Layout:
            if isinstance(other, Call) and other.function == "list":
                items = list(map(like, other.args))
                return [ROW, *items] if any(items) else 0
            return (rows and rows.get(other)) or self.layout(variable(clause, other))

        match atom:
            case Apply(name, args, True) if name in _IS_IN:
                test = self.test(clause, Call(name, args))
                return evolve(atom, args=test.args) if isinstance(test, Call) else atom
            case Apply() | Stored():
                return self.arguments(atom)
            case Unify(left, right):
                left, right = self.term(left, like(right)), self.term(right, like(left))
                return evolve(atom, left=left, right=right)
            case Bind(var, value):
                return evolve(atom, value=self.term(value, like(var)))
            case Member(item, items) if layout := like(item):
                return evolve(atom, items=self.term(items, [EACH, layout]))
            case Filter(test):
                return evolve(atom, test=self.test(clause, test))
        return atom

    def test(self, clause: int, expr: Expr) -> Expr:
        """An expression in which what is compared with an entity may be a lookup ref."""
        if not isinstance(expr, Call):
            return expr
        args = [self.test(clause, arg) for arg in expr.args]
        if expr.function in (*COMPARING, *_IS_IN) and len(args) == 2:
            left, right = (self.layout(variable(clause, arg)) for arg in args)
            if expr.function == "neq":  # It gives a variable no attribute, reverse or not.
                left, right = left & ~ATTRIBUTE, right & ~ATTRIBUTE
            if expr.function in _IS_IN:
                args[1] = self.term(args[1], [EACH, left])
            else:
                args = [self.term(args[0], right), self.term(args[1], left)]
        return Call(expr.function, tuple(args), span=expr.span)

    def arguments(self, atom: Apply | Stored) -> Apply | Stored:
        pattern = self.roles.as_pattern(atom)
        if pattern is None:
            if isinstance(atom, Stored):
                return atom
            args = [self.term(a, self.layout((atom.name, i))) for i, a in enumerate(atom.args)]
            return evolve(atom, args=tuple(args)) if self.changed else atom
        roles = self.roles.in_pattern(pattern)
        if len(roles) != len(pattern.args):
            return atom
        self.note_declaration(pattern)
        args = [
            self.term(arg, self.layout(arg, role)) if role else arg
            for arg, role in zip(pattern.args, roles)
        ]
        return evolve(pattern, args=tuple(args)) if self.changed else atom

    def note_declaration(self, pattern: Stored) -> None:
        """Notes a pattern that the declaration of its attribute may rule out."""
        name = attribute_of(pattern)
        if not isinstance(name, Const) or type(name.value) is not str:
            return
        if (attribute := attributes.find(self.txn, attributes.spelt(self.txn, name.value))) is None:
            return
        value = dict(zip(columns_of_pattern(pattern), pattern.args)).get("v")
        is_present = pattern.at is None  # At another time, it may have had another type.
        if is_present and attribute.type and not attribute.ref and isinstance(value, Const | Param):
            self.typed.append((attribute, value))

    def term(self, expr: Expr, layout: Layout) -> Expr:
        """An expression whose value is laid out so."""
        if not layout:
            return expr
        if isinstance(expr, Param):
            self.params.append((expr, layout, False))
        elif isinstance(expr, Const):
            return self.constant(expr, layout)
        elif isinstance(expr, Call) and type(layout) is list and expr.function == "list":
            inner = layout[1:] * (len(expr.args) if layout[0] == EACH else 1)
            args = map(self.term, expr.args, [*inner, *[0] * len(expr.args)])
            return Call("list", tuple(args), span=expr.span)
        elif type(layout) is int and layout & ENTITY and isinstance(expr, Call):
            if expr.function == "list":
                return self.looked_up(expr, layout)
            if expr.function in _PASS_ON and not _is_search_hit(expr):
                return self.looked_up(expr, layout | VALUE)  # It may be data, so it is no error.
        elif type(layout) is list and layout[0] == EACH and type(layout[1]) is int:
            is_range = isinstance(expr, Call) and expr.function in ("range", "int_range")
            if layout[1] & ENTITY and not is_range:
                return self.looked_up(expr, [EACH, layout[1] | VALUE])
        return expr

    def constant(self, const: Const, layout: Layout) -> Expr:
        pairs = []

        def replace(value: Any, role: int) -> Any:
            if role & ATTRIBUTE and type(value) is str:
                slot = self.classes[role >> _ROLE_BITS]
                return _attribute(self.txn, value, slot, const.span, self.unknown)
            if is_pair(value):
                pairs.append(value)
            return value

        if (value := replaced(const.value, layout, replace)) is not const.value:
            const, self.changed = Const(value, span=const.span), True
        return self.looked_up(const, layout) if pairs else const

    def looked_up(self, expr: Expr, layout: Layout) -> Expr:
        self.changed = True
        return Call(LOOKUP, (expr, Const(layout)), span=expr.span)
