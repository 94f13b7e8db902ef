"""Aggregates that gather a group's values, or pick one of them, and cannot recurse."""

from __future__ import annotations

import operator
from collections import Counter
from functools import partial

from eav.values.types import Value
from lang.builtins.aggregates.lattices import fold_bits, pair
from lang.builtins.functions.arguments import by_identity, compare_natively, identity, integer
from lang.builtins.functions.lists import union
from lang.builtins.functions.random import choose
from lang.builtins.registry import Aggregate


def _collect(values: list[Value], *limit: Value) -> list[Value]:
    return values[: integer(limit[0], 1) if limit else None]


def _unique(values: list[Value]) -> list[Value]:
    return sorted(set(values)) if compare_natively(values) else union(values)


def _group_count(values: list[Value]) -> list[Value]:
    if compare_natively(values):
        return list(map(list, sorted(Counter(values).items())))
    members, counts = by_identity(values), Counter(map(identity, values))
    return [[members[key], counts[key]] for key in sorted(members)]


def _latest_by(values: list[Value]) -> Value:
    timed = [value for value in map(pair, values) if value[1] is not None]
    return max(timed, key=lambda value: identity(value[1]))[0] if timed else None


def _smallest_by(values: list[Value]) -> Value:
    """Null data is passed over, and a null cost loses to any other."""
    present = [value for value in map(pair, values) if value[0] is not None]
    return min(present, key=lambda v: (v[1] is None, identity(v[1])))[0] if present else None


AGGREGATES = [
    Aggregate("collect", _collect, ordered=True, options=1),
    Aggregate("unique", _unique),
    Aggregate("group_count", _group_count),
    Aggregate("latest_by", _latest_by, ordered=True),
    Aggregate("smallest_by", _smallest_by, ordered=True),
    Aggregate("choice_rand", choose),
    Aggregate("bit_xor", partial(fold_bits, operator.xor), composes=True),
]
