"""Interning a column of any length, in a fixed amount of memory.

Each batch of values in no order would touch most of the dictionary. So the values of all batches
wait in a file, and enter it together, in order. Until then their rows have scratch ids.
"""

from __future__ import annotations

from array import array
from bisect import bisect_left
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from itertools import accumulate, chain, pairwise
from typing import Any, NamedTuple

import numpy as np

from eav.store import dictionary
from eav.store.codec import Interner
from eav.store.decoder import objects
from eav.store.kv import KeyValue
from eav.store.spill import SpilledColumn, SpillFile
from eav.system import thresholds
from eav.values.columns import firsts
from eav.values.order import STRING
from eav.values.short_strings import factorize_joined, factorize_strings
from eav.values.types import Value
from eav.values.words import SCRATCH, Array, Words, are_ids, make_id

_BYTES_PER_VALUE = 150  # roughly what interning takes, besides a few copies of its encoding
_BLOCKS_PER_ROUND = 128


class StagedColumn:
    """Takes batches of Python objects, or arrays, and in the end gives the words of each."""

    def __init__(self, kv: KeyValue, file: SpillFile) -> None:
        self._kv = kv
        self._file = file
        self._first: list[Callable[[Interner], Words]] = []  # One batch alone needs no file.
        self._batches: list[tuple[SpilledColumn, list[_Encodings]]] = []

    def add(self, values: Sequence[Any] | Array) -> None:
        self._add(lambda codec: codec.words(values))

    def add_words(self, words: Words) -> None:
        """A batch that needs no interning."""
        self._add(lambda _: words)

    def words(self) -> Iterator[Words]:
        """The values are in the dictionary once this returns."""
        if self._first:
            return iter([self._first.pop()(_Loading(self._kv))])
        _intern(self._kv, [some for _, waiting in self._batches for some in waiting])
        return (_with_ids(column.read(), waiting) for column, waiting in self._batches)

    def _add(self, encode: Callable[[Interner], Words]) -> None:
        self._first.append(encode)
        if self._batches or len(self._first) > 1:
            while self._first:
                codec = _Postponing(self._kv, self._file)
                self._batches.append((self._file.keep(self._first.pop(0)(codec)), codec.waiting))


class _Block(NamedTuple):
    first: bytes
    weight: int  # the memory that interning it takes
    start: int
    size: int


