"""Orders the atoms of a body by estimated cost, whatever order they were written in.

A beam search chooses among the atoms that bring in rows. Filters, negations and bindings follow
as soon as their variables are bound. The unit of cost is the handling of one row in a column.
"""

from __future__ import annotations

from collections.abc import Mapping
from math import prod
from operator import attrgetter
from typing import NamedTuple

from eav.system import thresholds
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
    Scan,
    Var,
)
from lang.ir.show import show
from lang.ir.walk import binds, bound_names, mentioned, mentions, names, needs, remembered
from lang.plan.access import Seek, attribute_scan, choose_path, find_bounds, is_for_any_attribute
from lang.plan.comparisons import Compared, ComparisonPlan, can_compare, comparison_joins
from lang.plan.defer import can_fail, raises
from lang.plan.generate import as_generator
from lang.plan.scope import DIFFERENT, EQUALS, Bounds, Shapes

_BEAM = 4
_SEARCHED = 8  # more atoms than this that bring in rows are ordered greedily
SEEK_COST = 100.0
_INDEX = 2.0
_SORT = 10.0
_CACHED = 50_000  # rows; a larger input costs a cache miss for each probe that comes out of order
_CACHE_MISS = 4.0
_UNKNOWN_LIST = 8.0
_SELECTIVITY = {"eq": 0.1, "neq": 0.9}


class Placed(NamedTuple):
    """An atom, the position at which it was written, and the estimated rows after it.

    Of those, the `different` ones differ in a variable that is still needed.
    """

    atom: Atom
    written: int
    rows: float
    different: float


class JoinOrder(NamedTuple):
    """Some atoms in order. `distinct` estimates the different values of each bound variable."""

    placed: tuple[Placed, ...]
    done: int  # a bit for each atom
    rows: float
    cost: float
    distinct: Mapping[str, float]
    sorted_by: str | None = None  # the variable in whose order the rows come, if that is known


class Orderer:
    """With `repeated`, the body runs round after round, so that indexing an input costs nothing.

    `lengths` has those of the parameters that are lists, where they are known. With `composite`,
    the order may hold joins on comparisons and scans of attributes, which the body itself lacks.
    """

    def __init__(
        self,
        shapes: Shapes,
        *,
        reorder: bool,
        ranges: bool,
        repeated: bool = False,
        lengths: Mapping[str, int] | None = None,
        composite: bool = False,
    ) -> None:
        self.composite = composite and reorder
        self.lengths = lengths or {}
        self.shapes = shapes
        self.reorder = reorder
        self.ranges = ranges
        self.repeated = repeated
        self._branches: dict[tuple[int, frozenset[str]], tuple[list[JoinOrder], Or]] = {}

    def order(
        self,
        body: Body,
        distinct: Mapping[str, float],
        rows: float = 1.0,
        wanted: set[str] | None = None,
    ) -> JoinOrder:
        """Orders a body that starts with `rows` rows, which bind the variables in `distinct`.

        With `wanted`, only the different bindings of those variables matter.
        """
        return _Search(self, body, wanted).best(JoinOrder((), 0, rows, 0.0, distinct))

    def bounds(self, body: Body) -> Bounds:
        return find_bounds(body) if self.ranges else {}

    def branches(self, choice: Or, distinct: Mapping[str, float]) -> list[JoinOrder]:
        """Each branch, ordered for a single row."""
        bound = frozenset(names([*choice.inputs, *choice.outputs]) & distinct.keys())
        key = id(choice), bound
        if key not in self._branches:
            start = dict.fromkeys(bound, 1.0)
            # The atom is held, so that no other takes its id.
            self._branches[key] = [self.order(branch, start) for branch in choice.branches], choice
        return self._branches[key][0]


class _Traits(NamedTuple):
    """What the search asks of an atom. A scan of datoms may be for `any_attribute`."""

    mentions: frozenset[str]
    needs: frozenset[str]
    binds: frozenset[str]
    raises: bool
    can_compare: bool
    any_attribute: bool


