"""`transact`: resolves the entities of each operation in order, then writes one batch."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from operator import itemgetter
from typing import Any

import numpy as np

from eav.datoms import removals, reports
from eav.datoms.after_write import after_write
from eav.datoms.attributes import Attribute
from eav.datoms.draft import Draft, identity
from eav.datoms.entities import EntityNotFound, Lookup, TempId
from eav.datoms.followers import Follower
from eav.datoms.layout import read_horizon
from eav.datoms.operations import (
    EXPECT,
    REMOVE,
    REMOVE_COMPONENTS,
    RETRACT_REFERENCES,
    Step,
    Steps,
    is_missing,
    is_reported,
)
from eav.datoms.reports import Change, Report
from eav.datoms.write import until_time, write_columns, write_rows, write_time
from eav.errors import DataError
from eav.store.codec import Interner
from eav.store.transaction import Txn
from eav.system import thresholds
from eav.system.garbage_collector import GcPaused
from eav.values.time import END
from eav.values.types import Value, brief, to_python
from eav.values.words import INLINE_MAX

__all__ = ["Report", "transact"]

_UNRESOLVED = (TempId, Lookup)


def transact(
    txn: Txn,
    operations: Iterable[Any],
    at: object = None,
    follower: Follower | None = None,
    until: object = None,
) -> Report:
    """Does the operations at a time, by default now, and perhaps only until another.

    If it raises, the transaction may have been changed: abandon it, or hold a savepoint.
    """
    time = write_time(txn, at)
    with GcPaused():
        return _apply(txn, Steps(txn, operations), time, until_time(txn, time, until), follower)


def _apply(
    txn: Txn, given: Steps, time: int | None, until: int | None, follower: Follower | None
) -> Report:
    interner = Interner(txn.kv, txn.decoded)
    if given.plain:
        change = _write(txn, interner, given.steps, time, until)
        if given.maps:
            change = change._replace(ids=list(map(to_python, given.maps)))
    else:
        resolver = _EntityResolver(txn, given, time, until)
        steps = resolver.resolve()
        ids = [to_python(resolver.entity(e)) for e in given.maps]
        tempids = {key: to_python(e) for key, e in resolver.tempids.items() if is_reported(key)}
        change = _write(txn, interner, steps, time, until)._replace(tempids=tempids, ids=ids)
        if until in (None, END) and (removed := list(resolver.draft.removed.values())):
            removals.note(txn, interner.words(removed).tolist(), change.time)
    after_write(txn, change, follower)
    return reports.report_of(txn, change, interner)


def _write(
    txn: Txn, interner: Interner, steps: list[Step], time: int | None, until: int | None
) -> Change:
    if len(steps) <= thresholds.FEW_TO_WRITE and until is None:
        word = interner.word
        if len(steps) > 2 and len(texts := _strings_in(steps)) > 2:
            interner.intern_strings(sorted(texts))
        return write_rows(txn, [(word(e), a.word, word(v), op) for e, a, v, op in steps], time)
    columns = [
        interner.words([step[0] for step in steps]),
        np.array([step[1].word for step in steps], np.int64),
        interner.words([step[2] for step in steps]),
        np.array([step[3] for step in steps], np.int64),
    ]
    return write_columns(txn, columns, time, until)


def _strings_in(steps: list[Step]) -> set[str]:
    things = [*map(itemgetter(0), steps), *map(itemgetter(2), steps)]
    return {thing for thing in things if type(thing) is str}


class _EntityResolver:
    """Turns steps that depend on the data into ones that the log can take."""

    def __init__(self, txn: Txn, given: Steps, time: int | None, until: int | None) -> None:
        self.txn = txn
        self.given = given
        self.draft = Draft(txn, txn.now if time is None else time, until)
        self.tempids: dict[Hashable, Value] = {}
        self.last_id = max(read_horizon(txn.kv).entity, given.greatest)
        # Unique values that a later step will give to a temporary id that is already resolved.
        self._reserved: dict[tuple[int, Hashable], Value] = {}
        # Each lookup ref is resolved once, as its own map may change the value that it names.
        self._found: dict[int, Value] = {}

    def resolve(self) -> list[Step]:
        steps, keys_written = self.draft.steps, self.given.keys_written
        last: Any = None  # Most steps are about the same entity as the one before.
        for position, (named, attribute, value, operation) in enumerate(self.given.steps):
            try:
                if named is not last:
                    e, last = self.entity(named), named
                if isinstance(value, _UNRESOLVED):
                    value = self.entity(value)
            except EntityNotFound:
                if position in self.given.retractions:
                    continue
                raise
            if operation < EXPECT:
                steps.append((e, attribute, value, operation))
                if attribute.unique:
                    self._reserved.pop((attribute.word, identity(value)), None)
            elif operation == EXPECT:
                self._expect(e, attribute, value)
            elif operation == REMOVE:
                self.draft.remove(e)
            elif operation == REMOVE_COMPONENTS:
                for component in self.draft.components(e, attribute):
                    self.draft.remove(component)
            elif operation == RETRACT_REFERENCES:
                self.draft.retract_references(e, attribute)
            if position in keys_written:
                for lookup in keys_written[position]:
                    self._reserved.pop((lookup.attribute.word, identity(self._value(lookup))), None)
        return self.draft.finished()

    def entity(self, thing: Any) -> Value:
        """The entity that a temporary id or lookup ref stands for. Anything else is itself."""
        if isinstance(thing, TempId):
            key = thing.key
            return self.tempids[key] if key in self.tempids else self._resolve_tempid(thing, True)
        if type(thing) is not Lookup:
            return thing
        if id(thing) not in self._found:
            if (found := self._owner(thing.attribute, self._value(thing))) is None:
                raise thing.missing()
            self._found[id(thing)] = found
        return self._found[id(thing)]

    def _value(self, lookup: Lookup) -> Value:
        """The value of a lookup ref, with entities for whatever names them."""
        attribute, value = lookup
        return list(map(self.entity, value)) if attribute.parts else self.entity(value)

    def _resolve_tempid(self, tempid: TempId, follow: bool) -> Value:
        """Makes a temporary id the entity that has one of its unique values, or a new one."""
        if tempid.key not in self.given.unique_values:
            raise DataError(f"{tempid} is used, but is given no attribute", code="tempid")
        unique_values = []
        for lookup in self.given.unique_values[tempid.key]:
            items = lookup.value if lookup.attribute.parts else [lookup.value]
            others = [x for x in items if isinstance(x, TempId) and x.key not in self.tempids]
            if others and (not follow or any(other.key == tempid.key for other in others)):
                continue
            for other in others:
                if other.key not in self.tempids:
                    self._resolve_tempid(other, False)
            value = self._value(lookup)
            if not lookup.attribute.parts or not any(map(is_missing, value)):
                unique_values.append((lookup.attribute, value))
        owners = (self._owner(attribute, value) for attribute, value in unique_values)
        e = next((found for found in owners if found is not None), None)
        e = self.tempids[tempid.key] = self._new_id() if e is None else e
        for attribute, value in unique_values:
            self._reserved[attribute.word, identity(value)] = e
        return e

    def _owner(self, attribute: Attribute, value: Value) -> Value | None:
        found = self.draft.owner(attribute, value)
        return self._reserved.get((attribute.word, identity(value))) if found is None else found

    def _new_id(self) -> int:
        if self.last_id >= INLINE_MAX:
            raise DataError(f"no new ids are left after {self.last_id}", code="limit")
        self.last_id += 1
        return self.last_id

    def _expect(self, e: Value, attribute: Attribute, expected: Value) -> None:
        """Fails unless this is the only value. None stands for no value as well as for null."""
        values = self.draft.values(e, attribute)
        if list(map(identity, values or [None])) != [identity(expected)]:
            found = " and ".join(brief(to_python(value)) for value in values[:3]) or "no value"
            raise DataError(
                f"cas expected {attribute.name} of entity {brief(e)} to be "
                f"{brief(to_python(expected))}, but found {found}",
                code="cas",
            )
