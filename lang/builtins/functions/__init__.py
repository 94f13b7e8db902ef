"""The functions of both notations, by canonical name."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from functools import reduce

from eav.errors import EvaluationError
from eav.values.order import encode
from eav.values.types import INT_MAX, INT_MIN, Value, brief
from lang.builtins.registry import Function


def _of(value: Value, *kinds: type) -> Value:
    if type(value) not in kinds:
        raise EvaluationError(f"expected a {kinds[0].__name__}, not {brief(value)}")
    return value


def _arithmetic(op: Callable[..., Value]) -> Callable[..., Value]:
    def call(*args: Value) -> Value:
        result = reduce(op, [_of(x, float, int) for x in args])
        if type(result) is int and not INT_MIN <= result <= INT_MAX:
            raise EvaluationError("integer overflow", code="overflow")
        return result

    return call


def _eq(a: Value, b: Value) -> bool:
    if type(a) in (int, float) and type(b) in (int, float):
        return bool(a == b)
    return encode(a) == encode(b)


def _ordering(op: Callable[..., Value]) -> Callable[..., Value]:
    def call(a: Value, b: Value) -> Value:
        if type(a) in (int, float):
            return op(a, _of(b, float, int))
        return op(encode(a), encode(_of(b, type(a))))

    return call


def _is(*kinds: type) -> Callable[..., Value]:
    return lambda x: type(x) in kinds


def _mod(a: Value, b: Value) -> Value:
    if not b:
        raise EvaluationError("division by zero")
    return type(a + b)(math.fmod(a, b))


FUNCTIONS: dict[str, Function] = {
    function.name: function
    for function in [
        Function("add", _arithmetic(operator.add), 1, None),
        Function("sub", _arithmetic(operator.sub), 2, 2),
        Function("mul", _arithmetic(operator.mul), 1, None),
        Function("div", _arithmetic(operator.truediv), 2, 2),
        Function("mod", _arithmetic(_mod), 2, 2),
        Function("minus", lambda x: -_of(x, float, int), 1, 1),
        Function("eq", _eq, 2, 2),
        Function("neq", lambda a, b: not _eq(a, b), 2, 2),
        *[Function(n, _ordering(getattr(operator, n)), 2, 2) for n in ("lt", "le", "gt", "ge")],
        Function("and", lambda *xs: all(_of(x, bool) for x in xs), 0, None),
        Function("or", lambda *xs: any(_of(x, bool) for x in xs), 0, None),
        Function("negate", lambda x: not _of(x, bool), 1, 1),
        Function("coalesce", lambda *xs: next((x for x in xs if x is not None), None), 0, None),
        Function(
            "if", lambda c, a, b=lambda: None: a() if _of(c(), bool) else b(), 2, 3, lazy=True
        ),
        Function("list", lambda *xs: list(xs), 0, None),
        Function("is_in", lambda x, xs: encode(x) in map(encode, _of(xs, list)), 2, 2),
        Function("starts_with", lambda a, b: _of(a, str).startswith(_of(b, str)), 2, 2),
        Function("is_null", _is(type(None)), 1, 1),
        Function("is_int", _is(int), 1, 1),
        Function("is_float", _is(float), 1, 1),
        Function("is_num", _is(int, float), 1, 1),
        Function("is_string", _is(str), 1, 1),
        Function("is_list", _is(list), 1, 1),
    ]
}
