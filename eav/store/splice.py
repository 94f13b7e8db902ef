"""Changing sorted runs: a few rows by splicing their blocks, many by merging columns."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Sequence

import numpy as np

from eav.store.block_editor import edit_row, edit_rows
from eav.store.blocks import open_block
from eav.store.kv import KeyValue, add_to_number, delete_prefix
from eav.store.rewrite import TouchedBlock, rewrite_blocks
from eav.store.runs import Run
from eav.system import thresholds
from eav.values.columns import EMPTY, Columns, concatenate, last_per_key, to_columns, to_rows
from eav.values.words import Row, Words


def put_rows(kv: KeyValue, run: Run, rows: Sequence[Row]) -> list[Row]:
    """Stores rows, the last for each key. Returns the stored rows that they replaced, sorted."""
    if len(rows) == 1:
        return edit_row(kv, run, rows[0][: run.key_width], rows[0])
    if len(rows) > thresholds.FEW_TO_SPLICE:
        return to_rows(put_columns(kv, run, to_columns(rows, run.width)))
    replaced: list[Row] = []
    edit_rows(kv, run, dict(zip(map(run.key_of, rows), rows)), replaced)
    return replaced


def delete_rows(kv: KeyValue, run: Run, keys: Sequence[Row]) -> list[Row]:
    """Removes rows by key; words beyond the key are ignored. Returns the rows that were there."""
    if len(keys) == 1:
        return edit_row(kv, run, keys[0][: run.key_width], None)
    keys = list(map(run.key_of, keys))
    if len(keys) > thresholds.FEW_TO_SPLICE and run.key_width:
        return to_rows(delete_columns(kv, run, to_columns(keys, run.key_width)))
    removed: list[Row] = []
    edit_rows(kv, run, dict.fromkeys(keys), removed)
    return removed


def replace_rows(kv: KeyValue, run: Run, keys: Sequence[Row], rows: Sequence[Row]) -> None:
    """`delete_rows` and then `put_rows`, writing a block that both change only once."""
    if len(keys) + len(rows) <= thresholds.FEW_TO_SPLICE:
        changes: dict[Row, Row | None] = dict.fromkeys(map(run.key_of, keys))
        changes.update(zip(map(run.key_of, rows), rows))
        edit_rows(kv, run, changes)
    else:
        delete_rows(kv, run, keys)
        put_rows(kv, run, rows)


def put_columns(kv: KeyValue, run: Run, columns: Sequence[Words]) -> Columns:
    """`put_rows` for columns, in any order."""
    if len(columns[0]) <= thresholds.FEW_TO_SPLICE:
        return _as_columns(put_rows(kv, run, to_rows(columns)), run)
    return _merge(kv, run, last_per_key(columns, run.key_width), insert=True)


def delete_columns(kv: KeyValue, run: Run, keys: Sequence[Words]) -> Columns:
    """`delete_rows` for columns, in any order. The run must have a key."""
    keys = keys[: run.key_width]
    if len(keys[0]) <= thresholds.FEW_TO_SPLICE:
        return _as_columns(delete_rows(kv, run, to_rows(keys)), run)
    return _merge(kv, run, last_per_key(keys, run.key_width), insert=False)


def _as_columns(rows: list[Row], run: Run) -> Columns:
    return to_columns(rows, run.width) if rows else [EMPTY] * run.width


def drop(kv: KeyValue, run: Run) -> None:
    delete_prefix(kv, run.prefix)
    kv.delete(run.count_key)


def _merge(kv: KeyValue, run: Run, rows: Columns, insert: bool) -> Columns:
    """Merges sorted, unique rows (or the removal of keys) into the blocks that they touch.

    It goes a few blocks at a time, so that memory does not grow with the run.
    """
    removed, start, size = [], 0, len(rows[0])
    while start < size:
        blocks = _touched(kv, run, rows, start)
        some = [column[start : blocks[-1].stop] for column in rows]
        start = blocks[-1].stop
        if len(some[0]) > thresholds.FEW_TO_SPLICE_PER_BLOCK * len(blocks):
            gone, growth = rewrite_blocks(kv, run, blocks, some, insert)
            add_to_number(kv, run.count_key, growth)
        else:
            changes = {row[: run.key_width]: row if insert else None for row in to_rows(some)}
            edit_rows(kv, run, changes, previous := list[Row]())
            gone = _as_columns(previous, run)
        removed.append(gone)
    return concatenate(removed, run.width)


def _touched(kv: KeyValue, run: Run, rows: Columns, start: int) -> list[TouchedBlock]:
    """The next few blocks in which sorted rows belong, from a position in those on."""
    blocks: list[TouchedBlock] = []
    keys, size = [np.require(c, requirements="A").data for c in rows[: run.key_width]], len(rows[0])
    while start < size and len(blocks) < thresholds.BLOCKS_MERGED_AT_ONCE:
        fence, record = run.block_for(kv, [column[start] for column in keys])
        stop = size
        for column, word in zip(keys, run.greatest_key(fence)):
            start = bisect_left(column, word, start, stop)
            if start == (stop := bisect_right(column, word, start, stop)):
                break
        piece = None if record is None else open_block(record)
        blocks.append(TouchedBlock(fence, piece, stop))
        start = stop
    return blocks
