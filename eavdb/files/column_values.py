"""Turns the columns of a spool into values: text by inference, others by the types they have."""

from __future__ import annotations

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import date, datetime
from itertools import chain
from typing import Any

import numpy as np

from eav.datoms.attributes import Attribute
from eav.datoms.layout import AVE, V
from eav.datoms.source import DATOMS
from eav.errors import DataError
from eav.store.codec import ValueCodec
from eav.store.transaction import Txn
from eav.values.text_forms import PARSERS
from eav.values.time_columns import InlineTimes
from eav.values.types import INT_MAX, INT_MIN, Json, to_python, type_name
from eavdb.files.cell_parsers import CONTAINERS
from eavdb.files.inference import Inference, TypedColumn, TypeRequest, first_where
from eavdb.files.names import Heading
from eavdb.files.spool import Cells, SpoolColumn, mask_of
from eavdb.files.writers import json_data, text_of

_EXACT = 2**53  # Up to here a float can be any integer.
_SEMICOLON = re.compile(r"(?<!\\);")
_CHUNK = 1 << 16
_NEVER_INFERRED = ("decimal", "duration")  # from text alone, but only from the stored values


def stored_types(txn: Txn, attribute: Attribute | None) -> set[str]:
    """The types that an attribute's values have: at least the first and the last, in order."""
    if attribute is None:
        return set()
    chunks = DATOMS.open(txn, None).chunks(AVE, (attribute.word,), None, (V,), _CHUNK)
    ends = {int(word) for [v] in chunks if len(v) for word in (v[0], v[-1])}
    return set(map(type_name, map(ValueCodec(txn.kv).value, ends)))


def infer_column(
    inference: Inference, heading: Heading, request: TypeRequest
) -> Callable[[], TypedColumn]:
    """Examines a column. Call the function that it returns once all columns are examined."""
    spool = inference.spool
    column = spool.column(heading.position, as_written=request.type == "decimal")
    likely = spool.likely_types.get(heading.header)
    if not likely and heading.header not in spool.exact_columns:
        likely = next((type for type in _NEVER_INFERRED if type in request.stored), None)
    if likely and request.type is None and set(request.stored) <= {likely}:
        with suppress(DataError):
            return infer_column(inference, heading, request._replace(type=likely))
    if not spool.delimiter:
        return _of_values(inference, heading, column, request)
    if request.several and heading.several:
        column = column.mapped(lambda cells: list(map(_split_items, cells))).through(_flattened)
        several = any((np.diff(cells.rows) == 0).any() for cells in column)
        chosen = inference.choose(heading, column, request)
        return lambda: chosen()._replace(several=several)
    may_be_json = request.type is None or request.several
    if may_be_json and any(column) and all(CONTAINERS.fits(cells.values) for cells in column):
        return _of_values(inference, heading, column.mapped(CONTAINERS.convert), request)
    chosen = inference.choose(heading, column, request)
    return lambda: _as_floats_if_stored_so(chosen(), request)


def _split_items(cell: str) -> list[str]:
    """The texts in a cell: a JSON array, or else those between semicolons."""
    if cell.startswith("[") and CONTAINERS.fits([cell]):
        return [_text(item) for item in CONTAINERS.convert([cell])[0] if item is not None]
    return [part.strip().replace("\\;", ";") for part in _SEMICOLON.split(cell) if part.strip()]


def _flattened(cells: Cells) -> Cells:
    """A value for each item of a list. An empty list is no value."""
    lists = [value if type(value) is list else [value] for value in cells.values]
    lists = [[item for item in items if item is not None] for items in lists]
    counts = np.fromiter(map(len, lists), np.int64, len(lists))
    empty = np.concatenate([cells.empty, cells.rows[counts == 0]])
    return Cells(cells.rows.repeat(counts), list(chain.from_iterable(lists)), empty)


