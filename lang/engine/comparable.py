"""Keys for a column of words that order and match as `<` and `==` do, so that it can be indexed.

Values that differ may get equal keys, as a large integer and a nearby float do. So a join by keys
can find too many pairs, but never too few.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping
from datetime import datetime
from itertools import compress, repeat
from typing import Any, NamedTuple

import numpy as np

from eav.store.codec import ValueCodec
from eav.store.decoder import objects
from eav.values import words as w
from eav.values.columns import factorize
from eav.values.order import FIRST_STRING, LAST_STRING, NUMBER, STRING, encode
from eav.values.types import Value
from eav.values.words import Array, Row, Words
from lang.engine.context import Context
from lang.ir import Call, Const, Expr, Param, Var

_ORDERINGS = ("lt", "le", "gt", "ge")


class OrderKeys(NamedTuple):
    """The key of each row is `keys[codes]`, or without `codes` its own item of `keys`.

    Two columns can be compared only if they have the same `kind`. Where both are `exact`, equal
    keys mean that neither value is less than the other.
    """

    kind: object
    keys: Array
    codes: Words | None
    exact: bool

    def per_row(self, items: Array) -> Array:
        """An array that has an item for each key, with one for each row instead."""
        return items if self.codes is None else items.take(self.codes)


def order_keys(words: Words, codec: ValueCodec) -> OrderKeys | None:
    """Floats for numbers, counts for times, and else encodings. None if the types are mixed."""
    if (w.are_integers(words) | w.are_floats(words)).all():
        return OrderKeys(float, w.as_floats(words), None, not (words == w.NEGATIVE_FLOATS).any())
    low, high = int(words.min()), int(words.max())
    if any(start <= low and high <= end for start, end in w.TIME_SPANS):
        kind = type(w.inline_value(low))
        return OrderKeys(kind, words >> 1 if kind is datetime else words, None, True)
    if (integers := codec.native(words)) is not None and integers.dtype.kind == "i":
        return OrderKeys(float, integers.astype(np.float64), None, False)
    different, codes = factorize(words)
    values = codec.distinct_values(different)
    encodings = [encode(value) for value in values]
    tags = {encoded[0] for encoded in encodings}
    if tags == {NUMBER}:
        return OrderKeys(float, np.array(list(map(float, values))).take(codes), None, False)
    return OrderKeys(min(tags), objects(encodings), codes, True) if len(tags) == 1 else None


def equality_keys(words: Words, codec: ValueCodec) -> Words:
    """The same word for all values that are `==` to each other."""
    if (settled := w.has_tag(words, STRING) | w.are_integers(words)).all():
        return words
    keys, floats = words.copy(), w.are_floats(words)
    keys[floats] = _number_keys(w.to_floats(words[floats]), codec)
    keys[(words >= w.DATETIME_MIN) & (words <= w.DATETIME_MAX)] &= ~1
    if (others := ~(settled | floats | w.are_times(words))).any():
        different, codes = factorize(words[others])
        found = [_equality_key(value, codec) for value in codec.distinct_values(different)]
        keys[others] = np.array(found, np.int64).take(codes)
    return keys


def _number_keys(numbers: Array, codec: ValueCodec) -> Words:
    """A whole float gets the word of its integer."""
    whole = (numbers == np.floor(numbers)) & (numbers >= w.INLINE_MIN) & (numbers <= w.INLINE_MAX)
    return np.where(whole, np.where(whole, numbers, 0).astype(np.int64), codec.words(numbers))


def _equality_key(value: Value, codec: ValueCodec) -> int:
    if encode(value)[0] == NUMBER:
        return int(_number_keys(np.array([float(value)]), codec)[0])
    return codec.word(value)


class WordComparison(NamedTuple):
    """A test of a variable against a constant, or of a list of variables against a list.

    It decodes nothing but strings. The variables are in `slots`.
    """

    holds: Callable[[Any, Any], bool]
    slots: list[int]
    limit: Expr
    of_lists: bool

    @classmethod
    def of(cls, test: Expr, slots: Mapping[str, int]) -> WordComparison | None:
        if not isinstance(test, Call) or test.function not in _ORDERINGS or len(test.args) != 2:
            return None
        of_lists = isinstance(test.args[0], Call)
        terms, limits = map(_items, test.args)
        places = [slots[term.name] for term in terms if isinstance(term, Var)]
        if not places or len(places) < len(terms):
            return None
        if not all(isinstance(limit, Const | Param) for limit in limits):
            return None
        return cls(getattr(operator, test.function), places, test.args[1], of_lists)

    def select(self, context: Context, rows: list[Row]) -> list[Row] | None:
        """The rows that pass, or None unless all are of the constant's type: strings or inline."""
        holds, limit = self.holds, context.constant(self.limit)
        if not self.of_lists:
            if (keyed := _keys(rows, self.slots[0], limit, context.codec)) is None:
                return None
            keys, key = keyed
            if type(limit) is datetime:  # The last bit says whether there is a zone.
                key = key & ~1 if holds in (operator.lt, operator.ge) else key | 1
            return list(compress(rows, map(holds, keys, repeat(key))))
        if type(limit) is not list or len(limit) != len(self.slots):
            return None
        each = [_keys(rows, slot, item, context.codec) for slot, item in zip(self.slots, limit)]
        if None in each:
            return None
        columns, key = zip(*filter(None, each))
        return list(compress(rows, map(holds, zip(*columns), repeat(key))))


def _items(expr: Expr) -> tuple[Expr, ...]:
    return expr.args if isinstance(expr, Call) and expr.function == "list" else (expr,)


def _keys(rows: list[Row], slot: int, limit: Value, codec: ValueCodec) -> tuple[Any, Any] | None:
    """A column and a constant, as strings or words that sort as their values do."""
    words = list(map(operator.itemgetter(slot), rows))
    low, high = min(words), max(words)
    if type(limit) is str:
        are_strings = low >= FIRST_STRING and high <= LAST_STRING
        return (codec.few_values(words), limit) if are_strings else None
    word = w.inline(limit)
    in_order = word is not None and w.are_in_order(min(low, word), max(high, word))
    return (words, word) if in_order else None
