"""Kernels on tables held as columns of words: sorting, numbering and removing duplicates.

Several columns are sorted by packing them into one word, which is many times faster than
`np.lexsort` or `np.unique`.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import chain
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from eav.system import threads, thresholds
from eav.values.words import Array, Row, Words

Columns: TypeAlias = list[Words]
Mask: TypeAlias = NDArray[np.bool_]

EMPTY: Words = np.empty(0, np.int64)
_BITS = 63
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
    if len(positions) >= 2 * thresholds.ROWS_SORTED_PER_THREAD and len(columns) > 1:
        return threads.run_together([partial(_take_one, c, positions) for c in columns])
    return [column.take(positions) for column in columns]


def _take_one(column: Words, positions: Array) -> Words:
    return column.take(positions)


def firsts(columns: Sequence[Array]) -> Mask:
    """Marks each row that differs from the one before it."""
    mask = np.ones(len(columns[0]), np.bool_)
    np.not_equal(columns[0][1:], columns[0][:-1], out=mask[1:])
    for column in columns[1:]:
        mask[1:] |= column[1:] != column[:-1]
    return mask


def is_sorted(words: Array) -> bool:
    """Checks the first few words first, since most unsorted columns fail there."""
    return all((part[1:] >= part[:-1]).all() for part in (words[:64], words))


def ascends(columns: Sequence[Words], strictly: bool = True) -> bool:
    """Whether each row is greater than the one before, or unless `strictly` equal to it."""
    if not is_sorted(columns[0]):
        return False
    tied = columns[0][1:] == columns[0][:-1]
    for column in columns[1:]:
        if not tied.any():
            break
        if (tied & (column[1:] < column[:-1])).any():
            return False
        tied &= column[1:] == column[:-1]
    return not (strictly and tied.any())


def ranges(starts: Words, counts: Words) -> Words:
    """`arange(start, start + count)` for each pair, end to end."""
    ends = np.cumsum(counts)
    positions: Words = np.repeat(starts - ends + counts, counts)
    positions += np.arange(len(positions))
    return positions


def runs(starts: Words, bounds: Words, step: int = 0) -> Words:
    """Run `i` fills `bounds[i]:bounds[i + 1]`, going up from `starts[i]` by `step`. None is empty.

    It sums differences, since `np.repeat` holds the GIL, and is faster only for long runs.
    """
    if not step and bounds[-1] >= thresholds.LONG_RUN * len(starts):
        return starts.repeat(bounds[1:] - bounds[:-1])
    jumps = starts[1:] - starts[:-1]
    if step:
        jumps -= step * (bounds[1:-1] - bounds[:-2] - 1)
    words = np.empty(bounds[-1], np.int64)
    words.fill(step)
    words[0], words[bounds[1:-1]] = starts[0], jumps
    return words.cumsum()


def sort(words: Array) -> None:
    """Sorts in place. A long column is first split at medians, into a part for each thread."""
    if len(words) < 2 * thresholds.ROWS_SORTED_PER_THREAD:
        words.sort()
        return
    most = min(threads.current.get().size, len(words) // thresholds.ROWS_SORTED_PER_THREAD)
    parts = [words]
    while 2 * len(parts) <= most:
        threads.run_together([partial(part.partition, len(part) // 2) for part in parts])
        parts = [half for part in parts for half in np.split(part, [len(part) // 2])]
    threads.run_together([part.sort for part in parts])


def distinct(words: Words) -> Words:
    """The different words of a column, sorted."""
    ordered = words.copy()
    sort(ordered)
    return ordered[firsts([ordered])]


def factorize(words: Words) -> tuple[Words, Words]:
    """The different words, sorted, and the position among them of each word of the column."""
    if not len(words):
        return EMPTY, EMPTY
    low, high = int(words.min()), int(words.max())
    if low == high:
        return words[:1].copy(), np.zeros(len(words), np.int64)
    if high - low < 4 * len(words):
        offsets = words - low
        present = np.zeros(high - low + 1, np.bool_)
        present[offsets] = True
        return np.flatnonzero(present) + low, (np.cumsum(present) - 1).take(offsets)
    if (
        len(words) > thresholds.FACTORIZE_SAMPLE
        and 2 * len(distinct(words[:: len(words) // thresholds.FACTORIZE_SAMPLE]))
        < thresholds.FACTORIZE_SAMPLE
    ):
        different = distinct(words)
        return different, _positions(different, words)
    order = sort_order([words])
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


def locate(sought: Sequence[Words], among: Sequence[Words]) -> Words:
    """The position among some rows of one that equals each sought row, or -1."""
    size = len(among[0])
    if not size or not len(sought[0]):
        return np.full(len(sought[0]), -1)
    examples, codes = number_rows(concatenate([among, sought], len(among)))
    positions = np.full(len(examples), -1)
    positions[codes[:size]] = np.arange(size)
    return positions.take(codes[size:])


def number_rows(columns: Sequence[Words]) -> tuple[Words, Words]:
    """The position of one example of each distinct row, and the group of each row."""
    if len(columns) == 1:
        different, codes = factorize(columns[0])
        examples = np.empty(len(different), np.int64)
        examples[codes] = np.arange(len(codes))
        return examples, codes
    order = sort_order(columns)
    first = firsts(take(columns, order))
    codes = np.empty(len(order), np.int64)
    codes[order] = np.cumsum(first) - 1
    return order[first], codes


def sort_order(columns: Sequence[Words]) -> Words:
    """The stable permutation that sorts rows by their words.

    numpy sorts far faster than it argsorts, so this sorts digits with positions in their low bits:
    one pass if the ranges of the columns leave room for those, and otherwise a few.
    """
    positions = np.arange(len(columns[0]))
    if ascends(columns):
        return positions
    while columns and is_sorted(columns[-1]):  # A stable sort keeps these in order by itself.
        columns = columns[:-1]
    shift, order = len(positions).bit_length(), None
    for digit in _digits(columns, _BITS - shift):
        tagged = (digit if order is None else digit.take(order)) << shift
        tagged |= positions
        sort(tagged)
        tagged &= (1 << shift) - 1
        order = tagged if order is None else order.take(tagged)
    return positions if order is None else order


def _digits(columns: Sequence[Words], size: int) -> Iterator[Words]:
    """Each row as one long number, cut into digits of `size` bits, the lowest first."""
    digit, used = EMPTY, 0
    for column in reversed(columns):
        low = int(column.min())
        bits = (int(column.max()) - low).bit_length()
        rest: Array | None = (column - low).view(np.uint64) if bits else None
        while rest is not None:
            taken = min(bits, size - used)
            part = (rest if taken == bits else rest & ((1 << taken) - 1)).view(np.int64)
            digit = digit | (part << used) if used else part
            rest = None if taken == bits else rest >> taken
            bits, used = bits - taken, used + taken
            if used == size:
                yield digit
                used = 0
    if used:
        yield digit


def sort_unique(columns: Sequence[Words]) -> Columns:
    """The different rows, sorted by their words."""
    if ascends(columns):
        return list(columns)
    packing = _Packing([(int(column.min()), int(column.max())) for column in columns])
    keys, ranked = list(columns), {}
    for i in sorted(range(len(keys)), key=lambda i: -packing.widths[i]):
        if len(keys) > 1 and not packing.fits():
            ranked[i], keys[i] = factorize(columns[i])
            packing.lows[i], packing.widths[i] = 0, (len(ranked[i]) - 1).bit_length()
    if not packing.fits():
        if len(keys) == 1:
            return [distinct(keys[0])]
        ordered = take(columns, sort_order(keys))
        return take(ordered, firsts(ordered))
    packed: Array = packing.pack(keys)
    if sum(packing.widths) <= 32:  # These sort twice as fast as whole words.
        packed = packed.astype(np.uint32)
    sort(packed)
    if not (first := firsts([packed])).all():
        packed = packed.compress(first)
    keys = packing.unpack(packed.astype(np.int64, copy=False))
    for i, different in ranked.items():
        keys[i] = different.take(keys[i])
    return keys


class _Packing:
    """Rows as single words that sort as they do, given the least and greatest of each column."""

    def __init__(self, bounds: Sequence[tuple[int, int]]) -> None:
        self.lows = [low for low, _ in bounds]
        self.widths = [(high - low).bit_length() for low, high in bounds]

    def fits(self) -> bool:
        return sum(self.widths) <= _BITS

    def pack(self, columns: Sequence[Words]) -> Words:
        packed = columns[0] - self.lows[0]
        for column, low, width in zip(columns[1:], self.lows[1:], self.widths[1:]):
            packed <<= width
            packed += column
            packed -= low
        return packed

    def unpack(self, packed: Words) -> Columns:
        """`packed` itself becomes the first column."""
        columns = []
        for low, width in zip(self.lows[:0:-1], self.widths[:0:-1]):
            columns.append(packed & ((1 << width) - 1))
            columns[-1] += low
            packed >>= width
        packed += self.lows[0]
        return [packed, *reversed(columns)]


def narrowed(column: Words) -> tuple[int, Array]:
    """Some words as a base and offsets. The base is round if it can be, and so often the same."""
    low, high = int(column.min()), int(column.max())
    if high - low >= 1 << 32:
        return 0, column
    dtype = np.uint16 if high - low < 1 << 16 else np.uint32
    most = int(np.iinfo(dtype).max)
    base = low & ~most if high <= low | most else low
    return base, (column - base if base else column).astype(dtype)


def all_differ(columns: Sequence[Words]) -> bool:
    return len(sort_unique(columns)[0]) == len(columns[0])


def last_per_key(columns: Sequence[Words], key_width: int) -> Columns:
    """Rows sorted by their first `key_width` columns, keeping the last row given for each key."""
    if key_width == len(columns):
        return sort_unique(columns)
    if not key_width or not len(columns[0]):
        return [column[-1:] for column in columns]
    if ascends(columns[:key_width]):
        return list(columns)
    if all(column.min() == column.max() for column in columns[key_width:]):
        keys = sort_unique(columns[:key_width])
        return keys + [column[: len(keys[0])] for column in columns[key_width:]]
    order = sort_order(columns[:key_width])
    last = np.roll(firsts(take(columns[:key_width], order)), -1)
    return take(columns, order[last])
