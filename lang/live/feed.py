"""The change feed, read once for all the live queries of a connection."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Collection, Hashable
from typing import NamedTuple, TypeAlias

from eav.datoms import feed
from eav.datoms.feed import NOWHERE, FeedChanges, Position
from eav.datoms.layout import A
from eav.datoms.source import DATOMS
from eav.store import dictionary
from eav.store.transaction import Txn
from eav.system import thresholds
from eav.values.order import STRING
from eav.values.words import Row, make_id
from lang.live.deltas import Delta

# What has a delta: an attribute by its word, a rule by its name, or a relation by `stored_key`.
SourceKey: TypeAlias = int | str

_STEPS_KEPT = 64


def stored_key(name: str) -> str:
    return f"*{name}"


ALL_DATOMS = stored_key(DATOMS.name)


class FeedStep:
    """The change from one position to another, as live queries ask about it. Threads may share it.

    `deltas` has those that are not empty. `written` has the attributes that were written for any
    time. `new_values` has the encodings of the values that were first stored, if those are few.
    """

    def __init__(self, changes: FeedChanges, since: Position, txn: Txn) -> None:
        self.position = here = changes.position
        self.written, self.definitions = changes.attributes, changes.definitions
        self.deltas: dict[SourceKey, Delta] = {}
        self._changes = changes
        self._words: dict[tuple[SourceKey, tuple[int, ...]], set[Row]] = {}
        self.has_gaps = not changes.relations_known
        self.size = changes.added.size + changes.removed.size
        self.deltas_of_datoms = bool(self.size)
        if self.size:
            self.deltas[ALL_DATOMS] = datoms = Delta(changes.added, changes.removed)
            for word in self.written:
                if (own := datoms.having(A, word) if len(self.written) > 1 else datoms).size:
                    self.deltas[word] = own
        for name, rows in changes.relations.items():
            if rows is None:
                self.has_gaps = True
            else:
                self.deltas[stored_key(name)] = delta = Delta(*rows)
                self.size += delta.size
        self.serials = serials = range(since.serial, here.serial)
        self.new_values: list[bytes] | None = None
        if len(serials) <= thresholds.FEW_TO_LOOK_UP:
            self.new_values = [dictionary.read(txn.kv, make_id(STRING, n)) for n in serials]

    def lacks(self, relation: str) -> bool:
        """Whether a relation may have changed in a way that it does not tell."""
        changes = self._changes
        return not changes.relations_known or changes.relations.get(relation, ()) is None

    def words(self, source: SourceKey, columns: tuple[int, ...]) -> set[Row]:
        """What the changed rows of a source have in some columns."""
        if (found := self._words.get((source, columns))) is None:
            added, removed = self.deltas[source].only(columns)
            found = self._words[source, columns] = {*added.rows(), *removed.rows()}
        return found


class Head(NamedTuple):
    """A position, which holds while the file has a `stamp`, and steps to it by their states."""

    stamp: Hashable
    position: Position
    state: Hashable  # that of the position
    steps: dict[Hashable, FeedStep]
    written: dict[Hashable, Counter[int]]


class SharedFeed:
    """The latest position that was read, and a few small steps to it. Threads may share it."""

    def __init__(self) -> None:
        self._head = Head(None, NOWHERE, None, {}, {})

    def known_head(self, stamp: Hashable, due: int) -> Head | None:
        """The head, if it still holds and a further time has not come either."""
        head, now = self._head, time.time_ns() // 1000
        position = head.position
        holds = head.stamp == stamp and position.time <= now < position.due and now < due
        return head if holds else None

    def head(self, txn: Txn, stamp: Hashable) -> Head:
        """That of a transaction that began after the stamp was taken."""
        here, head = feed.position(txn), self._head
        if (state := here.state) == head.state and here.time >= head.position.time:
            self._head = head = head._replace(stamp=stamp, position=here)
        else:
            self._head = head = Head(stamp, here, state, {}, {})
        return head

    def step(
        self, txn: Txn, since: Position, head: Head, attributes: Collection[int] | None, rows: int
    ) -> FeedStep | None:
        """The step to the head for a query that reads so many `rows`, of some attributes or of any.

        None if it had better start again. Of a long backlog, only what the query reads is taken.
        """
        here, key, most = head.position, since.state, thresholds.LIVE_SHARED_ROWS
        if (step := head.steps.get(key)) is not None:
            return step
        wanted = None
        if here.logged - since.logged > most and here.epoch == since.epoch:
            if (counts := head.written.get(key)) is None:
                counts = head.written[key] = feed.datoms_written(txn, since, here)
            wanted = frozenset(counts if attributes is None else counts.keys() & attributes)
            if sum(counts[word] for word in wanted) > most + rows:
                return None
        own: Hashable = key if wanted is None else (key, wanted)
        if (step := head.steps.get(own)) is not None:
            return step
        if (changes := feed.changes(txn, since, here, wanted)) is None:
            return None
        step, kept = FeedStep(changes, since, txn), list(head.steps.values())
        if len(kept) < _STEPS_KEPT and step.size + sum([other.size for other in kept]) <= most:
            head.steps[own] = step
        return step
