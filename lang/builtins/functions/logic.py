"""Booleans and choices. Only `if` and `cond` leave arguments unevaluated."""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce

import numpy as np

from eav.errors import EvaluationError
from eav.values.types import Value, brief
from eav.values.words import Array
from lang.builtins.functions.arguments import of_type
from lang.builtins.registry import Function

Deferred = Callable[[], Value]


def _connective(name: str, decisive: bool, ufunc: np.ufunc) -> Function:
    def call(*args: Value) -> bool:
        for arg in args:
            if of_type(arg, bool) is decisive:
                return decisive
        return not decisive

    def kernel(*columns: Array) -> Array | None:
        if {column.dtype.kind for column in columns} != {"b"}:
            return None
        return np.asarray(reduce(ufunc, columns))

    return Function(name, call, 0, None, kernel)


def _negate_kernel(column: Array) -> Array | None:
    return np.asarray(~column) if column.dtype.kind == "b" else None


def _assert(test: Value, *details: Value) -> bool:
    if of_type(test, bool):
        return True
    said = ", ".join(detail if type(detail) is str else brief(detail) for detail in details)
    raise EvaluationError(f"assertion failed: {said}".removesuffix(": "), code="assertion")


def _if(test: Deferred, then: Deferred, otherwise: Deferred = lambda: None) -> Value:
    return then() if of_type(test(), bool) else otherwise()


def _if_kernel(test: Array, then: Array, otherwise: Array | None = None) -> Array | None:
    if otherwise is None or test.dtype.kind != "b" or then.dtype != otherwise.dtype:
        return None
    return np.where(test, then, otherwise)


def _cond(*args: Deferred) -> Value:
    if len(args) % 2:
        raise EvaluationError(
            f"expected pairs of a condition and a value, got {len(args)} arguments",
            hint="the condition of a catch-all is `true`",
        )
    for test, then in zip(args[::2], args[1::2]):
        if of_type(test(), bool):
            return then()
    return None


def _cond_kernel(*columns: Array) -> Array | None:
    tests, values = columns[::2], columns[1::2]
    if len(tests) != len(values) or len({value.dtype for value in values}) > 1:
        return None
    if any(test.dtype.kind != "b" for test in tests) or not reduce(np.logical_or, tests).all():
        return None
    return np.select(tests, values, values[0].dtype.type())


def _coalesce(*args: Value) -> Value:
    return next((arg for arg in args if arg is not None), None)


def _coalesce_kernel(*columns: Array) -> Array | None:
    """A native column holds no null."""
    return np.broadcast_arrays(*columns)[0] if columns else None


FUNCTIONS = [
    _connective("and", False, np.logical_and),
    _connective("or", True, np.logical_or),
    Function("negate", lambda flag: not of_type(flag, bool), 1, 1, _negate_kernel),
    Function("assert", _assert, 1, None),
    Function("if", _if, 2, 3, _if_kernel, lazy=True),
    Function("cond", _cond, 2, None, _cond_kernel, lazy=True),
    Function("coalesce", _coalesce, 0, None, _coalesce_kernel),
]
