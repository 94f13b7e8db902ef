"""Raw access: the facts under a prefix of an index, perhaps within a range of values."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import islice
from math import ceil, floor, inf
from typing import Any

import numpy as np

from eav.datoms import attributes
from eav.datoms.decoding import by_value, sorted_rows
from eav.datoms.entities import entity_word
from eav.datoms.layout import CHUNK, PATH_NAMES, PATHS, A, E, V
from eav.datoms.source import DATOMS
from eav.errors import QueryError
from eav.store import dictionary
from eav.store.kv import KeyValue
from eav.store.lexicon import Lexicon
from eav.store.runs import Spans
from eav.store.transaction import Transaction
from eav.values import words as w
from eav.values.columns import concatenate, factorize, take
from eav.values.order import NUMBER, encode
from eav.values.types import brief, from_python

_BEYOND = b"\xff"  # sorts after every encoding


class Bounds:
    """The values from `start` up to but not including `stop` that have a prefix. None is no limit.

    They are those whose encodings are at least `low` and less than `high`.
    """

    def __init__(self, start: Any, stop: Any, prefix: str | bytes | None) -> None:
        self.start, self.stop = from_python(start), from_python(stop)
        self.low = b"" if start is None else _edge(self.start)
        self.high = _BEYOND if stop is None else _edge(self.stop)
        if prefix is not None:
            if not isinstance(prefix, str | bytes):
                raise QueryError(f"a prefix is a string or bytes, not {brief(prefix)}", code="type")
            stem = encode(prefix).rstrip(_BEYOND)
            self.low = max(self.low, encode(prefix))
            self.high = min(self.high, stem[:-1] + bytes([stem[-1] + 1]))
        self.unlimited = (self.low, self.high) == (b"", _BEYOND)

    def spans(self, kv: KeyValue, most: int) -> Spans | None:
        """Words among which all these values are; None if the dictionary has more than `most`."""
        ids = [word for _, word in islice(dictionary.walk(kv, self.low, self.high), most + 1)]
        if len(ids) > most:
            return None
        found = [(w.NULL, w.TRUE), *self._number_spans(), *zip(ids, ids)]
        lows, highs = np.array(sorted(pair for pair in found if pair[0] <= pair[1])).T
        return Spans(lows, highs)

    def _number_spans(self) -> list[tuple[int, int]]:
        if self.low >= bytes([NUMBER + 1]) or self.high <= bytes([NUMBER]):
            return []
        least, most = _number(self.start, -inf), _number(self.stop, inf)
        low, high = w.from_floats(np.array([least, most if most < inf else np.nan])).tolist()
        return [
            (low, min(high, w.NEGATIVE_FLOATS)),
            (
                ceil(min(max(least, w.INLINE_MIN), 2**53)),
                floor(max(min(most, w.INLINE_MAX), -(2**53))),
            ),
            (max(low, w.POSITIVE_FLOATS), high),
        ]


def _edge(value: Any) -> bytes:
    """The least encoding of a value or of a number that equals it."""
    return encode(value)[:9] if type(value) is float else encode(value)


def _number(bound: Any, otherwise: float) -> float:
    return float(bound) if type(bound) in (int, float) and bound == bound else otherwise


def datoms(
    txn: Transaction, index: object, components: Sequence[Any], bounds: Bounds
) -> list[tuple[Any, ...]]:
    """The matching (e, a, v), in value order along the index."""
    name = attributes.name_of(index)
    if name not in PATH_NAMES:
        hint = f"the indices are {', '.join(PATH_NAMES)}"
        raise QueryError(f"there is no index {brief(name)}", hint=hint, code="index")
    if len(components) > 3:
        raise QueryError(f"an index has three components, not {len(components)}", code="arity")
    path, lexicon = PATH_NAMES.index(name), Lexicon(txn.kv)
    order = PATHS[path]
    given: dict[int, int] = {}
    for column, component in zip(order, components):
        a = given.get(A)
        attribute = None if a is None else attributes.find(txn, lexicon.value(a))
        if column == E or (column == V and attribute and attribute.ref):
            word = entity_word(txn, lexicon, component)
        else:
            word = lexicon.word(attributes.spelt(txn, component) if column == A else component)
        if word is None:
            return []
        given[column] = word

    source, prefix, spans = DATOMS.open(txn, None), tuple(given.values()), None
    if not bounds.unlimited and order.index(V) == len(prefix):
        spans = bounds.spans(txn.kv, source.estimate(path, prefix, None))
    facts = concatenate(list(source.chunks(path, prefix, spans, (E, A, V), CHUNK)), 3)
    if not bounds.unlimited:
        different, codes = factorize(facts[V])
        inside = [bounds.low <= encode(v) < bounds.high for v in lexicon.distinct_values(different)]
        facts = take(facts, np.array(inside, np.bool_).take(codes))
    return sorted_rows(lexicon, facts, by_value(lexicon, [facts[column] for column in order]))
