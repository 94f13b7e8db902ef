"""Under `min_cost([data, cost])`, working out the data only of rows that are cheap enough to win.

    best[b, min_cost(r)] := best[a, p], edge[a, b, k], r = [append(first(p), b), last(p) + k]

Costs are numbers, which numpy compares, while each path is a new list that Python must build.
Under `latest_by([data, time])` it is the same, but the greatest wins.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from eav.values.columns import number_rows
from eav.values.words import Row, to_native
from lang.engine.context import Context
from lang.engine.frame import Frame
from lang.ir import Aggregation, Bind, Body, Call, Rule, Var
from lang.ir.walk import mentioned, names

COST = Var("#cost")
_WINNERS: dict[tuple[str, ...], np.ufunc] = {("min_cost",): np.minimum, ("latest_by",): np.maximum}


class Contest(NamedTuple):
    """A body in two parts. The `entry` binds the `keys` and COST; the `prize` is for the best."""

    better: np.ufunc
    keys: list[Var]
    entry: Body
    prize: Body


def as_contest(rule: Rule, body: Body, head: Sequence[Var], given: set[str]) -> Contest | None:
    """`head` has a variable of the body for each column of the rule. The `given` come bound."""
    better = _WINNERS.get(tuple(t.function for t in rule.head if isinstance(t, Aggregation)))
    if better is None:
        return None
    keys = [var for var, term in zip(head, rule.head) if not isinstance(term, Aggregation)]
    [pair] = [var for var, term in zip(head, rule.head) if isinstance(term, Aggregation)]
    for atom in body:
        match atom:
            case Bind(var, Call("list", (_, cost))) if var == pair:
                entry, prize = _parted((*body, Bind(COST, cost)), given | names([*keys, COST]))
                return Contest(better, keys, entry, prize) if atom in prize else None
    return None


def _parted(body: Body, needed: set[str]) -> tuple[Body, Body]:
    """Parts from a body the bindings that can remove no row, and lead to nothing `needed`."""
    last: Body = ()
    while True:
        uses = Counter(chain(needed, *(mentioned([atom]) for atom in body)))
        idle = [atom for atom in body if isinstance(atom, Bind) and uses[atom.var.name] == 1]
        if not idle:
            return body, last
        body, last = tuple(atom for atom in body if atom not in idle), (*idle, *last)


class Cheapest:
    """Drops each row that another of its batch with the same keys is `better` than. Ties stay."""

    def __init__(
        self, better: np.ufunc, keys: Sequence[int], cost: int, keep: Sequence[int]
    ) -> None:
        self.better = better
        self.keys = keys
        self.cost = cost
        self.keep = keep

    def rows(self, context: Context, rows: list[Row]) -> list[Row]:
        return rows

    def frames(self, context: Context, frames: Iterable[Frame]) -> Iterator[Frame]:
        for frame in frames:
            costs = to_native(frame.columns[self.cost])
            if costs is None:
                yield frame.only(self.keep)
                continue
            keys = [frame.columns[slot] for slot in self.keys] or [np.zeros(frame.size, np.int64)]
            examples, groups = number_rows(keys)
            best = costs.take(examples)
            with np.errstate(invalid="ignore"):
                self.better.at(best, groups, costs)
            best = best.take(groups)
            # With a NaN among them, all of a group stay.
            yield frame.pick((costs == best) | (best != best), self.keep)
