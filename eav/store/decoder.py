"""Turning words into values, and into keys that sort as those do."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from itertools import compress, filterfalse, islice, repeat
from operator import is_, itemgetter, lt
from typing import Any

import numpy as np

from eav.store import dictionary
from eav.store.kv import KeyValue
from eav.values import time_columns
from eav.values import words as w
from eav.values.columns import Mask, factorize, sort_order
from eav.values.order import (
    FIRST_STRING,
    NUMBER,
    STRING,
    decode,
    encode,
)
from eav.values.types import Value
from eav.values.words import INLINE_MAX, INLINE_MIN, SCRATCH, Array, Words

_DECODED_KEPT = 1 << 16
_PLACE = SCRATCH - 1  # masks the place of a scratch id among the others
_PLACE_BITS = _PLACE.bit_length()
_RECURRING_KEPT = 1 << 14
SHORT = 100  # characters


class WordDecoder:
    """The half of a `ValueCodec` that reads words. The other half adds the scratch values.

    `decoded` is the transaction's cache of the small values that have been read, by id, and of the
    ids of the short strings that have been looked up.
    """

    __slots__ = ("_decoded", "_scratch_encodings", "_scratch_values", "_values", "kv")

    def __init__(self, kv: KeyValue, decoded: dict[Any, Any] | None) -> None:
        self.kv = kv
        self._decoded = {} if decoded is None else decoded
        self._values: dict[int, Value] = {}
        self._scratch_encodings: list[bytes] = []  # in the order of their serial numbers
        self._scratch_values: list[Value] = []

    def _make_room_in_cache(self) -> None:
        if len(self._decoded) > _DECODED_KEPT:
            self._decoded.clear()

    def value(self, word: int) -> Value:
        if INLINE_MIN <= word <= INLINE_MAX:
            return word
        if not w.TRUE < word < INLINE_MIN:
            return w.inline_value(word)
        if word & SCRATCH:
            return self._scratch_values[word & _PLACE]
        decoded = self._decoded
        value = decoded.get(word) or self._values.get(word)
        if value is None:
            value = self._values[word] = decode(dictionary.read(self.kv, word))
            if (type(value) is str and len(value) < SHORT) or type(value) is int:
                self._make_room_in_cache()
                decoded[word] = value
        return value

    def few_values(self, words: Sequence[int]) -> list[Value]:
        """`value` for each of some words, too few for numpy."""
        decoded = self._decoded
        if len(words) > 1 and words[0] in decoded:
            try:
                return list(itemgetter(*words)(decoded))
            except KeyError:
                pass
        elif not words:
            return []
        low, high = min(words), max(words)
        if low >= INLINE_MIN and high <= INLINE_MAX:
            return list(words)
        if high <= w.TRUE or low >= INLINE_MIN:
            return list(map(w.inline_value, words))
        if low < FIRST_STRING or high >= FIRST_STRING + SCRATCH:
            return list(map(self.value, words))
        values = list(map(decoded.get, words))
        missing = sorted(compress(words, map(is_, values, repeat(None))))
        texts = dict(zip(missing, dictionary.read_strings(self.kv, missing)))
        self._make_room_in_cache()
        decoded.update(compress(texts.items(), map(SHORT.__gt__, map(len, texts.values()))))
        return list(map(texts.get, words, values))

    def native(self, words: Words) -> Array | None:
        """`to_native`, also for integers too large to be inline, such as hashes and nanoseconds."""
        if len(words) and w.is_id(first := words.item(0)) and w.tag_of(first) != NUMBER:
            return None
        if (native := w.to_native(words)) is not None or not _are_all_integers(words):
            return native
        large = words < INLINE_MIN
        different, codes = factorize(words[large])
        stored = int(different.searchsorted(w.make_id(NUMBER, SCRATCH)))
        scratch = np.array(list(map(self.value, different[stored:].tolist())), np.int64)
        found = np.concatenate([dictionary.read_integers(self.kv, different[:stored]), scratch])
        numbers = words.copy()
        numbers[large] = found.take(codes)
        return numbers

    def values(self, words: Words) -> list[Value]:
        """The values of a column. Each different word is decoded once."""
        if len(words) and w.is_id(first := words.item(0)):
            if first & SCRATCH and (words >> _PLACE_BITS == first >> _PLACE_BITS).all():
                return list(map(self._scratch_values.__getitem__, (words & _PLACE).tolist()))
            if first in self._values:
                with suppress(KeyError):
                    return list(map(self._values.__getitem__, words.tolist()))
        if (native := self.native(words)) is not None:
            listed: list[Value] = native.tolist()
        elif w.are_times(words[:1]).all() and w.are_times(words).all():
            listed = time_columns.to_objects(words).tolist()
        else:
            different, codes = factorize(words)
            is_kept = len(different) < len(words) and len(self._values) < _RECURRING_KEPT
            values = self._kept_values(different) if is_kept else self.distinct_values(different)
            listed = objects(values).take(codes).tolist()
        return listed

    def _kept_values(self, words: Words) -> list[Value]:
        """`distinct_values` for words that recur, and so are likely to be in later batches too."""
        every = words.tolist()
        new = list(filterfalse(self._values.__contains__, every))
        self._values.update(zip(new, self.distinct_values(np.array(new, np.int64))))
        return list(map(self._values.__getitem__, every))

    def distinct_values(self, words: Words) -> list[Value]:
        """The values of a sorted column of different words."""
        stored = w.are_ids(words) & (words & SCRATCH == 0)
        values = dictionary.read_values(self.kv, words[stored])
        if len(values) == len(words):
            return values
        rest = words[~stored]
        times = w.are_times(rest)
        if w.are_ids(rest).all():
            others = list(map(self._scratch_values.__getitem__, (rest & _PLACE).tolist()))
        else:
            others = list(map(self.value, rest[~times].tolist()))
        if len(others) < len(rest):
            others = _merged(times, time_columns.to_objects(rest[times]).tolist(), others)
        return _merged(stored, values, others)

    def sort_keys(self, words: Words) -> Words:
        """A column that sorts, as integers, the way this one does by value."""
        if w.sorts_by_value(words):
            return words
        if (integers := self.native(words)) is not None:
            return integers
        different, codes = factorize(words)
        return self.ranks(different).take(codes)

    def ranks(self, words: Words, values: list[Value] | None = None) -> Words:
        """The rank in value order of each of some different, sorted words.

        Strings and integers sort fastest as `values`, if those are at hand.
        """
        if not w.are_ids(words).any():
            floats = w.are_floats(words)
            numbers = floats | w.are_integers(words)
            # The constants come first, then the numbers, and then the times.
            classes = numbers + 2 * w.are_times(words)
            keys = np.where(numbers, w.float_keys(w.as_floats(words)), words)
            order = sort_order([classes, keys, floats.astype(np.int64)])
        elif values and type(values[0]) is int and _are_all_integers(words):
            order = sort_order([np.fromiter(values, np.int64, len(values))])
        else:
            strings = words[0] >= w.make_id(STRING, 0) and words[-1] < w.make_id(STRING + 1, 0)
            items = (values or self.distinct_values(words)) if strings else self._encoded(words)
            if all(map(lt, items, islice(items, 1, None))):  # as when they got their ids together
                return np.arange(len(words))
            order = np.fromiter(sorted(range(len(items)), key=items.__getitem__), np.int64)
        ranks = np.empty(len(words), np.int64)
        ranks[order] = np.arange(len(words))
        return ranks

    def _encoded(self, words: Words) -> list[bytes]:
        """The encodings of sorted words. No id is decoded, or encoded again."""
        stored = w.are_ids(words) & (words & SCRATCH == 0)
        rest, scratch = words[~stored], self._scratch_encodings
        if w.are_ids(rest).all():
            others = list(map(scratch.__getitem__, (rest & _PLACE).tolist()))
        else:
            others = [
                scratch[word & _PLACE] if w.is_id(word) else encode(self.value(word))
                for word in rest.tolist()
            ]
        return _merged(stored, dictionary.read_many(self.kv, words[stored].tolist()), others)


def objects(values: Sequence[Any]) -> Array:
    """A one-dimensional array of Python objects, whatever they are."""
    return np.fromiter(values, object, len(values))


def _merged(mask: Mask, marked: list[Any], others: list[Any]) -> list[Any]:
    """One list from the items for the places that a mask marks, and those for the others."""
    if not marked or not others:
        return marked or others
    every = np.empty(len(mask), object)
    every[mask], every[~mask] = objects(marked), objects(others)
    listed: list[Any] = every.tolist()
    return listed


def _are_all_integers(words: Words) -> bool:
    return bool((w.are_integers(words) | w.has_tag(words, NUMBER)).all())
