"""Aggregates that gather a group's values, or pick one of them, and cannot recurse."""

from __future__ import annotations

import operator
from collections import Counter
from collections.abc import Callable
from functools import partial

from eav.values.order_columns import encode_many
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
    return _by_second(max, timed) if timed else None


def _smallest_by(values: list[Value]) -> Value:
    """Null data is passed over, and a null cost loses to any other."""
    present = [value for value in map(pair, values) if value[0] is not None]
    if costed := [value for value in present if value[1] is not None]:
        return _by_second(min, costed)
    return present[0][0] if present else None


def _by_second(pick: Callable[[list[Value]], Value], pairs: list[list[Value]]) -> Value:
    """The first item of the first pair whose second is the least, or the greatest."""
    keys = [second for _, second in pairs]
    if not compare_natively(keys):
        keys = encode_many(keys)
    return pairs[keys.index(pick(keys))][0]


AGGREGATES = [
    Aggregate("collect", _collect, ordered=True, options=1),
    Aggregate("unique", _unique),
    Aggregate("group_count", _group_count),
    Aggregate("latest_by", _latest_by, ordered=True),
    Aggregate("smallest_by", _smallest_by, ordered=True),
    Aggregate("choice_rand", choose),
    Aggregate("bit_xor", partial(fold_bits, operator.xor), composes=True),
]
