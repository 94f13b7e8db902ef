"""Merging many rows into some blocks of a run, by decoding those and cutting them anew."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from eav.store.block_decoding import gather
from eav.store.blocks import Piece, narrow
from eav.store.fences import key_strings
from eav.store.kv import KeyValue
from eav.store.packing import fence_between, replace_block, row_of
from eav.store.runs import Run
from eav.system import thresholds
from eav.values.columns import EMPTY, Columns, take
from eav.values.words import Array, Words


class TouchedBlock(NamedTuple):
    """A block, and where the given rows that belong in it end. No `piece` means a new block."""

    fence: bytes
    piece: Piece | None
    stop: int


def rewrite_blocks(
    kv: KeyValue, run: Run, blocks: list[TouchedBlock], rows: Columns, insert: bool
) -> tuple[Columns, int]:
    """Puts sorted, unique rows in the blocks that they touch, or removes their keys.

    Returns the stored rows that had one of the keys, and by how many rows the run grew.
    """
    size = len(rows[0])
    old = gather([block.piece for block in blocks if block.piece], range(run.width))
    if len(blocks) == 1 and (gap := _common_gap(run, blocks[0].piece, rows)) is not None:
        if insert:
            _fill_gap(kv, run, blocks[0].fence, old, gap, rows)
        return [EMPTY] * run.width, size * insert
    old_keys, keys = _comparable(old[: run.key_width], rows[: run.key_width])
    places = old_keys.searchsorted(keys)
    gone = places[old_keys.take(places, mode="clip") == keys]
    merged = [np.delete(column, gone) for column in old] if len(gone) else old
    ends = np.cumsum([block.piece[3] if block.piece else 0 for block in blocks])
    ends -= gone.searchsorted(ends)
    added_to = np.zeros_like(ends)
    if insert:
        places += np.arange(size) - gone.searchsorted(places) if len(gone) else np.arange(size)
        merged = _interleave(merged, rows, places)
        added = np.array([block.stop for block in blocks]) - (blocks[-1].stop - size)
        ends += added
        added_to = places[added - 1] + 1
    _write(kv, run, [block.fence for block in blocks], merged, ends.tolist(), added_to.tolist())
    return take(old, gone), len(merged[0]) - len(old[0])


def _common_gap(run: Run, piece: Piece | None, rows: Columns) -> int | None:
    """Where in a block the rows go, if they all go between the same two stored rows."""
    if piece is None:
        return 0
    first, last = ([column.item(i) for column in rows[: run.key_width]] for i in (0, -1))
    place = narrow(piece[0], piece[1], first)[0]
    return place if place == narrow(piece[0], piece[1], last)[1] else None


def _fill_gap(kv: KeyValue, run: Run, fence: bytes, old: Columns, gap: int, rows: Columns) -> None:
    size = len(rows[0])
    if gap == len(old[0]) and (not gap or size > thresholds.BLOCKS_MERGED_AT_ONCE * run.capacity):
        # So many rows start a block of their own, which saves copying them.
        if gap:
            replace_block(kv, run, fence_between(run, row_of(old, -1), row_of(rows, 0)), old)
        replace_block(kv, run, fence, rows, size)
    else:
        merged = [np.concatenate([c[:gap], new, c[gap:]]) for c, new in zip(old, rows)]
        replace_block(kv, run, fence, merged, gap + size)


def _comparable(old: Columns, new: Columns) -> tuple[Array, Array]:
    """For two sets of keys, one number each that sorts as they do; or if they are wide, bytes."""
    old_packed, new_packed, bits = np.zeros_like(old[0]), np.zeros_like(new[0]), 0
    for old_words, new_words in zip(old, new):
        low = min(int(old_words.min()), int(new_words.min()))
        width = (max(int(old_words.max()), int(new_words.max())) - low).bit_length()
        if (bits := bits + width) > 63:
            return key_strings(old), key_strings(new)
        if width:
            old_packed = (old_packed << width) + (old_words - low)
            new_packed = (new_packed << width) + (new_words - low)
    return old_packed, new_packed


def _interleave(old: Columns, new: Columns, places: Words) -> Columns:
    """Columns with the new rows at these positions, and the old ones in order between them."""
    is_old = np.ones(len(old[0]) + len(places), np.bool_)
    is_old[places] = False
    others, merged = np.flatnonzero(is_old), list(np.empty((len(old), len(is_old)), np.int64))
    for column, old_words, new_words in zip(merged, old, new):
        column[others], column[places] = old_words, new_words
    return merged


def _write(
    kv: KeyValue, run: Run, fences: list[bytes], rows: Columns, ends: list[int], added_to: list[int]
) -> None:
    """Replaces blocks by their rows. Neighbours are cut as one, which leaves them fuller."""
    start = 0
    for fence, following, stop, added in zip(fences, [*fences[1:], None], ends, added_to):
        if following and (found := kv.seek(fence + b"\0")) and found[0] == following:
            kv.delete(fence)
        else:
            replace_block(kv, run, fence, [column[start:stop] for column in rows], added - start)
            start = stop
