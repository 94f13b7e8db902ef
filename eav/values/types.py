"""The types of value, and their conversion from and to Python objects.

Inside the database a value is exactly one of: None, bool, int (64 bits), float, Decimal, str,
bytes, UUID, list, a vector (a one-dimensional float32 or float64 array), Json, Validity, date,
datetime (naive or in UTC) or timedelta.

Values are never mutated. Python's `==` and `hash` confuse 1, 1.0 and True, so whatever needs the
identity or order of values uses `order.encode`.
"""

from __future__ import annotations

import json
import reprlib
from collections.abc import Mapping
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from enum import Enum
from itertools import chain, islice
from typing import Any, NamedTuple, TypeAlias
from uuid import UUID

import numpy as np

from eav.errors import DataError
from eav.values import decimals
from eav.values.instances import fields_of, is_instance

Value: TypeAlias = Any

INT_MIN = -(2**63)
INT_MAX = 2**63 - 1
MAX_DEPTH = 100


class Validity(NamedTuple):
    """The moment at which a fact is asserted or retracted. Later ones sort first."""

    time: int
    asserted: bool = True


_canonical_text = json.JSONEncoder(sort_keys=True, separators=(",", ":"), ensure_ascii=False).encode


class Json:
    """Marks plain data as one JSON value. A dict is taken as JSON without it."""

    __slots__ = ("data",)

    def __init__(self, data: Any) -> None:
        self.data = data

    def text(self) -> str:
        """The canonical text: compact, with sorted keys."""
        return _canonical_text(self.data)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Json) and self.text() == other.text()

    def __hash__(self) -> int:
        return hash(self.text())

    def __repr__(self) -> str:
        return f"Json({self.data!r})"


_TYPE_NAMES: dict[type, str] = {
    type(None): "null",
    bool: "bool",
    int: "int",
    float: "float",
    str: "string",
    bytes: "bytes",
    UUID: "uuid",
    list: "list",
    np.ndarray: "vector",
    Json: "json",
    Validity: "validity",
    date: "date",
    datetime: "datetime",
    timedelta: "duration",
    Decimal: "decimal",
}
NUMBERS = frozenset({int, float, Decimal})
TIMES = frozenset({date, datetime, timedelta})
# Different values of these types can be `==`: 1 and 1.0, or one instant with and without a zone.
LOOSELY_EQUAL = NUMBERS | {datetime}
WRAPPED = frozenset({list, Json})  # the types that `to_python` may change
_ALREADY_VALUES = frozenset({type(None), bool, float, str, bytes, UUID, date, timedelta})


def type_name(value: Value) -> str:
    """The name by which messages and schemas call the type of a value."""
    return _TYPE_NAMES.get(type(value), type(value).__name__)


def brief(value: object) -> str:
    """A value as an error message shows it: its repr, cut short."""
    shortener = reprlib.Repr()
    shortener.maxstring = shortener.maxother = 80
    try:
        return shortener.repr(value)
    except ValueError:  # Python refuses to print an integer of thousands of digits.
        return f"a huge {type(value).__name__}"


def from_python(thing: Any, depth: int = 0) -> Value:
    """The value that a Python object stands for, or a DataError."""
    kind = type(thing)
    if kind in _ALREADY_VALUES:
        return thing
    if kind is int:
        if INT_MIN <= thing <= INT_MAX:
            return thing
        raise DataError(f"{brief(thing)} does not fit in a 64-bit integer", code="overflow")
    if kind is datetime:
        return _from_datetime(thing)
    if kind is Decimal and thing.is_finite():
        return decimals.checked(thing)
    if depth >= MAX_DEPTH:
        raise _too_deep()
    if kind is Validity:
        if type(thing.time) is not int or type(thing.asserted) is not bool:
            raise DataError(f"a validity is whole microseconds and a bool, not {brief(thing)}")
        return Validity(from_python(thing.time), thing.asserted)
    if isinstance(thing, list | tuple):
        return [
            item
            if type(item) is str or (type(item) is int and INT_MIN <= item <= INT_MAX)
            else from_python(item, depth + 1)
            for item in thing
        ]
    if kind is Json or isinstance(thing, Mapping):
        return Json(_json_data(thing, depth))
    if isinstance(thing, np.ndarray):
        return _from_array(thing, depth)
    return _from_scalar(thing, depth)


