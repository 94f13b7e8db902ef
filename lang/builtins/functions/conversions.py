"""Testing the type of a value, and turning it into another."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from datetime import date, datetime, timedelta
from decimal import Decimal
from uuid import UUID

import numpy as np

from eav.errors import DataError
from eav.values import decimals
from eav.values.text_forms import from_text
from eav.values.types import INT_MAX, INT_MIN, NUMBERS, Json, Validity, Value
from eav.values.words import Array
from lang.builtins.functions.arguments import LARGE_RESULT, are_all, checked_int, expected
from lang.builtins.functions.documents import to_string
from lang.builtins.registry import Function

_NATIVE: dict[str, type] = {"i": int, "f": float, "b": bool}
_NAMED_FLOATS = {"PI": math.pi, "E": math.e, "NEG_INF": -math.inf}
_HYPHENATED = r"[0-9a-fA-F]{8}(?:-[0-9a-fA-F]{4}){3}-[0-9a-fA-F]{12}"
_UUID = rf"[0-9a-fA-F]{{32}}|(?:urn:uuid:)?{_HYPHENATED}|\{{{_HYPHENATED}\}}"


def _type_test(name: str, *kinds: type) -> Function:
    def kernel(column: Array) -> Array:
        return np.full(column.shape, _NATIVE[column.dtype.kind] in kinds)

    return Function(name, lambda value: type(value) in kinds, 1, 1, kernel)


def _number_test(name: str, test: Callable[[float], bool], ufunc: np.ufunc) -> Function:
    def call(value: Value) -> bool:
        return type(value) in NUMBERS and test(value if type(value) is float else 0.0)

    def kernel(column: Array) -> Array:
        return np.asarray(ufunc(column) & (column.dtype.kind != "b"))

    return Function(name, call, 1, 1, kernel)


def _to_float(value: Value) -> float:
    if value is None or type(value) in (bool, int, float, Decimal):
        return 0.0 if value is None else float(value)
    # Python's `float` also takes spaces, underscores and the digits of other scripts.
    if type(value) is str and (value in _NAMED_FLOATS or re.fullmatch(r"[-+.0-9a-zA-Z]+", value)):
        try:
            return _NAMED_FLOATS.get(value) or float(value)
        except ValueError:
            pass
    raise expected("a number, bool, null or the text of a number", value)


def _to_float_kernel(column: Array) -> Array:
    return column.astype(np.float64, copy=False)


def _to_int(value: Value) -> int:
    """As in Cozo, a float too large gives the nearest integer, and NaN gives 0."""
    kind = type(value)
    if kind is float:
        return int(min(max(value, INT_MIN), INT_MAX)) if value == value else 0
    if value is None or kind is int or kind is bool:
        return int(value or 0)
    if kind is Decimal:
        return checked_int(int(value))
    if kind is Validity:
        return int(value.time)
    if kind is str and (match := re.fullmatch(r"([-+]?)0*([0-9]{1,30})", value)):
        return checked_int(int(match[1] + match[2]))
    raise expected("a number, bool, null, validity or the text of an integer", value)


def _to_int_kernel(column: Array) -> Array | None:
    if column.dtype.kind == "f" and not (np.abs(column) < 2.0**63).all():
        return None
    return column.astype(np.int64, copy=False)


def _parsed(kind: type, characters: str, longest: int) -> Callable[..., list[Value] | None]:
    """A list kernel for texts of only some characters, which Python reads as we do."""

    def kernel(texts: list[Value]) -> list[Value] | None:
        if not are_all(texts, str) or max(map(len, texts)) > longest:
            return None
        try:
            return None if "".join(texts).strip(characters) else list(map(kind, texts))
        except ValueError:
            return None

    return kernel


_parse_ints = _parsed(int, "+-0123456789", len(str(INT_MAX)) - 1)
_parse_floats = _parsed(float, "+-0123456789.eE", LARGE_RESULT)


def _to_strings(values: list[Value]) -> list[Value] | None:
    if are_all(values, int, str):
        return list(map(str, values))
    texts = list(map(repr, values)) if are_all(values, float, int) else None
    return texts if texts and not "".join(texts).strip("-.0123456789") else None


def _to_bool(value: Value) -> bool:
    kind = type(value)
    if kind is UUID:
        return bool(value.int)
    if kind is Validity:
        return bool(value.asserted)
    return kind is np.ndarray or bool(value.data if kind is Json else value)


def _to_decimal(value: Value) -> Value:
    try:
        if type(value) is str:
            return from_text("decimal", value)
        if type(value) in NUMBERS:
            return decimals.checked(decimals.from_number(value))
    except DataError:
        pass
    raise expected("a finite number or the text of one", value)


def _to_uuid(value: Value) -> UUID:
    if type(value) is UUID:
        return value
    if type(value) is str and re.fullmatch(_UUID, value):
        return UUID(value)
    raise expected("a UUID or the text of one", value)


FUNCTIONS = [
    _type_test("is_null", type(None)),
    _type_test("is_bool", bool),
    _type_test("is_int", int),
    _type_test("is_float", float),
    _type_test("is_num", int, float, Decimal),
    _type_test("is_decimal", Decimal),
    _type_test("is_date", date),
    _type_test("is_datetime", datetime),
    _type_test("is_duration", timedelta),
    _type_test("is_string", str),
    _type_test("is_bytes", bytes),
    _type_test("is_uuid", UUID),
    _type_test("is_list", list),
    _type_test("is_vec", np.ndarray),
    _type_test("is_json", Json),
    _number_test("is_finite", math.isfinite, np.isfinite),
    _number_test("is_infinite", math.isinf, np.isinf),
    _number_test("is_nan", math.isnan, np.isnan),
    Function("to_string", to_string, 1, 1, list_kernel=_to_strings),
    Function("to_float", _to_float, 1, 1, _to_float_kernel, list_kernel=_parse_floats),
    Function("to_int", _to_int, 1, 1, _to_int_kernel, list_kernel=_parse_ints),
    Function("to_bool", _to_bool, 1, 1, lambda column: column.astype(np.bool_)),
    Function("to_unity", lambda x: int(_to_bool(x)), 1, 1, lambda column: np.where(column, 1, 0)),
    Function("to_decimal", _to_decimal, 1, 1),
    Function("to_uuid", _to_uuid, 1, 1),
]
