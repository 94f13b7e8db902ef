"""Looking inside expressions and atoms, and replacing their parts."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from operator import is_
from typing import TypeVar

from attrs import evolve

from lang.ir.atoms import Apply, Atom, Bind, Body, Filter, Member, Not, Or, Scan, Stored, Unify
from lang.ir.expressions import Call, Expr, Var
from lang.ir.rules import Aggregation, Rule

Node = TypeVar("Node")
T = TypeVar("T")


def remembered(function: Callable[[Node], T]) -> Callable[[Node], T]:
    """Keeps the result of a function in the node that it was given, which never changes."""
    key = f"{function.__module__}.{function.__name__}"

    def recall(node: Node) -> T:
        notes: dict[str, T] = node.__dict__
        if key not in notes:
            notes[key] = function(node)
        return notes[key]

    return recall


def nodes(expr: Expr) -> list[Expr]:
    """An expression and every one inside it."""
    found = [expr]
    for node in found:
        if type(node) is Call:
            found += node.args
    return found


def variables(expr: Expr) -> list[Var]:
    return [node for node in nodes(expr) if type(node) is Var]


def names(exprs: Iterable[Expr]) -> set[str]:
    """The names of the variables in some expressions."""
    found = set()
    for expr in exprs:
        if type(expr) is Var:
            found.add(expr.name)
        elif type(expr) is Call:
            found |= names(expr.args)
    return found


def bodies(atom: Atom) -> tuple[Body, ...]:
    """The bodies directly inside an atom."""
    if type(atom) is Or:
        return atom.branches
    return (atom.body,) if type(atom) is Not else ()


def leaves(body: Body, negated: bool = False) -> list[tuple[Atom, bool]]:
    """Every atom but `Not` and `Or`, at any depth, and whether it is under a negation."""
    found = []
    for atom in body:
        if type(atom) is Not:
            found += leaves(atom.body, True)
        elif type(atom) is Or:
            for branch in atom.branches:
                found += leaves(branch, negated)
        else:
            found.append((atom, negated))
    return found


def expressions(atom: Atom) -> tuple[Expr, ...]:
    """The expressions of an atom, at any depth."""
    if isinstance(atom, (Apply, Scan, Stored)):
        return atom.args
    if isinstance(atom, Filter):
        return (atom.test,)
    if isinstance(atom, Bind):
        return atom.var, atom.value
    if isinstance(atom, Unify):
        return atom.left, atom.right
    if isinstance(atom, Member):
        return (atom.item, atom.items, *([atom.position] if atom.position else []))
    inside = [expr for body in bodies(atom) for inner in body for expr in expressions(inner)]
    return (*atom.inputs, *inside)


@remembered
def mentions(atom: Atom) -> frozenset[str]:
    """The name of every variable in an atom."""
    return frozenset(names(expressions(atom)))


def mentioned(body: Iterable[Atom]) -> set[str]:
    """The name of every variable in some atoms."""
    return set().union(*map(mentions, body))


@remembered
def functions_in(atom: Atom) -> frozenset[str]:
    """The name of every function that an atom calls."""
    outermost = [expr for expr in expressions(atom) if type(expr) is Call]
    return frozenset([n.function for expr in outermost for n in nodes(expr) if type(n) is Call])


@remembered
def head_terms(rule: Rule) -> tuple[Expr, ...]:
    """A head with each aggregation replaced by what it aggregates."""
    return tuple([term.value if isinstance(term, Aggregation) else term for term in rule.head])


def aggregates(rule: Rule) -> bool:
    return Aggregation in map(type, rule.head)


@remembered
def needs(atom: Atom) -> frozenset[str]:
    """The variables that must be bound before a checked atom can run."""
    terms: Iterable[Expr] = ()
    if type(atom) is Apply:
        terms = map(atom.args.__getitem__, atom.inputs)
    elif type(atom) is Bind:
        terms = [atom.value]
    elif type(atom) is Filter:
        terms = [atom.test]
    elif type(atom) is Member:
        terms = [atom.items]
    elif isinstance(atom, (Not, Or)):
        terms = atom.inputs
    return frozenset(names(terms))


def binds(atom: Atom) -> list[Var]:
    """The variables that are bound once a checked atom has run."""
    terms: Iterable[Expr | None] = ()
    if isinstance(atom, (Apply, Scan)):
        terms = atom.args
    elif isinstance(atom, Bind):
        terms = [atom.var]
    elif isinstance(atom, Member):
        terms = [atom.position, atom.item]
    elif isinstance(atom, Or):
        terms = atom.outputs
    return [term for term in terms if type(term) is Var]


@remembered
def bound_names(atom: Atom) -> frozenset[str]:
    """The names of the variables that a checked atom `binds`."""
    if type(atom) is Apply or type(atom) is Scan:
        return mentions(atom)
    return frozenset(names(binds(atom)))


def bound_by(body: Iterable[Atom]) -> set[str]:
    """The names of the variables that some checked atoms bind."""
    return set().union(*map(bound_names, body))


def with_body(rule: Rule, body: Body) -> Rule:
    """The rule itself, with all that it has remembered, if these are the very atoms that it has."""
    is_same = len(body) == len(rule.body) and all(map(is_, body, rule.body))
    return rule if is_same else evolve(rule, body=body)


def rename(expr: Expr, mapping: Mapping[str, Var]) -> Expr:
    if isinstance(expr, Var):
        return mapping.get(expr.name, expr)
    if isinstance(expr, Call):
        return Call(expr.function, tuple(rename(arg, mapping) for arg in expr.args), span=expr.span)
    return expr


def rename_atom(atom: Atom, mapping: Mapping[str, Var]) -> Atom:
    """A checked atom with other names for its variables."""

    def each(some: tuple[Var, ...]) -> tuple[Var, ...]:
        return tuple(mapping.get(var.name, var) for var in some)

    def inside(body: Body) -> Body:
        return tuple(rename_atom(inner, mapping) for inner in body)

    match atom:
        case Apply() | Scan():
            return evolve(atom, args=tuple(rename(arg, mapping) for arg in atom.args))
        case Filter(test):
            return evolve(atom, test=rename(test, mapping))
        case Bind(var, value):
            return evolve(atom, var=mapping.get(var.name, var), value=rename(value, mapping))
        case Member(item, items):
            return evolve(atom, item=rename(item, mapping), items=rename(items, mapping))
        case Not(body, inputs):
            return Not(inside(body), each(inputs), span=atom.span)
        case Or(branches, inputs, outputs):
            return Or(tuple(map(inside, branches)), each(inputs), each(outputs), span=atom.span)
    raise AssertionError(atom)


def replace_leaves(body: Body, replace: Callable[[Atom], Body]) -> Body:
    """A body with every atom but `Not` and `Or`, at any depth, replaced by some atoms."""
    result: list[Atom] = []
    for atom in body:
        if isinstance(atom, Not):
            result.append(evolve(atom, body=replace_leaves(atom.body, replace)))
        elif isinstance(atom, Or):
            branches = tuple(replace_leaves(branch, replace) for branch in atom.branches)
            result.append(evolve(atom, branches=branches))
        else:
            result += replace(atom)
    return tuple(result)


def replace_calls(body: Body, replace: Callable[[Apply], Body]) -> Body:
    """`replace_leaves`, for the applications of rules alone."""
    if not calls(body):
        return body
    return replace_leaves(body, lambda atom: replace(atom) if isinstance(atom, Apply) else (atom,))


def map_leaves(body: Body, change: Callable[[Atom], Atom]) -> Body:
    """`replace_leaves`, with one atom for each."""
    return replace_leaves(body, lambda atom: (change(atom),))


def calls(body: Body) -> list[Apply]:
    """Every application of a rule, at any depth."""
    return [atom for atom, _ in leaves(body) if type(atom) is Apply]
