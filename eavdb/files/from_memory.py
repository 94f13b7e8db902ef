"""Reads Python data into a spool: a frame, an Arrow table, a result, columns, or rows."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime, time, timedelta
from itertools import chain, islice
from typing import Any

import numpy as np

from eav.errors import DataError
from eav.values.instances import is_instance, map_of
from eav.values.time_columns import InlineTimes, from_objects
from eav.values.types import (
    INT_MAX,
    INT_MIN,
    TIMES,
    array_items,
    brief,
    from_python,
    is_plain_array,
)
from eav.values.words import Array
from eavdb.files.spool import ABSENT, PLAIN, Spool
from lang.results.given_rows import ColumnData, column_batches, headers_of

BATCH = 1 << 16


def read(spool: Spool, data: Any) -> None:
    spool.unit = "row"
    if hasattr(data, "iloc") and any(name is not None for name in data.index.names):
        data = data.reset_index(allow_duplicates=True)
    if (headers := headers_of(data)) is not None:
        spool.headers = list(map(str, headers))
        for batch in column_batches(data, spool.name, BATCH):
            if hasattr(data, "iloc") or isinstance(data, Mapping):
                batch = list(map(_without_nan, batch))
            if batch and len(batch[0]):
                add_columns(spool, range(len(spool), len(spool) + len(batch[0])), batch)
    elif isinstance(data, Iterable) and not isinstance(data, bytes | bytearray):
        add_records(spool, enumerate(data))
    else:
        hint = "give a path, an open file, a data frame, a dict of columns or a list of dicts"
        raise DataError(f"cannot import {brief(data)}", hint=hint, code="type")


def _without_nan(column: ColumnData) -> ColumnData:
    """In a frame, NaN is how a missing number is written."""
    if isinstance(column, InlineTimes):
        return column
    if isinstance(column, np.ndarray):
        if _is_numeric(column) and not np.isnan(column).any():
            return column
        column = array_items(column)
    if not any(issubclass(kind, float | np.floating) for kind in set(map(type, column))):
        return column
    return [None if isinstance(v, float | np.floating) and v != v else v for v in column]


def _is_numeric(array: Array) -> bool:
    return array.ndim == 1 and array.dtype.kind in "bif" and is_plain_array(array)


class WrittenFloat(float):
    """A float that does not show all of the `text` that it was read from, which a decimal would."""

    __slots__ = ("text",)
    text: str


def add_records(spool: Spool, records: Iterator[tuple[int, Any]]) -> None:
    """Adds rows, each with its place. One that is a list has columns without names."""
    fields: dict[Any, None] = {}
    while batch := list(islice(records, BATCH)):
        rows = [row if type(row) is dict else _fields(spool, place, row) for place, row in batch]
        fields |= dict.fromkeys(chain.from_iterable(rows))
        spool.headers = ["" if type(field) is int else str(field) for field in fields]
        columns = [[row.get(field, ABSENT) for row in rows] for field in fields]
        written = {at: texts for at, cells in enumerate(columns) if (texts := _as_written(cells))}
        for at in written:
            columns[at] = [float(x) if type(x) is WrittenFloat else x for x in columns[at]]
        add_columns(spool, places := [place for place, _ in batch], columns)
        for at, texts in written.items():
            spool.add_as_written(at, _values(spool, places, spool.headers[at], texts))


def _as_written(cells: list[Any]) -> list[Any] | None:
    """The cells with its text for each `WrittenFloat`, also in a list. None if there is none."""
    kinds = set(map(type, cells))
    if list in kinds:
        kinds.update(map(type, chain.from_iterable(x for x in cells if type(x) is list)))
    if WrittenFloat not in kinds:
        return None
    return [list(map(_own_text, x)) if type(x) is list else _own_text(x) for x in cells]


def _own_text(thing: Any) -> Any:
    return thing.text if type(thing) is WrittenFloat else thing


def _fields(spool: Spool, place: int, row: Any) -> Mapping[Any, Any]:
    if isinstance(row, Mapping):
        return row
    if is_instance(row):
        return map_of(row)
    if isinstance(row, list | tuple | np.ndarray):
        return dict(zip(row._fields, row) if hasattr(row, "_fields") else enumerate(row))
    message = f"{spool.unit} {place} of {spool.name} has {brief(row)}, where a row should be"
    raise DataError(message, hint="a row is an object, or a list of cells", code="type")


def add_columns(spool: Spool, places: Sequence[int], columns: Sequence[ColumnData]) -> None:
    """Adds columns of any Python objects, as values. Only an integer may be too large."""
    spool.add(places, [_values(spool, places, *named) for named in zip(spool.headers, columns)])


def _values(spool: Spool, places: Sequence[int], header: str, column: ColumnData) -> ColumnData:
    if isinstance(column, InlineTimes):
        return column
    if isinstance(column, np.ndarray):
        if _is_numeric(column):
            return column
        column = array_items(column)
    if (kinds := set(map(type, column))) <= PLAIN:
        return list(column)
    if len(kinds) == 1 and kinds <= TIMES and (words := from_objects(column, *kinds)) is not None:
        return InlineTimes(words)
    values = []
    for place, thing in zip(places, column):
        try:
            values.append(value_of(thing))
        except DataError as error:
            if error.code == "precision" and isinstance(thing, datetime | np.datetime64):
                values.append(str(thing).replace(" ", "T"))  # Parsing it rounds it, and checks.
                spool.default_types[header] = "datetime"
                continue
            if isinstance(thing, timedelta | np.timedelta64):  # such as one with nanoseconds
                return [None if cell is None or cell != cell else str(cell) for cell in column]
            error.message = f"{spool.unit} {place} of {spool.name}, in {header}: {error.message}"
            raise
    return values


def value_of(thing: Any) -> Any:
    if type(thing) in PLAIN:
        return thing
    if isinstance(thing, np.integer) and not isinstance(thing, np.timedelta64):
        return int(thing)
    if isinstance(thing, time):
        return str(thing)
    try:
        return from_python(thing)
    except DataError as error:
        if error.code != "overflow":
            raise
        return from_python(_long_ids_as_text(thing))


def _long_ids_as_text(thing: Any) -> Any:
    if isinstance(thing, Mapping):
        return {name: _long_ids_as_text(item) for name, item in thing.items()}
    if isinstance(thing, list | tuple):
        return list(map(_long_ids_as_text, thing))
    return str(thing) if type(thing) is int and not INT_MIN <= thing <= INT_MAX else thing
