"""Changing a few rows of a run, without turning the others into words.

New rows that fit the bases and offset sizes of their block are spliced into its bytes.
"""

from __future__ import annotations

import struct
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Mapping
from functools import lru_cache
from itertools import repeat
from operator import sub
from typing import NamedTuple

import numpy as np

from eav.store.block_encoding import frame, rows_that_fit
from eav.store.blocks import BASES, COPY, LAYOUTS, TYPE_CODES, Header, header_format, narrow, row_at
from eav.store.kv import CHECKSUM_BYTES, Buffer, KeyValue, add_to_number, with_checksum
from eav.store.packing import split_block
from eav.store.runs import Run
from eav.values.words import Row

_SET_ROW_COUNT = struct.Struct("<H").pack_into


def edit_row(kv: KeyValue, run: Run, key: Row, row: Row | None) -> list[Row]:
    """`edit_rows` for one key. Returns the row that had it, if any did."""
    previous: list[Row] = []
    fence, record = run.block_for(kv, key)
    block = run.empty_block if record is None else record[:-CHECKSUM_BYTES]
    if (growth := _edit_one(kv, run, fence, block, key, row, previous)) is None:
        growth = _edit_block(kv, run, fence, block, [key], {key: row}, previous)
    if growth:
        add_to_number(kv, run.count_key, growth)
    return previous


def edit_rows(
    kv: KeyValue, run: Run, changes: Mapping[Row, Row | None], previous: list[Row] | None = None
) -> None:
    """Puts the row given for each key, or for None removes it. Each block is written once.

    The rows that had those keys are added to `previous`, in order.
    """
    keys, growth = sorted(changes), 0
    while keys:
        fence, record = run.block_for(kv, key := keys[0])
        block = run.empty_block if record is None else record[:-CHECKSUM_BYTES]
        stop = bisect_right(keys, run.greatest_key(fence), 1) if len(keys) > 1 else 1
        grown = _edit_one(kv, run, fence, block, key, changes[key], previous) if stop == 1 else None
        if grown is None:
            grown = _edit_block(kv, run, fence, block, keys[:stop], changes, previous)
        growth += grown
        del keys[:stop]
    if growth:
        add_to_number(kv, run.count_key, growth)


def _edit_one(
    kv: KeyValue,
    run: Run,
    fence: bytes,
    block: memoryview,
    key: Row,
    row: Row | None,
    previous: list[Row] | None,
) -> int | None:
    """The common case of `_edit_block`: one key, and a block that keeps its shape. Else None."""
    header = run.header.unpack_from(block)
    low, high = narrow(block, header, key)
    if row is None:
        edited = _without(block, header, low) if low < high and header[0] > 1 else None
    else:
        has_room = low < high or run.capacity > header[0] < rows_that_fit(header[2])
        edited = _with_row(block, header, low, high, row) if has_room else None
    if not edited:
        return None
    if low < high and previous is not None:
        previous.append(old := row_at(block, header, low))
        if old == row:
            return 0
    kv.put(fence, with_checksum(fence, edited))
    return 1 if low == high else 0 if row else -1


def _edit_block(
    kv: KeyValue,
    run: Run,
    fence: bytes,
    stored: memoryview,
    keys: list[Row],
    changes: Mapping[Row, Row | None],
    previous: list[Row] | None,
) -> int:
    """`edit_rows` for the sorted keys that belong in one block. Returns by how much it grew."""
    block, header = stored, run.header.unpack_from(stored)
    before, added_to = header[0], 0
    edited: bytearray | None
    while keys:
        row = changes[key := keys.pop(0)]
        low, high = narrow(block, header, key)
        old = None
        if low < high and previous is not None:
            previous.append(old := row_at(block, header, low))
        if row is None and low < high:
            edited, added_to = _without(block, header, low), 0
        elif row is not None and row != old:
            rows = [row]
            if keys and low == high and (alike := _in_same_gap(run, block, header, low, keys)):
                rows += filter(None, map(changes.get, keys[:alike]))
                del keys[:alike]
            while not (edited := _with_rows(block, header, low, high, rows)):
                block = memoryview(_widened(run, block, header, rows))
                header = run.header.unpack_from(block)
            added_to = low + len(rows) if low == high else 0
        else:
            continue
        block = memoryview(edited)
        header = run.header.unpack_from(block)
    if block is stored:
        return 0
    if not (size := header[0]):
        kv.delete(fence)
    elif size <= run.most_rows(header[2]):
        kv.put(fence, with_checksum(fence, block))
    else:
        split_block(kv, run, fence, (block, header, 0, size), added_to)
    return int(size - before)


def _in_same_gap(run: Run, block: memoryview, header: Header, at: int, keys: list[Row]) -> int:
    """How many of some sorted keys come before the row at a position."""
    if at == header[0]:
        return len(keys)
    return bisect_left(keys, row_at(block, header, at)[: run.key_width])


