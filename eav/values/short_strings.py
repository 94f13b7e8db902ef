"""Sorting the encodings of many short strings as rows of words, not as Python objects."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from eav.values.columns import Columns, ascends, firsts, sort_order, take
from eav.values.order import STRING
from eav.values.words import LOWEST, Words

LONGEST = 96  # bytes

# For a word of which so many bytes belong to the string, the mask that keeps those.
_MASKS = np.array([(1 << 64) - (1 << 64 - 8 * n) for n in range(9)], np.uint64).view(np.int64)


def factorize_strings(texts: Sequence[str]) -> tuple[list[bytes], Words] | None:
    """`factorize_joined` for some strings."""
    joined = "\x05" + "\0\x05".join(texts)
    return factorize_joined(joined.encode("utf-8", "surrogatepass"), len(texts))


def factorize_joined(data: bytes, count: int) -> tuple[list[bytes], Words] | None:
    """The different encodings, sorted, and the position among them of each that was given.

    `data` has so many, with a NUL between each two. None unless all are of short strings without
    a NUL.
    """
    if (columns := _as_words(data, count)) is None:
        return None
    varying = [column for column in columns if column.min() < column.max()] or columns[:1]
    order = sort_order(varying[:2])  # These nearly always decide.
    ordered = take(columns, order)
    if len(varying) > 2 and not ascends(ordered, strictly=False):
        ordered = take(columns, order := sort_order(varying))
    first = firsts(ordered)
    codes = np.empty(count, np.int64)
    codes[order] = np.cumsum(first) - 1
    matrix = np.empty((int(codes[order[-1]]) + 1, len(columns)), ">i8")
    for i, column in enumerate(ordered if len(matrix) == count else take(ordered, first)):
        matrix[:, i] = column ^ LOWEST
    return matrix.view(f"S{8 * len(columns)}").ravel().tolist(), codes


def _as_words(data: bytes, count: int) -> Columns | None:
    """Each encoding padded with NUL, as words that sort as its bytes do."""
    if len(data) > count * (LONGEST + 1):
        return None
    padded = np.frombuffer(data + bytes(LONGEST + 8), np.uint8)
    ends = np.flatnonzero(padded[: len(data) + 1] == 0)
    if len(ends) != count:
        return None
    starts = np.concatenate([[0], ends[:-1] + 1])
    lengths = ends - starts
    if (longest := int(lengths.max())) > LONGEST or (padded.take(starts) != STRING).any():
        return None
    words = np.ndarray(len(padded) - 7, ">i8", padded, strides=(1,))  # one from every byte on
    return [
        words[starts + at] & _MASKS.take(lengths - at, mode="clip") ^ LOWEST
        for at in range(0, longest, 8)
    ]
