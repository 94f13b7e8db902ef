"""One block of a sorted run: some hundred rows, stored column after column.

Each column is a base and an offset for each row (frame-of-reference coding). The offsets of a
column all take 0, 1, 2 or 4 bytes, so they can be bisected in place. A column that needs more holds
its 8-byte words themselves, with a base of 0. One that equals an earlier column, as the time of a
write often equals its commit, has no offsets of its own: its size is `COPY` plus that position.

    rows (2 bytes) | columns (4) | each column's offset size (1) | each base (8) | the offsets
"""

from __future__ import annotations

import struct
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from functools import cache
from itertools import accumulate, repeat
from operator import add
from typing import Any, TypeAlias

from eav.store.kv import CHECKSUM_BYTES, Buffer
from eav.values.words import Row

MAX_ROWS = 960  # Two blocks of rows of 2 bytes then share a page.
TYPE_CODES: dict[int, Any] = {0: "", 1: "B", 2: "H", 4: "I", 8: "q"}  # by offset size
COPY = 16
UNPACK = {size: struct.Struct(code).unpack_from for size, code in TYPE_CODES.items()}

_FIXED_BYTES, _COLUMN_BYTES = 6, 9  # of a header
_LAYOUTS_KEPT = 4096
OWN_BYTES = bytes(range(COPY)).ljust(256, b"\0")  # translates sizes to the bytes that a row takes

# (rows, columns, offset sizes, base of column 0, base of column 1, ...)
Header: TypeAlias = tuple[Any, ...]
# A stored block, its header, and the first and one past the last of some of its rows.
Piece: TypeAlias = tuple[memoryview, Header, int, int]
BASES = 3  # where the bases start in a header
# A column's bytes in its block, the code and size of an offset, and where a header has its base.
Place: TypeAlias = tuple[slice, Any, int, int]
NO_PLACE: Place = slice(0), "", 0, 0


@cache
def header_format(width: int) -> struct.Struct:
    return struct.Struct(f"<HI{width}s{width}q")


class _Layouts(dict[bytes, tuple[tuple[Any, int, int, int], ...]]):
    """By a header's offset sizes, for each column: (type code, size, header bytes, bytes before).

    In a block of `n` rows, the column starts at `header bytes + n * bytes before`.
    """

    def __missing__(self, sizes: bytes) -> tuple[tuple[Any, int, int, int], ...]:
        if len(self) >= _LAYOUTS_KEPT:
            self.clear()
        first = header_format(len(sizes)).size
        before = list(accumulate(sizes.translate(OWN_BYTES), initial=0))
        sources = [size - COPY if size >= COPY else c for c, size in enumerate(sizes)]
        self[sizes] = layout = tuple(
            (TYPE_CODES[sizes[c]], sizes[c], first, before[c]) for c in sources
        )
        return layout


LAYOUTS = _Layouts()


def open_block(record: Buffer) -> Piece:
    """All the rows of a stored block, without copying."""
    header = header_format(int.from_bytes(record[2:6], "little")).unpack_from(record)
    return memoryview(record), header, 0, header[0]


def is_well_formed(record: Buffer, width: int) -> bool:
    """Whether a record is a block of one or more rows of this width."""
    fixed = header_format(width).size + CHECKSUM_BYTES
    if len(record) < fixed:
        return False
    rows, columns, sizes, *bases = header_format(width).unpack_from(record)
    for c, size in enumerate(sizes):
        is_copy = 0 <= (k := size - COPY) < c and 0 < sizes[k] < COPY and bases[k] == bases[c]
        if size not in TYPE_CODES and not is_copy:
            return False
    length = fixed + rows * sum(sizes.translate(OWN_BYTES))
    return bool(columns == width and rows and len(record) == length)


def narrow(record: memoryview, header: Header, prefix: Sequence[int]) -> tuple[int, int]:
    """Which rows of a block start with a prefix. If none do, where they would go."""
    low, c, layout = 0, 0, LAYOUTS[header[2]]
    high = rows = header[0]
    for word in prefix:
        code, size, first, before = layout[c]
        base = header[BASES + c]
        c += 1  # noqa: SIM113 (enumerate and zip are slower)
        if size:
            first += rows * before
            offsets = record[first : first + rows * size].cast(code)
            word -= base
            low = bisect_left(offsets, word, low, high)
            if low == high or offsets[low] != word:
                return low, low
            is_repeated = low + 1 < high and offsets[low + 1] == word
            high = bisect_right(offsets, word, low, high) if is_repeated else low + 1
        elif word != base:
            return (high, high) if word > base else (low, low)
    return low, high


def row_at(record: memoryview, header: Header, at: int) -> Row:
    row: Row = ()
    rows = header[0]
    for base, (_, size, first, before) in zip(header[BASES:], LAYOUTS[header[2]]):
        if size:
            base += UNPACK[size](record, first + rows * before + at * size)[0]
        row += (base,)
    return row


def place_of(header: Header, column: int) -> Place:
    code, size, first, before = LAYOUTS[header[2]][column]
    first += header[0] * before
    return slice(first, first + header[0] * size), code, size, BASES + column


def rows_between(
    record: memoryview, header: Header, low: int, high: int, wanted: Sequence[int]
) -> list[Row]:
    """Some columns of a range of a block's rows, as tuples."""
    if high != low + 1:
        columns = columns_between(record, header, low, high, wanted)
        return list(zip(*columns)) if columns else [()] * (high - low)
    layout, row = LAYOUTS[header[2]], []
    for c in wanted:
        _, size, first, before = layout[c]
        offset = UNPACK[size](record, first + header[0] * before + low * size)[0] if size else 0
        row.append(header[BASES + c] + offset)
    return [tuple(row)]


def columns_between(
    record: memoryview, header: Header, low: int, high: int, wanted: Sequence[int]
) -> list[Iterable[int]]:
    """Some columns of a range of a block's rows, each to be read once."""
    layout = LAYOUTS[header[2]]
    columns: list[Iterable[int]] = []
    for c in wanted:
        code, size, first, before = layout[c]
        base = header[BASES + c]
        if size:
            first += header[0] * before
            offsets = record[first + low * size : first + high * size].cast(code).tolist()
            columns.append(map(add, offsets, repeat(base)) if base else offsets)
        else:
            columns.append(repeat(base, high - low))
    return columns


def word_at(piece: Piece, column: int, row: int) -> int:
    record, header, _, _ = piece
    _, size, first, before = LAYOUTS[header[2]][column]
    first += header[0] * before + row * size
    return int(header[BASES + column] + (UNPACK[size](record, first)[0] if size else 0))
