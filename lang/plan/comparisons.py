"""Finds the joins on comparisons, which would otherwise be cross products and filters.

    *mail[e, a], *login[f, b], lowercase(a) == lowercase(b)
    *event[x, t], *start[i, s], *end[i, u], s <= t, t < u

Some atoms, the inner side, are computed on their own. They are then hashed by their equalities with
the variables bound so far, the outer side, and sorted by their inequalities.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Set
from math import prod
from typing import NamedTuple, TypeAlias

from attrs import field, frozen

from lang.ir import Atom, Bind, Body, Call, Expr, Filter, Member, Not, Or, Param, Scan, Var
from lang.ir.walk import binds, bound_names, names, needs
from lang.plan.access import Seek, choose_path, find_bounds, implied_bounds
from lang.plan.scope import Bound

Estimates: TypeAlias = Mapping[str, float]

_INEQUALITY = 0.3  # the share of pairs that pass one
_BAND = 4.0  # matches for each row of the larger side, where several inequalities limit them


class Comparison(NamedTuple):
    """`function(inner, outer)` holds for every pair of rows that a filter accepts.

    If `solved`, the outer term is a sum or difference that solving the filter for the inner one
    gave. With floats, it is then right only to within rounding.
    """

    function: str
    inner: Expr
    outer: Expr
    solved: bool = False


class ComparisonPlan(NamedTuple):
    """The `inner` atoms, which share the variables `keys` with the outer side.

    The `filters` still test each pair that it finds. `positions` says where the body has them all.
    It is `complete` if no test is left for the inner atoms, or for those that they join.
    """

    inner: Body
    keys: tuple[str, ...]
    comparisons: tuple[Comparison, ...]
    filters: Body
    positions: tuple[int, ...]
    complete: bool

    def sorted_by(self) -> list[Expr]:
        """The inner terms of the inequalities, first those that are limited on both sides."""
        sides: dict[Expr, set[bool]] = {}
        for function, inner, _, _ in self.comparisons:
            if function != "eq":
                sides.setdefault(inner, set()).add(function in ("lt", "le"))
        return sorted(sides, key=lambda inner: -len(sides[inner]))

    def matches(
        self, rows: float, distinct: Estimates, inner_rows: float, inner_distinct: Estimates
    ) -> float:
        """Estimates the pairs, from the rows of each side and the different values of variables."""
        equal: list[tuple[Expr, Expr]] = [(Var(key), Var(key)) for key in self.keys]
        pairs = rows * inner_rows
        for inner, outer in equal + [c[1:3] for c in self.comparisons if c.function == "eq"]:
            inner_values = min(inner_rows, prod(inner_distinct[name] for name in names([inner])))
            pairs /= max(1.0, inner_values, min(rows, prod(distinct[n] for n in names([outer]))))
        limits = sum(comparison.function != "eq" for comparison in self.comparisons)
        pairs *= _INEQUALITY**limits
        is_band = limits > len(self.sorted_by()) or (limits > 1 and self.complete)
        return min(pairs, _BAND * max(rows, inner_rows)) if is_band else pairs

    def range_seek(self) -> tuple[Scan, Seek] | None:
        """How a lone stored atom can read the range for one outer row, given by `limit_name`s."""
        scan, *others = [atom for atom in self.inner if not needs(atom)]
        if others or self.keys or not isinstance(scan, Scan):
            return None
        bounds, limits = dict(find_bounds(self.inner)), set()
        for number, (function, inner, _, _) in enumerate(self.comparisons):
            if function != "eq" and isinstance(inner, Var):
                limits.add(limit := Bound(function, Param(limit_name(number))))
                bounds[inner.name] = (*bounds.get(inner.name, ()), limit)
        seek = choose_path(scan, (), bounds)
        return (scan, seek) if limits.intersection(seek.bounds) else None


@frozen(slots=False)
class Compared(Or):
    """A join as one atom of a join order. Its only branch has all the atoms that it covers."""

    join: ComparisonPlan = field(kw_only=True)


def limit_name(number: int) -> str:
    return f"#limit{number}"


def can_compare(atom: Atom) -> bool:
    """Whether an atom could be what ties the two sides of such a join."""
    if _is_test(atom):
        return len(needs(atom)) > 1
    return not isinstance(atom, Not) and bool(needs(atom))


def _is_test(atom: Atom) -> bool:
    return isinstance(atom, Filter) or (isinstance(atom, Or) and not atom.outputs)


def comparison_joins(atoms: Mapping[int, Atom], bound: Set[str]) -> Iterator[ComparisonPlan]:
    """The joins that some atoms, by position, allow once these variables are bound."""
    sources = {
        i: bound_names(atom)
        for i, atom in atoms.items()
        if binds(atom) and not needs(atom) and not isinstance(atom, Bind)
    }
    for component in _components(sources, bound):
        if (whole := _join(component, atoms, bound)) is None:
            continue
        compared = names(comparison.inner for comparison in whole.comparisons) | bound
        for atom in whole.inner[::-1]:
            compared |= needs(atom) if bound_names(atom) & compared else set()
        sides = [_without_ears(component, sources, compared), *([i] for i in component)]
        for side in dict.fromkeys(map(tuple, sides)):
            if join := _join(list(side), atoms, bound):
                has_all = len(join.comparisons) == len(whole.comparisons)
                yield join._replace(complete=whole.complete and has_all)


def _components(sources: Mapping[int, frozenset[str]], bound: Set[str]) -> list[list[int]]:
    """Groups the atoms that unbound variables connect."""
    groups: list[tuple[list[int], frozenset[str]]] = []
    for i, variables in sources.items():
        members, free = [i], variables - bound
        for group in [group for group in groups if group[1] & free]:
            groups.remove(group)
            members, free = group[0] + members, group[1] | free
        groups.append((sorted(members), free))
    return [members for members, _ in groups]


def _without_ears(
    side: list[int], sources: Mapping[int, frozenset[str]], needed: set[str]
) -> list[int]:
    """Leaves out the atoms that only add columns which are not `needed`. They can follow."""
    for i in side:
        rest = [other for other in side if other != i]
        elsewhere = set().union(*(sources[other] for other in rest))
        own = sources[i] - elsewhere
        if rest and own and not own & needed and len(sources[i] & elsewhere) == 1:
            return _without_ears(rest, sources, needed)
    return side


def _join(side: list[int], atoms: Mapping[int, Atom], bound: Set[str]) -> ComparisonPlan | None:
    """The join whose inner side has these sources, and every atom that needs no more than them."""
    scanned = names(var for i in side for var in binds(atoms[i]))
    inside, positions = set(scanned), list(side)
    while more := [
        i
        for i, atom in atoms.items()
        if i not in positions and needs(atom) and needs(atom) <= inside
        if not (isinstance(atom, Member) and atom.position)
    ]:
        positions += more
        inside |= names(var for i in more for var in binds(atoms[i]))
    filters = {
        i: atom
        for i, atom in atoms.items()
        if _is_test(atom) and i not in positions and needs(atom) <= inside | bound
    }
    comparisons = list(_comparisons(tuple(filters.values()), inside, bound))
    # An equality with a column of a relation is an ordinary join: see `generate`.
    is_ordinary = all(
        function == "eq" and isinstance(inner, Var) and inner.name in scanned
        for function, inner, _, _ in comparisons
    )
    if is_ordinary and not (inside - scanned) & bound:
        return None
    tests_left = [a for i, a in atoms.items() if _is_test(a) and i not in (*positions, *filters)]
    return ComparisonPlan(
        tuple(atoms[i] for i in positions),
        tuple(sorted(inside & bound)),
        tuple(comparisons),
        tuple(filters.values()),
        (*positions, *filters),
        (inside - bound).isdisjoint(name for atom in tests_left for name in needs(atom)),
    )


def _comparisons(tests: Body, inside: Set[str], bound: Set[str]) -> Iterator[Comparison]:
    for term, (function, limit) in implied_bounds(tests, bound):
        if function == "starts_with" or names([term]) <= bound:
            continue
        if names([term]) <= inside:
            yield Comparison(function, term, limit)
        else:
            for inequality in ("le", "ge") if function == "eq" else (function,):
                yield from _solved(inequality, term, limit, inside, bound)


def _solved(
    function: str, term: Expr, limit: Expr, inside: Set[str], bound: Set[str]
) -> Iterator[Comparison]:
    """Solves a band for its inner term: `abs(b - a) < 5` has `b <= a + 5` and `b >= a - 5`."""
    is_upper = function in ("lt", "le")
    match term:
        case Call("abs", (Call("sub", (a, b)),)) if is_upper:
            for difference in (Call("sub", (a, b)), Call("sub", (b, a))):
                yield from _solved(function, difference, limit, inside, bound)
        case Call("add" | "sub" as operation, (a, b)):
            if names([a]) <= inside and names([b]) <= bound:
                outer = Call("sub" if operation == "add" else "add", (limit, b))
                yield Comparison("le" if is_upper else "ge", a, outer, solved=True)
            elif names([b]) <= inside and names([a]) <= bound and operation == "add":
                yield from _solved(function, Call("add", (b, a)), limit, inside, bound)
            elif names([b]) <= inside and names([a]) <= bound:
                yield Comparison("ge" if is_upper else "le", b, Call("sub", (a, limit)), True)