class _Encodings:
    """Different, sorted encodings in the file. They are read once, and get their `ids` in parts."""

    def __init__(self, file: SpillFile, encodings: list[bytes]) -> None:
        self.file = file
        self.count = len(encodings)
        self.blocks: deque[_Block] = deque()
        self.ids: list[SpilledColumn] = []
        self._ahead: list[bytes] = []
        sample = encodings[:: 1 + len(encodings) // thresholds.STATISTICS_SAMPLE]
        weight = _BYTES_PER_VALUE + 3 * sum(map(len, sample)) // len(sample)
        step = 1 + thresholds.BYTES_INTERNED_AT_ONCE // _BLOCKS_PER_ROUND // weight
        for at in range(0, len(encodings), step):
            data = _packed(some := encodings[at : at + step])
            weight = _BYTES_PER_VALUE * len(some) + 3 * len(data)
            self.blocks.append(_Block(some[0], weight, file.write(data), len(data)))

    def read_below(self, pivot: bytes | None) -> list[bytes]:
        """The next encodings that are less than a pivot, or all."""
        some = self._ahead
        while self.blocks and (pivot is None or self.blocks[0].first < pivot):
            some += _unpacked(self.file.read(*self.blocks.popleft()[2:]))
        stop = len(some) if pivot is None else bisect_left(some, pivot)
        self._ahead = some[stop:]
        del some[stop:]
        return some


class _Loading(Interner):
    """Interns many short strings with few steps of Python for each."""

    def _words_of_kind(self, values: Sequence[Any], kind: type, convert: bool) -> Words:
        if kind is str and _few_repeat(values) and (found := factorize_strings(values)):
            return self.short_string_ids(found[0]).take(found[1])
        return super()._words_of_kind(values, kind, convert)

    def short_string_ids(self, encodings: list[bytes]) -> Words:
        return dictionary.intern_short_strings(self.kv, encodings)


class _Postponing(_Loading):
    """Gives scratch ids that count through the encodings that are `waiting`."""

    def __init__(self, kv: KeyValue, file: SpillFile) -> None:
        super().__init__(kv)
        self._file = file
        self.waiting: list[_Encodings] = []

    def ids_of(self, values: list[Value], encodings: list[bytes]) -> list[int]:
        if len(encodings) <= thresholds.FEW_TO_STAGE:
            return super().ids_of(values, encodings)
        ids: list[int] = dictionary.numbered(encodings, self._postpone(encodings)).tolist()
        return ids

    def short_string_ids(self, encodings: list[bytes]) -> Words:
        return make_id(STRING, self._postpone(encodings)) + np.arange(len(encodings))

    def _postpone(self, encodings: list[bytes]) -> int:
        """Returns the serial number of the first."""
        first = SCRATCH + sum(some.count for some in self.waiting)
        self.waiting.append(_Encodings(self._file, encodings))
        return first


def _few_repeat(texts: Sequence[str]) -> bool:
    """Whether there are many, of which so many differ that sorting all beats hashing them first."""
    if len(texts) < thresholds.STRING_SAMPLE:
        return False
    sample = texts[:: len(texts) // thresholds.STRING_SAMPLE]
    return 10 * len(set(sample)) > 9 * len(sample)


def _intern(kv: KeyValue, waiting: list[_Encodings]) -> None:
    """Goes through all the encodings in order, a round at a time."""
    for pivot in [*_pivots(waiting), None]:
        if not (parts := [(some, part) for some in waiting if (part := some.read_below(pivot))]):
            continue
        ids = _ids(kv, [part for _, part in parts])
        for some, part in parts:
            some.ids.append(some.file.keep(ids[: len(part)]))
            ids = ids[len(part) :]


def _pivots(waiting: list[_Encodings]) -> Iterator[bytes]:
    weight = 0
    for block in sorted(chain.from_iterable(some.blocks for some in waiting)):
        if weight >= thresholds.BYTES_INTERNED_AT_ONCE:
            yield block.first
            weight = 0
        weight += block.weight


def _ids(kv: KeyValue, parts: list[list[bytes]]) -> Words:
    """The ids of some sorted lists of encodings, end to end."""
    every = list(chain.from_iterable(parts))
    if found := factorize_joined(b"\0".join(every), len(every)):
        return dictionary.intern_short_strings(kv, found[0]).take(found[1])
    order = np.fromiter(sorted(range(len(every)), key=every.__getitem__), np.int64, len(every))
    first = firsts([ordered := objects(every).take(order)])
    different, ids = ordered[first].tolist(), np.empty(len(every), np.int64)
    # An `Interner` goes by the encodings alone, so they can stand in for the values.
    ids[order] = np.take(Interner(kv).ids_of(different, different), np.cumsum(first) - 1)
    return ids


def _with_ids(words: Words, waiting: list[_Encodings]) -> Words:
    if waiting:
        ids = np.concatenate([part.read() for some in waiting for part in some.ids])
        scratch = np.flatnonzero(are_ids(words) & (words & SCRATCH != 0))
        words[scratch] = ids.take(words.take(scratch) & (SCRATCH - 1))
    return words


def _packed(encodings: list[bytes]) -> bytes:
    """Where each starts and the last ends, followed by all of them."""
    starts = array("q", accumulate(map(len, encodings), initial=8 * len(encodings) + 8))
    return b"".join([starts, *encodings])


def _unpacked(data: bytes) -> list[bytes]:
    starts = array("q", data[: array("q", data[:8])[0]])
    return [data[start:end] for start, end in pairwise(starts)]
