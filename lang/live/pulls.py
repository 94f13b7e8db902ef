"""The answer of a live query that pulls. Its rows hold dicts, so they are compared as values."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, TypeAlias

from eav.store.transaction import Txn
from eav.values.order import LIST, encode
from eav.values.types import from_python
from eav.values.words import Row, make_id
from lang.engine.answer import Answer
from lang.engine.table import Table
from lang.live.deltas import Delta
from lang.results.result import Result

Pulled: TypeAlias = tuple[Any, ...]
Pull: TypeAlias = Callable[[Txn, Result], Result]  # puts dicts in the place of entities

_LISTS = range(make_id(LIST, 0), make_id(LIST + 1, 0))


class PulledRows:
    """The pulled row for each row of words, and what the changed ones were when last reported.

    Entities are pulled in some `columns`. A list there may be a lookup ref, and so stand for any
    entity. It takes over what an `earlier` answer had reported. It notes what a row was before it
    changes that, so an interrupt never spoils what was reported.
    """

    def __init__(
        self,
        answer: Answer,
        columns: Sequence[int],
        pull: Pull,
        txn: Txn,
        earlier: PulledRows | None,
    ) -> None:
        self._headers, self._codec = answer.headers, answer.codec
        self._columns, self._pull = columns, pull
        self._rows: dict[Row, Pulled] = {}
        self._by_entity: dict[int, dict[Row, None]] = {}
        self.with_lists: set[Row] = set()
        rows = answer.rows()
        self._index(rows)
        self._rows.update(zip(rows, self._pulled(rows, txn)))
        self._were: dict[Row, Pulled | None] = dict.fromkeys(rows if earlier else ())
        self._others = earlier._reported() if earlier else []  # reported, in other words

    @property
    def count(self) -> int:
        return len(self._rows)

    def result(self, answer: Answer) -> Result:
        return Result(self._headers, [self._rows[row] for row in answer.sorted().rows()])

    def update(self, delta: Delta | None, entities: Iterable[int] | None, txn: Txn) -> bool:
        """Follows a change to the rows, and to some entities or any. Says if a row may differ."""
        added, removed = (delta.added.rows(), delta.removed.rows()) if delta else ([], [])
        for row in removed:
            if self._were.setdefault(row, self._rows[row]) is None:
                del self._rows[row], self._were[row]
            else:
                del self._rows[row]
            self._forget(row)
        stale = dict.fromkeys([*added, *(self._rows if entities is None else self.with_lists)])
        for entity in entities or ():
            stale |= self._by_entity.get(entity, {})
        self._index(added)
        for row, pulled in zip(stale, self._pulled(list(stale), txn)):
            self._were.setdefault(row, self._rows.get(row))
            self._rows[row] = pulled
        return bool(removed or stale)

    def unseen(self) -> tuple[Result, Result]:
        """The rows that were added and removed since `mark_seen`."""
        changed = Table(len(self._headers), list(self._were))
        rows = Answer(self._headers, changed, self._codec, False).sorted().rows()
        now = [self._rows[row] for row in rows if row in self._rows]
        before = self._others + [was for row in rows if (was := self._were[row]) is not None]
        keyed = [list(zip(map(_key, side), side)) for side in (now, before)]
        added, removed = _missing_from(*keyed), _missing_from(*reversed(keyed))
        return Result(self._headers, added), Result(self._headers, removed)

    def mark_seen(self) -> None:
        self._were, self._others = {}, []

    def _reported(self) -> list[Pulled]:
        reported = self._rows | self._were
        return self._others + [row for row in reported.values() if row is not None]

    def _pulled(self, rows: list[Row], txn: Txn) -> list[Pulled]:
        if not rows:
            return []
        answer = Answer(self._headers, Table(len(self._headers), rows), self._codec, True)
        return self._pull(txn, answer.result()).rows

    def _index(self, rows: list[Row]) -> None:
        for column in self._columns:
            for row in rows:
                self._by_entity.setdefault(row[column], {})[row] = None
                if row[column] in _LISTS:
                    self.with_lists.add(row)

    def _forget(self, row: Row) -> None:
        self.with_lists.discard(row)
        for entity in {row[column] for column in self._columns}:
            del self._by_entity[entity][row]
            if not self._by_entity[entity]:
                del self._by_entity[entity]


def _missing_from(
    rows: list[tuple[Hashable, Pulled]], others: list[tuple[Hashable, Pulled]]
) -> list[Pulled]:
    """The rows that some others lack, by their keys. Two entities can pull alike: repeats count."""
    left = Counter(key for key, _ in others)
    missing = []
    for key, row in rows:
        left[key] -= 1
        if left[key] < 0:
            missing.append(row)
    return missing


def _key(row: Pulled) -> Hashable:
    """The parts of a row, level by level, since a recursive pull can be nested very deeply."""
    parts, key = list(row), list[Hashable]()
    for part in parts:
        if type(part) is dict:
            key.append(tuple(part))
            parts += part.values()
        elif type(part) is list:
            key.append(len(part))
            parts += part
        else:
            key.append(encode(from_python(part)))
    return tuple(key)
