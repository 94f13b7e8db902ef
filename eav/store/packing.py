"""Cutting sorted rows into blocks that fill their pages, and choosing the fences between them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import chain, islice, pairwise
from operator import eq

import numpy as np

from eav.store.block_decoding import gather
from eav.store.block_encoding import encode, encode_alike, frame, frames
from eav.store.blocks import COPY, Piece, row_at, word_at
from eav.store.fences import key_bytes, key_strings
from eav.store.kv import Buffer, KeyValue, put_record
from eav.store.runs import Run
from eav.values.columns import Columns
from eav.values.words import HIGHEST, Row, Words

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
    while some := list(islice(blocks, _CUT_AT_ONCE)):
        fences = _fences_before(run, rows, [stop for stop, _ in some if stop < size])
        for own_fence, (_, payload) in zip([*fences, fence], some):
            put_record(kv, own_fence, payload)


def split_block(kv: KeyValue, run: Run, fence: bytes, piece: Piece, added_to: int) -> None:
    """Stores a block that has outgrown its page as several. `added_to` is where new rows end.

    As a rule the parts keep its frames, and are only sliced out of it. It is cut anew where rows
    seem to be arriving in order, or where the parts are likely to need much narrower frames.
    """
    block, header, _, size = piece
    count = -(-size // run.most_rows(header[2]))
    ranges = list(pairwise([size * i // count for i in range(count + 1)]))
    lead = len(header[2]) - len(header[2].lstrip(b"\0"))  # the first column that varies
    word = partial(word_at, piece, lead)
    least_spread = min([word(stop - 1) - word(start) for start, stop in ranges])
    narrows = not least_spread or frame(0, least_spread)[0] < header[2][lead] > 2
    in_order = added_to == size or (
        added_to >= _APPENDED_ROWS
        and word(added_to - _APPENDED_ROWS) == word(added_to - 1) != word(added_to)
    )
    if in_order or narrows:
        replace_block(kv, run, fence, gather([piece], range(run.width)), added_to)
        return
    for start, stop in ranges:
        own_fence = fence
        if stop < size:
            own_fence = fence_between(run, *(row_at(block, header, at) for at in (stop - 1, stop)))
        put_record(kv, own_fence, _sliced(run, piece, start, stop))


def _sliced(run: Run, piece: Piece, start: int, stop: int) -> bytes:
    """The payload of a block that has a range of the rows of another, in the same frames."""
    block, header, _, _ = piece
    parts: list[Buffer] = [run.header.pack(stop - start, *header[1:])]
    at = run.header.size
    for size in header[2]:
        if 0 < size < COPY:
            parts.append(block[at + start * size : at + stop * size])
            at += header[0] * size
    return b"".join(parts)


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
        fit = run.most_rows(sizes)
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
    return fence_between(run, row_of(columns, row - 1), row_of(columns, row))


def _fences_before(run: Run, columns: Sequence[Words], rows: list[int]) -> list[bytes]:
    """`fence_before` for each of some rows."""
    if len(rows) < _FEW_BLOCKS:
        return [fence_before(run, columns, row) for row in rows]
    keys, places = columns[: run.key_width], np.array(rows)
    below, above = (np.array([column[at] for column in keys]) for at in (places - 1, places))
    beyond = np.arange(len(keys))[:, None] - (below != above).argmax(0)  # the first that differs
    words = np.where(beyond > 0, HIGHEST, above - (beyond == 0))
    strings = key_strings(list(words))
    return [run.prefix + key for key in strings.view(f"V{strings.itemsize}").tolist()]


def fence_between(run: Run, below: Row, above: Row) -> bytes:
    """A fence between two neighbouring rows. The lower gets all the keys of its own prefix."""
    shared = _shared_prefix(below, above)
    words = [*above[:shared], above[shared] - 1, *[HIGHEST] * (run.key_width - shared - 1)]
    return run.prefix + key_bytes(words)


def row_of(columns: Sequence[Words], at: int) -> Row:
    return tuple([column.item(at) for column in columns])


def _ends_a_group(columns: Columns, row: int) -> bool:
    """Whether many rows before this one share a longer prefix than they do with it."""
    if row < _APPENDED_ROWS:
        return False
    earlier, last, following = (row_of(columns, row + step) for step in (-_APPENDED_ROWS, -1, 0))
    return _shared_prefix(earlier, last) > _shared_prefix(last, following)


def _shared_prefix(one: Row, other: Row) -> int:
    """In how many leading columns two different rows agree."""
    return list(map(eq, one, other)).index(False)
