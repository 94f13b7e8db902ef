"""Under `min_cost([data, cost])`, computes the data only for the cheapest rows of each group.

    best[b, min_cost(r)] := best[a, p], edge[a, b, k], r = [append(first(p), b), last(p) + k]

Costs are numbers, which numpy compares, while each path is a new list that Python must build.
`smallest_by` and `latest_by` are alike. Under `shortest(path)` the cost is the length of the path,
and under `choice(path)` all paths tie. With several aggregates, a row stays if any may want it.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from eav.values.columns import Mask, number_rows, sort_order
from eav.values.words import Row, Words, sorts_by_value, to_native
from lang.engine.context import Context
from lang.engine.frame import Frame
from lang.ir import Aggregation, Bind, Body, Call, Const, Expr, Rule, Var
from lang.ir.walk import aggregates, mentions, names


class Preference(NamedTuple):
    """Which `cost` an aggregate wants. With `first_wins`, the first row of a tie is enough."""

    cost: Expr
    best: np.ufunc = np.minimum
    first_wins: bool = True


class CostSplit(NamedTuple):
    """A body in two: `costing` binds the `keys` and the costs; `deferred` is for the best rows.

    The `sequence` says which rows are first, if the rule has one.
    """

    preferences: dict[str, Preference]  # by the variable of its cost
    keys: list[Var]
    sequence: tuple[Var, ...]
    costing: Body
    deferred: Body


def split_by_cost(rule: Rule, body: Body, head: Sequence[Var], given: set[str]) -> CostSplit | None:
    """`head` has a variable of the body for each column of the rule. The `given` come bound."""
    if not aggregates(rule):
        return None
    bindings = {atom.var.name: atom for atom in body if type(atom) is Bind}
    keys, built = [], []
    preferences: dict[str, Preference] = {}
    for var, term in zip(head, rule.head):
        if not isinstance(term, Aggregation):
            keys.append(var)
            continue
        if term.function in ("min", "max"):
            found = Preference(var, np.minimum if term.function == "min" else np.maximum, False)
        elif var.name in bindings and (of_list := _preference(term, bindings[var.name].value)):
            found = of_list._replace(first_wins=False) if rule.distinct else of_list
            built.append(bindings[var.name])
        else:
            return None
        preferences[f"#cost{len(preferences)}"] = found
    if not built:
        return None
    costs = [Bind(Var(name), preference.cost) for name, preference in preferences.items()]
    needed = given | names([*keys, *rule.sequence]) | preferences.keys()
    costing, deferred = _defer_bindings((*body, *costs), needed)
    is_worthwhile = all(atom in deferred for atom in built)
    return CostSplit(preferences, keys, rule.sequence, costing, deferred) if is_worthwhile else None


def _preference(term: Aggregation, value: Expr) -> Preference | None:
    """A cost that ranks the rows as an aggregate ranks this list, but is cheaper to compute."""
    match term.function, value:
        case "min_cost", Call("list", (_, cost)):
            return Preference(cost)
        case "latest_by", Call("list", (_, time)):
            return Preference(_leading(time), np.maximum, first_wins=False)
        case "smallest_by", Call("list", (Var() as data, cost)):  # It passes over null data.
            known = Call("if", (Call("is_null", (data,)), Const(None), _leading(cost)))
            return Preference(known, first_wins=False)
        case "smallest_by", Call("list", (data, cost)) if _is_written_out(data) or _extended(data):
            return Preference(_leading(cost), first_wins=False)
        case "shortest", _ if parts := _extended(value):
            lengths = tuple(Call("length", (part,), span=value.span) for part in parts)
            return Preference(lengths[0] if len(lengths) == 1 else Call("add", lengths))
        case "choice", _ if _extended(value):
            return Preference(Const(0))
    return None


def _leading(key: Expr) -> Expr:
    """Lists that are written out are ordered first of all by their first items."""
    return key.args[0] if isinstance(key, Call) and key.function == "list" and key.args else key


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
        uses = Counter(chain(needed, *(mentions(atom) for atom in body)))
        unused = [atom for atom in body if isinstance(atom, Bind) and uses[atom.var.name] == 1]
        if not unused:
            return body, last
        body, last = tuple(atom for atom in body if atom not in unused), (*unused, *last)


class Cheapest:
    """Keeps, of each group in a batch, the rows with a best cost."""

    def __init__(self, split: CostSplit, slots: Mapping[str, int], keep: Sequence[int]) -> None:
        self.preferences = [(slots[name], each) for name, each in split.preferences.items()]
        self.keys = [slots[key.name] for key in split.keys]
        self.sequence = [slots[var.name] for var in split.sequence]
        self.keep = keep

    def rows(self, context: Context, rows: list[Row]) -> list[Row]:
        return rows

    def frames(self, context: Context, frames: Iterable[Frame]) -> Iterator[Frame]:
        for frame in frames:
            keys = [frame.columns[slot] for slot in self.keys] or [np.zeros(frame.size, np.int64)]
            examples, groups = number_rows(keys)
            kept = np.zeros(frame.size, np.bool_)
            for slot, (_, best, first_wins) in self.preferences:
                tied, unranked = _best_rows(frame.columns[slot], best, examples, groups)
                if first_wins and len(tied) > len(examples):
                    tied = _first_of_each(self._in_sequence(frame, tied, context), groups)
                kept |= unranked
                kept[tied] = True
            yield frame.pick(kept, self.keep)

    def _in_sequence(self, frame: Frame, rows: Words, context: Context) -> Words:
        keys = [context.codec.sort_keys(frame.columns[slot].take(rows)) for slot in self.sequence]
        return rows.take(sort_order(keys)) if keys else rows


def _best_rows(words: Words, best: np.ufunc, examples: Words, groups: Words) -> tuple[Words, Mask]:
    """The rows with the best cost of their group, and a mask of those that cannot be compared."""
    costs = words if best is np.maximum and sorts_by_value(words) else to_native(words)
    if costs is None:
        return groups[:0], np.ones(len(words), np.bool_)
    bests = costs.take(examples)
    with np.errstate(invalid="ignore"):
        best.at(bests, groups, costs)
    bests = bests.take(groups)
    return np.flatnonzero(costs == bests), bests != bests  # as all are in a group with a NaN


def _first_of_each(rows: Words, groups: Words) -> Words:
    """Of some rows, the first of each group."""
    first = np.full(int(groups.max()) + 1, len(rows))
    np.minimum.at(first, groups.take(rows), np.arange(len(rows)))
    return rows.take(first[first < len(rows)])