def is_plain_array(array: np.ndarray[Any, Any]) -> bool:
    """Whether `tolist` and casts to 64 bits keep an array's meaning.

    They do not for masked cells, times (whose unit is lost), records and extended floats.
    """
    kind = array.dtype.kind
    is_extended = kind == "f" and array.dtype.itemsize > 8
    return not (kind in "mMV" or is_extended or hasattr(array, "mask"))


def array_items(array: np.ndarray[Any, Any]) -> list[Any]:
    """The items along the first axis, as objects for `from_python`. A masked cell is None."""
    if array.ndim > 1:
        return list(array if hasattr(array, "mask") else np.asarray(array))
    if hasattr(array, "mask") and array.dtype.names is None:
        masked = np.ma.getmaskarray(array).tolist()
        return [None if m else item for m, item in zip(masked, array_items(np.ma.getdata(array)))]
    if array.dtype.kind == "M" and np.datetime_data(array.dtype)[0] in ("s", "ms", "us", "ns"):
        times = array.astype("datetime64[us]")
        exact = ((times.astype(array.dtype) == array) | np.isnat(array)).all()
        if exact and int not in set(map(type, items := times.tolist())):
            return list(items)
    return list(array.tolist() if is_plain_array(array) else array)


def _from_array(array: np.ndarray[Any, Any], depth: int) -> Value:
    has_masked_cells = hasattr(array, "mask") and np.ma.flatten_mask(array.mask).any()
    if array.ndim == 0:
        if array.dtype.names:
            return from_python([array[name] for name in array.dtype.names], depth)
        return None if has_masked_cells else from_python(np.asarray(array)[()], depth + 1)
    if array.ndim == 1 and array.dtype in (np.float32, np.float64) and not has_masked_cells:
        return np.array(array)
    return from_python(array.tolist() if is_plain_array(array) else array_items(array), depth + 1)


def _from_scalar(thing: Any, depth: int) -> Value:
    if isinstance(thing, datetime):
        return _from_datetime(thing)
    if isinstance(thing, np.datetime64):
        return _from_datetime64(thing)
    if isinstance(thing, Decimal):
        return None if thing.is_nan() else decimals.checked(Decimal(thing))
    if isinstance(thing, timedelta | np.timedelta64):  # To numpy, the latter is an integer.
        return _from_duration(thing)
    if isinstance(thing, Enum):
        return from_python(thing.value, depth + 1)
    if isinstance(thing, str):
        return str.__str__(thing)
    if isinstance(thing, np.bool_):
        return bool(thing)
    if isinstance(thing, int | np.integer):
        return from_python(int(thing))
    if isinstance(thing, float | np.floating):
        if float(thing) != thing and thing == thing:
            hint = "round it with astype(float)"
            raise DataError(f"{brief(thing)} is not a 64-bit float", hint=hint, code="precision")
        return float(thing)
    if isinstance(thing, bytes | bytearray | memoryview):
        return bytes(thing)
    if isinstance(thing, np.void):
        names = thing.dtype.names
        return from_python([thing[name] for name in names], depth) if names else thing.tobytes()
    if type(thing).__name__ == "NAType":  # pandas.NA
        return None
    if is_instance(thing):
        return Json(_json_data(thing, depth))
    raise DataError(
        f"{brief(thing)} is a {type(thing).__name__}, which is not a type of value",
        hint="use None, bool, int, float, Decimal, str, bytes, UUID, date, datetime, timedelta, "
        "list, dict or an array",
        code="type",
    )


