"""Guesses the size of each rule before anything has run."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterable, Sequence
from math import prod

from lang.ir import Aggregation, Apply, Body, Expr, Rule, Scan, Var
from lang.ir.walk import bound_by, calls, head_terms, leaves, mentioned, names, with_body
from lang.plan.bodies import calls_with_rest, in_running_order, without_calls
from lang.plan.order import JoinOrder, Orderer
from lang.plan.scope import Bounds, Rules, Scope, Shape, matching
from lang.plan.stratify import stratify

_UNKNOWN = 1000.0  # different values in a column of which nothing is known
_UNKNOWN_GROWTH = 1.7  # of a recursion in each round, which makes it about 50 times its base
_CHAIN = 20.0  # rounds of a recursion that does not branch
_ROUNDS = 12  # of one that does: questions tend to be about nodes that lead far

Move = tuple[Body, Iterable[Expr]]  # a body, and the terms that are bound before it


class Forecast:
    """`Shapes` for rules as well as for what is stored or given.

    With `on_demand`, a call is taken to cost only the rows that it returns.
    """

    def __init__(self, rules: Rules, scope: Scope, on_demand: bool = False) -> None:
        self._scope = scope
        self._on_demand = on_demand
        self._known: dict[str, Shape] = {}
        self._rules = rules
        self._peaks: dict[str, float] = {}
        self._base_rows: dict[str, float] = {}
        self._fan_outs: dict[Hashable, tuple[float | None, Body]] = {}
        self._has_begun = False  # Nothing is guessed until it is asked for.
        self.orderer = Orderer(
            self, reorder="order" in scope.enabled, ranges="push" in scope.enabled
        )

    def peak(self, name: str) -> float | None:
        """The most rows at any step of computing a rule whole."""
        self._guess_all()
        return self._peaks.get(name)

    def base_rows(self, name: str) -> float | None:
        """The rows that a recursive rule starts from."""
        self._guess_all()
        return self._base_rows.get(name)

    def _guess_all(self) -> None:
        if self._has_begun:
            return
        rules, self._has_begun = self._rules, True
        for stratum in stratify(rules, self._scope)[:-1]:
            waiting = [name for name in stratum.names if name in rules]
            while ready := {n: bases for n in waiting if (bases := self._bases(rules[n], waiting))}:
                self._known |= {name: self._union(bases) for name, bases in ready.items()}
                waiting = [name for name in waiting if name not in ready]
            if stratum.recursive:
                self._grow([rule for name in stratum.names for rule in rules[name]], stratum.names)

    @staticmethod
    def _bases(clauses: list[Rule], unknown: Collection[str]) -> list[Rule]:
        bodies = [(rule, without_calls(rule.body, unknown)) for rule in clauses]
        return [with_body(rule, body) for rule, body in bodies if body is not None]

    def _union(self, clauses: list[Rule]) -> Shape:
        rows, distinct = 0.0, [0.0] * len(clauses[0].head)
        for rule in clauses:
            head = head_terms(rule)
            given = dict.fromkeys(names(head[column] for column in rule.inputs), _UNKNOWN)
            end = self.orderer.order(rule.body, given, prod(given.values()))
            self._note_peak(rule.name, end)
            each = [end.distinct[t.name] if isinstance(t, Var) else 1.0 for t in head]
            rows += min(end.rows, _most_rows(rule, each))
            distinct = [sum(pair) for pair in zip(distinct, each)]
        return Shape(rows, tuple(distinct), rows)

    def _note_peak(self, name: str, order: JoinOrder) -> None:
        sizes = [self._peaks.get(name, 0.0), *(placed.rows for placed in order.placed)]
        bound: set[str] = set()
        for placed in order.placed:
            for call in calls((placed.atom,)):
                if all(isinstance(arg, Var) and arg.name not in bound for arg in call.args):
                    sizes.append(self._peaks.get(call.name, 0.0))
            bound |= bound_by([placed.atom])
        self._peaks[name] = max(sizes)

    def _grow(self, clauses: list[Rule], members: Collection[str]) -> None:
        """Multiplies the base cases by what each of them leads to."""
        split = [
            (r, call, rest) for r in clauses for call, rest in calls_with_rest(r.body, members)
        ]
        growth = self.reach([(rest, call.args) for _, call, rest in split], members)
        # Seen from the other end, each edge leads back to so many rows. That may be far fewer.
        backward = self.reach([(rest, head_terms(rule)) for rule, _, rest in split], members)
        edges = sum(self._edges(rest) for _, _, rest in split)
        for name in self._known.keys() & members:
            base = self._known[name]
            self._base_rows[name] = base.rows
            moving = {
                column
                for rule, call, _ in split
                if rule.name == name
                for column, term in enumerate(rule.head)
                if term not in call.args
            }
            rows = min(base.rows * growth, max(base.rows, edges) * backward)
            most = min(rows, edges)
            distinct = [max(n, most) if c in moving else n for c, n in enumerate(base.distinct)]
            rows = min(rows, _most_rows(next(r for r in clauses if r.name == name), distinct))
            self._known[name] = Shape(rows, tuple(distinct), rows)
            self._peaks[name] = max(self._peaks[name], rows)

    def fan_out(self, body: Body, given: Iterable[Expr]) -> float | None:
        """The rows of a body for one binding of some terms. None if it needs more than those."""
        bound = names(given)
        key = *map(id, body), frozenset(bound & mentioned(body))
        if key not in self._fan_outs:
            ordered, start = in_running_order(body, bound), dict.fromkeys(bound, 1.0)
            rows = None if ordered is None else self.orderer.order(ordered, start).rows
            self._fan_outs[key] = rows, body  # It is held, so that no other atom takes these ids.
        return self._fan_outs[key][0]

    def reach(self, steps: Sequence[Move], recursive: Collection[str] = ()) -> float:
        """How many rows one row leads to, itself included, if some steps are repeated."""
        growth, edges = 0.0, 1.0
        for body, given in steps:
            is_linear = all(call.name not in recursive for call in calls(body))
            rows = self.fan_out(body, given) if is_linear else None
            growth += _UNKNOWN_GROWTH if rows is None else rows
            edges += self._edges(body)
        if growth < 1:
            return min(1 / (1 - growth), _CHAIN, edges)
        return min(_CHAIN + sum(min(growth, edges) ** n - 1 for n in range(_ROUNDS + 1)), edges)

    def _edges(self, body: Body) -> float:
        """About how many steps there are to take by a body: the rows of its largest relation."""
        atoms = [atom for atom, negated in leaves(body) if not negated]
        sizes = [self(atom, {}).rows for atom in atoms if isinstance(atom, Apply | Scan)]
        return max(sizes, default=_UNKNOWN)

    def __call__(self, atom: Apply | Scan, bounds: Bounds) -> Shape:
        if isinstance(atom, Scan) or (
            atom.name in self._scope.given and atom.name not in self._scope.fixed
        ):
            return self._scope.shapes(atom, bounds)
        self._guess_all()
        guess = Shape(_UNKNOWN * _CHAIN, (_UNKNOWN,) * len(atom.args), _UNKNOWN * _CHAIN)
        shape = matching(atom, self._known.get(atom.name, guess))
        return Shape(shape.rows, shape.distinct, 0.0) if self._on_demand else shape


def _most_rows(rule: Rule, distinct: list[float]) -> float:
    """A rule has one row at most for each combination of the columns that it does not aggregate."""
    return prod(n for n, term in zip(distinct, rule.head) if not isinstance(term, Aggregation))