class _ColumnKinds(NamedTuple):
    """The columns of a block by how they are stored, each starting with its position."""

    own: list[tuple[int, int, Callable[[int], bytes]]]  # the size of an offset, and how to pack one
    constant: list[int]
    copies: list[tuple[int, int]]  # the column that each equals
    header_bytes: int


@lru_cache(maxsize=4096)
def _column_kinds(sizes: bytes) -> _ColumnKinds:
    kinds = _ColumnKinds([], [], [], header_format(len(sizes)).size)
    for c, size in enumerate(sizes):
        if size >= COPY:
            kinds.copies.append((c, size - COPY))
        elif size:
            kinds.own.append((c, size, struct.Struct(TYPE_CODES[size]).pack))
        else:
            kinds.constant.append(c)
    return kinds


def _with_row(block: memoryview, header: Header, low: int, high: int, row: Row) -> bytearray | None:
    """A block with a row in place of a range of its rows, or None if the row does not fit."""
    own, constant, copies, at = _column_kinds(header[2])
    edited, count, bases = bytearray(block), header[0], header[BASES:]
    for c in constant:
        if row[c] != bases[c]:
            return None
    for c, original in copies:
        if row[c] != row[original]:
            return None
    if low == high:
        _SET_ROW_COUNT(edited, 0, count := count + 1)
    try:
        for c, size, pack in own:
            edited[at + low * size : at + high * size] = pack(row[c] - bases[c])
            at += count * size
    except struct.error:
        return None
    return edited


def _with_rows(
    block: memoryview, header: Header, low: int, high: int, rows: list[Row]
) -> bytearray | None:
    """`_with_row` for any number of rows. It goes by the column."""
    if (added := len(rows)) == 1:
        return _with_row(block, header, low, high, rows[0])
    own, constant, copies, at = _column_kinds(header[2])
    edited, bases, columns = bytearray(block), header[BASES:], list(zip(*rows))
    for c in constant:
        if columns[c].count(bases[c]) != added:
            return None
    for c, original in copies:
        if columns[c] != columns[original]:
            return None
    _SET_ROW_COUNT(edited, 0, count := header[0] + added - (high - low))
    try:
        for c, size, pack in own:
            words, base = columns[c], bases[c]
            if words[0] is words[-1] and words.count(words[0]) == added:  # as a commit's time is
                offsets = pack(words[0] - base) * added
            else:
                shifted = map(sub, words, repeat(base)) if base else words
                offsets = struct.pack(f"{added}{TYPE_CODES[size]}", *shifted)
            edited[at + low * size : at + high * size] = offsets
            at += count * size
    except struct.error:
        return None
    return edited


def _without(block: memoryview, header: Header, row: int) -> bytearray:
    """A block without the row at a position."""
    own, _, _, at = _column_kinds(header[2])
    edited = bytearray(block)
    _SET_ROW_COUNT(edited, 0, count := header[0] - 1)
    for _, size, _ in own:
        del edited[at + row * size : at + (row + 1) * size]
        at += count * size
    return edited


def _widened(run: Run, block: memoryview, header: Header, rows: list[Row]) -> bytes:
    """A block with the same rows, in frames that also fit some others."""
    count, sizes = header[0], bytearray()
    bases: list[int] = []
    parts: list[Buffer] = []
    seen: dict[tuple[int, int, Row], int] = {}  # A column that is like an earlier one stays so.
    if not count:
        header = 0, run.width, bytes(run.width), *rows[0]
    columns = zip(zip(*rows), header[BASES:], LAYOUTS[header[2]])
    for c, (words, base, (_, size, first, before)) in enumerate(columns):
        original = seen.setdefault((base, before if size else -1, words), c)
        if original < min(c, 256 - COPY) and sizes[original]:
            sizes.append(COPY + original)
            bases.append(bases[original])
            continue
        first += count * before
        offsets: Buffer = block[first : first + count * size]
        low, high = min(words), max(words)
        if size < 8 and (low < base or (high - base) >> 8 * size):
            offsets, size, base = _reframed(offsets, count, size, base, low, high)
        sizes.append(size)
        bases.append(base)
        parts.append(offsets)
    return b"".join([run.header.pack(count, run.width, bytes(sizes), *bases), *parts])


def _reframed(
    offsets: Buffer, count: int, size: int, base: int, low: int, high: int
) -> tuple[bytes, int, int]:
    """The offsets, size and base of a column, in a frame that also covers a range of words."""
    if not size:
        size, new_base = frame(min(low, base), max(high, base))
        return struct.pack(TYPE_CODES[size], base - new_base) * count, size, new_base
    old = np.frombuffer(offsets, TYPE_CODES[size])
    least, greatest = base + old.item(old.argmin()), base + old.item(old.argmax())
    size, new_base = frame(min(low, least), max(high, greatest))
    words = np.add(old, base - new_base, dtype=np.int64)
    return words.astype(TYPE_CODES[size]).tobytes(), size, new_base
