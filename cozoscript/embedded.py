"""What a `Client` does with a database in its own process. The server does the same."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from cozoscript import transfer
from cozoscript.callbacks import Callbacks
from cozoscript.context import ScriptContext
from cozoscript.control import read_relation
from cozoscript.json_params import as_json_for_retry
from cozoscript.responses import response
from cozoscript.script import run_script
from cozoscript.transactions import MultiTransact
from eav.errors import DataError, StorageError
from eav.store.environment import Store, real_path
from eav.store.failures import explained
from eav.values.types import brief
from lang.limits.cancellation import CancellationToken, checked_memory_limit, current
from lang.limits.permissions import Permissions
from lang.limits.threads import checked_pool
from lang.query.evaluator import Evaluator
from lang.query.opening import open_store
from lang.results.result import Result

_DURABLE = ("lmdb", "sqlite", "rocksdb")

Path = str | os.PathLike[str]


class EmbeddedConnection:
    """A store as a host for scripts. Its methods are those of `Client`, with checked arguments."""

    def __init__(self, store: Store, evaluator: Evaluator) -> None:
        self.store, self.evaluator = store, evaluator
        self.callbacks = Callbacks()
        self.read, self.write = store.read, store.writing
        self.compact, self.close = store.compact, store.close

    def run(
        self, script: str, params: Mapping[str, Any] | None = None, immutable: bool = False
    ) -> dict[str, Any]:
        try:
            result = run_script(self, script, params, immutable, None, self.callbacks, True)
        except DataError as error:
            params = as_json_for_retry(params, error)
            result = run_script(self, script, params, immutable, None, self.callbacks, True)
        return response(result)

    def multi_transact(self, write: bool) -> MultiTransact:
        session = self.store.write() if write else self.read()
        return MultiTransact(session, self.evaluator, self.callbacks)

    def export_relations(
        self, names: Iterable[str], checked: Callable[[Result], Result] = lambda result: result
    ) -> dict[str, dict[str, Any]]:
        """`checked` may refuse a relation before its rows are built."""
        with self.read() as txn:
            context = ScriptContext(self.evaluator, txn, {}, CancellationToken())
            return {
                name: response(checked(read_relation(context, name).result())) for name in names
            }

    def import_relations(self, data: Mapping[str, Any]) -> None:
        with self.write() as txn:
            for name, table in data.items():
                transfer.import_rows(self.evaluator, txn, name, table)
                current.get().check()

    def backup(self, path: Path) -> None:
        self.store.backup(path, fill_empty=True)

    def restore(self, path: Path) -> None:
        with transfer.reading_backup(path) as source, self.write() as txn:
            transfer.restore(source, txn)

    def import_from_backup(self, path: Path, names: Iterable[str]) -> None:
        with transfer.reading_backup(path) as source, self.write() as txn:
            for name in names:
                transfer.import_stored(self.evaluator, txn, name, source)
                current.get().check()


def open_embedded(engine: str, path: Path, settings: Mapping[str, Any]) -> EmbeddedConnection:
    allowed = Permissions.checked(settings.get("files", True), settings.get("network", False))
    evaluator = Evaluator(permissions=allowed)
    evaluator.memory_limit = checked_memory_limit(settings.get("memory_limit"))
    evaluator.pool = checked_pool(settings.get("threads"))
    return EmbeddedConnection(_open(engine, path, settings), evaluator)


def _open(engine: str, path: Path, settings: Mapping[str, Any]) -> Store:
    if engine == "mem":
        return Store()
    if engine not in _DURABLE:
        hint = f"the engines are mem, http, {', '.join(_DURABLE)}"
        raise StorageError(f"there is no engine {brief(engine)}", hint=hint, code="engine")
    if not path:
        raise StorageError(f"the engine {engine} needs a path", code="engine")
    if engine == "rocksdb":
        _make_folder(real_path(path))
    # Programs written for SQLite often hand over an empty temporary file.
    return open_store(
        transfer.database_file(path), bool(settings.get("sync", True)), fill_empty=True
    )


def _make_folder(path: str) -> None:
    """Programs written for RocksDB count on a folder, and on its parents being made."""
    try:
        if not os.path.exists(path):
            os.makedirs(path, exist_ok=True)
    except OSError as cause:
        raise explained(cause, f"create {path}") from cause
