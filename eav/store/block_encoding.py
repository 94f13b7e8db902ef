"""From columns of words to blocks: choosing each column's frame, and packing its offsets."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache, partial
from itertools import repeat

import numpy as np

from eav.store.blocks import COPY, LAYOUTS, OWN_BYTES, TYPE_CODES, header_format
from eav.store.kv import CHECKSUM_BYTES
from eav.values.words import LOWEST, Array, Words

_PAGE_BYTES = 4096
_PAGE_HEADER_BYTES = 16
_NARROW_ROW_BYTES = 32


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
    header, row_bytes = header_format(len(sizes)).size, sum(sizes.translate(OWN_BYTES))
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
