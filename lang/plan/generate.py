"""Turns a test of a variable into a source of its values, which a scan can then seek by.

    *airport[code, n], code == 'AUS' or code == 'LHR'
    code in #equals('AUS', 'LHR'), *airport[code, n]

The join order decides whether to, since a test can only wait for its variable.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Set

from eav.values.types import LOOSELY_EQUAL
from lang.ir import Atom, Bind, Call, Const, Expr, Filter, Member, Or, Var
from lang.ir.walk import names
from lang.plan.scope import DIFFERENT, EQUALS

GENERATING = ("is_in", "eq", "or")  # the functions of the filters that can become sources


def as_generator(atom: Atom, bound: Set[str]) -> Atom | None:
    """Rewrites an atom that waits for a variable into one that binds it, if that is possible."""
    match atom:
        case Bind(var, Var() as source) if var.name in bound:
            return Bind(source, var, span=atom.span)
        case Filter(Call("is_in", (Var() as item, items))) if not names([items]):
            return Member(item, Call(DIFFERENT, (items,), span=items.span), span=atom.span)
        case Filter(Call("eq") as test):
            return _one_of([test], bound)
        case Filter(Call("or") as test) if member := _one_of(_alternatives(test), bound):
            # A row passes a filter once, however many of its alternatives hold.
            return Member(member.item, Call(DIFFERENT, (member.items,)))
        case Or(branches, _, ()) if all(len(branch) == 1 for branch in branches):
            return _one_of((_as_test(only) for [only] in branches), bound)
    return None


def _one_of(tests: Iterable[Expr | None], bound: Set[str]) -> Member | None:
    """The values of the one variable that every test says is equal to something known."""
    unknown: set[Var] = set()
    values = []
    for test in tests:
        if not isinstance(test, Call) or test.function != "eq":
            return None
        one, other = test.args if names(test.args[1:]) <= bound else test.args[::-1]
        if not isinstance(one, Var) or one.name in bound or not names([other]) <= bound:
            return None
        unknown.add(one)
        values.append(other)
    return Member(unknown.pop(), Call(EQUALS, tuple(values))) if len(unknown) == 1 else None


def _alternatives(test: Expr) -> Iterator[Expr]:
    if isinstance(test, Call) and test.function == "or":
        for arg in test.args:
            yield from _alternatives(arg)
    else:
        yield test


def _as_test(atom: Atom) -> Expr | None:
    match atom:
        case Filter(test):
            return test
        case Bind(var, Const(value) as constant) if type(value) not in LOOSELY_EQUAL:
            return Call("eq", (var, constant))
    return None
