"""The facts that one pull reads: by a seek for each entity, or ahead of time for a batch."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np

from eav.datoms.layout import AEV, AVE, EAV, A, E, V
from eav.datoms.source import DATOMS
from eav.store.codec import ValueCodec
from eav.store.runs import points
from eav.store.source import Source, lookup_each
from eav.store.transaction import Txn
from eav.system import thresholds
from eav.values.columns import Columns, concatenate, firsts, take
from eav.values.order import FIRST_STRING, LAST_STRING, encode
from eav.values.types import Value, to_python
from eav.values.words import HIGHEST, INLINE_MAX, INLINE_MIN, Row

_CHUNK = 1 << 16

# Entities, and for each a word that it is linked to by one attribute. Both are in stored order.
Links: TypeAlias = tuple[Sequence[int], Sequence[int]]


def are_few(entities: list[int], source: Source, path: int, prefix: Row) -> bool:
    """Whether a seek for each beats reading the blocks that they are in as columns."""
    if len(entities) <= thresholds.FEW_BINDINGS:
        return True
    return len(entities) * thresholds.SEEK_IN_ROWS < source.estimate(path, prefix, None)


def read_attribute(source: Source, entities: list[int], a: int, backward: bool) -> Links:
    """The values that some sorted entities have for an attribute, or who has them as values."""
    path, near, far = (AVE, V, E) if backward else (AEV, E, V)
    if not are_few(entities, source, path, (a,)):
        columns = _read_columns(source, path, (a,), entities, (near, far))
        return columns[0].tolist(), columns[1].tolist()
    found = lookup_each(source, path, (a,), entities, (far,), HIGHEST) or {}
    pairs = [(e, word) for e, rows in found.items() for (word,) in rows]
    return _unzipped(pairs) if pairs else ((), ())


def read_entities(source: Source, entities: list[int], most: int) -> dict[int, Links] | None:
    """All facts of some sorted entities, by attribute. May be None if they exceed `most`."""
    if not are_few(entities, source, EAV, ()):
        columns = _read_columns(source, EAV, (), entities, (E, A, V))
        e, a, v = take(columns, columns[A].argsort(kind="stable"))
        spans = pairwise([*np.flatnonzero(firsts([a])).tolist(), len(a)])
        return {a.item(i): (e[i:j].tolist(), v[i:j].tolist()) for i, j in spans}
    if (found := lookup_each(source, EAV, (), entities, (A, V), most)) is None:
        return None
    pairs = defaultdict(list)
    for entity, facts in found.items():
        for attribute, value in facts:
            pairs[attribute].append((entity, value))
    return dict(zip(pairs, map(_unzipped, pairs.values())))


def values_of(codec: ValueCodec, words: Sequence[int]) -> list[Value]:
    if len(words) <= thresholds.FEW_TO_DECODE:
        return codec.few_values(words)
    return codec.values(np.array(words, np.int64))


def _read_columns(source: Source, path: int, prefix: Row, words: list[int], wanted: Row) -> Columns:
    chunks = source.chunks(path, prefix, points(np.array(words, np.int64)), wanted, _CHUNK)
    return concatenate(list(chunks), len(wanted))


def _unzipped(pairs: list[tuple[int, int]]) -> Links:
    near, far = zip(*pairs)
    return near, far


class FactReader:
    """The values of entities, and the entities that refer to them, as words."""

    __slots__ = ("_ahead", "_codec", "_source", "_strings", "_whole")

    def __init__(self, txn: Txn, codec: ValueCodec) -> None:
        self._codec = codec
        self._source = DATOMS.open(txn, None)
        self._whole: dict[int, dict[int, list[int]]] = {}  # by entity, then attribute
        self._ahead: dict[tuple[int, int], dict[int, list[int]]] = {}  # by path and attribute
        self._strings: dict[int, Any] = {}

    def of(self, e: int, most: int = HIGHEST) -> dict[int, list[int]] | None:
        """The values of each attribute of an entity. May be None if there are more than `most`."""
        if (found := self._whole.get(e)) is None:
            rows = self._source.lookup(EAV, (e,), (A, V), most)
            if rows is None:
                return None
            found = self._whole[e] = {}
            for a, v in rows:
                if a in found:
                    found[a].append(v)
                else:
                    found[a] = [v]
        return found

    def linked(self, e: int, a: int, backward: bool) -> Sequence[int]:
        """The values of an entity's attribute, or the entities that have it as their value."""
        path = AVE if backward else AEV
        ahead = self._ahead.get((path, a))
        if ahead is not None and e in ahead:
            return ahead[e]
        if not backward and (whole := self.of(e, thresholds.SMALL_ENTITY)) is not None:
            return whole.get(a, ())
        rows = self._source.lookup(path, (a, e), (E if backward else V,), HIGHEST)
        return [word for (word,) in rows or ()]

    def read_whole(self, entities: Iterable[int]) -> None:
        """Reads ahead for `of`."""
        wanted: dict[int, dict[int, list[int]]] = {e: {} for e in entities if e not in self._whole}
        for a, (near, far) in (read_entities(self._source, sorted(wanted), HIGHEST) or {}).items():
            self._decode(far)
            for entity, value in zip(near, far):
                wanted[entity].setdefault(a, []).append(value)
        self._whole |= wanted

    def read_linked(self, entities: Iterable[int], a: int, backward: bool) -> None:
        """Reads ahead for `linked`."""
        ahead = self._ahead.setdefault((AVE if backward else AEV, a), {})
        known = () if backward else self._whole
        wanted: dict[int, list[int]] = {
            e: [] for e in entities if e not in ahead and e not in known
        }
        near, far = read_attribute(self._source, sorted(wanted), a, backward)
        self._decode(far)
        for entity, other in zip(near, far):
            wanted[entity].append(other)
        ahead |= wanted

    def value(self, word: int) -> Any:
        if INLINE_MIN <= word <= INLINE_MAX:
            return word
        value = self._strings.get(word) or self._codec.value(word)
        return value if type(value) is str else to_python(value)

    def in_order(self, words: Sequence[int]) -> Sequence[int]:
        """Words sorted by value."""
        if len(words) < 2:
            return words
        ordered = sorted(words)
        if ordered[0] >= INLINE_MIN and ordered[-1] <= INLINE_MAX:
            return ordered
        value = self._codec.value
        return sorted(words, key=lambda word: encode(self._strings.get(word) or value(word)))

    def _decode(self, words: Sequence[int]) -> None:
        strings = [word for word in set(words) if FIRST_STRING <= word <= LAST_STRING]
        self._strings.update(zip(strings, values_of(self._codec, strings)))
