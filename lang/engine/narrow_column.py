"""Growing columns of words, held in fewer bytes while their range or their variety allows."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import TypeAlias

import numpy as np

from eav.values.columns import distinct, firsts, hashes
from eav.values.words import Array, Words

_COPIED_AT_ONCE = 1 << 16
_DICTIONARY_WORDS = 1 << 16
_HASH_BITS = 19


class NarrowColumn(ABC):
    """A small integer stands for each word. It is read as an array of words is."""

    def __init__(self, size: int, dtype: type) -> None:
        self._items: Array = np.zeros(size, dtype)

    def __len__(self) -> int:
        return len(self._items)

    def __getitem__(self, rows: slice) -> Words:
        return self._decode(self._items[rows])

    def take(self, positions: Array) -> Words:
        return self._decode(self._items.take(positions))

    def write(self, used: int, words: Words) -> bool:
        """Puts some words after the first `used`, unless it has no integer for one of them."""
        if (items := self._encode(words)) is None:
            return False
        if (needed := used + len(words)) > len(self):
            larger = np.zeros(max(needed, 2 * len(self)), self._items.dtype)
            larger[:used] = self._items[:used]
            self._items = larger
        self._items[used:needed] = items
        return True

    @abstractmethod
    def _encode(self, words: Words) -> Array | None: ...

    @abstractmethod
    def _decode(self, items: Array) -> Words: ...


class OffsetColumn(NarrowColumn):
    """Words as signed offsets from a base."""

    def __init__(self, size: int, dtype: type, base: int) -> None:
        super().__init__(size, dtype)
        self._base = base

    def _encode(self, words: Words) -> Array | None:
        reach = 1 << (8 * self._items.itemsize - 1)
        fits = self._base - reach <= int(words.min()) and int(words.max()) < self._base + reach
        return words - self._base if fits else None

    def _decode(self, items: Array) -> Words:
        words = items.astype(np.int64)
        words += self._base
        return words


class DictionaryColumn(NarrowColumn):
    """Few different words, as two-byte codes. A hash finds most codes, and a search the rest."""

    def __init__(self, size: int, first: int) -> None:
        super().__init__(size, np.uint16)
        self._words = self._sorted = np.array([first], np.int64)
        self._sorted_codes = np.zeros(1, np.int64)
        self._by_hash = np.zeros(1 << _HASH_BITS, np.uint16)

    def _encode(self, words: Words) -> Array | None:
        codes: Array = self._by_hash.take(hashes([words], _HASH_BITS))
        missed = np.flatnonzero(self._words.take(codes) != words)
        sought = words.take(missed)
        different = distinct(sought[firsts([sought])])
        known = self._sorted.take(self._sorted.searchsorted(different), mode="clip") == different
        if len(new := different[~known]):
            if len(self._words) + len(new) > _DICTIONARY_WORDS:
                return None
            self._add(new)
            return self._encode(words)
        codes[missed] = self._sorted_codes.take(self._sorted.searchsorted(sought))
        return codes

    def _add(self, new: Words) -> None:
        codes, places = np.arange(len(new)) + len(self._words), self._sorted.searchsorted(new)
        self._words = np.concatenate([self._words, new])
        self._sorted = np.insert(self._sorted, places, new)
        self._sorted_codes = np.insert(self._sorted_codes, places, codes)
        self._by_hash[hashes([new], _HASH_BITS)] = codes

    def _decode(self, items: Array) -> Words:
        return self._words.take(items)


Buffer: TypeAlias = Words | NarrowColumn


def appended(buffer: Buffer, used: int, words: Words) -> Buffer:
    """The first `used` words of a buffer and then some more. A new one is narrow if it can be."""
    needed = used + len(words)
    if isinstance(buffer, NarrowColumn):
        if not len(words) or buffer.write(used, words):
            return buffer
    elif needed <= len(buffer):
        buffer[used:needed] = words
        return buffer

    def batches() -> Iterator[tuple[int, Words]]:
        for start in range(0, used, _COPIED_AT_ONCE):
            yield start, buffer[start : min(used, start + _COPIED_AT_ONCE)]
        for start in range(0, len(words), _COPIED_AT_ONCE):
            yield used + start, words[start : start + _COPIED_AT_ONCE]

    size = len(buffer) if needed <= len(buffer) else max(needed, 2 * len(buffer))
    ends = [int(end) for _, batch in batches() for end in (batch.min(), batch.max())]
    narrow = _narrow_column(size, min(ends), max(ends))
    if all(narrow.write(start, batch) for start, batch in batches()):
        return narrow
    wide = np.zeros(size, np.int64)
    for start, batch in batches():
        wide[start : start + len(batch)] = batch
    return wide


def _narrow_column(size: int, lowest: int, highest: int) -> NarrowColumn:
    """Leaves a quarter of the offsets spare, so that a range that keeps growing is seldom moved."""
    for dtype in (np.int16, np.int32):
        if highest - lowest < 1.5 * np.iinfo(dtype).max:
            return OffsetColumn(size, dtype, (lowest + highest) // 2)
    return DictionaryColumn(size, lowest)
