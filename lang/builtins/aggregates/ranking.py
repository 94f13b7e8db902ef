"""Aggregates that pick values by their rank in a group."""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable
from datetime import timedelta
from functools import partial

from eav.values.types import Value
from lang.builtins.aggregates import statistics
from lang.builtins.functions.arguments import compare_natively, identity, integer, number
from lang.builtins.registry import Aggregate

_mean = next(aggregate.reduce for aggregate in statistics.AGGREGATES if aggregate.name == "mean")


def _median(values: list[Value]) -> Value:
    """The middle number or duration, or the mean of the two in the middle."""
    if set(map(type, values)) != {timedelta}:
        for value in values:
            number(value)
    if not values:
        return math.nan
    ordered = sorted(values, key=_sort_key(values))
    middle = len(values) // 2
    return ordered[middle] if len(values) % 2 else _mean(ordered[middle - 1 : middle + 1])


def _extremes(pick: Callable[..., list[Value]], values: list[Value], count: Value = 1) -> Value:
    """Nulls are skipped, as by `least` and `greatest`."""
    present = [value for value in values if value is not None]
    return pick(integer(count, 0), present, key=_sort_key(present))


def _sort_key(values: list[Value]) -> Callable[[Value], bytes] | None:
    """None, if Python's own order of these values is ours."""
    return None if compare_natively(values) else identity


AGGREGATES = [
    Aggregate("median", _median),
    Aggregate("top", partial(_extremes, heapq.nlargest), options=1),
    Aggregate("bottom", partial(_extremes, heapq.nsmallest), options=1),
]
