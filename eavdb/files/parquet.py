"""Parquet, through Arrow. A column that has no one Arrow type is JSON that names each type.

A column of decimals has one scale. If its values differ in their places, the field's metadata has
the exponent of each, so that 19.90 comes back as that, and not as 19.900.
"""

from __future__ import annotations

import json
import zlib
from base64 import b64decode, b64encode
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from datetime import date, datetime, timedelta
from decimal import MAX_PREC, Context, Decimal
from itertools import chain
from typing import IO, Any
from uuid import UUID

import numpy as np

from eav.errors import DataError, require
from eav.values.types import from_python
from eav.values.words import Array
from eavdb.files.from_memory import BATCH, add_columns
from eavdb.files.spool import Spool
from eavdb.files.tagged_json import from_plain, to_plain
from eavdb.files.writers import distinct_names
from lang.results.given_rows import as_column
from lang.results.result import Result

_TAGGED, _SEVERAL, _PLACES = b"eavdb.tagged", b"eavdb.several", b"eavdb.places"  # about a field
_NATIVE = (bool, int, float, str, bytes, date, datetime, timedelta, Decimal)


def read(spool: Spool, file: IO[bytes], progress: Callable[[float], None]) -> None:
    arrow, parquet = require("pyarrow", "arrow"), require("pyarrow.parquet", "arrow")
    spool.unit = "row"
    try:
        source = parquet.ParquetFile(file)
        fields = [f for f in source.schema_arrow if not f.name.startswith("__index_level_")]
        spool.headers = [field.name for field in fields]
        metadata_of = {field.name: field.metadata or {} for field in fields}
        spool.several = {
            name: m[_SEVERAL] == b"1" for name, m in metadata_of.items() if _SEVERAL in m
        }
        spool.exact_columns = set(spool.several)
        exponents = {
            name: _exponents(m[_PLACES]) for name, m in metadata_of.items() if _PLACES in m
        }
        for batch in source.iter_batches(BATCH, columns=spool.headers):
            columns = [
                _untagged(column) if _TAGGED in metadata_of[name] else as_column(column, name)
                for name, column in zip(spool.headers, batch.columns)
            ]
            for at, name in enumerate(spool.headers):
                if name in exponents:
                    columns[at] = [_with_places(cell, exponents[name]) for cell in columns[at]]
            add_columns(spool, range(len(spool) + 1, len(spool) + len(batch) + 1), columns)
            progress(len(spool) / source.metadata.num_rows)
    except (arrow.ArrowException, ValueError, LookupError, OverflowError, zlib.error) as cause:
        raise DataError(f"cannot read {spool.name} as Parquet: {cause}", code="format") from None


def _untagged(column: Any) -> list[Any]:
    return [text and from_plain(json.loads(text)) for text in column.to_pylist()]


def _exponents(packed: bytes) -> Iterator[int]:
    return iter(memoryview(zlib.decompress(b64decode(packed))).cast("b"))


def _with_places(cell: Any, exponents: Iterator[int]) -> Any:
    """It never changes a value, in case another program has changed the rows."""
    if type(cell) is list:
        return [_with_places(item, exponents) for item in cell]
    if type(cell) is not Decimal or (exponent := next(exponents, None)) is None:
        return cell
    rounded = cell.quantize(Decimal((0, (1,), exponent)), context=Context(MAX_PREC))
    return rounded if rounded == cell else cell


def _packed_exponents(values: list[Any]) -> bytes | None:
    """Those of the decimals in a column, unless its scale tells them."""
    items = chain.from_iterable(value if type(value) is list else [value] for value in values)
    exponents = [int(item.as_tuple().exponent) for item in items if item is not None]
    if len(set(exponents)) == 1 and exponents[0] <= 0:
        return None
    return b64encode(zlib.compress(np.array(exponents, np.int8).tobytes()))


def _has_decimals(arrow: Any, kind: Any) -> bool:
    return bool(arrow.types.is_decimal(kind.value_type if arrow.types.is_list(kind) else kind))


def write(
    result: Result, file: IO[bytes], several: Collection[str], types: Sequence[Any] | None = None
) -> None:
    """In the columns that are `several`, a list stands for that many values.

    A file that is one of several parts is given its `types`, from `common_type`.
    """
    arrow, parquet = require("pyarrow", "arrow"), require("pyarrow.parquet", "arrow")
    fields, columns = [], []
    for i, (name, array) in enumerate(zip(distinct_names(result.headers), result._arrays())):
        metadata = {_SEVERAL: b"1" if name in several else b"0"}
        column = None if types and types[i] is None else _native(arrow, array)
        if column is None:
            metadata[_TAGGED] = b"1"
            tagged = (to_plain(from_python(value)) for value in array.tolist())
            column = arrow.array([None if data is None else json.dumps(data) for data in tagged])
        elif _has_decimals(arrow, column.type) and (places := _packed_exponents(array.tolist())):
            metadata[_PLACES] = places
        if types:
            column = column.cast(arrow.string() if types[i] is None else types[i])
        fields.append(arrow.field(name, column.type, metadata=metadata))
        columns.append(column)
    parquet.write_table(arrow.Table.from_arrays(columns, schema=arrow.schema(fields)), file)


def type_of(array: Array) -> Any:
    """The Arrow type in which a column would be written, or None for JSON."""
    column = _native(require("pyarrow", "arrow"), array)
    return None if column is None else column.type


def common_type(types: Iterable[Any]) -> Any:
    """From `type_of` each part of a column, a type that keeps all their values as they are."""
    arrow = require("pyarrow", "arrow")
    kinds = set(types) - {arrow.null()}
    if None in kinds:
        return None
    if all(map(arrow.types.is_list, kinds)):
        kinds = kinds - {arrow.list_(arrow.null())} or kinds
    if all(map(arrow.types.is_decimal, kinds)) and len({kind.scale for kind in kinds}) == 1:
        return max(kinds, key=lambda kind: kind.precision)
    return None if len(kinds) > 1 else next(iter(kinds), arrow.null())


def _native(arrow: Any, array: Array) -> Any:
    """The column in a type of Arrow's own, if that gives every value back as it is."""
    if array.dtype != object:
        return arrow.array(array)
    values = array.tolist()
    items = [value for value in values if value is not None]
    if set(map(type, items)) == {UUID} and hasattr(arrow, "uuid"):
        return arrow.array([value and value.bytes for value in values], arrow.uuid())
    if set(map(type, items)) == {list}:
        items = [item for value in items for item in value if item is not None]
    kinds = set(map(type, items))
    if len(kinds) > 1 or not kinds.issubset(_NATIVE):
        return None
    if datetime in kinds and len({moment.tzinfo for moment in items}) > 1:
        return None
    if Decimal in kinds and len(set(items)) < len(set(map(str, items))):
        return None  # A column has one scale, which would merge 1.5 and 1.50.
    if timedelta in kinds and max(map(abs, items)) >= timedelta(microseconds=2**63):
        return None
    try:
        return arrow.array(values)
    except (UnicodeError, arrow.ArrowInvalid):  # Half a surrogate pair, or too many digits
        return None
