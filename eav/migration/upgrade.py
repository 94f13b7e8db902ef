"""Opening a file of an older format: a writer replaces it, and a reader gets a converted copy."""

from __future__ import annotations

import os
import shlex
from contextlib import closing
from functools import partial
from random import SystemRandom
from threading import RLock
from time import sleep

from eav.errors import StorageError
from eav.migration import format1
from eav.migration.contents import SearchBuilder, load
from eav.store import failures
from eav.store.creation import fill, reading_exclusively, replacing
from eav.store.environment import Session, Store
from eav.store.format import FORMAT_VERSION, commit_on_disk, require_version, version_record
from eav.store.interrupts import clears_frames_on_interrupt
from eav.store.kv import KeyValue
from eav.system import progress

# Another process may have the file open only for a moment, as when it is about to upgrade it too.
_ATTEMPTS = 20
_LONGEST_PAUSE = 0.1  # seconds


def upgrade(store: Store, build_searches: SearchBuilder) -> None:
    """Replaces the file by one of the current format, atomically. No other process may have it."""
    for _ in range(_ATTEMPTS):
        with store.temporarily_closed("upgrade"):
            if not _try_to_replace(store.path, build_searches):
                sleep(SystemRandom().uniform(0, _LONGEST_PAUSE))
        if store.format_version == FORMAT_VERSION:
            return
    raise StorageError(
        f"cannot upgrade {store.path} to format {FORMAT_VERSION} while another process has it open",
        hint="close it there first, connect with read_only=True, or make an upgraded copy with "
        f"`eav backup {shlex.quote(store.path)} NEW.eav`",
        code="busy",
    )


@clears_frames_on_interrupt
def _try_to_replace(path: str, build_searches: SearchBuilder) -> bool:
    """False if another process has the file open."""
    with reading_exclusively(path, "upgrade", wait=True) as old:
        if old is not None and require_version(path, old) < FORMAT_VERSION:
            progress.announce(f"Upgrading {path} to format {FORMAT_VERSION}.")
            with replacing(path, sync=True) as draft:
                fill(draft, [version_record()])
                with closing(Store(draft, sync=False)) as new:
                    _convert(old, new, build_searches)
        return old is not None


def _convert(old: KeyValue, new: Store, build_searches: SearchBuilder) -> None:
    with progress.shown() as report, new.writing() as txn:
        report("converting", 0)
        # Copying the rows is about half of the work. Rebuilding their orderings is the rest.
        load(txn, format1.contents(old, partial(_report_half, report)), build_searches)
        report("converting", 1)


def _report_half(report: progress.Reporter, done: float) -> None:
    report("converting", done / 2)


class ConvertingReader(Store):
    """A read-only connection to a file of an older format, which it leaves as it is.

    It reads a converted, temporary copy. When the file changes it converts it again, or reads it
    directly if it has been upgraded.
    """

    def __init__(self, path: str, build_searches: SearchBuilder) -> None:
        self.path, self.read_only, self._file = path, True, None
        self._build_searches = build_searches
        self._lock, self._process = RLock(), os.getpid()
        self._source: Store | None = None
        self._copied: object = None  # which commit of which file; None if `_source` is no copy
        self._refresh()

    def read(self, verify: bool = False) -> Session:
        if self._process != os.getpid():  # A thread of the parent may have held the lock.
            self._lock, self._process = RLock(), os.getpid()
        with self._lock:
            if self._source is None:
                raise failures.closed()
            if self._copied and commit_on_disk(self.path) not in (self._copied, None):
                self._refresh()
            return self._source.read(verify)

    def stamp(self) -> object:
        """Equal to no other, since only reading tells whether the file has changed."""
        return object()

    def _refresh(self) -> None:
        commit = commit_on_disk(self.path)
        source = Store(self.path, read_only=True, accept_older=True)
        if source.format_version == FORMAT_VERSION:
            commit = None
        else:
            with closing(source), source.read() as txn:
                source = self._converted(txn.kv)
        previous, self._source, self._copied = self._source, source, commit
        if previous is not None:
            previous.close()

    def _converted(self, old: KeyValue) -> Store:
        copy = Store()
        try:
            _convert(old, copy, self._build_searches)
        except BaseException:
            copy.close()
            raise
        return copy

    def close(self) -> None:
        source, self._source = self._source, None
        if source is not None:
            source.close()
