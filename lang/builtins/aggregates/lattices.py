"""The semi-lattice aggregates: they ignore repeats, and so can be used through recursion.

The result for no values is the identity: aggregating it with others changes nothing.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from decimal import Decimal
from functools import partial, reduce

import numpy as np

from eav.values.types import Value
from eav.values.words import Array, Words, float_keys, floats_of_keys
from lang.builtins.functions.arguments import are_all, expected, number, of_type
from lang.builtins.functions.binary import bitwise
from lang.builtins.functions.comparison import extreme, of_one_scale
from lang.builtins.functions.lists import intersection, union
from lang.builtins.registry import Aggregate

_lattice = partial(Aggregate, composes=True, lattice=True)


def _fold(ufunc: np.ufunc, groups: Words, size: int, column: Array) -> Array:
    """Folds each group, starting from any of its own values, which does no harm twice."""
    results = np.empty(size, column.dtype)
    results[groups] = column
    ufunc.at(results, groups, column)
    return results


def _extremum(name: str, pick: Callable[..., Value], *, any_type: bool) -> Aggregate:
    ufunc = np.minimum if pick is min else np.maximum

    def reduce_(values: list[Value]) -> Value:
        if 0 < len(values) <= 2 and type(values[0]) is int and type(values[-1]) is int:
            return pick(values)  # a step of a recursion
        present = [value for value in values if value is not None]
        return extreme(pick, present if any_type else of_one_scale(present)) if present else None

    def kernel(groups: Words, size: int, column: Array) -> Array | None:
        if column.dtype.kind == "f":
            return floats_of_keys(_fold(ufunc, groups, size, float_keys(column)))
        return _fold(ufunc, groups, size, column) if any_type or column.dtype.kind == "i" else None

    return _lattice(name, reduce_, kernel, by_order=any_type, orders_times=True)


def _connective(name: str, decisive: bool) -> Aggregate:
    def reduce_(values: list[Value]) -> bool:
        flags = {of_type(value, bool) for value in values}
        return decisive if decisive in flags else not decisive

    def kernel(groups: Words, size: int, column: Array) -> Array | None:
        if column.dtype.kind != "b":
            return None
        results = np.full(size, not decisive)
        results[groups[column == decisive]] = decisive
        return results

    return _lattice(name, reduce_, kernel)


def fold_bits(op: Callable[[int, int], int], values: list[Value]) -> Value:
    present = [value for value in values if of_type(value, bytes)]
    return reduce(partial(bitwise, op), present) if present else b""


def pair(value: Value) -> list[Value]:
    if type(value) is not list or len(value) != 2:
        raise expected("a list of two items, [data, cost]", value)
    return value


def min_cost(values: list[Value]) -> Value:
    return min(values, key=_cost, default=[None, math.inf])


def _cost(value: Value) -> tuple[bool, Value]:
    """NaN is the highest cost. 1 and 1.0 tie."""
    cost = pair(value)[1]
    if type(cost) is Decimal:
        from fractions import Fraction

        return False, Fraction(cost)  # which compares exactly with any number
    cost = number(cost)
    return (False, cost) if cost == cost else (True, 0)


def _costs(values: list[Value]) -> Array | None:
    if not are_all(values, list) or set(map(len, values)) != {2}:
        return None
    costs = list(map(operator.itemgetter(1), values))
    if not are_all(costs, int, float):
        return None
    numbers = np.array(costs)
    is_exact = numbers.dtype.kind == "i" or (np.abs(numbers) < 2.0**53).all()
    return numbers if is_exact else None


def _lengths(values: list[Value]) -> Array | None:
    return np.array(list(map(len, values))) if are_all(values, list) else None


def _nulls(values: list[Value]) -> Array:
    return np.array([value is None for value in values], np.int64)


def _intersection(values: list[Value]) -> Value:
    present = [value for value in values if value is not None]
    return intersection(*present) if present else None


def _shortest(values: list[Value]) -> Value:
    return min((of_type(v, list) for v in values if v is not None), key=len, default=None)


def _choice(values: list[Value]) -> Value:
    return next((value for value in values if value is not None), None)


AGGREGATES = [
    _extremum("min", min, any_type=False),
    _extremum("max", max, any_type=False),
    _extremum("least", min, any_type=True),
    _extremum("greatest", max, any_type=True),
    _connective("and", False),
    _connective("or", True),
    _lattice("union", lambda values: union(*values)),
    _lattice("intersection", _intersection),
    _lattice("bit_and", partial(fold_bits, operator.and_)),
    _lattice("bit_or", partial(fold_bits, operator.or_)),
    _lattice("choice", _choice, ordered=True, costs=_nulls),
    _lattice("min_cost", min_cost, ordered=True, costs=_costs),
    _lattice("shortest", _shortest, ordered=True, costs=_lengths),
]
