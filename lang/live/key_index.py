"""Finds the rows of a growing table by some of their columns, for one key or for many."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from eav.values.columns import EMPTY, Columns, distinct, ranges
from eav.values.words import HIGHEST, Row, Words

_PLACE = (1 << 32) - 1  # the bits of an entry that hold a place
_HASH = HIGHEST - _PLACE
_MIX = 0x1E3779B97F4A7C15
_FOLD = 29


class _Part(NamedTuple):
    """Sorted entries, and by their leading bits where they start, so that a search is short."""

    entries: Sequence[int]
    starts: Sequence[int]
    shift: int

    @classmethod
    def of(cls, entries: Words) -> _Part:
        bits = max(len(entries).bit_length() - 3, 1)
        starts = np.append(entries.searchsorted(np.arange(1 << bits) << (63 - bits)), len(entries))
        return cls(entries.data, starts.astype(np.uint32).data, 63 - bits)


class KeyIndex:
    """Sorted words, each the hash of a row's key followed by the row's place. So a search may also
    find a few rows with other keys.

    It covers the first `size` rows. The latest are in a short array, so that they do not move all
    the others.
    """

    def __init__(self) -> None:
        self.size = 0
        self._main = self._recent = EMPTY
        self._parts: list[_Part] = []

    def extend(self, keys: Columns) -> None:
        """Takes in the keys of the next rows."""
        entries = _hashes(keys)
        entries |= np.arange(self.size, self.size + len(entries))
        entries.sort()
        self.size += len(entries)
        self._recent = _merged(self._recent, entries)
        if len(self._recent) ** 2 > 256 * len(self._main):
            self._main, self._recent = _merged(self._main, self._recent), EMPTY
            self._parts = [_Part.of(self._main)]
        else:
            self._parts[1:] = [_Part.of(self._recent)]

    def few_places(self, keys: Iterable[Row], most: int) -> list[int] | None:
        """The places for some different keys, or None if there are as many as `most`."""
        lows = []
        for key in keys:
            low = key[0] * _MIX & HIGHEST
            for word in key[1:]:
                low = ((low ^ low >> _FOLD) + word) * _MIX & HIGHEST
            lows.append(low & _HASH)
        found: list[int] = []
        for entries, starts, shift in self._parts:
            for low in lows:
                stop = starts[(low >> shift) + 1]
                start = bisect_left(entries, low, starts[low >> shift], stop)
                found += entries[start : bisect_right(entries, low | _PLACE, start, stop)][:most]
                if len(found) >= most:
                    return None
        return list(map(_PLACE.__and__, found))

    def places(self, keys: Sequence[Words]) -> Words:
        """The places for some keys, each once."""
        lows = distinct(_hashes(keys))
        found = [_between(part, lows, HIGHEST) for part in (self._main, self._recent)]
        return np.concatenate([pairs[1] for pairs in found if pairs])

    def pairs(self, keys: Sequence[Words], most: int) -> tuple[Words, Words] | None:
        """The position of a key, ascending, beside each of its places. None if over `most`."""
        lows = _hashes(keys)
        found = _between(self._main, lows, most)
        if found is None or not len(self._recent):
            return found
        if (more := _between(self._recent, lows, most)) is None or not len(more[0]):
            return more and found
        which, places = map(np.concatenate, zip(found, more))
        order = which.argsort(kind="stable")
        return which.take(order), places.take(order)


def _hashes(keys: Sequence[Words]) -> Words:
    """A hash of each key, in the bits above a place. `few_places` has the same for one key."""
    mixed = keys[0] * _MIX
    for column in keys[1:]:
        mixed &= HIGHEST
        mixed ^= mixed >> _FOLD
        mixed += column
        mixed *= _MIX
    mixed &= _HASH
    return mixed


def _between(entries: Words, lows: Words, most: int) -> tuple[Words, Words] | None:
    starts = entries.searchsorted(lows)
    counts = entries.searchsorted(lows | _PLACE, "right") - starts
    if counts.sum() > most:
        return None
    return np.arange(len(lows)).repeat(counts), entries.take(ranges(starts, counts)) & _PLACE


def _merged(one: Words, other: Words) -> Words:
    if not len(one):
        return other
    merged = np.concatenate([one, other])
    merged.sort(kind="stable")  # It finds the two sorted stretches.
    return merged
