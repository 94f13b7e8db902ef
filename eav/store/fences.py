"""The keys of rows as bytes that sort as they do, from which the fences of blocks are made."""

from __future__ import annotations

import struct
from collections.abc import Sequence
from functools import cache

import numpy as np

from eav.values.words import Array, Words

SIGN = 1 << 63
pack_word, _PACK_PAIR = struct.Struct(">Q").pack, struct.Struct(">2Q").pack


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
