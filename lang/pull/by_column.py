"""Pulling many entities an attribute at a time, for a pattern that does not recurse.

An attribute is read, decoded and put into the dicts for all entities at once. The entities that it
refers to are then the next batch.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Sequence
from copy import deepcopy
from itertools import chain, compress, islice, repeat
from operator import setitem
from typing import Any

from eav.datoms.attributes import ID
from eav.datoms.layout import EAV
from eav.datoms.source import DATOMS
from eav.store.codec import ValueCodec
from eav.store.transaction import Txn
from eav.system import thresholds
from eav.values.order import encode
from eav.values.types import each_to_python
from eav.values.words import HIGHEST, are_in_order
from lang.pull.facts import Links, are_few, read_attribute, read_entities, values_of
from lang.pull.fields import PulledField, fields_of, other_fields
from lang.pull.pattern import EVERYTHING, NO_DEFAULT, Pattern

Pulled = dict[str, Any]


class NeedsDepthFirst(Exception):
    """The pattern recurses, leads to a component, or gives a key of `*` to another attribute."""


class ColumnPuller:
    def __init__(self, txn: Txn, codec: ValueCodec) -> None:
        self._txn = txn
        self._codec = codec
        self._source = DATOMS.open(txn, None)

    def pull(self, entities: Sequence[int], pattern: Pattern) -> list[Pulled]:
        """A new dict for each entity, however often it comes."""
        if pattern.recursive:
            raise NeedsDepthFirst
        fields, different = fields_of(self._txn, pattern), sorted(set(entities))
        whole = self._read_whole(different, pattern, fields)
        if pattern.wildcard:
            fields = [*fields, *other_fields(self._txn, pattern, (whole or {}).keys())]
            if len({field.selector.key for field in fields}) < len(fields):
                raise NeedsDepthFirst
            fields.sort(key=PulledField.rank)
        if any(field.nested is EVERYTHING for field in fields):
            raise NeedsDepthFirst
        dicts: list[Pulled] = [{} for _ in entities]
        for field in fields:
            selector, attribute = field.selector, field.attribute
            if attribute is None:
                links: Links = (), ()
            elif whole is None or field.backward:
                links = read_attribute(self._source, different, attribute.word, field.backward)
            else:
                links = whole.get(attribute.word, ((), ()))
            if links[0]:
                self._fill(dicts, entities, field, links)
            if selector.name == ID:
                _put(dicts, selector.key, self._values(entities, None))
            elif selector.default is not NO_DEFAULT:
                holders = set(links[0])
                lacking = [pulled for e, pulled in zip(entities, dicts) if e not in holders]
                _put(lacking, selector.key, map(deepcopy, repeat(selector.default)))
        return dicts

    def _read_whole(
        self, entities: list[int], pattern: Pattern, fields: list[PulledField]
    ) -> dict[int, Links] | None:
        """All facts of the entities, if all are wanted or that takes fewer seeks."""
        if pattern.wildcard:
            return read_entities(self._source, entities, HIGHEST)
        forward = sum([bool(field.attribute) and not field.backward for field in fields])
        if forward < 2 or not are_few(entities, self._source, EAV, ()):
            return None
        return read_entities(
            self._source, entities, forward * thresholds.SEEK_IN_TUPLES * len(entities)
        )

    def _fill(
        self, dicts: list[Pulled], entities: Sequence[int], field: PulledField, links: Links
    ) -> None:
        """Gives an attribute to the dicts of the entities that have it."""
        only = {} if field.listed else dict(zip(*links))
        is_single = len(only) == len(links[0])
        linked: dict[int, Any] = only if is_single else self._in_order(links)
        if not all(has := list(map(linked.__contains__, entities))):
            dicts, entities = list(compress(dicts, has)), list(compress(entities, has))
        found = list(map(linked.__getitem__, entities))
        if is_single:
            _put(dicts, field.selector.key, self._values(found, field.nested))
            return
        key, limit = field.selector.key, field.selector.limit
        are_lists = [field.listed or len(words) > 1 for words in found]
        if limit is not None:
            found = [some[:limit] if is_list else some for some, is_list in zip(found, are_lists)]
        values = iter(self._values(list(chain.from_iterable(found)), field.nested))
        for pulled, words, is_list in zip(dicts, found, are_lists):
            pulled[key] = list(islice(values, len(words))) if is_list else next(values)

    def _in_order(self, links: Links) -> dict[int, list[int]]:
        """The words that each entity is linked to, sorted by value."""
        pairs = sorted(zip(*links))
        if not are_in_order(min(links[1]), max(links[1])):
            keys = map(encode, values_of(self._codec, links[1]))
            pairs = [pair for _, pair in sorted(zip(keys, zip(*links)))]
        linked: dict[int, list[int]] = {}
        for e, word in pairs:
            linked.setdefault(e, []).append(word)
        return linked

    def _values(self, words: Sequence[int], nested: Pattern | None) -> list[Any]:
        if nested is None:
            return each_to_python(values_of(self._codec, words))
        return self.pull(words, nested) if words else []


def _put(dicts: Iterable[Pulled], key: str, values: Iterable[Any]) -> None:
    deque(map(setitem, dicts, repeat(key), values), maxlen=0)
