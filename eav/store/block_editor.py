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
from typing import NamedTuple, TypeAlias

import numpy as np

from eav.store.blocks import (
    BASES,
    COPY,
    LAYOUTS,
    TYPE_CODES,
    Header,
    frame,
    narrow,
    row_at,
    rows_that_fit,
)
from eav.store.kv import CHECKSUM_BYTES, Buffer, KeyValue, add_to_number, with_checksum
from eav.store.packing import split_block
from eav.store.runs import Run
from eav.values.words import Row

_Edited: TypeAlias = bytes | bytearray
_SET_ROW_COUNT = struct.Struct("<H").pack_into


def edit_rows(kv: KeyValue, run: Run, changes: Mapping[Row, Row | None]) -> list[Row]:
    """Puts the row given for each key, or for None removes it. Each block is written once.

    Returns the rows that had those keys, in order.
    """
    previous: list[Row] = []
    keys, growth = sorted(changes), 0
    while keys:
        fence, record = run.block_for(kv, keys[0])
        stop = bisect_right(keys, run.greatest_key(fence), 1) if len(keys) > 1 else 1
        growth += _edit_block(kv, run, fence, record, keys[:stop], changes, previous)
        del keys[:stop]
    if growth:
        add_to_number(kv, run.count_key, growth)
    return previous


def _edit_block(
    kv: KeyValue,
    run: Run,
    fence: bytes,
    record: memoryview | None,
    keys: list[Row],
    changes: Mapping[Row, Row | None],
    previous: list[Row],
) -> int:
    """`edit_rows` for the sorted keys that belong in one block. Returns by how much it grew."""
    block = stored = run.empty_block if record is None else record[:-CHECKSUM_BYTES]
    header = run.header.unpack_from(block)
    before, added_to = header[0], 0
    while keys:
        row = changes[key := keys.pop(0)]
        low, high = narrow(block, header, key)
        if low < high:
            previous.append(row_at(block, header, low))
            if row == previous[-1]:
                continue
        elif row is None:
            continue
        if row is None:
            edited, added_to = _without(block, header, low), 0
        else:
            rows, put = [row], _with_row
            if keys and low == high and (alike := _in_same_gap(run, block, header, low, keys)):
                rows += filter(None, map(changes.get, keys[:alike]))
                put = _with_rows
                del keys[:alike]
            while not (edited := put(block, header, low, high, rows)):
                block = memoryview(_widened(run, block, header, rows))
                header = run.header.unpack_from(block)
            added_to = low + len(rows) if low == high else 0
        block = memoryview(edited)
        header = run.header.unpack_from(block)
    if block is stored:
        return 0
    if not (size := header[0]):
        kv.delete(fence)
    elif size <= run.capacity and size <= rows_that_fit(header[2]):
        kv.put(fence, with_checksum(fence, block.tobytes()))
    else:
        split_block(kv, run, fence, (block, header, 0, size), added_to)
    return int(size - before)


def _in_same_gap(run: Run, block: memoryview, header: Header, at: int, keys: list[Row]) -> int:
    """How many of some sorted keys come before the row at a position."""
    if at == header[0]:
        return len(keys)
    return bisect_left(keys, row_at(block, header, at)[: run.key_width])


class _ColumnKinds(NamedTuple):
    """The columns of a block by how they are stored, each starting with its position.

    Those with their `own` offsets come last first, so that editing one moves none that is yet to
    come. They go on with their entry in `LAYOUTS`, and a function that packs one offset.
    """

    own: list[tuple[int, str, int, int, int, Callable[[int], bytes]]]
    constant: list[int]
    copies: list[tuple[int, int]]  # and the column that each equals


@lru_cache(maxsize=4096)
def _column_kinds(sizes: bytes) -> _ColumnKinds:
    kinds = _ColumnKinds([], [], [])
    for c, (size, entry) in enumerate(zip(sizes, LAYOUTS[sizes])):
        if size >= COPY:
            kinds.copies.append((c, size - COPY))
        elif size:
            kinds.own.insert(0, (c, *entry, struct.Struct(entry[0]).pack))
        else:
            kinds.constant.append(c)
    return kinds


def _with_row(block: memoryview, header: Header, low: int, high: int, rows: list[Row]) -> _Edited:
    """A block with one row in place of a range of its rows. Empty if that row does not fit."""
    [row] = rows
    own, constant, copies = _column_kinds(header[2])
    edited, count, bases = bytearray(block), header[0], header[BASES:]
    for c in constant:
        if row[c] != bases[c]:
            return b""
    for c, original in copies:
        if row[c] != row[original]:
            return b""
    try:
        for c, _, size, first, before, pack in own:
            first += count * before
            edited[first + low * size : first + high * size] = pack(row[c] - bases[c])
    except struct.error:
        return b""
    if low == high:
        _SET_ROW_COUNT(edited, 0, count + 1)
    return edited


def _with_rows(block: memoryview, header: Header, low: int, high: int, rows: list[Row]) -> _Edited:
    """`_with_row` for several rows. It goes by the column."""
    own, constant, copies = _column_kinds(header[2])
    edited, count, bases = bytearray(block), header[0], header[BASES:]
    columns, added = list(zip(*rows)), len(rows)
    for c in constant:
        if columns[c].count(bases[c]) != added:
            return b""
    for c, original in copies:
        if columns[c] != columns[original]:
            return b""
    try:
        for c, code, size, first, before, pack in own:
            words, base = columns[c], bases[c]
            if words[0] is words[-1] and words.count(words[0]) == added:  # as a commit's time is
                offsets = pack(words[0] - base) * added
            else:
                shifted = map(sub, words, repeat(base)) if base else words
                offsets = struct.pack(f"{added}{code}", *shifted)
            first += count * before
            edited[first + low * size : first + high * size] = offsets
    except struct.error:
        return b""
    _SET_ROW_COUNT(edited, 0, count + added - (high - low))
    return edited


def _without(block: memoryview, header: Header, at: int) -> _Edited:
    """A block without the row at a position."""
    edited, count = bytearray(block), header[0]
    for _, _, size, first, before, _ in _column_kinds(header[2]).own:
        first += count * before + at * size
        del edited[first : first + size]
    _SET_ROW_COUNT(edited, 0, count - 1)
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
    for c, (words, base, (code, size, first, before)) in enumerate(columns):
        original = seen.setdefault((base, before if size else -1, words), c)
        if original < min(c, 256 - COPY) and sizes[original]:
            sizes.append(COPY + original)
            bases.append(bases[original])
            continue
        first += count * before
        offsets: Buffer = block[first : first + count * size]
        low, high = min(words), max(words)
        if size < 8 and (low < base or (high - base) >> 8 * size):
            if size:
                old = np.frombuffer(offsets, code).astype(np.int64) + base
                size, base = frame(min(low, int(old.min())), max(high, int(old.max())))
                offsets = (old - base).astype(TYPE_CODES[size]).tobytes()
            else:
                size, base = frame(min(low, constant := base), max(high, constant))
                offsets = struct.pack(TYPE_CODES[size], constant - base) * count
        sizes.append(size)
        bases.append(base)
        parts.append(offsets)
    return b"".join([run.header.pack(count, run.width, bytes(sizes), *bases), *parts])
