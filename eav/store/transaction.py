"""One consistent view of a database, to read or to write."""

from __future__ import annotations

import time
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from typing import Any

from eav.errors import StorageError
from eav.store import commits, recent_rows
from eav.store.catalog import Catalog, PastCatalog
from eav.store.commit_pages import CLOCK, entry, read_clock, write_clock
from eav.store.commits import PendingCommit
from eav.store.kv import KeyValue, get_number
from eav.store.overlay import Overlay
from eav.system import thresholds

_NOTHING_PENDING = PendingCommit()


class Txn:
    """A key-value map with its catalog and its clock. Over an `Overlay` it needs no file.

    `as_of`, if set, is the time at which datoms are read unless a pattern names its own.
    `known`, if set, is the last commit that it sees. `pending` is what it has written.
    `notes` is for the layers above to keep what belongs to this transaction alone.
    `decoded` is the cache of values that readers of one commit share, or that writers pass on.
    `shared` has what the readers of this very commit have found out about it, if it is one.
    It is `torn` if it got only part of a savepoint's writes, and can then never commit.
    """

    __slots__ = (
        "_now",
        "as_of",
        "catalog",
        "decoded",
        "known",
        "kv",
        "notes",
        "pending",
        "shared",
        "torn",
        "writable",
    )

    def __init__(
        self,
        kv: KeyValue,
        writable: bool,
        stamp: bytes | None = None,
        decoded: dict[int, Any] | None = None,
    ) -> None:
        """`stamp` is the catalog's, if the caller knows it."""
        self.kv = kv
        self.writable = writable
        self.catalog = Catalog(kv, None, stamp)
        self.as_of: int | None = None
        self.known: int | None = None
        self.pending = PendingCommit() if writable else _NOTHING_PENDING
        self.notes: dict[Hashable, Any] = {}
        self.decoded = decoded
        self.shared: dict[str, Any] | None = None
        self.torn = False
        self._now: int | None = None

    @property
    def now(self) -> int:
        """The present, the same throughout. For a writer it is later than every earlier commit."""
        return self._start_after(get_number(self.kv, CLOCK)) if self._now is None else self._now

    def _start_after(self, last_commit: int) -> int:
        self._now = max(time.time_ns() // 1000, last_commit + self.writable)
        return self._now

    @property
    def last_commit(self) -> int:
        """The id of the latest commit, or 0. A reader of the past sees none after its own."""
        latest = get_number(self.kv, CLOCK)
        return latest if self.known is None else min(latest, self.known)

    @property
    def commit_id(self) -> int | None:
        """The id that this writer's commit will have, if it has written anything yet."""
        return self.now if self.pending.wrote or self.catalog.replaced else None

    def known_at(self, commit: int, now: int) -> Txn:
        """A reader of the datoms, attributes and rules as they were after a commit."""
        past = Txn(self.kv, writable=False)
        uncommitted = self.catalog.replaced if self.writable and commit < self.now else {}
        past.catalog = PastCatalog(self.kv, commit, uncommitted)
        past.known, past._now, past.decoded = commit, now, self.decoded
        return past

    def restore_clock(self, last_commit: int) -> None:
        """Makes this the restoration of earlier commits, rather than a commit of its own."""
        write_clock(self.kv, last_commit, 0, b"", b"")
        self.pending, self.catalog.replaced = PendingCommit(), {}

    def record_clock(self) -> None:
        """Lets a reader of this unfinished transaction's map see what it has written."""
        if self.commit_id is not None:
            write_clock(self.kv, self.now, *read_clock(self.kv)[1:])

    def prepare_commit(self) -> bool:
        """Records the commit, if it has written anything, and tells whether it has."""
        if self.torn:
            raise _torn()
        kv, pending, catalog = self.kv, self.pending, self.catalog
        if not pending.wrote and not catalog.replaced:
            return False
        last, row_bytes, records, rows = read_clock(kv)
        now = self._now or self._start_after(last)
        if catalog.replaced and catalog.record_changes(now):
            pending.wrote |= commits.DEFINITIONS
        if pending.rows:
            if row_bytes + len(added := entry(now, pending.rows)) > thresholds.FEED_BYTES:
                row_bytes = recent_rows.delete_oldest(kv, row_bytes)
            row_bytes, rows = row_bytes + len(added), rows + added
        records += commits.entry(now, pending.wrote, pending.meta)
        write_clock(kv, now, row_bytes, records, rows)
        return True

    def branch(self) -> Txn:
        """A writable transaction at the same moment, whose writes stay in memory."""
        if self.torn:
            raise _torn()
        branch = Txn(Overlay(self.kv), writable=True)
        branch.as_of, branch.known = self.as_of, self.known
        branch.catalog, branch.pending = self.catalog.branch(branch.kv), self.pending.copy()
        branch.notes = {key: note.copy() for key, note in self.notes.items()}
        branch._now = self.now if self.writable or self.known is not None else None
        return branch

    @contextmanager
    def savepoint(self) -> Iterator[Txn]:
        """A branch whose writes and notes become this transaction's, unless the block raises."""
        branch = self.branch()
        yield branch
        assert isinstance(branch.kv, Overlay)
        if branch.torn:
            raise _torn()
        self.torn = True
        branch.kv.write_to(self.kv)
        self.notes, self.pending = branch.notes, branch.pending
        self.catalog.replaced = branch.catalog.replaced
        self.catalog.reload()
        self.torn = False


def _torn() -> StorageError:
    message = "this transaction was interrupted in the middle of a write"
    return StorageError(message, hint="none of it is committed: start again", code="torn")
