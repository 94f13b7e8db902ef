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
from functools import cache, lru_cache, partial
from itertools import accumulate, groupby, repeat
from operator import add, getitem, itemgetter, sub
from typing import Any, TypeAlias

import numpy as np

from eav.store.kv import CHECKSUM_BYTES, Buffer
from eav.values.columns import EMPTY, Columns
from eav.values.words import LOWEST, Array, Row, Words

MAX_ROWS = 960  # Two blocks of rows of 2 bytes then share a page.
TYPE_CODES: dict[int, Any] = {0: "", 1: "B", 2: "H", 4: "I", 8: "q"}  # by offset size
COPY = 16
UNPACK = {size: struct.Struct(code).unpack_from for size, code in TYPE_CODES.items()}

_FIXED_BYTES, _COLUMN_BYTES = 6, 9  # of a header
_PAGE_BYTES = 4096
_PAGE_HEADER_BYTES = 16
_NARROW_ROW_BYTES = 32
_LAYOUTS_KEPT = 4096
_OWN_BYTES = bytes(range(COPY)).ljust(256, b"\0")  # translates sizes to the bytes that a row takes
SIGN = 1 << 63
pack_word, _PACK_PAIR = struct.Struct(">Q").pack, struct.Struct(">2Q").pack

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
        before = list(accumulate(sizes.translate(_OWN_BYTES), initial=0))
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
    length = fixed + rows * sum(sizes.translate(_OWN_BYTES))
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


def gather(pieces: Sequence[Piece], wanted: Sequence[int]) -> Columns:
    """Copies some columns of the pieces out of their blocks, as words."""
    if len(pieces) <= 1:
        return _decode(pieces[0], wanted) if pieces else [EMPTY] * len(wanted)
    records, headers, lows, highs = zip(*pieces)
    counts, _, sizes, *bases = zip(*headers)
    places = list(map(_places, counts, sizes, lows, highs))
    return _joined(records, places, sizes, bases, list(map(sub, highs, lows)), wanted)


def gather_whole(records: Sequence[Buffer], width: int, wanted: Sequence[int]) -> Columns:
    """`gather` for all the rows of some blocks. It runs no Python code for each."""
    counts, _, sizes, *bases = zip(*map(header_format(width).unpack_from, records))
    return _joined(records, list(map(_places, counts, sizes)), sizes, bases, counts, wanted)


@lru_cache(maxsize=_LAYOUTS_KEPT)
def _places(rows: int, sizes: bytes, low: int = 0, high: int | None = None) -> list[slice]:
    """Where a block has each column's offsets for a range of its rows."""
    high = rows if high is None else high
    return [
        slice(first + rows * before + low * size, first + rows * before + high * size)
        for _, size, first, before in LAYOUTS[sizes]
    ]


def _joined(
    records: Sequence[Any],
    places: list[list[slice]],
    sizes: Sequence[bytes],
    bases: list[Any],
    lengths: Sequence[int],
    wanted: Sequence[int],
) -> Columns:
    """The words at some places in each of some blocks. `bases` is by column, and then by block."""
    stretches, at, columns = [], 0, []  # of blocks with one layout: that, and their rows
    for own, alike in groupby(sizes):
        stretches.append((LAYOUTS[own], sum(lengths[at : (at := at + len(list(alike)))])))
    for c in wanted:
        offsets = bytearray().join(map(getitem, records, map(itemgetter(c), places)))
        if bases[c].count(base := bases[c][0]) == len(records) and len(stretches) == 1 and offsets:
            words = np.frombuffer(offsets, stretches[0][0][c][0]).astype(np.int64, copy=False)
            columns.append(np.add(words, base, out=words) if base else words)
            continue
        words, start, at = np.array(bases[c]).repeat(lengths), 0, 0
        for layout, rows in stretches:
            code, size, _, _ = layout[c]
            if size:
                some = words[start : start + rows]
                some += np.frombuffer(offsets, code, rows, at)
            start, at = start + rows, at + rows * size
        columns.append(words)
    return columns


def _decode(piece: Piece, wanted: Sequence[int]) -> Columns:
    record, header, low, high = piece
    layout, columns = LAYOUTS[header[2]], []
    for c in wanted:
        code, size, first, before = layout[c]
        if size:
            first += header[0] * before + low * size
            words = np.frombuffer(record, code, high - low, first).astype(np.int64)
            if base := header[BASES + c]:
                words += base
        else:
            words = np.empty(high - low, np.int64)
            words.fill(header[BASES + c])
        columns.append(words)
    return columns