@remembered
def _traits(atom: Atom) -> _Traits:
    if type(atom) is Scan:
        any_attribute = is_for_any_attribute(atom)
        return _Traits(mentions(atom), frozenset(), mentions(atom), False, False, any_attribute)
    return _Traits(
        mentions(atom), needs(atom), bound_names(atom), raises(atom), can_compare(atom), False
    )


class _Search:
    def __init__(self, orderer: Orderer, body: Body, wanted: set[str] | None) -> None:
        self.orderer = orderer
        self.body = body
        self.wanted = wanted
        self.traits = traits = list(map(_traits, body))
        self.bounds = orderer.bounds(body)
        self.inner_orders: dict[tuple[int, ...], JoinOrder] = {}
        self._live: dict[int, set[str]] = {}
        self.after: list[int] = []  # the atoms that must come before each
        # A value that only the head wants is computed last, for the rows that are left.
        self.last: list[bool] = []
        self.comparing: list[int] = []
        relations: list[tuple[int, Atom]] = []
        others: list[tuple[int, Atom]] = []
        for i, atom in enumerate(body):
            self.after.append((1 << i) - 1 if not orderer.reorder or traits[i].raises else 0)
            self.last.append(type(atom) is Bind and self.uses(atom.var.name) == 1)
            (relations if isinstance(atom, (Apply, Scan)) else others).append((i, atom))
            if traits[i].can_compare:
                self.comparing.append(i)
        if len(relations) > 1:
            # Ties go by what the atoms say, so that every written order gets the same plan.
            relations.sort(key=lambda pair: _tie_breaker(pair[1]))
        self.candidates = others + relations
        self.guards_first = [(i, atom) for i, atom in others if not self.last[i]]
        if len(self.guards_first) > 1:
            self.guards_first.sort(key=lambda pair: can_fail(pair[1]))
        sources = relations + [(i, atom) for i, atom in others if isinstance(atom, (Or, Member))]
        self.sources = sum([1 << i for i, _ in sources])  # a bit for each atom that brings in rows
        self.width = _BEAM if len(sources) <= _SEARCHED else 1

    def best(self, start: JoinOrder) -> JoinOrder:
        complete, width = (1 << len(self.body)) - 1, self.width
        beam, finished = [self.place_filters(start)], []
        while beam:
            reached: dict[int, JoinOrder] = {}
            for state in beam:
                if state.done == complete:
                    finished.append(state)
                    continue
                options = [self.place(state, i, atom) for i, atom in self.choices(state)]
                if self.orderer.composite:
                    options += self.composite_options(state)
                for option in map(self.place_filters, _most_promising(options, 2 * width)):
                    if option.done not in reached or option.cost < reached[option.done].cost:
                        reached[option.done] = option
            beam = _most_promising(list(reached.values()), width)
        return min(finished, key=attrgetter("cost"))

    def uses(self, name: str) -> int:
        return sum([name in each.mentions for each in self.traits])

    def free(self, state: JoinOrder, i: int) -> bool:
        return not state.done >> i & 1 and not self.after[i] & ~state.done

    def choices(self, state: JoinOrder) -> list[tuple[int, Atom]]:
        bound, done = state.distinct.keys(), state.done
        ready: list[tuple[int, Atom]] = []
        last: list[tuple[int, Atom]] = []
        for i, atom in self.candidates:
            if done >> i & 1 or self.after[i] & ~done:
                continue
            if runnable := atom if self.traits[i].needs <= bound else as_generator(atom, bound):
                (last if self.last[i] else ready).append((i, runnable))
        return ready or last[:1]

    def place_filters(self, state: JoinOrder) -> JoinOrder:
        """Places every atom that can only remove rows, or add a column to them."""
        done = -1
        while done != state.done:
            done = state.done
            for i, atom in self.guards_first:
                bound, traits = state.distinct.keys(), self.traits[i]
                is_ready = traits.needs <= bound and self.free(state, i)
                if is_ready and (type(atom) is Bind or traits.binds <= bound):
                    state = self.place(state, i, atom)
        return state

    def place(self, state: JoinOrder, i: int, atom: Atom) -> JoinOrder:
        distinct, sorted_by = dict(state.distinct), state.sorted_by
        if isinstance(atom, (Apply, Scan)):
            rows, cost, lead = self.join(state, atom, distinct)
            sorted_by = lead if state.rows <= 1 else sorted_by
        elif isinstance(atom, Or):
            branches = self.orderer.branches(atom, distinct)
            rows = state.rows * sum(branch.rows for branch in branches)
            cost = min(state.rows, SEEK_COST) * sum(branch.cost for branch in branches)
            for name in self.traits[i].binds - distinct.keys():
                distinct[name] = min(rows, state.rows * sum(b.distinct[name] for b in branches))
        else:
            rows, cost = state.rows * self.growth(atom, distinct), 0.0
            for var in binds(atom):
                distinct.setdefault(var.name, rows)
        done, different = state.done | 1 << i, rows
        if self.wanted is not None and not self.traits[i].mentions <= (needed := self.live(done)):
            live = {name: n for name, n in distinct.items() if name in needed}
            if live.keys() <= state.distinct.keys():  # It only asks whether there is a match.
                rows = min(rows, state.rows)
            different = min(rows, prod(live.values()))
        placed = (*state.placed, Placed(atom, i, rows, different))
        cost += state.cost + state.rows + rows
        return JoinOrder(placed, done, different, cost, distinct, sorted_by)

    def composite_options(self, state: JoinOrder) -> list[JoinOrder]:
        bound, options = state.distinct.keys(), []
        for i, atom in self.candidates:
            if (
                self.traits[i].any_attribute
                and self.free(state, i)
                and (scan := attribute_scan(atom, bound))
            ):
                distinct = dict(state.distinct)
                rows, cost, _ = self.join(state, scan, distinct)
                placed = (*state.placed, Placed(scan, i, rows, rows))
                options.append(
                    JoinOrder(placed, state.done, rows, state.cost + cost + rows, distinct)
                )
        if self.sources & ~state.done and any(
            self.free(state, i) and self.traits[i].mentions & bound for i in self.comparing
        ):
            waiting = {
                i: atom
                for i, atom in self.candidates
                if self.free(state, i) and (not self.last[i] or self.traits[i].binds & bound)
            }
            options += [self.compare(state, join) for join in comparison_joins(waiting, bound)]
        return options

    def compare(self, state: JoinOrder, join: ComparisonPlan) -> JoinOrder:
        if (key := join.positions[: len(join.inner)]) not in self.inner_orders:
            self.inner_orders[key] = self.orderer.order(join.inner, {})
        inner = self.inner_orders[key]
        rows = join.matches(state.rows, state.distinct, inner.rows, inner.distinct)
        done = state.done | sum(1 << i for i in join.positions)
        new = sorted(inner.distinct.keys() - state.distinct.keys())
        if self.wanted is not None and self.live(done).isdisjoint(new):
            rows = min(rows, state.rows)
        building = 0.0 if self.orderer.repeated else inner.cost + _SORT * inner.rows
        if join.range_seek():
            building = min(building, state.rows * thresholds.RANGE_SEEK_IN_ROWS * _SORT)
        probing = thresholds.COMPARISON_JOIN_COST + state.rows * thresholds.COMPARISON_PROBE_COST
        cost = state.cost + building + probing + rows * (1 + len(join.filters))
        atoms = join.inner + join.filters
        inputs = tuple(map(Var, sorted(mentioned(atoms) & state.distinct.keys())))
        whole = Compared((atoms,), inputs, tuple(map(Var, new)), join=join)
        placed = (*state.placed, Placed(whole, join.positions[0], rows, rows))
        distinct = {**inner.distinct, **state.distinct}
        return JoinOrder(placed, done, rows, cost, distinct, state.sorted_by)

    def live(self, done: int) -> set[str]:
        """The variables that are still needed after some atoms."""
        if done not in self._live:
            waiting = [each.mentions for i, each in enumerate(self.traits) if not done >> i & 1]
            self._live[done] = set(self.wanted or ()).union(*waiting)
        return self._live[done]

    def join(
        self, state: JoinOrder, atom: Apply | Scan, distinct: dict[str, float]
    ) -> tuple[float, float, str | None]:
        """The rows after a join, its cost, and the variable that the atom's own rows are sorted by.

        Updates `distinct`.
        """
        seek = choose_path(atom, distinct, self.bounds) if isinstance(atom, Scan) else None
        keyed = seek is not None and seek.depth > seek.constants
        shape = self.orderer.shapes(atom, {} if keyed else self.bounds)
        rows = state.rows * shape.rows
        for arg, different in zip(atom.args, shape.distinct):
            if type(arg) is Var:
                if arg.name in distinct:
                    known = min(distinct[arg.name], max(state.rows, 1.0))
                    rows /= max(known, different, 1.0)
                    different = min(known, different)
                distinct[arg.name] = different
        matters = state.rows <= 1 or shape.rows > _CACHED
        lead = _lead(atom, seek) if isinstance(atom, Scan) and seek and matters else None
        cost = 0.0 if self.orderer.repeated else shape.read * (_INDEX if state.placed else 1.0)
        if keyed:
            cost = min(cost, state.rows * SEEK_COST + rows)
        if shape.rows > _CACHED and (lead is None or lead != state.sorted_by):
            cost += state.rows * _CACHE_MISS
        if seek and seek.bounds:
            # The filter is still to be placed, and must not be counted twice.
            rows /= _filter_selectivity("lt") ** len(seek.bounds)
        return rows, cost, lead

    def growth(self, atom: Atom, bound: Mapping[str, float]) -> float:
        match atom:
            case Filter(Call(function)):
                return _filter_selectivity(function)
            case Bind(var) | Member(Var() as var) if var.name in bound:
                return _SELECTIVITY["eq"]
            case Member(_, items):
                return _length(items, self.orderer.lengths)
        return 0.5 if isinstance(atom, (Not, Filter)) else 1.0


