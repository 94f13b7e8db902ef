"""Under `min_cost([data, cost])`, computes the data only for the cheapest rows of each group.

    best[b, min_cost(r)] := best[a, p], edge[a, b, k], r = [append(first(p), b), last(p) + k]

Costs are numbers, which numpy compares, while each path is a new list that Python must build.
Under `latest_by([data, time])` it is the same, but the greatest wins. Under `shortest(path)`
the cost is the length of the path, and under `choice(path)` all paths tie.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from eav.values.columns import number_rows, sort_order
from eav.values.words import Row, sorts_by_value, to_native
from lang.engine.context import Context
from lang.engine.frame import Frame
from lang.ir import Aggregation, Bind, Body, Call, Const, Expr, Rule, Var
from lang.ir.walk import mentioned, names

COST = Var("#cost")


class Preference(NamedTuple):
    """Which cost is best. With `first_wins`, the first row of a tie is enough."""

    best: np.ufunc
    first_wins: bool


class CostSplit(NamedTuple):
    """A body in two: `costing` binds the `keys` and COST; `deferred` is for the best rows.

    The `sequence` says which rows are first, if the rule has one.
    """

    better: Preference
    keys: list[Var]
    sequence: tuple[Var, ...]
    costing: Body
    deferred: Body


def split_by_cost(rule: Rule, body: Body, head: Sequence[Var], given: set[str]) -> CostSplit | None:
    """`head` has a variable of the body for each column of the rule. The `given` come bound."""
    aggregates = [term.function for term in rule.head if isinstance(term, Aggregation)]
    if aggregates not in (["min_cost"], ["latest_by"], ["shortest"], ["choice"]):
        return None
    is_latest = aggregates == ["latest_by"]
    first_wins = not (is_latest or rule.distinct)
    better = Preference(np.maximum if is_latest else np.minimum, first_wins)
    keys = [var for var, term in zip(head, rule.head) if not isinstance(term, Aggregation)]
    [folded] = [var for var, term in zip(head, rule.head) if isinstance(term, Aggregation)]
    for atom in body:
        if (
            isinstance(atom, Bind)
            and atom.var == folded
            and (cost := _cost(aggregates[0], atom.value))
        ):
            costing, deferred = _defer_bindings(
                (*body, Bind(COST, cost)), given | names([*keys, *rule.sequence, COST])
            )
            split = CostSplit(better, keys, rule.sequence, costing, deferred)
            return split if atom in deferred else None
    return None


def _cost(aggregate: str, value: Expr) -> Expr | None:
    """An expression that ranks the rows as the aggregate ranks this list, but is cheaper."""
    match aggregate, value:
        case "min_cost" | "latest_by", Call("list", (_, cost)):
            return cost
        case "shortest", _ if parts := _extended(value):
            lengths = tuple(Call("length", (part,), span=value.span) for part in parts)
            return lengths[0] if len(lengths) == 1 else Call("add", lengths)
        case "choice", _ if _extended(value):
            return Const(0)
    return None


def _extended(value: Expr) -> list[Expr]:
    """The lists that an expression joins, if it makes a list by adding a fixed number of items."""
    match value:
        case Call("append" | "prepend", (path, _)):
            return [path]
        case Call("concat", parts):
            others = [part for part in parts if not _is_written_out(part)]
            return others if len(others) < len(parts) else []
    return []


def _is_written_out(expr: Expr) -> bool:
    return isinstance(expr, Call) and expr.function == "list"


def _defer_bindings(body: Body, needed: set[str]) -> tuple[Body, Body]:
    """Splits off the bindings that remove no row and that nothing `needed` depends on."""
    last: Body = ()
    while True:
        uses = Counter(chain(needed, *(mentioned([atom]) for atom in body)))
        unused = [atom for atom in body if isinstance(atom, Bind) and uses[atom.var.name] == 1]
        if not unused:
            return body, last
        body, last = tuple(atom for atom in body if atom not in unused), (*unused, *last)


class Cheapest:
    """Keeps, of each group in a batch, the rows with the best cost."""

    def __init__(self, split: CostSplit, slots: Mapping[str, int], keep: Sequence[int]) -> None:
        self.better = split.better
        self.keys = [slots[key.name] for key in split.keys]
        self.sequence = [slots[var.name] for var in split.sequence]
        self.cost = slots[COST.name]
        self.keep = keep

    def rows(self, context: Context, rows: list[Row]) -> list[Row]:
        return rows

    def frames(self, context: Context, frames: Iterable[Frame]) -> Iterator[Frame]:
        for frame in frames:
            words = frame.columns[self.cost]
            by_order = self.better.best is np.maximum and sorts_by_value(words)
            costs = words if by_order else to_native(words)
            if costs is None:
                yield frame.only(self.keep)
                continue
            keys = [frame.columns[slot] for slot in self.keys] or [np.zeros(frame.size, np.int64)]
            examples, groups = number_rows(keys)
            best = costs.take(examples)
            with np.errstate(invalid="ignore"):
                self.better.best.at(best, groups, costs)
            best = best.take(groups)
            kept = costs == best
            if self.better.first_wins:
                tied = np.flatnonzero(kept)
                if self.sequence and len(tied) > len(examples):
                    columns = (frame.columns[slot].take(tied) for slot in self.sequence)
                    tied = tied.take(sort_order(list(map(context.codec.sort_keys, columns))))
                places, first = np.arange(len(tied)), np.full(len(examples), frame.size)
                np.minimum.at(first, groups.take(tied), places)
                kept[tied] = places == first.take(groups.take(tied))
            # With a NaN among them, all of a group stay.
            yield frame.pick(kept | (best != best), self.keep)