def _from_datetime(thing: datetime) -> datetime | None:
    if type(thing) is datetime and (thing.tzinfo is None or thing.tzinfo is UTC):
        return thing
    if thing != thing:  # pandas.NaT
        return None
    if getattr(thing, "nanosecond", 0):
        raise _finer_than_microseconds(thing)
    try:
        moment = thing if thing.utcoffset() is None else thing.astimezone(UTC)
        return datetime.combine(moment.date(), moment.timetz())
    except (OverflowError, ValueError, NotImplementedError):
        raise _year_out_of_range(thing) from None


def _from_datetime64(thing: np.datetime64[Any]) -> date | None:
    if np.isnat(thing):
        return None
    unit = np.datetime_data(thing.dtype)[0]
    cast = thing if unit == "D" else thing.astype("datetime64[us]")
    is_exact, item = cast.astype(thing.dtype) == thing, cast.item()
    if not is_exact and unit in ("ns", "ps", "fs", "as"):
        raise _finer_than_microseconds(thing)
    if not is_exact or not isinstance(item, date):
        raise _year_out_of_range(thing)
    return item


def _from_duration(thing: Any) -> timedelta | None:
    if isinstance(thing, timedelta):
        if getattr(thing, "nanoseconds", 0):
            raise _finer_than_microseconds(thing)
        return timedelta(thing.days, thing.seconds, thing.microseconds)
    if np.isnat(thing):
        return None
    unit = np.datetime_data(thing.dtype)[0]
    if unit in ("ns", "ps", "fs", "as"):
        thing, given = thing.astype("timedelta64[us]"), thing
        if thing != given:
            raise _finer_than_microseconds(given)
    if not isinstance(item := thing.item(), timedelta):
        message = f"{brief(thing)} is not a fixed length of less than a billion days"
        raise DataError(message, hint="give it in weeks or a smaller unit", code="type")
    return item


def _finer_than_microseconds(thing: object) -> DataError:
    return DataError(
        f"{brief(thing)} has nanoseconds, and times are whole microseconds",
        hint="round it, as with .dt.floor('us') or .astype('datetime64[us]'), or store an integer",
        code="precision",
    )


def _year_out_of_range(thing: object) -> DataError:
    return DataError(f"{brief(thing)} is outside the years 1 to 9999 in UTC")


def _json_data(thing: Any, depth: int) -> Any:
    if depth >= MAX_DEPTH:
        raise _too_deep()
    if type(thing) is Json:
        return _json_data(thing.data, depth)
    if isinstance(thing, Mapping):
        if not all(isinstance(key, str) for key in thing):
            raise DataError(f"the keys of a JSON object must be strings: {brief(thing)}")
        return {str.__str__(key): _json_data(item, depth + 1) for key, item in thing.items()}
    if isinstance(thing, list | tuple) or (isinstance(thing, np.ndarray) and thing.ndim):
        return [_json_data(item, depth + 1) for item in thing]
    if is_instance(thing):
        return _json_data(fields_of(thing), depth)
    value = from_python(thing)
    if value is None or type(value) in (bool, int, float, str):
        return value
    raise DataError(f"JSON cannot hold the {type_name(value)} {brief(value)}", code="type")


def _too_deep() -> DataError:
    return DataError(f"a value is nested more than {MAX_DEPTH} deep", code="limit")


def to_python(value: Value) -> Any:
    """A value as results show it: JSON loses its wrapper."""
    kind = type(value)
    if kind is Json:
        return value.data
    if kind is list:
        flat = WRAPPED.isdisjoint(map(type, value))
        return value.copy() if flat else [to_python(item) for item in value]
    return value


def each_to_python(values: list[Value]) -> list[Any]:
    kinds = set(map(type, values))
    if kinds == {list} and WRAPPED.isdisjoint(map(type, chain.from_iterable(values))):
        return list(map(list.copy, values))
    if kinds == {list}:
        items = iter(each_to_python(list(chain.from_iterable(values))))
        return [list(islice(items, len(value))) for value in values]
    return values if WRAPPED.isdisjoint(kinds) else list(map(to_python, values))
