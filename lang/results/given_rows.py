"""Tables in whatever form a caller has them, as columns. Every way in reads frames through here.

A column is a numpy array or a sequence, whose cells `from_python` then makes values of. Nothing
is rounded on the way, and a cell that pandas or Arrow calls missing is None, NaN or NaT.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, cast

import numpy as np

from eav.errors import DataError
from eav.values import time_columns
from eav.values.time_columns import InlineTimes
from eav.values.types import array_items, brief
from eav.values.words import Array
from lang.results.result import Result

ColumnData = Sequence[Any] | Array


def headers_of(table: Any) -> list[Any] | None:
    """The names of the columns that `columns_of` gives, if the table has names."""
    if isinstance(table, Result):
        return list(table.headers)
    if isinstance(table, Mapping):
        return list(table)
    if isinstance(table, np.ndarray) and table.dtype.names:
        return list(table.dtype.names)
    if hasattr(type(table), "column_names"):
        return list(table.column_names)
    return list(table.columns) if hasattr(table, "columns") else None


def columns_of(table: Any, name: str) -> list[ColumnData]:
    """The columns of rows, a dict of columns, a data frame, an Arrow table, an array or a Result.

    Rows of which there are none have no columns. `name` is for messages.
    """
    if isinstance(table, Result):
        return list(table._arrays())
    if isinstance(table, np.ndarray) and table.dtype.names and table.ndim == 1:
        return [table[field] for field in table.dtype.names]
    if isinstance(table, np.ndarray) and table.ndim == 2:
        return array_items(table.T.copy())
    if hasattr(table, "iloc") and hasattr(table, "columns"):
        return [as_column(table.iloc[:, i], name) for i in range(len(table.columns))]
    if hasattr(table, "column_names"):
        return [as_column(column, name) for column in table.columns]
    if hasattr(table, "get_columns"):
        return [_from_polars(column, name) for column in table.get_columns()]
    if isinstance(table, Mapping):
        if unordered := [header for header, column in table.items() if isinstance(column, set)]:
            message = f"the column {unordered[0]} of {name} must be a sequence, not a set"
            raise DataError(message, code="type")
        columns = [as_column(column, f"the column {h} of {name}") for h, column in table.items()]
        if len(lengths := set(map(len, columns))) > 1:
            raise DataError(f"the columns of {name} differ in length: {sorted(lengths)}")
        return columns
    return _transposed(list(as_column(table, name)), name)


def column_batches(table: Any, name: str, size: int) -> Iterator[list[ColumnData]]:
    """`columns_of` for so many rows at a time, at least once. It cuts first, if it can."""
    whole = list(table.values()) if isinstance(table, Mapping) else [table]
    if not all(map(_can_cut, whole)) or len(set(map(len, whole))) != 1:
        columns = columns_of(table, name)
        for start in range(0, max(1, len(columns[0]) if columns else 0), size):
            yield [column[start : start + size] for column in columns]
        return
    for start in range(0, max(1, len(whole[0])), size):
        parts = [getattr(each, "iloc", each)[start : start + size] for each in whole]
        yield columns_of(dict(zip(table, parts)) if isinstance(table, Mapping) else parts[0], name)


def _can_cut(rows: Any) -> bool:
    """Whether it is a plain sequence, or a table or column of numpy, pandas, Arrow or Polars."""
    if isinstance(rows, np.ndarray):
        return rows.ndim > 0
    library = type(rows).__module__.partition(".")[0]
    is_known = library in ("pandas", "pyarrow", "polars")
    is_known &= hasattr(rows, "__len__") and (hasattr(rows, "iloc") or hasattr(rows, "slice"))
    return is_known or type(rows) in (list, tuple, range)


def as_column(column: Any, name: str) -> ColumnData:
    if hasattr(column, "iloc"):
        return _from_pandas(column, name)
    if hasattr(column, "to_pylist"):
        return _from_arrow(column, name)
    is_scalar = isinstance(column, str | bytes) or getattr(column, "ndim", 1) == 0
    if is_scalar or isinstance(column, Mapping) or not isinstance(column, Iterable):
        raise DataError(f"{name} must be a sequence, not {brief(column)}", code="type")
    if (times := _inline_times(column)) is not None:
        return times
    return column if isinstance(column, list | tuple | np.ndarray) else list(column)


def _inline_times(array: Any, zoned: bool = False) -> InlineTimes | None:
    """None for anything but a plain array of times that are all inline."""
    if type(array) is not np.ndarray or array.ndim != 1 or array.dtype.kind not in "mM":
        return None
    words = time_columns.from_array(array, zoned)
    return None if words is None else InlineTimes(words)


def _from_pandas(series: Any, name: str) -> ColumnData:
    zoned = hasattr(series.dtype, "tz")
    cells = series.dt.tz_convert(None) if zoned else series
    if isinstance(cells.dtype, np.dtype) and (times := _inline_times(np.asarray(cells), zoned)):
        return times
    if isinstance(series.dtype, np.dtype) and series.dtype.kind in "biufM":
        return np.asarray(series)
    if hasattr(series.dtype, "pyarrow_dtype"):
        return _from_arrow(series.array.__arrow_array__(), name)
    objects: list[Any] = series.astype(object).tolist()
    for row in np.flatnonzero(series.isna()).tolist():
        objects[row] = None
    return objects


def _from_arrow(column: Any, name: str) -> ColumnData:
    kind = str(column.type)
    is_naive_time = kind.startswith("timestamp[") and column.type.tz is None
    try:
        if kind.startswith(("timestamp[", "duration[", "date32[")):
            zoned = getattr(column.type, "tz", None) is not None
            if (times := _inline_times(column.to_numpy(zero_copy_only=False), zoned)) is not None:
                return times
        if is_naive_time or (kind in ("int64", "double") and not column.null_count):
            cells: Any = column.to_numpy(zero_copy_only=False)
        elif kind == "time64[ns]":  # The cast refuses the nanoseconds that `to_pylist` drops.
            cells = column.cast("time64[us]").to_pylist()
        else:
            cells = column.to_pylist()
    except (ValueError, OverflowError, LookupError) as cause:
        raise DataError(f"{name} has a {kind} that is no value: {cause}", code="type") from None
    return cast(ColumnData, cells)


def _from_polars(series: Any, name: str) -> ColumnData:
    has_nanoseconds = "'ns'" in str(series.dtype)  # which `to_list` drops
    return _from_arrow(series.to_arrow(), name) if has_nanoseconds else list(series.to_list())


def _transposed(rows: list[Any], name: str) -> list[ColumnData]:
    for kind in set(map(type, rows)):
        if not issubclass(kind, list | tuple | np.ndarray):
            odd = next(row for row in rows if type(row) is kind)
            raise DataError(
                f"each row of {name} must be a list or a tuple, not {brief(odd)}", code="type"
            )
    if len(widths := set(map(len, rows))) > 1:
        odd = next(row for row in rows if len(row) != len(rows[0]))
        raise DataError(f"the rows of {name} differ in length: {brief(rows[0])} and {brief(odd)}")
    return [[row[i] for row in rows] for i in range(widths.pop() if widths else 0)]
