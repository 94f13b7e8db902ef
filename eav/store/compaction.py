"""Rewriting a file without what it no longer needs.

It knows nothing of what the runs mean, so it can lose none: the shape of each follows from its
blocks and fences, and any word in one that could be an id keeps that id's value. Ids stay as
they are.
"""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Iterator

import numpy as np

from eav.errors import StorageError
from eav.store import dictionary, dictionary_index, dictionary_pages
from eav.store.block_decoding import gather
from eav.store.blocks import open_block
from eav.store.commits import start_epoch
from eav.store.creation import fill, reading_exclusively, replacing
from eav.store.failures import damaged
from eav.store.interrupts import clears_frames_on_interrupt
from eav.store.kv import (
    BLOCKS,
    LONG_VALUES,
    PAGES,
    VALUES,
    Buffer,
    KeyValue,
    Record,
    checked_records,
    with_checksum,
)
from eav.store.overlay import Overlay
from eav.store.packing import cut, fence_before
from eav.store.runs import Run
from eav.store.transaction import Txn
from eav.values.columns import EMPTY, Columns, Mask, concatenate
from eav.values.words import SERIAL_MASK, are_ids

_WORDS_AT_ONCE = 1 << 18
_RUN_PREFIX = len(BLOCKS) + 4


@clears_frames_on_interrupt
def compact(path: str) -> None:
    """This process must not have the file open. No other may."""
    with reading_exclusively(path, "compact", wait=False) as kv:
        if kv is None:
            message = f"cannot compact {path} while another process has it open"
            raise StorageError(message, hint="close it there first", code="busy")
        with replacing(path, sync=True) as draft:
            branch = Txn(kv, writable=False).branch()
            branch.catalog.restamp(os.urandom(16))  # No cache may go on using a dropped id.
            start_epoch(branch.kv)
            fill(draft, _records(kv, branch.kv))


def _records(kv: KeyValue, restamped: KeyValue) -> Iterator[Record]:
    used, runs = _used_ids_and_runs(kv)
    for kind in (bytes([first]) for first in range(256)):
        if kind == VALUES:
            yield from dictionary_index.compacted(kv, used)
        elif kind == PAGES:
            yield from _used_pages(kv, used)
        elif kind == LONG_VALUES:
            yield from (r for r in checked_records(kv, kind) if used[int.from_bytes(r[0][1:])])
        elif kind == BLOCKS:
            yield from (record for run in runs for record in _full_blocks(kv, run))
        else:
            yield from checked_records(restamped, kind)


def _used_ids_and_runs(kv: KeyValue) -> tuple[Mask, list[Run]]:
    """Which serial numbers of the dictionary are in use, and every run that has rows."""
    pages = -(-dictionary.next_serial(kv) // dictionary_pages.PAGE_ENTRIES)
    used = np.zeros(pages * dictionary_pages.PAGE_ENTRIES, np.bool_)
    runs: dict[bytes, Run] = {}
    counted: Counter[bytes] = Counter()
    for fence, record in checked_records(kv, BLOCKS):
        columns, prefix = _columns(record), fence[:_RUN_PREFIX]
        words = np.concatenate(columns)
        serials = words[are_ids(words)] & SERIAL_MASK
        used[serials[serials < len(used)]] = True
        key_width = (len(fence) - _RUN_PREFIX) // 8
        runs[prefix] = Run(int.from_bytes(prefix[1:]), len(columns), key_width)
        counted[prefix] += len(columns[0])
    for prefix, run in runs.items():
        if counted[prefix] != (rows := run.count(kv)):
            raise damaged("the database", f"run {run.number} does not have its {rows} rows")
    return used, list(runs.values())


def _columns(record: Buffer) -> Columns:
    piece = open_block(record)
    return gather([piece], range(piece[1][1]))


def _used_pages(kv: KeyValue, used: Mask) -> Iterator[Record]:
    """The last page always stays, as the next value may go on it."""
    by_page = used.reshape(-1, dictionary_pages.PAGE_ENTRIES)
    for key, page in checked_records(kv, PAGES):
        number = int.from_bytes(key[1:])
        flags = by_page[number].tolist()
        if all(flags):
            yield key, page
        elif any(flags) or number == len(by_page) - 1:
            entries = [
                e if flag else b"" for e, flag in zip(dictionary_pages.page_entries(page), flags)
            ]
            rewritten = Overlay()
            dictionary_pages.write_page(rewritten, number, entries)
            yield from rewritten.changes.items()


def _full_blocks(kv: KeyValue, run: Run) -> Iterator[Record]:
    """New fences too: an old one may be all that is left of an erased row."""
    pending = [EMPTY] * run.width
    for chunk in run.chunks(kv, (), None, range(run.width), _WORDS_AT_ONCE // run.width):
        rows = concatenate([pending, chunk], run.width)
        *full, (_, last) = cut(run, rows, 0, len(rows[0]), evenly=False)
        for stop, payload in full:
            fence = fence_before(run, rows, stop)
            yield fence, with_checksum(fence, payload)
        pending = [column[full[-1][0] :] for column in rows] if full else rows
    yield run.last_fence, with_checksum(run.last_fence, last)
