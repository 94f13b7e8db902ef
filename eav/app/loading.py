"""`load`: rows or columns of Python data become columns of words, and are asserted at once."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from eav.datoms import attributes
from eav.datoms.attributes import ID, name_of
from eav.datoms.bulk import add_columns
from eav.errors import DataError
from eav.store.lexicon import Interner, objects
from eav.store.transaction import Transaction
from eav.values.columns import Columns, Mask, concatenate
from eav.values.types import brief
from eav.values.words import HIGHEST, NULL, Words
from lang.result import Result

_SHAPES = (
    'give rows (e, a, v), columns {"e": ..., "a": ..., "v": ...}, '
    'or columns {"db/id": ..., "name": ..., "age": ...}'
)
_NAN = HIGHEST


def load(txn: Transaction, data: Any, at: object) -> int:
    interner = Interner(txn.kv)
    table = _table(data)
    if ID in table:
        e, a, v = _by_attribute(txn, interner, table)
    elif table.keys() == {"e", "a", "v"}:
        if isinstance(table["a"], str):
            word = attributes.ensure(txn, table.pop("a")).word
            e, v = _columns(interner, {name: table[name] for name in "ev"})
            a = np.full(len(e), word)
        else:
            e, a, v = _columns(interner, {name: table[name] for name in "eav"})
    else:
        raise DataError(f"no column of {brief(list(table))} says which entity", hint=_SHAPES)
    return add_columns(txn, e, a, v, at)


def _table(data: Any) -> dict[str, Any]:
    """Any of the shapes of data as columns by name."""
    if isinstance(data, Mapping):
        return {name_of(name): column for name, column in data.items()}
    if isinstance(data, Result) and ID in data.headers:
        return {header: data.column(header) for header in data.headers}
    if hasattr(data, "columns"):
        names = list(data.column_names if hasattr(type(data), "column_names") else data.columns)
        if len(set(names)) < len(names):
            raise DataError(f"two columns have the same name: {brief(names)}")
        return {name_of(name): data[name] for name in names}
    if isinstance(data, str | bytes) or not isinstance(data, Iterable):
        raise DataError(f"cannot load {brief(data)}", hint=_SHAPES, code="type")
    rows = data if isinstance(data, list) else list(data)
    if not set(map(type, rows)) <= {tuple, list} or set(map(len, rows)) - {3}:
        for number, row in enumerate(rows):
            if not isinstance(row, tuple | list | np.ndarray) or len(row) != 3:
                raise DataError(f"row {number} is not (e, a, v): {brief(row)}", hint=_SHAPES)
    return {name: [row[i] for row in rows] for i, name in enumerate("eav")}


def _by_attribute(txn: Transaction, interner: Interner, table: dict[str, Any]) -> Columns:
    """The facts of a table with a row for each entity."""
    words = dict(zip(table, _columns(interner, table)))
    entities, parts = words.pop(ID), []
    if (missing := _missing(entities)).any():
        raise DataError(f"row {missing.argmax()} has no {ID}", code="entity")
    for name, values in words.items():
        present = ~_missing(values)
        a = np.full(np.count_nonzero(present), attributes.ensure(txn, name).word)
        parts.append([entities[present], a, values[present]])
    return concatenate(parts, 3)


def _missing(words: Words) -> Mask:
    missing: Mask = (words == NULL) | (words == _NAN)
    return missing


def _columns(interner: Interner, table: dict[str, Any]) -> Columns:
    columns = {name: _sequence(name, column) for name, column in table.items()}
    sizes = {name: len(column) for name, column in columns.items()}
    if len(set(sizes.values())) > 1:
        raise DataError(f"the columns differ in length: {brief(sizes)}")
    return [_words(interner, column) for column in columns.values()]


def _sequence(name: str, column: Any) -> Any:
    """A column as a list or an array."""
    if hasattr(column, "to_pylist"):  # Arrow
        return column.to_pylist()
    if hasattr(column, "isna") and hasattr(column, "to_numpy"):  # pandas
        numeric = isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf"
        return (
            column.to_numpy() if numeric else np.where(column.isna(), None, column.astype(object))
        )
    if isinstance(column, list) or (isinstance(column, np.ndarray) and column.ndim):
        return column
    if isinstance(column, str | bytes | Mapping | set | np.ndarray) or not isinstance(
        column, Iterable
    ):
        raise DataError(f"the column {name} must be a sequence, not {brief(column)}", code="type")
    return list(column)


def _words(interner: Interner, column: Sequence[Any]) -> Words:
    """The words of a column. One of several types goes type by type, which is far quicker."""
    if isinstance(column, np.ndarray) and column.dtype != object:
        return interner.words(column)
    codes = {kind: code for code, kind in enumerate(set(map(type, column)))}
    if len(codes) < 2:
        return interner.words(column)
    coded = np.fromiter(map(codes.__getitem__, map(type, column)), np.int32, len(column))
    values, words = objects(column), np.empty(len(column), np.int64)
    for code in codes.values():
        words[coded == code] = interner.words(values[coded == code].tolist())
    return words
