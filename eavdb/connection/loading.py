"""`load`: rows or columns of Python data become columns of words, and are asserted at once."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from itertools import count, islice, repeat
from typing import Any

import numpy as np

from eav.datoms import attributes, kinds
from eav.datoms.attributes import ID, Attribute, name_of
from eav.datoms.bulk import BulkWrite
from eav.datoms.entities import is_lookup_ref, lookup_owner, lookup_ref
from eav.datoms.layout import ASSERT
from eav.datoms.write import write_time
from eav.errors import DataError
from eav.store.codec import ValueCodec
from eav.store.spill import SpillFile
from eav.store.staged_column import StagedColumn
from eav.store.transaction import Txn
from eav.system import thresholds
from eav.values.columns import Columns, concatenate
from eav.values.types import brief
from eav.values.words import Words
from lang.results.given_rows import ColumnData, column_batches, headers_of
from lang.results.result import Result
from lang.search.hooks import ATTRIBUTE_INDICES

_SHAPES = (
    'give rows (e, a, v), columns {"e": ..., "a": ..., "v": ...}, '
    'or columns {"db/id": ..., "name": ..., "age": ...}'
)


def load(txn: Txn, data: Any, at: object, until: object) -> int:
    attribute = None
    if isinstance(data, Mapping):
        data = {name_of(name): column for name, column in data.items()}
        if data.keys() == {"e", "a", "v"} and isinstance(data["a"], str):
            attribute = attributes.ensure(txn, data.pop("a"))
    with SpillFile() as file:
        staged: dict[str, StagedColumn] = defaultdict(lambda: StagedColumn(txn.kv, file))
        for table in _tables(data):
            if attribute is None and ID not in table and table.keys() != {"e", "a", "v"}:
                message = f"no column of {brief(list(table))} says which entity"
                raise DataError(message, hint=_SHAPES)
            for name, column in _resolved(txn, table, attribute, at).items():
                staged[name].add(column)
        names, done = list(staged) if ID in staged else [n for n in "eav" if n in staged], 0
        batches = zip(*[staged[name].words() for name in names])
        write = BulkWrite(txn, file, at, until, ATTRIBUTE_INDICES)
        for words in batches:
            facts = list(words)
            if attribute is not None:
                facts = [words[0], np.full(len(words[0]), attribute.word), words[1]]
            elif ID in names:
                facts = _by_attribute(txn, dict(zip(names, words)), done)
            write.add_facts(facts, ASSERT)
            done += len(words[0])
        write.flush()
    return write.added


def _tables(data: Any) -> Iterator[dict[str, ColumnData]]:
    """Any of the shapes of data as columns by name, in at least one batch."""
    headers = headers_of(data)
    if headers is not None and (ID in headers or not isinstance(data, Result)):
        if len(set(headers)) < len(headers):
            raise DataError(f"two columns have the same name: {brief(headers)}")
        size = 1 + thresholds.CELLS_READ_AT_ONCE // max(1, len(headers))
        for columns in column_batches(data, "the data", size):
            yield dict(zip(map(name_of, headers), columns))
        return
    if isinstance(data, str | bytes) or not isinstance(data, Iterable):
        raise DataError(f"cannot load {brief(data)}", hint=_SHAPES, code="type")
    given, size = iter(data), 1 + thresholds.CELLS_READ_AT_ONCE // 3
    for done in count(0, size):
        if (rows := list(islice(given, size))) or not done:
            yield _columns_of_facts(rows, done)
        if len(rows) < size:
            return


def _columns_of_facts(rows: list[Any], first: int) -> dict[str, ColumnData]:
    if not set(map(type, rows)) <= {tuple, list} or set(map(len, rows)) - {3}:
        for number, row in enumerate(rows, first):
            if not isinstance(row, tuple | list | np.ndarray) or len(row) != 3:
                raise DataError(f"row {number} is not (e, a, v): {brief(row)}", hint=_SHAPES)
    return {name: [row[i] for row in rows] for i, name in enumerate("eav")}


def _resolved(
    txn: Txn, table: dict[str, ColumnData], attribute: Attribute | None, at: object
) -> dict[str, ColumnData]:
    if ID in table:
        return {name: _with_entities(txn, repeat(name), c, at) for name, c in table.items()}
    names = repeat(attribute.name) if attribute else table["a"]
    return table | {"v": _with_entities(txn, names, table["v"], at)}


def _with_entities(txn: Txn, names: Iterable[Any], values: ColumnData, at: object) -> ColumnData:
    """Resolves the lookup refs under undeclared attributes, where only a tuple can be one."""
    if not any(attribute.unique for attribute in attributes.declared(txn)):
        return values
    is_native = isinstance(values, np.ndarray) and values.dtype.kind != "O"
    if is_native or tuple not in set(map(type, values)):
        return values
    codec, time, resolved = ValueCodec(txn.kv), write_time(txn, at), list(values)
    for row, (name, value) in enumerate(zip(names, values)):
        if name == ID or not is_lookup_ref(txn, value):
            continue
        attribute = attributes.find(txn, name_of(name))
        if attribute is None or attribute.declaration is None:
            lookup = lookup_ref(txn, value)
            if (e := lookup_owner(txn, codec, lookup, txn.now if time is None else time)) is None:
                raise lookup.missing()
            resolved[row] = codec.value(e)
    return resolved


def _by_attribute(txn: Txn, words: dict[str, Words], first: int) -> Columns:
    """The facts of a table with a row for each entity, whose rows are numbered from `first`."""
    entities, parts = words.pop(ID), []
    if (missing := kinds.are_missing(entities)).any():
        raise DataError(f"row {first + missing.argmax()} has no {ID}", code="entity")
    for name, values in words.items():
        present = ~kinds.are_missing(values)
        a = np.full(np.count_nonzero(present), attributes.ensure(txn, name).word)
        parts.append([entities[present], a, values[present]])
    return concatenate(parts, 3)
