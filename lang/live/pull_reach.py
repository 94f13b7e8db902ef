"""Which entities a change can make pull differently.

A pattern reads some attributes of its entity, and leads along others to inner patterns. From each
changed datom, those links are followed backwards. The present links are enough: of the changes on
any path, the one nearest to the root has only unchanged links above it.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from eav.datoms import attributes
from eav.datoms.layout import AEV, AVE, E, V
from eav.datoms.source import DATOMS
from eav.store.transaction import Txn
from lang.engine.context import Context
from lang.live.dependencies import ReadSet
from lang.live.feed import ALL_DATOMS, FeedStep, SourceKey
from lang.pull.pattern import EVERYTHING, Pattern


class _Link(NamedTuple):
    """A pattern reads the datoms of a source that have its entity in a column."""

    pattern: Pattern
    source: SourceKey
    column: int


class PullReach:
    """`names` has the attributes whose definitions matter. With `any_name`, all of them do."""

    def __init__(self, roots: Iterable[Pattern], context: Context) -> None:
        self.reads = ReadSet()
        self.any_name = False
        self._roots = set(roots)
        self._links: list[_Link] = []
        self._leading_to: dict[Pattern, list[_Link]] = {pattern: [] for pattern in self._roots}
        for pattern in (waiting := list(self._roots)):
            for link, inner in self._links_of(pattern, context):
                self._links.append(link)
                if inner is not None:
                    waiting += [inner] if inner not in self._leading_to else []
                    self._leading_to.setdefault(inner, []).append(link)
        self.names = set(self.reads.attributes.values())

    def _links_of(
        self, pattern: Pattern, context: Context
    ) -> Iterable[tuple[_Link, Pattern | None]]:
        txn = context.txn
        if pattern.wildcard:
            self.reads.all_datoms = self.any_name = True
            yield _Link(pattern, ALL_DATOMS, E), None
            for component in attributes.declared(txn):
                if component.component:
                    yield _Link(pattern, component.word, E), EVERYTHING
        for selector in pattern.selectors:
            if (name := attributes.spelt(txn, selector.name)) == attributes.ID:
                continue
            forward = attributes.find(txn, name)
            attribute = forward or attributes.forward_of(txn, name)
            self.any_name |= forward is None
            if attribute is not None:
                self.reads.add_attribute(attribute.name, context)
                inner = pattern if selector.depth else selector.nested
                inner = inner or (EVERYTHING if forward and forward.component else None)
                yield _Link(pattern, attribute.word, E if forward else V), inner

    def entities(self, step: FeedStep, txn: Txn, most: int) -> set[int] | None:
        """Those whose pull may have changed, or None if finding them takes over `most` seeks."""
        reached = {
            (pattern, entity)
            for pattern, source, column in self._links
            if source in step.deltas
            for (entity,) in step.words(source, (column,))
        }
        datoms = DATOMS.open(txn, None)
        for inner, entity in (waiting := list(reached)):
            for pattern, word, column in self._leading_to[inner]:
                assert isinstance(word, int)
                rows = datoms.lookup(AVE if column == E else AEV, (word, entity), (column,), most)
                if rows is None or (most := most - 1) < 0:
                    return None
                found = {(pattern, other) for (other,) in rows} - reached
                reached |= found
                waiting += found
        return {entity for pattern, entity in reached if pattern in self._roots}
