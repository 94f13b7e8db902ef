"""Kernels on tables held as columns of words: packing, sorting and removing duplicates.

Several columns are sorted by packing them into one word, which is many times faster than
`np.lexsort` or `np.unique`.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import chain
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from eav.values.words import Array, Row, Words

Columns: TypeAlias = list[Words]
Mask: TypeAlias = NDArray[np.bool_]

EMPTY: Words = np.empty(0, np.int64)
_BITS = 63
_SAMPLE = 1 << 14
_MIX = np.uint64(0x9E3779B97F4A7C15)
_FOLD = np.uint64(29)


def to_columns(rows: Sequence[Row], width: int) -> Columns:
    flat = np.fromiter(chain.from_iterable(rows), np.int64, len(rows) * width)
    return list(flat.reshape(len(rows), width).T.copy())


def to_rows(columns: Sequence[Words]) -> list[Row]:
    return list(zip(*[column.tolist() for column in columns]))


def concatenate(parts: Sequence[Sequence[Words]], width: int) -> Columns:
    if len(parts) == 1:
        return list(parts[0])
    return [np.concatenate([EMPTY, *(part[i] for part in parts)]) for i in range(width)]


def take(columns: Sequence[Words], which: Array) -> Columns:
    """The rows that a mask or an array of positions picks."""
    positions = np.flatnonzero(which) if which.dtype == np.bool_ else which
    return [column.take(positions) for column in columns]


def firsts(columns: Sequence[Array]) -> Mask:
    """Marks each row that differs from the one before it."""
    mask = np.ones(len(columns[0]), np.bool_)
    np.not_equal(columns[0][1:], columns[0][:-1], out=mask[1:])
    for column in columns[1:]:
        mask[1:] |= column[1:] != column[:-1]
    return mask


def is_sorted(words: Array) -> bool:
    return bool((words[1:] >= words[:-1]).all())


def ascends(columns: Sequence[Words]) -> bool:
    """Whether each row is greater than the one before. Unsorted rows are mostly told at once."""
    if not is_sorted(columns[0][:64]) or not is_sorted(columns[0]):
        return False
    tied = columns[0][1:] == columns[0][:-1]
    for column in columns[1:]:
        if not tied.any():
            break
        if (tied & (column[1:] < column[:-1])).any():
            return False
        tied &= column[1:] == column[:-1]
    return not tied.any()


def ranges(starts: Words, counts: Words) -> Words:
    """`arange(start, start + count)` for each pair, end to end."""
    ends = np.cumsum(counts)
    positions: Words = np.repeat(starts - ends + counts, counts)
    positions += np.arange(len(positions))
    return positions


def distinct(words: Words) -> Words:
    """The different words of a column, sorted."""
    ordered = np.sort(words)
    return ordered[firsts([ordered])]


def factorize(words: Words) -> tuple[Words, Words]:
    """The different words, sorted, and the position among them of each word of the column."""
    if not len(words):
        return EMPTY, EMPTY
    low, high = int(words.min()), int(words.max())
    if high - low < 4 * len(words):
        offsets = words - low
        present = np.zeros(high - low + 1, np.bool_)
        present[offsets] = True
        return np.flatnonzero(present) + low, (np.cumsum(present) - 1).take(offsets)
    if len(words) > _SAMPLE and 2 * len(distinct(words[:: len(words) // _SAMPLE])) < _SAMPLE:
        different = distinct(words)
        return different, _positions(different, words)
    bits = (high - low).bit_length()
    fits = bits + len(words).bit_length() <= _BITS
    order = _stable_order(words - low, bits) if fits else np.argsort(words)
    ordered = words.take(order)
    first = firsts([ordered])
    codes = np.empty(len(words), np.int64)
    codes[order] = np.cumsum(first) - 1
    return ordered[first], codes


def _positions(different: Words, words: Words) -> Words:
    """`different.searchsorted(words)`, by a hash table; only the rare collisions are searched."""
    bits = min(len(different).bit_length() + 5, 22)
    table = np.zeros(1 << bits, np.int64)
    table[hashes([different], bits)] = np.arange(len(different))
    positions: Words = table.take(hashes([words], bits))
    collided = np.flatnonzero(different.take(positions) != words)
    positions[collided] = different.searchsorted(words.take(collided))
    return positions


def hashes(columns: Sequence[Words], bits: int) -> Words:
    """A number of so many bits for each row, evenly spread."""
    mixed = columns[0].view(np.uint64) * _MIX
    for column in columns[1:]:
        mixed ^= mixed >> _FOLD
        mixed += column.view(np.uint64)
        mixed *= _MIX
    mixed ^= mixed >> _FOLD
    mixed *= _MIX
    mixed >>= np.uint64(64 - bits)
    return mixed.view(np.int64)


def pack(columns: Sequence[Words]) -> tuple[Words, int]:
    """One word per row, ordered and equal as the rows are, and how many bits those words use.

    A column goes in by its range where that fits, and otherwise by its rank. There must be rows.
    """
    packed, used = None, 0
    for column in columns:
        low = int(column.min())
        bits = (int(column.max()) - low).bit_length()
        if not bits:
            continue
        if used + bits > _BITS:
            column, bits, low = *_ranks(column), 0
        if packed is not None and used + bits > _BITS:
            packed, used = _ranks(packed)
        packed = column - low if packed is None else (packed << bits) | (column - low)
        used += bits
    return (np.zeros(len(columns[0]), np.int64) if packed is None else packed), used


def _ranks(words: Words) -> tuple[Words, int]:
    different, codes = factorize(words)
    return codes, (len(different) - 1).bit_length()


def _stable_order(packed: Words, bits: int) -> Words:
    """Sorts words with their positions in the low bits: numpy sorts far faster than it argsorts."""
    shift = len(packed).bit_length()
    if bits + shift > _BITS:
        packed, _ = _ranks(packed)
    tagged = (packed << shift) | np.arange(len(packed))
    tagged.sort()
    tagged &= (1 << shift) - 1
    return tagged


def sort_order(columns: Sequence[Words]) -> Words:
    """The stable permutation that sorts rows by their words."""
    if ascends(columns):
        return np.arange(len(columns[0]))
    packed, bits = pack(columns)
    return np.arange(len(packed)) if is_sorted(packed) else _stable_order(packed, bits)


def sort_unique(columns: Sequence[Words]) -> Columns:
    """The different rows, sorted by their words."""
    if ascends(columns):
        return list(columns)
    lows = [int(column.min()) for column in columns]
    widths = [(int(column.max()) - low).bit_length() for column, low in zip(columns, lows)]
    keys, ranked = list(columns), {}
    for i in sorted(range(len(keys)), key=lambda i: -widths[i]):
        if len(keys) > 1 and sum(widths) > _BITS:
            ranked[i], keys[i] = factorize(columns[i])
            lows[i], widths[i] = 0, (len(ranked[i]) - 1).bit_length()
    if sum(widths) > _BITS:
        if len(keys) == 1:
            return [distinct(keys[0])]
        packed, bits = pack(keys)
        order = _stable_order(packed, bits)
        return take(columns, order[firsts([packed.take(order)])])
    packed = keys[0] - lows[0]
    for key, low, width in zip(keys[1:], lows[1:], widths[1:]):
        packed <<= width
        packed += key
        packed -= low
    packed.sort()
    if not (first := firsts([packed])).all():
        packed = packed[first]
    unpacked = []
    for i in reversed(range(len(keys))):
        key = packed & ((1 << widths[i]) - 1) if i else packed
        if i:
            packed >>= widths[i]
        key += lows[i]
        unpacked.append(ranked[i].take(key) if i in ranked else key)
    return unpacked[::-1]


def last_per_key(columns: Sequence[Words], key_width: int) -> Columns:
    """Rows sorted by their first `key_width` columns, keeping the last row given for each key."""
    if key_width == len(columns):
        return sort_unique(columns)
    if not key_width or not len(columns[0]):
        return [column[-1:] for column in columns]
    if ascends(columns[:key_width]):
        return list(columns)
    order = sort_order(columns[:key_width])
    last = np.roll(firsts(take(columns[:key_width], order)), -1)
    return take(columns, order[last])
