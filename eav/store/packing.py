"""Cutting sorted rows into blocks that fill their pages, and choosing the fences between them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np

from eav.store.blocks import encode, encode_alike, frames, key_bytes, rows_that_fit
from eav.store.kv import KeyValue, put_record
from eav.store.runs import Run
from eav.values.columns import Columns
from eav.values.words import HIGHEST, Words

_APPENDED_ROWS = 32  # So many rows with one prefix suggest that more will follow them.
_FEW_BLOCKS, _CUT_AT_ONCE = 8, 64


def replace_block(kv: KeyValue, run: Run, fence: bytes, rows: Columns, added_to: int = 0) -> None:
    """Replaces one block by as many as its rows now need. `added_to` is where new rows end.

    The blocks are filled evenly. But where rows seem to be arriving in order, full blocks are left
    behind them, and the rows after them start a block of their own.
    """
    size = len(rows[0])
    if not size:
        kv.delete(fence)
        return
    blocks = cut(run, rows, 0, size, evenly=added_to != size)
    first = next(blocks)
    if first[0] < size and 0 < added_to < size and _ends_a_group(rows, added_to):
        blocks = chain(cut(run, rows, 0, added_to, False), cut(run, rows, added_to, size, True))
    else:
        blocks = chain([first], blocks)
    for stop, payload in blocks:
        put_record(kv, fence_before(run, rows, stop) if stop < size else fence, payload)


def cut(
    run: Run, columns: Sequence[Words], start: int, stop: int, evenly: bool
) -> Iterator[tuple[int, bytes]]:
    """The blocks for a range of rows: where each ends, and its payload.

    How many rows fit depends on the rows, so each block first tries the number that fit the last.
    After a streak of blocks with the same offset sizes, many more like them are tried at once.
    If blocks are not filled `evenly`, the last is expected to grow, and so is made no narrower than
    the one before it.
    """
    fit, streak, last_sizes = run.capacity, 0, b""
    while left := stop - start:
        blocks = -(-left // fit)
        rows = -(-left // blocks) if evenly else min(fit, left)
        matrix = np.array([column[start : start + rows] for column in columns])
        sizes, bases = frames(matrix, last_sizes if rows == left and not evenly else b"")
        fit = min(run.capacity, rows_that_fit(sizes))
        if rows <= fit:
            start += rows
            yield start, encode(matrix, sizes, bases)
            streak = streak + 1 if sizes == last_sizes else 0
            count, last_sizes = min(4 * streak, _CUT_AT_ONCE, (stop - start) // rows - 1), sizes
            if count >= _FEW_BLOCKS:
                payloads = encode_alike(
                    [c[start : start + count * rows] for c in columns], rows, sizes
                )
                streak = streak + count if len(payloads) == count else 0
                for payload in payloads:
                    start += rows
                    yield start, payload


def fence_before(run: Run, columns: Sequence[Words], row: int) -> bytes:
    """A fence between a row and the one before it, which gets all the keys of its own prefix."""
    shared = _shared_prefix(columns, row - 1, row)
    words = [column.item(row) for column in columns[: shared + 1]]
    words[-1] -= 1
    return run.prefix + key_bytes(words + [HIGHEST] * (run.key_width - len(words)))


def _ends_a_group(columns: Columns, row: int) -> bool:
    """Whether many rows before this one share a longer prefix than they do with it."""
    if row < _APPENDED_ROWS:
        return False
    within = _shared_prefix(columns, row - _APPENDED_ROWS, row - 1)
    return within > _shared_prefix(columns, row - 1, row)


def _shared_prefix(columns: Sequence[Words], one: int, other: int) -> int:
    """In how many leading columns two rows with different keys agree."""
    shared = 0
    while columns[shared].item(one) == columns[shared].item(other):
        shared += 1
    return shared
