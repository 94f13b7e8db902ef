"""Chooses the path by which a scan seeks, and finds the filters that can narrow it."""

from __future__ import annotations

from collections.abc import Container, Sequence, Set
from functools import lru_cache
from typing import NamedTuple

from eav.datoms.layout import PATH_NAMES, A
from eav.datoms.source import ATTRIBUTE_NAMES
from eav.store.ranges import FROM, UP_TO
from lang.ir import Atom, Body, Call, Expr, Filter, Or, Scan, Var
from lang.ir.walk import names
from lang.plan.scope import TIME_OF, VALID_AT, Bound, Bounds

MIRRORED = {"lt": "gt", "le": "ge", "gt": "lt", "ge": "le", "eq": "eq"}
_WEAKER = {"lt": ["le"], "gt": ["ge"], "eq": ["le", "ge"]}

_OF_FIRST_ITEM = {"lt": UP_TO, "le": UP_TO, "gt": FROM, "ge": FROM}

_LIMITED, _KEY, _CONSTANT = 1, 2, 3  # what a scan knows of a column, if anything


class Seek(NamedTuple):
    """A path whose first `depth` columns are known, the first `constants` of them for all rows.

    `bounds` limits the column that follows them.
    """

    path: int
    depth: int
    constants: int
    bounds: tuple[Bound, ...]


def choose_path(scan: Scan, bound: Container[str], bounds: Bounds) -> Seek:
    states = [
        _CONSTANT if type(a) is not Var else _KEY if a.name in bound else bool(bounds.get(a.name))
        for a in scan.args
    ]
    seek, limited = _best_path(scan.relation.paths, tuple(states))
    if limited is not None and isinstance(arg := scan.args[limited], Var):
        return seek._replace(bounds=bounds[arg.name])
    return seek


@lru_cache(maxsize=1024)
def _best_path(paths: Sequence[Sequence[int]], states: tuple[int, ...]) -> tuple[Seek, int | None]:
    """A seek without its bounds, and the column that has them, if any."""
    best: tuple[Seek, int | None] = Seek(0, 0, 0, ()), None
    best_score = False, 0.0, 0, 0
    for number, path in enumerate(paths):
        depth = constants = keyed = 0
        limited = None
        for column in path:
            if states[column] == _CONSTANT:
                constants += not keyed
            elif states[column] == _KEY:
                keyed += 1
            else:
                limited = column if states[column] == _LIMITED and not keyed else None
                break
            depth += 1
        unique = set(paths[0]) <= set(path[:depth])
        score = (unique, depth + (limited is not None) / 2, keyed, constants)
        if score > best_score:
            best, best_score = (Seek(number, depth, constants, ()), limited), score
    return best


def is_for_any_attribute(scan: Scan) -> bool:
    """Whether it reads datoms, with a variable for their attribute."""
    return scan.relation.path_names[:3] == PATH_NAMES and type(scan.args[A]) is Var


def attribute_scan(atom: Atom, bound: Container[str]) -> Scan | None:
    """For datoms known only by their value, the scan of all attributes that lets AVE seek it."""
    if not isinstance(atom, Scan) or not is_for_any_attribute(atom):
        return None
    unknown = [isinstance(arg, Var) and arg.name not in bound for arg in atom.args[:3]]
    if unknown != [True, True, False]:
        return None
    return Scan(ATTRIBUTE_NAMES, (atom.args[A],), span=atom.span)


def find_bounds(body: Body) -> Bounds:
    """By variable, the comparisons with constants that every row of a body passes."""
    found: dict[str, tuple[Bound, ...]] = {}
    for term, bound in implied_bounds(body, frozenset()):
        match term:
            case Call("list", (first, *_)) if bound.function in _OF_FIRST_ITEM:
                term = first
                bound = Bound(_OF_FIRST_ITEM[bound.function], Call("first", (bound.limit,)))
        if isinstance(term, Var) and bound.function != "eq":  # For equalities, see `generate`.
            found[term.name] = (*found.get(term.name, ()), bound)
    return found


def implied_bounds(body: Body, known: Set[str]) -> list[tuple[Expr, Bound]]:
    """The comparisons that every row of a body passes, whose limits have only `known` variables."""
    found = []
    for atom in body:
        if type(atom) is Filter:
            found += _implied(atom.test, known)
        elif type(atom) is Or:
            found += _common([implied_bounds(branch, known) for branch in atom.branches])
    return found


def _implied(test: Expr, known: Set[str]) -> list[tuple[Expr, Bound]]:
    match test:
        case Call("and", tests):
            return [pair for each in tests for pair in _implied(each, known)]
        case Call("or", tests):
            return _common([_implied(each, known) for each in tests])
        case Call(function, (moment, since, end, now)) if function == VALID_AT:
            time = Call(TIME_OF, (moment, now), span=test.span)
            return _implied(
                Call("and", (Call("le", (since, time)), Call("ge", (end, time)))), known
            )
        case Call(function, (term, limit)) if function in MIRRORED or function == "starts_with":
            if function in MIRRORED and not names([limit]) <= known:
                function, term, limit = MIRRORED[function], limit, term
            return [(term, Bound(function, limit))] if names([limit]) <= known else []
    return []


def _common(alternatives: list[list[tuple[Expr, Bound]]]) -> list[tuple[Expr, Bound]]:
    """The bounds that hold in every alternative: `a < 5 or (a == 5 and b < 2)` has `a <= 5`."""
    weakened = [
        [(term, Bound(weak, limit)) for term, (f, limit) in each for weak in _WEAKER.get(f, [f])]
        for each in alternatives
    ]
    shared = dict.fromkeys(weakened[0] if weakened else ())
    return [pair for pair in shared if all(pair in each for each in weakened[1:])]
