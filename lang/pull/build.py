"""Building the dicts of a pull: `by_column` if it can, or depth first without Python recursion.

Under recursion an entity is expanded once. Met again, it is the very same dict; but if it leads
into a cycle, it is just {"db/id": id}. So the work is linear in the graph, whatever its shape.
"""

from __future__ import annotations

from collections.abc import Generator, Sequence
from contextlib import suppress
from copy import deepcopy
from typing import Any, TypeAlias

from eav.datoms import attributes
from eav.datoms.attributes import ID
from eav.datoms.spelling import warn_if_misspelt
from eav.store.codec import ValueCodec
from eav.store.transaction import Txn
from eav.system import thresholds
from eav.system.garbage_collector import GcPaused
from lang.pull.by_column import ColumnPuller, NeedsDepthFirst
from lang.pull.facts import FactReader
from lang.pull.fields import PulledField, fields_of, other_fields
from lang.pull.pattern import EVERYTHING, NO_DEFAULT, Pattern

_ROOTS_PER_BATCH = 1 << 15

# An entity, its pattern, and how much deeper each selector of that pattern may still recurse.
_Visit: TypeAlias = tuple[int, Pattern, tuple[float, ...]]
_Finished: TypeAlias = dict[_Visit, dict[str, Any]]  # those that lead into no cycle


def pull(
    txn: Txn, codec: ValueCodec, entities: Sequence[int | None], pattern: Pattern
) -> list[dict[str, Any]]:
    """A dict for each entity. None stands for one that was not found."""
    if pattern.checked != txn.catalog.stamp:
        _check_spelling(txn, pattern)
    found = [e for e in entities if e is not None]
    pulled: list[dict[str, Any]] = []
    shared: _Finished = {}
    with GcPaused():
        for start in range(0, len(found), _ROOTS_PER_BATCH):
            batch = found[start : start + _ROOTS_PER_BATCH]
            pulled += _pull_batch(txn, codec, batch, pattern, shared)
    if len(found) == len(entities):
        return pulled
    dicts = iter(pulled)
    return [{} if e is None else next(dicts) for e in entities]


def pull_one(txn: Txn, codec: ValueCodec, entity: int | None, pattern: Pattern) -> dict[str, Any]:
    if pattern.checked != txn.catalog.stamp:
        _check_spelling(txn, pattern)
    with GcPaused():
        return {} if entity is None else _Builder(txn, codec).build(entity, pattern, {})


def _pull_batch(
    txn: Txn, codec: ValueCodec, entities: list[int], pattern: Pattern, shared: _Finished
) -> list[dict[str, Any]]:
    builder = _Builder(txn, codec)
    if len(entities) >= thresholds.FEW_TO_PULL:
        with suppress(NeedsDepthFirst):
            return ColumnPuller(txn, codec).pull(entities, pattern)
        builder.read_ahead(entities, pattern)
    # Without a depth limit, an entity that reaches no cycle has the same dict under every root.
    shares = pattern.recursive and not pattern.bounded
    return [builder.build(e, pattern, shared if shares else {}) for e in entities]


def _check_spelling(txn: Txn, pattern: Pattern) -> None:
    """A pattern that earns no warning is not checked again under this catalog."""
    patterns, is_clean = [pattern], True
    for inner in patterns:
        for selector in inner.selectors:
            patterns += [selector.nested] if selector.nested else []
            name = attributes.spelt(txn, selector.name)
            if warn_if_misspelt(txn, name):
                is_clean = False
    if is_clean:
        pattern.checked = txn.catalog.stamp