def frame(least: int, greatest: int, at_least: int = 0) -> tuple[int, int]:
    """The offset size and the base for a column. It leaves room for new words on both sides."""
    spread = greatest - least
    size = 8 if spread >> 32 else 4 if spread >> 16 else 2 if spread >> 8 else 1 if spread else 0
    if size < at_least:
        size = at_least
    if not size:
        return 0, least
    limit = 1 << 8 * size
    if size == 8 or (least >= 0 and greatest < limit):
        return size, 0
    return size, max(least - (limit - 1 - spread) // 2, LOWEST)


def frames(matrix: Array, like: bytes = b"") -> tuple[bytes, Sequence[int]]:
    """The sizes and bases for a block whose columns are the rows of a matrix.

    No column is narrower than in a block with the sizes `like`.
    """
    lows, highs = np.minimum.reduce(matrix, 1).tolist(), np.maximum.reduce(matrix, 1).tolist()
    least_sizes = [size for _, size, _, _ in LAYOUTS[like]] if like else repeat(0)
    own, bases = zip(*map(frame, lows, highs, least_sizes))
    sizes, ranges = bytearray(own), list(zip(lows, highs, own))
    for c, k in enumerate(map(ranges.index, ranges)):
        if k < c and own[c] and k < 256 - COPY and matrix[c].tobytes() == matrix[k].tobytes():
            sizes[c] = COPY + k
    return bytes(sizes), bases


@lru_cache(maxsize=1024)
def rows_that_fit(sizes: bytes) -> int:
    """How many rows with these offset sizes fill a block: one LMDB page, or if wide, a few."""
    header, row_bytes = header_format(len(sizes)).size, sum(sizes.translate(_OWN_BYTES))
    pages = (1 if row_bytes <= _NARROW_ROW_BYTES else 2) + header // 256
    room = pages * _PAGE_BYTES - _PAGE_HEADER_BYTES - header - CHECKSUM_BYTES
    return max(2, room // (row_bytes or 1))


def encode(matrix: Array, sizes: bytes, bases: Sequence[int]) -> bytes:
    """The payload of a block whose columns are the rows of a matrix."""
    width, rows = matrix.shape
    parts = [
        (matrix[c] - base if base else matrix[c]).astype(TYPE_CODES[size]).data
        for c, (size, base) in enumerate(zip(sizes, bases))
        if 0 < size < COPY
    ]
    return b"".join([header_format(width).pack(rows, width, sizes, *bases), *parts])


def encode_alike(columns: Sequence[Words], rows: int, sizes: bytes) -> list[bytes]:
    """The payloads of consecutive blocks of so many rows, for as long as they have these sizes."""
    matrices = [column.reshape(-1, rows) for column in columns]
    each = [list(map(frame, m.min(1).tolist(), m.max(1).tolist())) for m in matrices]
    framed = np.array(each, np.int64)  # by column and block: the size and the base
    for c, size in enumerate(sizes):
        if size >= COPY:
            framed[c, (matrices[c] == matrices[size - COPY]).all(1), 0] = size
    alike = np.equal(framed[:, :, 0].T, list(sizes)).all(1)
    count = int(np.append(alike, False).argmin())
    bases = framed[:, :count, 1]
    parts = [
        (matrix[:count] - base[:, None]).astype(TYPE_CODES[size], order="C")
        for matrix, size, base in zip(matrices, sizes, bases)
        if 0 < size < COPY
    ]
    header = partial(header_format(len(columns)).pack, rows, len(columns), sizes)
    return [b"".join([header(*base), *offsets]) for base, *offsets in zip(bases.T.tolist(), *parts)]


@cache
def key_format(width: int) -> tuple[struct.Struct, int]:
    """How to pack so many words, and their sign bits."""
    return struct.Struct(f">{width}q"), sum(SIGN << 64 * i for i in range(width))


def key_bytes(words: Sequence[int]) -> bytes:
    """Bytes that sort as the words do."""
    if (width := len(words)) == 1:
        return pack_word(words[0] + SIGN)
    if not width:
        return b""
    if width == 2:
        return _PACK_PAIR(words[0] + SIGN, words[1] + SIGN)
    packing, signs = key_format(width)
    return (int.from_bytes(packing.pack(*words)) ^ signs).to_bytes(8 * width)


def key_strings(columns: Sequence[Words]) -> Array:
    """The `key_bytes` of every row, as an array that `searchsorted` can use."""
    matrix = np.empty((len(columns[0]), len(columns)), ">u8")
    for i, column in enumerate(columns):
        matrix[:, i] = column.view(np.uint64) ^ np.uint64(SIGN)
    return matrix.view(f"S{8 * len(columns)}").ravel()