@remembered
def _tie_breaker(atom: Atom) -> list[str]:
    """What a relation's atom says, without the numbers of variables that the planner made up."""
    if not isinstance(atom, (Apply, Scan)):
        return []
    name = atom.name if isinstance(atom, Apply) else atom.relation.name
    args = [
        a.name.partition("#")[0]
        if type(a) is Var
        else str(a.value)
        if type(a) is Const
        else show(a)
        for a in atom.args
    ]
    return [name, *["" if arg.startswith("_") else arg for arg in args]]


def _length(items: Expr, lengths: Mapping[str, int]) -> float:
    match items:
        case Const(list() as listed):
            return len(listed)
        case Param(name) if name in lengths:
            return lengths[name]
        case Call("list", args):
            return len(args)
        case Call(function, (listed,)) if function == DIFFERENT:
            return _length(listed, lengths)
        case Call(function, args) if function == EQUALS:
            return 2.0 * len(args)
    return _UNKNOWN_LIST


def _lead(scan: Scan, seek: Seek) -> str | None:
    path = scan.relation.paths[seek.path]
    first = scan.args[path[seek.constants]] if seek.constants < len(path) else None
    return first.name if type(first) is Var else None


def _filter_selectivity(function: str) -> float:
    return _SELECTIVITY.get(function, 0.3)


def _most_promising(states: list[JoinOrder], count: int) -> list[JoinOrder]:
    return sorted(states, key=_estimated_total)[:count] if len(states) > 1 else states


def _estimated_total(state: JoinOrder) -> float:
    return state.cost + _INDEX * state.rows
