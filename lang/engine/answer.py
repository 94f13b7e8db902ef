"""The rows of a finished query, still as words."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from operator import itemgetter
from typing import Any

import numpy as np

from eav.store.codec import ValueCodec
from eav.store.decoder import objects
from eav.system import threads, thresholds
from eav.system.garbage_collector import GcPaused
from eav.values import words as w
from eav.values.columns import Columns, all_differ, factorize, sort_order, sort_unique
from eav.values.order import FIRST_STRING, LAST_STRING, STRING, encode
from eav.values.time_columns import to_objects
from eav.values.types import Value, each_to_python, to_python
from eav.values.words import INLINE_MAX, INLINE_MIN, Row, Words
from lang.engine.ordering import Sorting
from lang.engine.table import Table
from lang.results.result import Coded, Result


class Answer:
    """Its words mean something only to its `codec`, and only while the transaction lasts.

    Unless it is `ordered`, its rows are in no order until they are sorted or decoded.
    """

    __slots__ = ("_pool", "codec", "headers", "ordered", "table")

    def __init__(
        self, headers: Sequence[str], table: Table, codec: ValueCodec, ordered: bool
    ) -> None:
        self.headers = headers
        self.table = table
        self.codec = codec
        self.ordered = ordered
        self._pool = threads.current.get()  # that of its query, for sorting it

    def __len__(self) -> int:
        return self.table.size

    def rows(self) -> list[Row]:
        return self.table.rows()

    def columns(self) -> Columns:
        return self.table.columns()

    def sorted(self) -> Answer:
        if self.ordered:
            return self
        table = Sorting.of((), self.table.width).sort(self.table, self.codec)
        return Answer(self.headers, table, self.codec, True)

    def result(self, as_lists: bool = False) -> Result:
        """The rows as Python data, sorted by value unless the query ordered them.

        With `as_lists`, a few rows of integers and strings are lists, as `Client` gives them.
        """
        table = self.table
        if table.size > thresholds.FEW_TO_DECODE:
            with GcPaused(), threads.using(self._pool):
                return Result._of_columns(self.headers, self._decoded_columns())
        rows: list[Any] = table.rows()
        if 1 < table.size <= thresholds.FEW_TO_DECODE_BY_ROW and not as_lists:
            words = sum(rows, ())
            if min(words) >= INLINE_MIN and max(words) <= INLINE_MAX:
                return Result(self.headers, list(rows) if self.ordered else sorted(rows))
        if table.size > 1:
            return self._of_several(rows, as_lists)
        if rows:
            values = []
            for word in rows[0]:
                if not INLINE_MIN <= word <= INLINE_MAX:
                    word = self.codec.value(word)
                    if type(word) is not str:
                        word, as_lists = to_python(word), False
                values.append(word)
            rows = [values if as_lists else tuple(values)]
        return Result(self.headers, rows)

    def _of_several(self, rows: list[Row], as_lists: bool) -> Result:
        """Decodes column by column. Rows of integers and strings sort as they are."""
        columns: list[list[Value]] = []
        keys: list[Iterable[Value]] = []
        key: Iterable[Value]
        is_plain, is_lone_column = True, self.table.width == 1 and not self.ordered
        for getter in map(itemgetter, range(self.table.width)):
            words = list(map(getter, rows))
            in_order = sorted(words)  # That takes no longer than `min` and `max` do.
            low, high = in_order[0], in_order[-1]
            words = in_order if is_lone_column else words
            if low >= INLINE_MIN and high <= INLINE_MAX:
                key = values = words
            else:
                key = values = self.codec.few_values(words)
                if low < FIRST_STRING or high > LAST_STRING:
                    is_plain = False
                    key = words if w.are_in_order(low, high) else map(encode, values)
            columns.append(values)
            keys.append(key)
        decoded: Iterable[Any]
        if not is_plain:
            decoded = zip(*map(each_to_python, columns))
            if not self.ordered:
                decoded = map(itemgetter(-1), sorted(zip(*keys, decoded)))
        elif is_lone_column:  # Values sort much faster than tuples do.
            values = words if values is words else sorted(values)
            decoded = [[value] for value in values] if as_lists else zip(values)
        else:
            decoded = map(list, zip(*columns)) if as_lists else zip(*columns)
            decoded = decoded if self.ordered else sorted(decoded)
        return Result(self.headers, list(decoded))

    def _decoded_columns(self) -> list[Coded]:
        """Sorts keys that stand for the values, so that each different word is decoded once."""
        keys: Columns = []
        lists: list[list[Value] | None] = []
        for words in self.columns():
            key, values = self._coded(words, keys)
            keys.append(key)
            lists.append(values)
        return [
            Coded(_native(key)) if values is None else Coded(objects(values), key)
            for key, values in zip(keys if self.ordered else sort_unique(keys), lists)
        ]

    def _coded(self, words: Words, before: Columns) -> tuple[Words, list[Value] | None]:
        """A column of numbers or times as it is; any other as positions in a list of its values.

        The list is in value order, unless the columns before already decide the order of the rows.
        """
        if w.sorts_by_value(words):
            return words, None
        different, codes = factorize(words)
        values = self.codec.distinct_values(different)
        costly = before and len(values) > len(words) // 16
        if not (self.ordered or (costly and all_differ(before))):
            ranks = self.codec.ranks(different, values)
            codes, values = ranks.take(codes), objects(values).take(sort_order([ranks])).tolist()
        elif 2 * len(values) > len(words):  # Values lie in memory in the order of their rows.
            codes, values = np.arange(len(words)), objects(values).take(codes).tolist()
        return codes, values if w.has_tag(different, STRING).all() else each_to_python(values)


def _native(words: Words) -> w.Array:
    native = w.to_native(words)
    return to_objects(words) if native is None else np.ascontiguousarray(native)