def _of_values(
    inference: Inference, heading: Heading, column: SpoolColumn, request: TypeRequest
) -> Callable[[], TypedColumn]:
    types, several = _types(column), False
    if "list" in types:
        whole = request.type in ("list", "vector", "json", "validity")
        several = not whole and _are_sets(column) if request.several is None else request.several
    if several:
        column = column.through(_flattened)
        types = _types(column)
    is_exact = heading.header in inference.spool.exact_columns
    wanted = request.type or inference.spool.default_types.get(heading.header)
    wanted = wanted or (None if is_exact else _common_type(column, types, request))
    notes: tuple[str, ...] = ()
    if wanted in (None, "any") and (long := _first_beyond(column, types, INT_MIN, INT_MAX)):
        notes = (f"{inference.spool.place(long[0])} has an integer beyond 64 bits",)
        if types == {"int"} and wanted is None:
            wanted = "string"
        else:
            column, types = column.mapped(_long_as_text), types | {"string"}
    if wanted == "json":
        typed = TypedColumn(column.mapped(lambda values: list(map(_json, _items(values)))), "json")
    elif wanted in (None, "any") or (
        types <= ({"int", "float"} if wanted == "number" else {wanted})
        and not _first_beyond(column, types, INT_MIN, INT_MAX)
    ):
        kind = "empty" if not types else min(types) if len(types) == 1 else "any"
        if kind == "any" and wanted is None and not notes:
            notes = (" and ".join(sorted(types)),)
        typed = TypedColumn(
            column, kind, inference.lookalikes(column) if kind == "string" else notes
        )
    else:
        text = column.mapped(lambda values: list(map(_text, _items(values))))
        chosen = inference.choose(heading, text, request._replace(type=wanted))
        return lambda: (typed := chosen())._replace(several=several, notes=notes + typed.notes)
    return lambda: typed._replace(several=several)


def _common_type(column: SpoolColumn, types: set[str], request: TypeRequest) -> str | None:
    """The type to convert to, so that values agree with each other and with the database."""
    stored = set(request.stored)
    if request.identifier:
        if types <= {"int", "float"} and "float" not in stored and "float" in types:
            return None if first_where(column, lambda number: number % 1 != 0) else "int"
        if stored == {"string"} and "string" not in types and types <= {"int", "uuid"}:
            return "string"
        if stored == {"int"} and types == {"string"}:
            odd = first_where(column, lambda text: not re.fullmatch("0|-?[1-9][0-9]{0,17}", text))
            return None if odd else "int"
    elif types == {"int", "float"} or (types == {"int"} and stored == {"float"}):
        return None if _first_beyond(column, types, -_EXACT, _EXACT) else "float"
    if types == {"string"} and len(stored) == 1 and stored <= PARSERS.keys():
        return min(stored)
    return None


def _as_floats_if_stored_so(typed: TypedColumn, request: TypeRequest) -> TypedColumn:
    if typed.type != "int" or set(request.stored) != {"float"} or request.type is not None:
        return typed
    if _first_beyond(typed.column, {"int"}, -_EXACT, _EXACT):
        return typed
    floats = typed.column.mapped(lambda values: np.asarray(values, np.float64))
    return TypedColumn(floats, "float", (*typed.notes, "as in the database"))


def _types(column: SpoolColumn) -> set[str]:
    examples: dict[type, Any] = {}
    for cells in column:
        values = cells.values[:1].tolist() if isinstance(cells.values, np.ndarray) else cells.values
        values = values[:1] if isinstance(values, InlineTimes) else values
        examples |= zip(map(type, values), values)
    return set(map(type_name, examples.values()))


def _are_sets(column: SpoolColumn) -> bool:
    """Whether lists may be sets: of names or ids, none twice. Measurements keep their order."""

    def is_sequence(value: Any) -> bool:
        return type(value) is list and not (
            {str, int, date, datetime}.issuperset(map(type, value))
            and len(set(value)) == len(value)
        )

    return first_where(column, is_sequence) is None


def _first_beyond(
    column: SpoolColumn, types: set[str], low: int, high: int
) -> tuple[int, Any] | None:
    if "int" not in types:
        return None
    for cells in column:
        values = _items(cells.values)
        if types == {"int"} and low <= min(values) and max(values) <= high:
            continue
        if (beyond := mask_of(lambda v: type(v) is int and not low <= v <= high, values)).any():
            return int(cells.rows[beyond.argmax()]), values[beyond.argmax()]
    return None


def _items(values: Any) -> list[Any]:
    listed: list[Any] = values.tolist() if isinstance(values, np.ndarray) else values
    return listed


def _long_as_text(values: Any) -> list[Any]:
    return [str(v) if type(v) is int and not INT_MIN <= v <= INT_MAX else v for v in _items(values)]


def _text(value: Any) -> str:
    return value if type(value) is str else text_of(to_python(value))


def _json(value: Any) -> Json:
    return Json(json_data(to_python(value)))
