"""The rows of stored relations that the latest commits removed and added.

Relations keep no history, so this part of the change feed is bounded. A commit that changes too
many rows records only the names of their relations, and the oldest records are deleted.
"""

from __future__ import annotations

import struct
from functools import cache
from itertools import starmap

import numpy as np

from eav.store import commit_pages
from eav.store import kv as records
from eav.store.kv import RECENT_ROWS, KeyValue
from eav.system import thresholds
from eav.values.row_batch import RowBatch
from eav.values.words import Row

# An entry starts with the length of the relation's name, its width, and how many rows were removed
# and added. Then come the name and the rows. A width of 0 means that the rows were not recorded.
_HEAD = struct.Struct("<4I")


def noted(earlier: bytes, name: str, width: int, removed: list[Row], added: list[Row]) -> bytes:
    """The entries of a transaction, with one more."""
    encoded = name.encode("utf-8", "surrogatepass")
    head = _HEAD.pack(len(encoded), width, len(removed), len(added))
    return b"".join([earlier, head, encoded, *starmap(_row_format(width).pack, removed + added)])


@cache
def _row_format(width: int) -> struct.Struct:
    return struct.Struct(f"{width}q")


def delete_oldest(kv: KeyValue, stored_bytes: int) -> int:
    """Makes room in a log of this size, and returns its new size."""
    keys = []
    for key, record in records.with_prefix(kv, RECENT_ROWS):
        if stored_bytes <= thresholds.FEED_BYTES * 15 // 16:
            break
        keys.append(key)
        stored_bytes -= len(record) - records.CHECKSUM_BYTES
    for key in keys:
        kv.delete(key)
    return stored_bytes


def discard_all(kv: KeyValue) -> None:
    records.delete_prefix(kv, RECENT_ROWS)
    commit, _, commits, _ = commit_pages.read_clock(kv)
    commit_pages.write_clock(kv, commit, 0, commits, b"")


def read(kv: KeyValue, commit: int) -> list[tuple[str, tuple[RowBatch, RowBatch] | None]] | None:
    """The name, and if known the (removed, added) rows, of each change that a commit made in turn.

    None if its record has been deleted.
    """
    if (payload := commit_pages.find(kv, RECENT_ROWS, commit)) is None:
        return None
    changes: list[tuple[str, tuple[RowBatch, RowBatch] | None]] = []
    end = 0
    while end < len(payload):
        length, width, removed, added = _HEAD.unpack_from(payload, end)
        start = end + _HEAD.size + length
        middle, end = start + 8 * width * removed, start + 8 * width * (removed + added)
        name = payload[start - length : start].decode("utf-8", "surrogatepass")
        if width:
            sides = _rows(payload[start:middle], width), _rows(payload[middle:end], width)
        changes.append((name, sides if width else None))
    return changes


def _rows(data: bytes, width: int) -> RowBatch:
    if len(data) <= 8 * width * thresholds.FEW_CHANGED_ROWS:
        return RowBatch(list(_row_format(width).iter_unpack(data)), width)
    return RowBatch.of_columns(list(np.frombuffer(data, np.int64).reshape(-1, width).T.copy()))
