"""`with db.transaction() as tx`: several reads and writes as one commit."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import AbstractContextManager
from threading import get_ident

from eav.app.views import Writable
from eav.datoms.snapshot import Snapshot
from eav.errors import StorageError
from eav.store import transaction as store
from eav.store.interrupts import block
from lang.evaluator import Evaluator


class Transaction(Writable):
    """An open transaction. It reads its own writes, and a call that fails leaves it usable."""

    def __init__(self, txn: store.Transaction, evaluator: Evaluator) -> None:
        self._open = _Open(txn)
        super().__init__(self._open, evaluator)

    def _write(self) -> AbstractContextManager[store.Transaction]:
        return self._open.write()

    def _end(self) -> None:
        self._open.txn = None


class _Open:
    """A write transaction, for as long as it lasts, and for the thread that began it."""

    def __init__(self, txn: store.Transaction) -> None:
        self.txn: store.Transaction | None = txn
        self.writes = 0
        self._busy = False
        self._thread = get_ident()

    def current(self) -> store.Transaction:
        if self.txn is None:
            hint = "use it only inside its `with` block"
            raise StorageError("the transaction has ended", hint=hint, code="closed")
        if get_ident() != self._thread:
            raise StorageError("a transaction belongs to the thread that began it", code="thread")
        return self.txn

    @block
    def read(self) -> Iterator[store.Transaction]:
        txn = self.current()
        outer = self._busy
        try:
            self._busy = True
            yield txn
        finally:
            self._busy = outer

    @block
    def write(self) -> Iterator[store.Transaction]:
        # A generator of operations, or a registered function, could try this.
        if self._busy:
            raise StorageError("a write cannot start inside another call", code="nested")
        with self.read() as txn, txn.savepoint() as branch:
            yield branch
            self.writes += 1

    def snapshot(self) -> Snapshot:
        txn = self.current()
        txn.record_clock()
        return Snapshot(txn.kv, _UntilWritten(self))


class _UntilWritten:
    """Guards a snapshot of an open transaction, which has no earlier state to read from."""

    def __init__(self, transaction: _Open) -> None:
        self._transaction = transaction
        self._writes = transaction.writes

    def __enter__(self) -> None:
        self._transaction.current()
        if self._transaction.writes != self._writes:
            message = "a snapshot of an open transaction lasts only until its next write"
            raise StorageError(message, code="closed")

    def __exit__(self, *_: object) -> None:
        return None
