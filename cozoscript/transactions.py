"""Transactions that span several scripts."""

from __future__ import annotations

import threading
from collections.abc import Mapping
from contextlib import nullcontext
from typing import Any

from cozoscript.callbacks import Callbacks
from cozoscript.context import ScriptContext
from cozoscript.control import execute
from cozoscript.json_params import as_json_for_retry
from cozoscript.parse import parse_script
from cozoscript.responses import QueryException, refusals, response
from cozoscript.script import checked_params, read_only
from eav.errors import DataError, QueryError
from eav.relations import ephemeral
from eav.store.environment import Session
from lang.limits.cancellation import CancellationToken
from lang.query.evaluator import Evaluator


class MultiTransact:
    """Runs scripts on one snapshot until `commit` or `abort`. One that fails leaves no trace.

    As a context manager it aborts at the end, unless it was committed.
    """

    def __init__(self, session: Session, evaluator: Evaluator, callbacks: Callbacks) -> None:
        self._session: Session | None = session
        self._context = ScriptContext(evaluator, session.txn, {}, CancellationToken(), callbacks)
        self._callbacks = callbacks
        self._writable = session.txn.writable
        self._thread = threading.get_ident()
        self._lock = threading.RLock()  # A reader may pass among threads, but has one cursor.

    def run(self, script: str, params: Mapping[str, Any] | None = None) -> dict[str, Any]:
        """Runs a script. The result is a dict, never a data frame."""
        with refusals():
            try:
                return self._run(script, params)
            except DataError as error:
                return self._run(script, as_json_for_retry(params, error))

    def _run(self, script: str, params: Mapping[str, Any] | None) -> dict[str, Any]:
        with self._lock_if_open():
            self._open_session().check()
            parsed, context = parse_script(script), self._context
            context.params, context.token = checked_params(parsed, params), CancellationToken()
            if parsed.write and not self._writable:
                raise read_only(parsed.write)
            if parsed.scratch and not context.txn.writable:
                context.txn = context.txn.branch()
            with context.savepoint() if parsed.write or parsed.scratch else nullcontext():
                context.compact = False
                result = execute(context, parsed, as_lists=True)
                if context.compact:
                    raise QueryError("::compact cannot run inside a transaction", code="nested")
            return response(result)

    def commit(self) -> None:
        with refusals(), self._lock_if_open():
            session = self._open_session()
            try:
                if self._writable:
                    ephemeral.discard(session.txn)
                session.commit()
            finally:
                self.abort()
        self._callbacks.notify(self._context.effects)

    def abort(self) -> None:
        """Forgets every change. Does nothing if the transaction has ended."""
        if self._session is not None:
            with refusals(), self._lock_if_open():
                self._open_session().abort()
                self._session = None

    def _lock_if_open(self) -> threading.RLock:
        self._open_session()
        return self._lock

    def _open_session(self) -> Session:
        if self._session is None:
            raise QueryException("this transaction has ended", code="closed")
        if self._writable and threading.get_ident() != self._thread:
            message = "a write transaction belongs to the thread that began it"
            raise QueryException(message, code="thread")
        return self._session

    def __enter__(self) -> MultiTransact:
        return self

    def __exit__(self, *failure: object) -> None:
        self.abort()
