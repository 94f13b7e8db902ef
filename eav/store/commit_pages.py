"""Logs with an entry for each commit, and the clock record, which holds their latest entries.

Every commit writes the clock anyway, so a small one adds to the logs without touching another LMDB
page. Once a log's tail in the clock is long enough, it moves to a record of its own: a page, keyed
by the last commit in it.

    an entry: commit (8 bytes) | length of the payload (4) | payload
"""

from __future__ import annotations

import struct
from collections.abc import Iterator
from itertools import chain, repeat
from typing import TypeAlias

from eav.store.kv import (
    CHECKSUM_BYTES,
    COMMITS,
    HEADER,
    RECENT_ROWS,
    KeyValue,
    commit_key,
    put_record,
    verify,
    with_checksum,
)
from eav.system import thresholds
from eav.values.words import LOWEST

CLOCK = HEADER + b"clock"

# The last commit, the size of the log of `recent_rows`, and the tails of `commits` and of that.
Clock: TypeAlias = tuple[int, int, bytes, bytes]

_CLOCK_HEAD = struct.Struct("<2qI")  # The last number is the length of the first tail.
_TAILS = _CLOCK_HEAD.size
_ENTRY_HEAD = struct.Struct("<qI")


def read_clock(kv: KeyValue, verifying: bool = False) -> Clock:
    """A writer's map verifies every record by itself, but a reader's none."""
    if (record := kv.get(CLOCK)) is None:
        return 0, 0, b"", b""
    if verifying:
        verify(CLOCK, record)
    record = bytes(record)
    commit, row_bytes, length = _CLOCK_HEAD.unpack_from(record)
    middle = _TAILS + length
    return commit, row_bytes, record[_TAILS:middle], record[middle:-CHECKSUM_BYTES]


def write_clock(kv: KeyValue, commit: int, row_bytes: int, commits: bytes, rows: bytes) -> None:
    """A tail that has grown long becomes a page instead."""
    if len(commits) > thresholds.COMMITS_TAIL_BYTES:
        put_record(kv, commit_key(COMMITS, commit), commits)
        commits = b""
    if len(rows) > thresholds.ROWS_TAIL_BYTES:
        put_record(kv, commit_key(RECENT_ROWS, commit), rows)
        rows = b""
    head = _CLOCK_HEAD.pack(commit, row_bytes, len(commits))
    kv.put(CLOCK, with_checksum(CLOCK, head + commits + rows))


def entry(commit: int, payload: bytes) -> bytes:
    return _ENTRY_HEAD.pack(commit, len(payload)) + payload


def find(kv: KeyValue, log: bytes, commit: int) -> bytes | None:
    """The payload of a commit's entry."""
    for found, payload in _entries(next(_pages_from(kv, log, commit)), commit):
        return payload if found == commit else None
    return None


def scan(kv: KeyValue, log: bytes, first: int, reverse: bool) -> Iterator[tuple[int, bytes]]:
    """Each commit and its payload from a time on; or in `reverse`, from that time back."""
    pages = _pages_from(kv, log, first)
    if not reverse:
        return chain.from_iterable(map(_entries, pages, repeat(first)))
    pages = chain([next(pages)], _pages(kv, log, first - 1, reverse=True))
    return (
        found for page in pages for found in [*_entries(page, LOWEST)][::-1] if found[0] <= first
    )


def _pages_from(kv: KeyValue, log: bytes, first: int) -> Iterator[bytes]:
    """The pages that end at or after a time, and then the tail."""
    _, _, commits, rows = read_clock(kv, verifying=True)
    tail = commits if log == COMMITS else rows
    if tail and _ENTRY_HEAD.unpack_from(tail)[0] <= first:
        return iter([tail])
    return chain(_pages(kv, log, first, reverse=False), [tail])


def _pages(kv: KeyValue, log: bytes, start: int, reverse: bool) -> Iterator[bytes]:
    for key, record in kv.scan(commit_key(log, start), reverse):
        if key[:1] != log:
            return
        verify(key, record)
        yield bytes(record[:-CHECKSUM_BYTES])


def _entries(page: bytes, first: int) -> Iterator[tuple[int, bytes]]:
    """Those of the commits from a time on."""
    end, size, unpack, head = 0, len(page), _ENTRY_HEAD.unpack_from, _ENTRY_HEAD.size
    while end < size:
        commit, length = unpack(page, end)
        end += head + length
        if commit >= first:
            yield commit, page[end - length : end]
