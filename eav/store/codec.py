"""Turning values into words, one at a time or a column at once. `decoder` turns them back."""

from __future__ import annotations

from array import array
from collections.abc import Sequence
from contextlib import suppress
from itertools import compress, count, repeat
from operator import is_, itemgetter
from typing import Any

import numpy as np

from eav.store import dictionary
from eav.store.decoder import SHORT, WordDecoder, objects
from eav.store.kv import HEADER, KeyValue, get_record, put_record
from eav.system import thresholds
from eav.values import time_columns
from eav.values import words as w
from eav.values.columns import factorize, firsts
from eav.values.order import (
    DECIMAL,
    LIST,
    STRING,
    encode,
    encode_integers,
    encode_strings,
    exponents_among,
    id_tag,
)
from eav.values.order_columns import encode_many
from eav.values.time_columns import InlineTimes
from eav.values.types import TIMES, Value, array_items, from_python, is_plain_array
from eav.values.words import INLINE_MAX, INLINE_MIN, SCRATCH, Array, Words

_DTYPES = {int: np.int64, float: np.float64, bool: np.bool_}
_EXPONENTS = HEADER + b"exponents"  # of the decimals that the dictionary has held
_NO_EXPONENTS = frozenset[int]()


class ValueCodec(WordDecoder):
    """The words of one query or read.

    A value that the dictionary lacks gets a scratch id, which matches nothing stored and means
    nothing outside this codec. So make a new one after each write.
    """

    __slots__ = ("_ids", "listed_exponents", "scratch_exponents")

    def __init__(self, kv: KeyValue, decoded: dict[Any, Any] | None = None) -> None:
        super().__init__(kv, decoded)
        self._ids: dict[bytes, int] = {}
        self.scratch_exponents: frozenset[int] = _NO_EXPONENTS
        self.listed_exponents: frozenset[int] | None = None  # as `decimal_exponents` first was

    def rebind(self, kv: KeyValue, decoded: dict[Any, Any] | None) -> None:
        """Goes on in a later transaction. Whoever keeps words that long asks `has_stale_ids`."""
        self.kv, self._decoded = kv, {} if decoded is None else decoded

    def has_stale_ids(self, first: int, stop: int) -> bool:
        """Whether a value with a scratch id has been stored since, under one of these serials."""
        if first == stop or not self._scratch_values:
            return False
        if len(self._scratch_values) < stop - first:
            return any(dictionary.find_many(self.kv, sorted(self._scratch_encodings)))
        stored = dictionary.read_many(self.kv, [w.make_id(STRING, n) for n in range(first, stop)])
        return self.may_be_stale(stored)

    def may_be_stale(self, stored: Sequence[bytes] | None) -> bool:
        """`has_stale_ids`, given the encodings of what has been stored, if those are known."""
        if stored is None or not self._scratch_values:
            return bool(self._scratch_values)
        return any(self._ids.get(encoded, 0) & SCRATCH for encoded in stored)

    def values_held(self) -> int:
        return len(self._ids) + len(self._values) + len(self._scratch_values)

    def word(self, value: Value) -> int:
        """The word of a value, or of any Python object that stands for one."""
        if type(value) is str:
            word: int | None = self._decoded.get(value)
            if word is not None:
                return word
        elif type(value) is int and INLINE_MIN <= value <= INLINE_MAX:
            return value
        else:
            if (word := w.inline(value)) is not None:
                return word
            value = from_python(value)
            if (word := w.inline(value)) is not None:
                return word
        encoded = encode(value)
        word = self._ids.get(encoded) or dictionary.find(self.kv, encoded)
        if word is None:
            [word] = self._assign_ids([encoded], [value])
        elif type(value) is str and len(value) < SHORT and not word & SCRATCH:
            self._make_room_in_cache()
            self._decoded[value], self._decoded[word] = word, value
        self._ids[encoded] = word
        return word

    def few_words(self, values: Sequence[Value]) -> list[int]:
        """`word` for each of some values, too few for numpy."""
        if (kinds := set(map(type, values))) == {str}:
            return self.few_strings(values)
        if kinds == {int} and min(values) >= INLINE_MIN and max(values) <= INLINE_MAX:
            return list(values)
        return list(map(self.word, values))

    def few_strings(self, texts: Sequence[str]) -> list[int]:
        """`word` for each of some strings, too few for numpy."""
        decoded = self._decoded
        ids: list[Any] = list(map(decoded.get, texts))
        if None not in ids:
            return ids
        missing = sorted({text for text, word in zip(texts, ids) if word is None})
        encodings = encode_strings(missing)
        found = dict(zip(missing, self.ids_of(missing, encodings)))
        self._ids.update(zip(encodings, found.values()))
        self._make_room_in_cache()
        for text, word in found.items():
            if len(text) < SHORT and not word & SCRATCH:
                decoded[text], decoded[word] = word, text
        return list(map(found.get, texts, ids))

    def words(self, values: Sequence[Any] | Array, *, convert: bool = True) -> Words:
        """The words of a column of Python objects, or of a one-dimensional array.

        Objects that are known to be values already need not be converted.
        """
        if type(values) is InlineTimes:
            return values.words
        if isinstance(values, np.ndarray):
            is_times = type(values) is np.ndarray and values.ndim == 1 and values.dtype.kind in "mM"
            if is_times and (native := time_columns.from_array(values)) is not None:
                return native
            if values.ndim == 1 and is_plain_array(values):
                if (native := w.from_native(values)) is not None:
                    return native
                if values.dtype == np.int64:
                    return self._integer_words(values)
                if values.dtype == np.float64:
                    return self._float_words(values)
            values = array_items(values)
        kinds = set(map(type, values))
        if len(kinds) == 1:
            return self._words_of_kind(values, kinds.pop(), convert)
        if len(values) <= thresholds.FEW_TO_ENCODE or kinds.isdisjoint({str, *_DTYPES, *TIMES}):
            return self._mixed_words(list(map(from_python, values) if convert else values))
        codes = {kind: code for code, kind in enumerate(sorted(kinds, key=str))}
        coded = np.fromiter(map(codes.__getitem__, map(type, values)), np.int32, len(values))
        things, words = objects(values), np.empty(len(values), np.int64)
        for kind, code in codes.items():
            words[coded == code] = self._words_of_kind(
                things[coded == code].tolist(), kind, convert
            )
        return words

    def _words_of_kind(self, values: Sequence[Any], kind: type, convert: bool) -> Words:
        if kind is str:
            return self._id_words(values, values)
        if kind in TIMES and (words := time_columns.from_objects(values, kind)) is not None:
            return words
        if kind is list and len(values) > thresholds.FEW_TO_ENCODE:
            lists = list(map(from_python, values) if convert else values)
            return self._id_words(lists, encode_many(lists))
        if kind is type(None):
            return np.full(len(values), w.NULL)
        if kind in _DTYPES:
            with suppress(OverflowError):
                return self.words(np.fromiter(values, _DTYPES[kind], len(values)))
        return self._mixed_words(list(map(from_python, values) if convert else values))

    def _integer_words(self, numbers: Words) -> Words:
        large = ~w.are_integers(numbers)
        different, codes = factorize(numbers[large])
        ids = self.ids_of(different.tolist(), encode_integers(different))
        words = numbers.copy()
        words[large] = np.fromiter(ids, np.int64, len(ids)).take(codes)
        return words

    def _float_words(self, floats: Array) -> Words:
        words = w.from_floats(floats)
        tiny = (words == w.NEGATIVE_FLOATS) & (floats != 0)
        words[tiny] = self._mixed_words(floats[tiny].tolist())
        return words

    def _mixed_words(self, values: list[Value]) -> Words:
        inline = list(map(w.inline, values))
        if None in inline:
            rest = [value for value, word in zip(values, inline) if word is None]
            ids = iter(self._id_words(rest, encode_many(rest)).tolist())
            inline = [next(ids) if word is None else word for word in inline]
        return np.array(inline, np.int64)

    def _id_words(self, values: Sequence[Value], keys: Sequence[Any]) -> Words:
        """The words of values that are not inline, and may repeat.

        The `keys` are their encodings, or if they are strings the values themselves. They go to the
        dictionary in that order, so that it is read and written page by page.
        """
        if _mostly_differ(keys):
            order = np.fromiter(sorted(range(len(keys)), key=keys.__getitem__), np.int64, len(keys))
            ordered = objects(keys).take(order)
            first = firsts([ordered])
            different = ordered[first].tolist()
            found = different if keys is values else objects(values).take(order[first]).tolist()
            codes = np.empty(len(keys), np.int64)
            codes[order] = np.cumsum(first) - 1
        else:
            different = found = sorted(set(keys))
            if keys is not values:
                found = list(map(dict(zip(keys, values)).__getitem__, different))
            places = dict(zip(different, count()))
            codes = np.fromiter(map(places.__getitem__, keys), np.int64, len(keys))
        ids = self.ids_of(found, encode_strings(found) if keys is values else different)
        return np.fromiter(ids, np.int64, len(ids)).take(codes)

    def _find_many(self, encodings: list[bytes]) -> list[int | None]:
        """Most databases store no list, so one probe can answer for all that a query makes."""
        many = len(encodings) > thresholds.FEW_TO_LOOK_UP
        are_lists = many and encodings[0][0] == LIST and {*map(itemgetter(0), encodings)} == {LIST}
        if are_lists and not any(dictionary.ids_between(self.kv, bytes([LIST]), bytes([LIST + 1]))):
            return [None] * len(encodings)
        return dictionary.find_many(self.kv, encodings)

    def ids_of(self, values: list[Value], encodings: list[bytes]) -> list[int]:
        """The ids of different values, none of them inline, given their encodings.

        New ones are numbered in the order given, which is best if it is value order.
        """
        ids: list[Any] = self._find_many(encodings)
        if self._ids:
            ids = list(map(self._ids.get, encodings, ids))
        if ids and not any(ids):
            return self._assign_ids(encodings, values)
        if None in ids:
            are_new = list(map(is_, ids, repeat(None)))
            new = self._assign_ids(
                list(compress(encodings, are_new)), list(compress(values, are_new))
            )
            for i, word in zip(compress(count(), are_new), new):
                ids[i] = word
        return ids

    def _assign_ids(self, encodings: list[bytes], values: list[Value]) -> list[int]:
        """Gives ids to different values that have none."""
        first = SCRATCH + len(self._scratch_values)
        if len(encodings) == 1:
            ids = [w.make_id(id_tag(encodings[0]), first)]
            has_decimals = w.tag_of(ids[0]) == DECIMAL
        else:
            numbered = dictionary.numbered(encodings, first)
            ids, has_decimals = numbered.tolist(), bool(w.has_tag(numbered, DECIMAL).any())
        self._ids.update(zip(encodings, ids))
        self._scratch_encodings += encodings
        self._scratch_values += values
        if has_decimals:
            self.scratch_exponents |= exponents_among(encodings)
        return ids

    def decimal_exponents(self) -> frozenset[int]:
        """The exponents of all decimals that have ids, so that a seek for 1.5 can try 1.50 too."""
        record, exponents = get_record(self.kv, _EXPONENTS), self.scratch_exponents
        if record is not None:
            exponents = exponents.union(array("h", record))
        if self.listed_exponents is None:
            self.listed_exponents = exponents
        return exponents


class Interner(ValueCodec):
    """The words of a write: a value that the dictionary lacks is added to it."""

    __slots__ = ()

    def _assign_ids(self, encodings: list[bytes], values: list[Value]) -> list[int]:
        if (exponents := exponents_among(encodings)) and exponents - self.decimal_exponents():
            every = sorted(exponents | self.decimal_exponents())
            put_record(self.kv, _EXPONENTS, array("h", every).tobytes())
        return dictionary.add(self.kv, encodings)

    def intern_strings(self, texts: list[str]) -> None:
        """Finds or adds sorted strings together, so that `word` and `value` have them at hand."""
        self._values.update(zip(self.few_strings(texts), texts))


def _mostly_differ(texts: Sequence[str | bytes]) -> bool:
    """Whether there are many, with so few repeats that sorting all beats hashing them first."""
    if len(texts) < thresholds.STRING_SAMPLE:
        return False
    sample = texts[:: len(texts) // thresholds.STRING_SAMPLE]
    repeats_if_each_came_twice = len(sample) ** 2 // (2 * len(texts))
    return len(sample) - len(set(sample)) <= repeats_if_each_came_twice
