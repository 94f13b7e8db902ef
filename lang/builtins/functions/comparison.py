"""Equality, order, and the least and greatest of some numbers or times.

Values of one type compare by the total order, so -0.0 is below 0.0, and NaN equals itself and is
above every other float. An integer meets a float as the nearest float, by the rules of IEEE 754.
A decimal meets a float as the digits that the float is printed with. Datetimes compare by instant.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from datetime import datetime
from decimal import Decimal
from functools import reduce

import numpy as np

from eav.errors import EvaluationError
from eav.values import decimals
from eav.values.types import NUMBERS, TIMES, Value, type_name
from eav.values.words import Array, float_keys, floats_of_keys
from lang.builtins.functions import time_kernels
from lang.builtins.functions.arguments import are_all, describe, expected, identity
from lang.builtins.registry import Function


def _comparable_numbers(a: Value, b: Value) -> tuple[Value, Value]:
    if Decimal in (type(a), type(b)) and a == a and b == b:
        return decimals.from_number(a), decimals.from_number(b)
    return float(a), float(b)


def incomparable(a: Value, b: Value) -> EvaluationError:
    """The error for ordering two values of different types."""
    names, hint = {type_name(a), type_name(b)}, None
    if names == {"date", "datetime"}:
        hint = "convert one of them, with to_date or to_datetime"
    elif "string" in names and (parsed := names & {"date", "datetime", "duration", "decimal"}):
        hint = f"convert the string with to_{parsed.pop()}"
    elif "duration" in names and names & {"int", "float"}:
        hint = "make a duration of the number, as in duration(3, 'days')"
    elif names & {"date", "datetime"} and "float" in names:
        hint = "convert seconds since 1970, as `now` gives them, with to_date or to_datetime"
    elif names & {"date", "datetime"} and "int" in names:
        hint = "if the integer is a `since`, an `until` or a `commit`, use from_microseconds"
    message = f"expected two values of one type to compare, got {describe(a)} and {describe(b)}"
    return EvaluationError(message, hint=hint)


def _comparison(op: Callable[[Value, Value], Value], across_types: bool | None = None) -> Function:
    """`across_types` is the answer for values of different types, which is otherwise an error."""

    def call(a: Value, b: Value) -> Value:
        kind = type(a)
        if kind is type(b):
            if kind is int or kind is str or kind is Decimal:
                return op(a, b)
            if kind is float and (a < b or a > b or a == b != 0):
                return op(a, b)
            if kind is datetime and a.tzinfo is not b.tzinfo:  # Any zone is UTC.
                return op(a.replace(tzinfo=None), b.replace(tzinfo=None))
            return op(a, b) if kind in TIMES else op(identity(a), identity(b))
        if kind in NUMBERS and type(b) in NUMBERS:
            return op(*_comparable_numbers(a, b))
        if across_types is None:
            raise incomparable(a, b)
        return across_types

    def kernel(a: Array, b: Array) -> Array | None:
        if (a.dtype.kind == "b") != (b.dtype.kind == "b"):
            return None if across_types is None else np.full(np.broadcast(a, b).shape, across_types)
        if a.dtype.kind == b.dtype.kind == "f" and not _ieee_suffices(a, b):
            a, b = _ordered(a), _ordered(b)
        return np.asarray(op(a, b))

    def of_strings(a: list[Value], b: list[Value]) -> list[Value] | None:
        return list(map(op, a, b)) if are_all(a + b, str) else None

    name = "neq" if op is operator.ne else op.__name__
    of_times = time_kernels.compare(op)
    return Function(name, call, 2, 2, kernel, time_kernel=of_times, list_kernel=of_strings)


def _ieee_suffices(a: Array, b: Array) -> bool:
    """Whether two float columns hold no NaN, and cannot set one zero against another."""
    return bool((b.all() or a.all()) and not np.isnan(a).any() and not np.isnan(b).any())


def _ordered(floats: Array) -> Array:
    """Integers that are ordered as these floats are."""
    return float_keys(floats).reshape(floats.shape)


def of_one_scale(values: Sequence[Value]) -> Sequence[Value]:
    """The values, if they are all numbers or all times of one type."""
    kinds = set(map(type, values))
    if kinds <= NUMBERS or (len(kinds) == 1 and kinds <= TIMES):
        return values
    wanted = {type(values[0])} & TIMES or NUMBERS
    odd = next(value for value in values if type(value) not in wanted)
    raise expected("a number" if wanted is NUMBERS else f"a {type_name(values[0])}", odd)


def extreme(pick: Callable[..., Value], values: Sequence[Value]) -> Value:
    """`min` or `max` by the total order, in which nothing ties: 1 is below 1.0."""
    kinds = set(map(type, values))
    if kinds == {int} or kinds == {str}:
        return pick(values)
    if kinds == {float} and (total := sum(values)) == total and (best := pick(values)):
        return best  # There is no NaN, and the sign of zero does not matter.
    return pick(values, key=identity)


def _extremum(pick: Callable[..., Value], ufunc: np.ufunc) -> Function:
    def call(*args: Value) -> Value:
        return extreme(pick, of_one_scale(args))

    def kernel(*columns: Array) -> Array | None:
        kinds = {column.dtype.kind for column in columns}
        if kinds == {"i"}:
            return np.asarray(reduce(ufunc, columns))
        if kinds == {"f"}:
            words = reduce(ufunc, map(_ordered, columns))
            return floats_of_keys(words.reshape(-1)).reshape(words.shape)
        return None

    return Function(pick.__name__, call, 1, None, kernel)


_at_most = _comparison(operator.le).call

FUNCTIONS = [
    Function("between", lambda x, low, high: _at_most(low, x) and _at_most(x, high), 3, 3),
    _comparison(operator.eq, across_types=False),
    _comparison(operator.ne, across_types=True),
    _comparison(operator.lt),
    _comparison(operator.le),
    _comparison(operator.gt),
    _comparison(operator.ge),
    _extremum(min, np.minimum),
    _extremum(max, np.maximum),
]