class _Builder:
    __slots__ = ("facts", "txn")

    def __init__(self, txn: Txn, codec: ValueCodec) -> None:
        self.txn = txn
        self.facts = FactReader(txn, codec)

    def build(self, root: int, pattern: Pattern, finished: _Finished) -> dict[str, Any]:
        first = _visit(root, pattern)
        stack = [(first, self._expand(*first), 0)]
        on_path = {first[:2]}
        cyclic: set[_Visit] = set()
        cycles = 0
        answer: Any = None
        while stack:
            try:
                visit = stack[-1][1].send(answer)
            except StopIteration as done:
                visit, _, cycles_before = stack.pop()
                answer = done.value
                if visit[1].recursive or visit[1].wildcard:
                    on_path.discard(visit[:2])
                    if cycles == cycles_before:
                        finished[visit] = answer
                    else:
                        cyclic.add(visit)
                continue
            if visit[:2] in on_path or visit in cyclic:
                answer = {ID: self.facts.value(visit[0])}
                cycles += 1
            elif (answer := finished.get(visit)) is None:
                stack.append((visit, self._expand(*visit), cycles))
                if visit[1].recursive or visit[1] is EVERYTHING:
                    on_path.add(visit[:2])
        pulled: dict[str, Any] = answer
        return pulled

    def _expand(
        self, e: int, pattern: Pattern, depths: tuple[float, ...]
    ) -> Generator[_Visit, dict[str, Any], dict[str, Any]]:
        """The dict of one entity. It yields each entity that it needs the dict of."""
        facts, pulled = self.facts, {}
        fields, own = fields_of(self.txn, pattern), None
        if pattern.wildcard:
            own = facts.of(e) or {}
            fields = [*fields, *other_fields(self.txn, pattern, own.keys())]
        for position, (selector, attribute, backward, listed, nested) in enumerate(fields):
            if attribute is None:
                words: Sequence[int] = ()
            elif own is None or backward:
                words = facts.linked(e, attribute.word, backward)
            else:
                words = own.get(attribute.word, ())
            if selector.depth and not depths[position]:
                continue
            if len(words) == 1 and nested is None and not listed:
                pulled[selector.key] = facts.value(words[0])
            elif words:
                listed = listed or len(words) > 1
                words = facts.in_order(words)[: selector.limit if listed else None]
                if nested is None:
                    values = list(map(facts.value, words))
                else:
                    if len(words) >= thresholds.FEW_TO_PULL:
                        self.read_ahead(words, nested)
                    left = _deeper(depths, position) if selector.depth else _visit(e, nested)[2]
                    values = []
                    for word in words:
                        values.append((yield word, nested, left))
                pulled[selector.key] = values if listed else values[0]
            elif selector.name == ID:
                pulled[selector.key] = facts.value(e)
            elif selector.default is not NO_DEFAULT:
                pulled[selector.key] = deepcopy(selector.default)
        return (
            _in_first_use_order(pulled, fields)
            if pattern.wildcard and pattern.selectors
            else pulled
        )

    def read_ahead(self, entities: Sequence[int], pattern: Pattern) -> None:
        """Reads in batches what a pattern needs of many entities, as far as it does not recurse."""
        if pattern.wildcard:
            self.facts.read_whole(entities)
        for selector, attribute, backward, _, _ in fields_of(self.txn, pattern):
            if attribute is None:
                continue
            self.facts.read_linked(entities, attribute.word, backward)
            if selector.nested is not None and selector.limit is None:
                inner = {
                    x for e in entities for x in self.facts.linked(e, attribute.word, backward)
                }
                if len(inner) >= thresholds.FEW_TO_PULL:
                    self.read_ahead(list(inner), selector.nested)


def _visit(e: int, pattern: Pattern) -> _Visit:
    return e, pattern, tuple(s.depth for s in pattern.selectors) if pattern.recursive else ()


def _deeper(depths: tuple[float, ...], position: int) -> tuple[float, ...]:
    return (*depths[:position], depths[position] - 1, *depths[position + 1 :])


def _in_first_use_order(pulled: dict[str, Any], fields: list[PulledField]) -> dict[str, Any]:
    keys = [field.selector.key for field in sorted(fields, key=PulledField.rank)]
    return {key: pulled[key] for key in keys if key in pulled}
