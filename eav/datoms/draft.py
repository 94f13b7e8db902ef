"""Operations not yet written, and the datoms as they will be after them.

Lookup refs, upserts, compare-and-swap and the retraction of an entity all see the operations
before them. Answering from a draft lets a whole `transact` be written as one batch. Everything
here is a value, not a word, so that new values reach the dictionary in one batch too.
"""

from __future__ import annotations

from collections.abc import Hashable
from typing import TypeAlias

from eav.datoms import attributes
from eav.datoms.attributes import Attribute
from eav.datoms.entities import owner
from eav.datoms.layout import ASSERT, AVE, CLEAR, EAV, A, E, V
from eav.datoms.operations import Step
from eav.datoms.source import DATOMS
from eav.store import dictionary
from eav.store.lexicon import Lexicon
from eav.store.transaction import Transaction
from eav.values.order import encode
from eav.values.types import Value
from eav.values.words import HIGHEST, Row, inline

# Whether an entity's attribute is cleared, and the last step for each value named since then.
_Effect: TypeAlias = tuple[bool, dict[Hashable, Step]]
_UNTOUCHED: _Effect = False, {}


def identity(value: Value) -> Hashable:
    """Equal for two values just if they are the same. Python confuses 1, 1.0 and True."""
    return value if type(value) is str or type(value) is int else encode(value)


class Draft:
    """`steps` for the log, at one time. They are indexed only once something asks about them."""

    def __init__(self, txn: Transaction, time: int) -> None:
        self.txn = txn
        self.time = time
        self.steps: list[Step] = []
        self._lexicon = Lexicon(txn.kv)
        self._source = DATOMS.open(txn, time)
        self._indexed = 0
        self._by_entity: dict[Hashable, dict[int, _Effect]] = {}
        self._by_value: dict[tuple[int, Hashable], list[Value]] = {}

    def values(self, e: Value, attribute: Attribute) -> list[Value]:
        """The values that an entity has."""
        cleared, named = self._effects_on(e).get(attribute.word, _UNTOUCHED)
        stored = [] if cleared else self._stored(EAV, (self._lexicon.word(e), attribute.word), V)
        kept = [value for value in stored if identity(value) not in named]
        return kept + [value for _, _, value, operation in named.values() if operation & ASSERT]

    def holders(self, attribute: Attribute, value: Value) -> list[Value]:
        """The entities that have a value of a unique attribute or a reference."""
        self._index()
        stored = self._stored(AVE, (attribute.word, self._lexicon.word(value)), E)
        drafted = self._by_value.get((attribute.word, identity(value)), [])
        return [e for e in stored + drafted if self._keeps(e, attribute, value)]

    def owner(self, attribute: Attribute, value: Value) -> Value | None:
        """The entity that has a unique value, or failing that, the next one that is to."""
        self._index()
        drafted: list[Value] = self._by_value.get((attribute.word, identity(value)), [])
        for e in reversed(drafted):
            if self._keeps(e, attribute, value):
                return e
        word = inline(value)
        if word is None and (word := dictionary.find(self.txn.kv, encode(value))) is None:
            return None
        found = owner(self.txn, attribute.word, word, self.time)
        e = None if found is None else self._lexicon.value(found)
        return e if found is not None and self._keeps(e, attribute, value) else None

    def attributes_of(self, e: Value) -> list[Attribute]:
        """The attributes that an entity has, and any others of its that steps have named."""
        stored = self._source.lookup(EAV, (self._lexicon.word(e),), (A,), HIGHEST) or ()
        words = dict.fromkeys([*(a for (a,) in stored), *self._effects_on(e)])
        return [attributes.of_word(self.txn, word) for word in words]

    def _keeps(self, e: Value, attribute: Attribute, value: Value) -> bool:
        """Whether a fact that was stored or drafted outlasts the steps."""
        cleared, named = self._effects_on(e).get(attribute.word, _UNTOUCHED)
        step = named.get(identity(value))
        return not cleared if step is None else bool(step[3] & ASSERT)

    def _stored(self, path: int, prefix: Row, column: int) -> list[Value]:
        rows = self._source.lookup(path, prefix, (column,), HIGHEST) or ()
        return [self._lexicon.value(word) for (word,) in rows]

    def _effects_on(self, e: Value) -> dict[int, _Effect]:
        self._index()
        return self._by_entity.get(identity(e), {})

    def _index(self) -> None:
        for step in self.steps[self._indexed :]:
            e, attribute, value, operation = step
            effects = self._by_entity.setdefault(identity(e), {})
            if operation & CLEAR or attribute.word not in effects:
                effects[attribute.word] = bool(operation & CLEAR), {}
            effects[attribute.word][1][identity(value)] = step
            if operation & ASSERT and (attribute.unique or attribute.ref):
                self._by_value.setdefault((attribute.word, identity(value)), []).append(e)
        self._indexed = len(self.steps)
