"""The selectors of a pattern, resolved against the schema."""

from __future__ import annotations

from collections.abc import Set
from math import inf
from typing import NamedTuple

from eav.datoms import attributes
from eav.datoms.attributes import ID, Attribute
from eav.store.transaction import Txn
from lang.pull.pattern import EVERYTHING, Pattern, Selector


class PulledField(NamedTuple):
    """Its values always come as a list if `listed`, and otherwise only if there are several."""

    selector: Selector
    attribute: Attribute | None
    backward: bool
    listed: bool
    nested: Pattern | None

    def rank(self) -> float:
        """Beside `*`: the id, the attributes in the order of their first use, the reverse ones."""
        if self.attribute is None or self.backward:
            return -1 if self.selector.name == ID else inf
        return self.attribute.order


def fields_of(txn: Txn, pattern: Pattern) -> list[PulledField]:
    stamp, fields = pattern.prepared
    if stamp != txn.catalog.stamp:
        fields = [_field(txn, selector, pattern) for selector in pattern.selectors]
        pattern.prepared = txn.catalog.stamp, fields
    return fields


def other_fields(txn: Txn, pattern: Pattern, words: Set[int]) -> list[PulledField]:
    """A field for each of some attributes that the pattern does not name."""
    known: dict[int, tuple[int, PulledField]] = txn.catalog.memo.setdefault("pull fields", {})
    for word in words - known.keys():
        attribute = attributes.of_word(txn, word)
        selector = Selector(attribute.name, attribute.name)
        known[word] = attribute.order, _field(txn, selector, EVERYTHING)
    fields = [field for _, field in sorted(map(known.__getitem__, words))]
    if not pattern.selectors:
        return fields
    named = {field.selector.name for field in fields_of(txn, pattern)}
    return [field for field in fields if field.selector.name not in named]


def _field(txn: Txn, selector: Selector, pattern: Pattern) -> PulledField:
    nested = pattern if selector.depth else selector.nested
    if (name := attributes.spelt(txn, selector.name)) != selector.name:
        key = name if selector.key == selector.name else selector.key
        selector = selector._replace(name=name, key=key)
    attribute = None if selector.name == ID else attributes.find(txn, selector.name)
    if attribute is not None:
        many = attribute.declaration is not None and not attribute.one
        nested = nested or (EVERYTHING if attribute.component else None)
        return PulledField(selector, attribute, False, many, nested)
    forward = attributes.reversed_name(selector.name)
    attribute = None if forward is None else attributes.find(txn, forward)
    return PulledField(selector, attribute, True, not (attribute and attribute.component), nested)
