"""Checks on what functions and aggregates are given, and on what they are about to make."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from datetime import timedelta
from decimal import Decimal
from typing import TypeVar

from eav.errors import DataError, EvaluationError
from eav.values.order import encode
from eav.values.text_forms import as_text
from eav.values.types import INT_MAX, INT_MIN, Value, brief, type_name
from lang.limits import cancellation

T = TypeVar("T")

BINARY_NUMBERS = frozenset({int, float})  # those that numpy has
LARGE_RESULT = 1000  # a few rows of such results can use up a query's time or memory
MAX_ITEMS = 2**24  # in one list or vector
MAX_TEXT = 2**28  # characters in one string

_WANTED = {
    "bytes": "bytes",
    "ndarray": "a vector",
    "str": "a string",
    "Json": "JSON",
    "timedelta": "a duration",
}


def describe(value: Value) -> str:
    """A value as a message names it: `the string 'a'`."""
    if value is None:
        return "null"
    if type(value) in (Decimal, timedelta):
        return f"the {type_name(value)} {as_text(value):.80}"
    shown = str(value).lower() if type(value) is bool else brief(value)
    return f"the {type_name(value)} {shown}"


def expected(wanted: str, value: Value, hint: str | None = None) -> EvaluationError:
    return EvaluationError(f"expected {wanted}, got {describe(value)}", hint=hint)


def of_type(value: Value, kind: type[T]) -> T:
    """The value, if it is of exactly this type."""
    if type(value) is kind:
        return value
    raise expected(_WANTED.get(kind.__name__, f"a {kind.__name__}"), value)


def are_all(values: Iterable[Value], *kinds: type) -> bool:
    return set(map(type, values)).issubset(kinds)


def compare_natively(values: Iterable[Value]) -> bool:
    """Whether Python's own order and equality of some values are ours."""
    return set(map(type, values)) in ({int}, {str}, set())


def mapped(op: Callable[..., Value], *kinds: type) -> Callable[..., list[Value] | None]:
    """A list kernel: `op` on each row, if each argument is always of its type in `kinds`.

    With a built-in `op`, no Python code runs for each row.
    """

    def kernel(*columns: list[Value]) -> list[Value] | None:
        return list(map(op, *columns)) if all(map(are_all, columns, kinds)) else None

    return kernel


def number(value: Value) -> int | float:
    """A decimal gives the nearest float."""
    if type(value) is int or type(value) is float:
        return value
    if type(value) is Decimal:
        return float(value)
    raise expected("a number", value)


def integer(value: Value, least: int = INT_MIN) -> int:
    """An int, or a float or decimal that is a whole number: `/` and `^` give only floats."""
    is_whole = (
        value.is_integer()
        if type(value) is float
        else type(value) is Decimal and value == int(value)
    )
    whole = int(value) if is_whole else value
    if type(whole) is int and least <= whole <= INT_MAX:
        return whole
    raise expected("an integer" if least == INT_MIN else f"an integer of {least} or more", value)


def checked_int(result: int) -> int:
    """An integer result, if it has not overflowed."""
    if INT_MIN <= result <= INT_MAX:
        return result
    raise EvaluationError(
        f"integer overflow: {brief(result)} does not fit in 64 bits",
        hint="use to_float if an approximate result will do",
        code="overflow",
    )


def check_size(size: int, limit: int = MAX_ITEMS) -> None:
    """Refuses a result before the memory for it is taken."""
    if size > limit:
        raise EvaluationError(
            f"the result would have a length of {size:,}, and the limit is {limit:,}", code="limit"
        )
    if size > LARGE_RESULT:
        cancellation.current.get().check()


def identity(value: Value) -> bytes:
    """A value's encoding, which is its hash key and its sort key."""
    try:
        return encode(value)
    except DataError as cause:
        raise EvaluationError(cause.message, code=cause.code) from None


def by_identity(values: Iterable[Value]) -> dict[bytes, Value]:
    """Values as a set, in which 1, 1.0 and true are three."""
    return {identity(value): value for value in values}
