"""Moving rows in and out in bulk, and whole databases to and from backups."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from operator import itemgetter
from typing import Any

from cozoscript.filling import default_words
from eav.datoms.collector import CollectorPaused
from eav.errors import DataError, StorageError
from eav.relations import catalog, changes
from eav.relations.admission import Admission
from eav.relations.batch import Batch
from eav.relations.relation import Relation
from eav.store.environment import Store
from eav.store.kv import BLOCKS, CATALOG, KeyValue, delete_prefix, with_prefix
from eav.store.lexicon import Lexicon
from eav.store.transaction import Transaction
from eav.values.types import brief
from lang.evaluator import Evaluator

_SHAPE = 'give {"relation": {"headers": ["a", "b"], "rows": [[1, 2]]}}'
_FIRST_KEY = b"\0"


def import_rows(evaluator: Evaluator, txn: Transaction, name: str, table: Any) -> None:
    """Puts a table's rows, or with a minus before the name removes them. No trigger runs."""
    headers, rows = _headers_and_rows(name, table)
    columns = {header: list(map(itemgetter(i), rows)) for i, header in enumerate(headers)}
    relation = catalog.get(txn, name.removeprefix("-"))
    _import_columns(evaluator, txn, relation, columns, len(rows), removing=name.startswith("-"))


def import_stored(evaluator: Evaluator, txn: Transaction, name: str, source: Transaction) -> None:
    """Puts the rows that a relation has in another database."""
    original, lexicon = catalog.get(source, name), Lexicon(source.kv)
    values = [lexicon.values(column) for column in original.run.columns(source.kv)]
    columns = dict(zip(original.column_names, values))
    _import_columns(evaluator, txn, catalog.get(txn, name), columns, len(values[0]), removing=False)


def _headers_and_rows(name: object, table: Any) -> tuple[list[str], Sequence[Any]]:
    try:
        headers, rows = list(table["headers"]), list(table["rows"])
        widths = set(map(len, rows))
        are_rows = {str, bytes, dict, set}.isdisjoint(map(type, rows))
    except (TypeError, LookupError):
        are_rows = False
    if not are_rows or not all(isinstance(word, str) for word in (name, *headers)):
        raise DataError(f"cannot import {brief(table)} as {name}", hint=_SHAPE, code="import")
    if len(set(headers)) < len(headers):
        raise DataError(f"the headers for {name} name a column twice", code="import")
    if widths - {len(headers)}:
        at, row = next((i, row) for i, row in enumerate(rows) if len(row) != len(headers))
        message = f"row {at} for {name} has {len(row)} values, but there are {len(headers)} headers"
        raise DataError(message, code="import")
    return headers, rows


def _import_columns(
    evaluator: Evaluator,
    txn: Transaction,
    relation: Relation,
    given: Mapping[str, Sequence[Any]],
    size: int,
    removing: bool,
) -> None:
    relation.require("protected", "change")
    needed = relation.columns[: relation.key_width] if removing else relation.columns
    for column in needed:
        if column.name not in given and column.default is None:
            message = f"the headers for {relation.name} lack its column {column.name}"
            raise DataError(message, hint=f"they are {', '.join(given)}", code="missing_column")
    if not size:
        return
    admission = Admission(txn, relation.name, lasting=not removing)
    with CollectorPaused():
        words = [
            admission.values(column, given[column.name])
            if column.name in given
            else default_words(evaluator, admission, column, size)
            for column in needed
        ]
    rows = Batch.of_columns(words).last_per_key(relation.key_width)
    (changes.remove if removing else changes.put)(txn, relation, rows)


def open_store(path: str | os.PathLike[str], sync: bool = True) -> Store:
    """The database at a path; in a directory, its file `data.eav`. One of Cozo's is left alone."""
    path = _as_text(path)
    if _is_cozo(path):
        raise StorageError(
            f"{path} is a CozoDB database, which eavdb does not open",
            hint=f"copy it into a new file with `eav import-cozo {path} NEW.eav`",
            code="format",
        )
    return Store(os.path.join(path, "data.eav") if os.path.isdir(path) else path, sync)


def _as_text(path: object) -> str:
    if not isinstance(path, str | os.PathLike) or "\0" in os.fsdecode(path):
        raise StorageError(f"{brief(path)} is not a path", code="type")
    return os.fsdecode(path)


def _is_cozo(path: str) -> bool:
    if os.path.isdir(path):
        return any(os.path.exists(os.path.join(path, name)) for name in ("manifest", "data"))
    try:
        with open(path, "rb") as file:
            return file.read(16) == b"SQLite format 3\0"
    except OSError:
        return False


def write_backup(source: Transaction, path: str | os.PathLike[str]) -> None:
    with closing(open_store(path)) as store, store.write() as target:
        copy_database(source, target, os.fspath(path))


@contextmanager
def reading_backup(path: str | os.PathLike[str]) -> Iterator[Transaction]:
    if not os.path.isfile(_as_text(path)) or not os.path.getsize(path):
        raise StorageError(f"there is no backup at {os.fspath(path)}", code="backup")
    with closing(open_store(path)) as store, store.read() as txn:
        yield txn


def copy_database(source: Transaction, target: Transaction, name: str) -> None:
    """Copies every record into a database that must be empty."""
    if _has_any(target.kv, BLOCKS) or _has_any(target.kv, CATALOG):
        hint = "a backup is written to a new file, and restored into a new database"
        raise StorageError(f"{name} already holds data", hint=hint, code="backup")
    for first in range(256):
        delete_prefix(target.kv, bytes([first]))
    target.kv.put_many((bytes(key), bytes(value)) for key, value in source.kv.scan(_FIRST_KEY))


def _has_any(kv: KeyValue, prefix: bytes) -> bool:
    return next(with_prefix(kv, prefix), None) is not None
