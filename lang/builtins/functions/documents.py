"""JSON: making it, reading and writing its text, and reaching into it.

Here `data` is what a `Json` wraps. It is shared between values, so an edit copies what it changes.
"""

from __future__ import annotations

import json
import math
from typing import Any

import numpy as np

from eav.errors import EvaluationError
from eav.values.text_forms import as_text
from eav.values.types import INT_MAX, INT_MIN, MAX_DEPTH, Json, Validity, Value, brief
from lang.builtins.functions.arguments import check_size, describe, expected, integer, of_type
from lang.builtins.registry import Function

_quote = json.JSONEncoder(ensure_ascii=False).encode


def _to_data(value: Value, depth: int = 0) -> Any:
    """Any value, or data, as data that will lie `depth` levels down."""
    kind = type(value)
    if kind is Json:
        return _to_data(value.data, depth)
    if depth >= MAX_DEPTH:
        raise _too_deep()
    if kind is str or kind is int:
        return value
    if kind is float:
        return value if math.isfinite(value) else None
    if kind is dict:
        return {key: _to_data(item, depth + 1) for key, item in value.items()}
    if kind in (list, bytes, Validity, np.ndarray):
        items = value.tolist() if kind is np.ndarray else value
        return [_to_data(item, depth + 1) for item in items]
    return as_text(value)


def _too_deep() -> EvaluationError:
    return EvaluationError(f"JSON is nested more than {MAX_DEPTH} deep", code="limit")


def _from_data(data: Any) -> Value:
    return Json(data) if type(data) in (dict, list) else data


def to_string(value: Value) -> str:
    """A value's JSON text, but without quotes around a string."""
    data = value if type(value) is str else _to_data(value)
    return data if type(data) is str else _dump(data)


def _dump(data: Any) -> str:
    kind = type(data)
    if kind is dict:
        return "{" + ",".join(f"{_quote(key)}:{_dump(data[key])}" for key in sorted(data)) + "}"
    if kind is list:
        return "[" + ",".join(map(_dump, data)) + "]"
    if kind is float:
        return _float_text(data)
    return str(data) if kind is int else _quote(data)


def _float_text(number: float) -> str:
    """The shortest digits, laid out as Cozo does: 0.00001, 1e-7, 1e16."""
    digits, _, exponent = repr(number).partition("e")
    if exponent == "-05":
        return "-" * (number < 0) + "0.0000" + digits.lstrip("-").replace(".", "")
    return f"{digits}e{int(exponent)}" if exponent else digits


def _parse_json(text: Value) -> Json:
    try:
        data = json.loads(
            of_type(text, str),
            parse_int=_parse_int,
            parse_float=_parse_float,
            parse_constant=_parse_float,
        )
    except ValueError as cause:
        raise expected("JSON text", text, hint=str(cause)) from None
    except RecursionError:
        raise _too_deep() from None
    return Json(_to_data(data))


def _parse_int(text: str) -> int | float:
    if len(text) <= 20 and text != "-0" and INT_MIN <= int(text) <= INT_MAX:
        return int(text)
    return _parse_float(text)


def _parse_float(text: str) -> float:
    if not math.isfinite(number := float(text)):
        raise ValueError(f"{brief(text)} is not a finite number")
    return number


def _json_object(*args: Value) -> Json:
    if len(args) % 2:
        raise EvaluationError(f"expected pairs of a key and a value, got {len(args)} arguments")
    return Json({to_string(key): _to_data(item, 1) for key, item in zip(args[::2], args[1::2])})


def merge(left: Any, right: Any) -> Any:
    """Objects merge key by key and arrays are joined. Otherwise the right one wins."""
    if type(left) is dict and type(right) is dict:
        return left | {key: merge(left.get(key), item) for key, item in right.items()}
    if type(left) is list and type(right) is list:
        check_size(len(left) + len(right))
        return left + right
    return right


def _slot(data: Any, step: Value) -> Any:
    """The key or index that a step of a path means in an object or array."""
    if type(data) is dict:
        return to_string(step)
    if type(data) is list:
        return integer(step, 0)
    raise expected(f"an object or array in which to find {brief(step)}", data)


def _has(data: Any, slot: Any) -> bool:
    return bool(slot in data if type(data) is dict else slot < len(data))


def get(document: Json, key: Value) -> Value:
    """What lies at a key, an index or a path of them."""
    data = document.data
    if type(data) is dict and type(key) is str and key in data:
        return _from_data(data[key])
    if type(data) is dict and type(key) not in (str, list):
        raise expected("a string, or a list as a path", key)
    for step in key if type(key) is list else [key]:
        slot = _slot(data, step)
        if not _has(data, slot):
            raise EvaluationError(
                f"expected a key or index of {brief(data)}, got {describe(step)}",
                hint="give `get` a default, or use `maybe_get`",
            )
        data = data[slot]
    return _from_data(data)


def _set_path(document: Value, path: Value, value: Value) -> Json:
    """Objects are made along the way, and arrays are filled with nulls up to the index."""
    item = _to_data(value, len(of_type(path, list)))
    if not path:
        return Json(item)
    root = data = _to_data(document)
    for depth, step in enumerate(path, 1):
        slot = _slot(data, step)
        if type(data) is list:
            check_size(slot + 1)
            data += [None] * (slot + 1 - len(data))
        if depth == len(path):
            data[slot] = item
        elif not _has(data, slot):
            data[slot] = {}
        data = data[slot]
    return Json(root)


def _remove_path(document: Value, path: Value) -> Json:
    if not of_type(path, list):
        raise expected("a path of at least one step", path)
    root = data = _to_data(document)
    for depth, step in enumerate(path, 1):
        slot = _slot(data, step)
        if not _has(data, slot):
            break
        data = data.pop(slot) if depth == len(path) else data[slot]
    return Json(root)


FUNCTIONS = [
    Function("json", lambda value: Json(_to_data(value)), 1, 1),
    Function("json_object", _json_object, 0, None),
    Function("json_to_scalar", lambda x: _from_data(x.data) if type(x) is Json else x, 1, 1),
    Function("dump_json", lambda document: _dump(_to_data(of_type(document, Json))), 1, 1),
    Function("parse_json", _parse_json, 1, 1),
    Function("set_json_path", _set_path, 3, 3),
    Function("remove_json_path", _remove_path, 2, 2),
]
