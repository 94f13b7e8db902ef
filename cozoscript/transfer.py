"""Moving rows in and out in bulk, and whole databases to and from backups."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Sequence, Sized
from contextlib import closing, contextmanager
from itertools import chain, islice
from operator import itemgetter
from typing import Any, NamedTuple

from cozoscript.filling import default_words
from eav.errors import DataError, StorageError
from eav.relations import catalog
from eav.relations.bulk import change_in_order, sort_by_key
from eav.relations.coercion import Coercion
from eav.relations.relation import Relation
from eav.store.codec import ValueCodec
from eav.store.commits import start_epoch
from eav.store.environment import real_path
from eav.store.kv import BLOCKS, CATALOG, KeyValue, checked_records, delete_prefix, with_prefix
from eav.store.spill import SpillFile
from eav.store.staged_column import StagedColumn
from eav.store.transaction import Txn
from eav.system import thresholds
from eav.system.garbage_collector import GcPaused
from eav.values.types import brief
from lang.query.evaluator import Evaluator
from lang.query.opening import open_store
from lang.search.upkeep import follow

_SHAPE = 'give {"relation": {"headers": ["a", "b"], "rows": [[1, 2]]}}'
_STAGED = ("Any", "Int", "String")  # Columns of these types are checked once they are words.


class _GivenColumns(NamedTuple):
    size: int
    columns: list[Sequence[Any]]


def import_rows(evaluator: Evaluator, txn: Txn, name: str, table: Any) -> None:
    """Puts a table's rows, or with a minus before the name removes them. No trigger runs."""
    headers, rows = _headers_and_rows(name, table)
    batches = _columns_of_rows(name, table, headers, rows)
    first = list(islice(batches, 1))  # Rows of the wrong shape are the first thing to report.
    relation = catalog.get(txn, name.removeprefix("-"))
    _import(evaluator, txn, relation, headers, chain(first, batches), name.startswith("-"))


def import_stored(evaluator: Evaluator, txn: Txn, name: str, source: Txn) -> None:
    """Puts the rows that a relation has in another database."""
    original, codec = catalog.get(source, name), ValueCodec(source.kv)
    run, size = original.run, _rows_at_once(original.columns)
    chunks = run.chunks(source.kv, (), None, range(run.width), size)
    batches = (_GivenColumns(len(chunk[0]), list(map(codec.values, chunk))) for chunk in chunks)
    _import(evaluator, txn, catalog.get(txn, name), original.column_names, batches, False)


def _headers_and_rows(name: str, table: Any) -> tuple[list[str], Iterator[Any]]:
    try:
        headers, rows = list(table["headers"]), iter(table["rows"])
    except (TypeError, LookupError):
        raise _not_a_table(name, table) from None
    if not all(isinstance(word, str) for word in (name, *headers)):
        raise _not_a_table(name, table)
    if len(set(headers)) < len(headers):
        raise DataError(f"the headers for {name} name a column twice", code="import")
    return headers, rows


def _columns_of_rows(
    name: str, table: Any, headers: list[str], rows: Iterator[Any]
) -> Iterator[_GivenColumns]:
    width, done = len(headers), 0
    # A batch of rows that are in memory anyway takes about a third as much.
    size = _rows_at_once(headers) * (3 if isinstance(table["rows"], Sequence) else 1)
    while some := list(islice(rows, size)):
        try:
            widths = set(map(len, some))
        except TypeError:
            raise _not_a_table(name, table) from None
        if not {str, bytes, dict, set}.isdisjoint(map(type, some)):
            raise _not_a_table(name, table)
        if widths != {width}:
            at, row = next((i, row) for i, row in enumerate(some, done) if len(row) != width)
            message = f"row {at} for {name} has {len(row)} values, but there are {width} headers"
            raise DataError(message, code="import")
        done += len(some)
        yield _GivenColumns(len(some), [list(map(itemgetter(i), some)) for i in range(width)])


def _rows_at_once(columns: Sized) -> int:
    return 1 + thresholds.CELLS_READ_AT_ONCE // max(1, len(columns))


def _not_a_table(name: object, table: Any) -> DataError:
    return DataError(f"cannot import {brief(table)} as {name}", hint=_SHAPE, code="import")


def _import(
    evaluator: Evaluator,
    txn: Txn,
    relation: Relation,
    headers: Sequence[str],
    batches: Iterable[_GivenColumns],
    removing: bool,
) -> None:
    relation.require("protected", "change")
    needed = relation.columns[: relation.key_width] if removing else relation.columns
    for column in needed:
        if column.name not in headers and column.default is None:
            message = f"the headers for {relation.name} lack its column {column.name}"
            raise DataError(message, hint=f"they are {', '.join(headers)}", code="missing_column")
    coercion = Coercion(txn, relation.name, lasting=not removing)
    with SpillFile() as file, GcPaused():
        staged = {column: StagedColumn(txn.kv, file) for column in needed}
        as_given = {
            column
            for column in needed
            if column.name in headers and column.type.kind in _STAGED and not removing
        }
        for size, given in batches:
            for column, stage in staged.items():
                if column.name not in headers:
                    stage.add_words(default_words(evaluator, coercion, column, size))
                elif column in as_given:
                    stage.add(given[headers.index(column.name)])
                else:
                    stage.add_words(coercion.values(column, given[headers.index(column.name)]))
        sort = sort_by_key(file, relation)
        for words in zip(*[stage.words() for stage in staged.values()]):
            sort.add(
                [
                    coercion.words(column, some, coercion.codec) if column in as_given else some
                    for column, some in zip(needed, words)
                ]
            )
        change_in_order(txn, relation, sort.chunks(), removing, follow)


def database_file(path: str | os.PathLike[str]) -> str:
    """The file that a path means: in a directory, `data.eav`. One of Cozo's is left alone."""
    real = real_path(path)
    if _is_cozo(real):
        raise StorageError(
            f"{real} is a CozoDB database, which eavdb does not open",
            hint=f"copy it into a new file with `eav import-cozo {real} NEW.eav`",
            code="format",
        )
    return os.path.join(real, "data.eav") if os.path.isdir(real) else real


def _is_cozo(path: str) -> bool:
    if os.path.isdir(path):
        return any(os.path.exists(os.path.join(path, name)) for name in ("manifest", "data"))
    try:
        with open(path, "rb") as file:
            return file.read(16) == b"SQLite format 3\0"
    except OSError:
        return False


@contextmanager
def reading_backup(path: str | os.PathLike[str]) -> Iterator[Txn]:
    with (
        closing(open_store(database_file(path), read_only=True)) as store,
        store.read(verify=True) as txn,
    ):
        yield txn


def restore(backup: Txn, txn: Txn) -> None:
    """Copies every record into a database that must be empty."""
    if _has_any(txn.kv, BLOCKS) or _has_any(txn.kv, CATALOG):
        hint = "restore into a new database, or use import_from_backup"
        raise StorageError("this database already holds data", hint=hint, code="exists")
    delete_prefix(txn.kv, b"")
    txn.kv.put_many(checked_records(backup.kv, b""))
    start_epoch(txn.kv)


def _has_any(kv: KeyValue, prefix: bytes) -> bool:
    return next(with_prefix(kv, prefix), None) is not None
