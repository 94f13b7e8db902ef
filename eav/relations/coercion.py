"""Turning what a user gives for a column into words of the column's type."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date, datetime, timedelta
from typing import Any

import numpy as np

from eav.errors import DataError
from eav.relations.relation import Column
from eav.store.codec import Interner, ValueCodec
from eav.store.transaction import Txn
from eav.system import thresholds
from eav.values import words as w
from eav.values.columns import factorize
from eav.values.time_columns import InlineTimes, from_objects
from eav.values.types import Value, from_python
from eav.values.words import Words

# Whatever these accept is either stored as it is, or a number. Each holds all of one Python type.
_CHECKED_AS_WORDS = {"Any": int, "Bool": bool, "Int": int, "Float": float, "String": str}
_TIMES = {"Date": date, "DateTime": datetime, "Duration": timedelta}


class Coercion:
    """Coerces values to the column types of one relation.

    New values are added to the dictionary only if they are `lasting`: to be stored, not looked up.
    """

    __slots__ = ("_name", "_txn", "codec")

    def __init__(self, txn: Txn, name: str, lasting: bool) -> None:
        self._txn = txn
        self._name = name
        self.codec = (Interner if lasting else ValueCodec)(txn.kv, txn.decoded)

    def word(self, column: Column, word: int, source: ValueCodec) -> int:
        """The word to store for one that a query gave."""
        if not column.type.holds(word):
            return self.value(column, source.value(word))
        if word & w.SCRATCH and w.is_id(word):
            return self.codec.word(source.value(word))
        return word

    def words(self, column: Column, words: Words, source: ValueCodec) -> Words:
        """`word` for a column. Only words that are scratch ids or of another type are decoded."""
        to_convert = ~column.type.holds_each(words) | (w.are_ids(words) & (words & w.SCRATCH != 0))
        if not to_convert.any():
            return words
        coerced = words.copy()
        coerced[to_convert] = self._convert(column, words[to_convert], source)
        return coerced

    def value(self, column: Column, value: Value) -> int:
        if (plain := _CHECKED_AS_WORDS.get(column.type.kind)) is type(value):
            return self.codec.word(value)
        if plain and column.type.holds(word := self.codec.word(value)):
            return word
        return self.codec.word(self._coerce(column, [from_python(value)])[0])

    def few_values(self, column: Column, things: Sequence[Any]) -> Sequence[int]:
        """`values` for too few to repay numpy's overhead."""
        kinds, declared = set(map(type, things)), column.type.kind
        if kinds == {int} and declared in ("Any", "Int"):
            if min(things) >= w.INLINE_MIN and max(things) <= w.INLINE_MAX:
                return things
        elif kinds == {str} and declared in ("Any", "String"):
            return self.codec.few_strings(things)
        if len(things) <= thresholds.FEW_RELATION_ROWS:
            return [self.value(column, thing) for thing in things]
        words: list[int] = self.values(column, things).tolist()
        return words

    def values(self, column: Column, things: Sequence[Any]) -> Words:
        """The words to store for a column of Python objects."""
        time = _TIMES.get(column.type.kind)
        are_times = time and (type(things) is InlineTimes or set(map(type, things)) == {time})
        if time and are_times and type(things) is list:
            inline = from_objects(things, time)
            things = things if inline is None else InlineTimes(inline)
        if column.type.kind in _CHECKED_AS_WORDS or are_times:
            return self.words(column, self.codec.words(things), self.codec)
        return self.codec.words(self._coerce(column, [from_python(thing) for thing in things]))

    def _convert(self, column: Column, words: Words, source: ValueCodec) -> Words:
        numbers = w.to_native(words)
        if column.type.kind == "Float" and numbers is not None and numbers.dtype == np.int64:
            return w.from_floats(numbers)
        different, codes = factorize(words)
        values = source.distinct_values(different)
        if not column.type.holds_each(different).all():
            values = self._coerce(column, values)
        return self.codec.words(values).take(codes)

    def _coerce(self, column: Column, values: list[Value]) -> list[Value]:
        coerce, now = column.type.coerce, self._txn.now
        try:
            return [coerce(value, now) for value in values]
        except DataError as error:
            message = f"column {column.name} of {self._name}: {error.message}"
            raise DataError(message, hint=error.hint, code=error.code) from None
