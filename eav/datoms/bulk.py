"""Writing many datoms at once, from columns of interned words.

A write that raises may have changed the transaction: abandon that, or hold a savepoint.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from eav.datoms import attributes, intervals, kinds, removals, reports
from eav.datoms.after_write import after_write, check_and_tell
from eav.datoms.attributes import Attribute
from eav.datoms.entities import lookup_owner, lookup_ref
from eav.datoms.followers import Follower
from eav.datoms.layout import ASSERT, AVE, OPEN, PAST, REPLACE, RETRACT, SCHEDULED, read_horizon
from eav.datoms.write import until_time, write_columns, write_time
from eav.store.codec import Interner, ValueCodec
from eav.store.external_sort import ExternalSort
from eav.store.spill import SpilledColumn, SpillFile
from eav.store.splice import delete_columns, put_columns
from eav.store.transaction import Txn
from eav.system import thresholds
from eav.values.columns import EMPTY, Columns, factorize, take, to_columns
from eav.values.words import LOWEST, Array, Words

_NOT_FOUND = LOWEST


class BulkWrite:
    """Any number of operations for one time, in a fixed amount of memory.

    They are sorted by entity and attribute through a temporary file, and written in chunks.
    """

    def __init__(
        self, txn: Txn, file: SpillFile, at: object, until: object, follower: Follower | None
    ) -> None:
        self.txn = txn
        self.added = self.retracted = 0  # how many facts became valid, and invalid
        self._at = write_time(txn, at)
        self.time = txn.now if self._at is None else self._at
        self._until = until_time(txn, self._at, until)
        self._file = file
        self._follower = follower
        self._sort = ExternalSort(file, 2)

    def add_operations(self, operations: Columns) -> None:
        self._sort.add(operations)

    def add_facts(self, facts: Columns, operation: int) -> None:
        """Facts as a user gives them. Asserting replaces the value of a one-valued attribute."""
        size = thresholds.ROWS_SORTED_IN_MEMORY
        for start in range(0, len(facts[0]), size):
            some = [column[start : start + size] for column in facts]
            some = _resolved(self.txn, some, self.time, operation == ASSERT)
            self.add_operations(_operations(self.txn, some, operation))

    def flush(self) -> None:
        """Writes the operations so far. What they must not violate is checked after the last."""
        txn = self.txn
        if not self._sort.has_spilled:
            operations = next(self._sort.chunks(), [EMPTY] * 4)
            after_write(txn, self._write(operations), self._follower)
            return
        with _deferring_ave(txn, self._file):
            changes = [self._spilled(self._write(chunk)) for chunk in self._sort.chunks()]
        if self._until is None and self.time < read_horizon(txn.kv).removal:
            for columns in changes:
                removals.apply_to_backdated(txn, self._restored(columns))
        for columns in changes:
            check_and_tell(txn, self._restored(columns), self._follower)

    def _write(self, operations: Columns) -> reports.Change:
        contiguous = list(map(np.ascontiguousarray, operations))
        change = write_columns(self.txn, contiguous, self._at, self._until)
        self.added += reports.size(change.added)
        self.retracted += reports.size(change.retracted)
        return change

    def _spilled(self, change: reports.Change) -> list[SpilledColumn]:
        """The facts that a change may have made valid, which is all that is looked at later."""
        facts = change.added if change.extended is None else change.extended
        return list(
            map(self._file.keep, to_columns(facts, 3) if isinstance(facts, list) else facts)
        )

    def _restored(self, columns: list[SpilledColumn]) -> reports.Change:
        return reports.Change(self.time, np.stack([column.read() for column in columns]), [])


def add_columns(
    txn: Txn, e: Words, a: Words, v: Words, at: object, until: object, follower: Follower | None
) -> int:
    """Asserts a fact for each row. Of several values of a one-valued attribute, the last wins.

    Returns how many were not valid at that time before.
    """
    return _write(txn, [e, a, v], ASSERT, at, until, follower).added


def retract_columns(
    txn: Txn, e: Words, a: Words, v: Words, at: object, until: object, follower: Follower | None
) -> int:
    """Retracts a fact for each row. Returns how many were valid at that time."""
    return _write(txn, [e, a, v], RETRACT, at, until, follower).retracted


def _write(
    txn: Txn, facts: Columns, operation: int, at: object, until: object, follower: Follower | None
) -> BulkWrite:
    with SpillFile() as file:
        write = BulkWrite(txn, file, at, until, follower)
        write.add_facts(facts, operation)
        write.flush()
    return write


class _DeferredChanges(NamedTuple):
    going: ExternalSort
    coming: ExternalSort


@contextmanager
def _deferring_ave(txn: Txn, file: SpillFile) -> Iterator[None]:
    """Holds back the changes to the AVE orderings, and makes them in the end.

    Otherwise each chunk of a large load would rewrite all of them. The writes inside the block must
    be for different pairs of entity and attribute, and must not read those orderings.
    """
    deferred = txn.notes[intervals.DEFERRED] = {
        tier[AVE].run: _DeferredChanges(ExternalSort(file, 3), ExternalSort(file, 3))
        for tier in (OPEN, PAST, SCHEDULED)
    }
    try:
        yield
    finally:
        del txn.notes[intervals.DEFERRED]
    for run, (going, coming) in deferred.items():
        for chunk in going.chunks():
            delete_columns(txn.kv, run, chunk)
        for chunk in coming.chunks():
            put_columns(txn.kv, run, chunk)


def _resolved(txn: Txn, facts: Columns, time: int, required: bool) -> Columns:
    """Facts as they are stored: with entities for lookup refs, and integers widened.

    A fact with a lookup ref that finds nothing is left out, or an error if all are `required`.
    """
    e, a, v = facts
    used, codes = _attributes(txn, a)
    e = _entities(txn, e, True, time, required)
    if any(refers := [attribute.ref for attribute in used]):
        v = _entities(txn, v, np.array(refers).take(codes), time, required)
    for code, attribute in enumerate(used):
        if attribute.type in attributes.WIDENING:
            v = _widened(txn, attribute, v, codes == code)
    return [e, a, v] if required else take([e, a, v], (e != _NOT_FOUND) & (v != _NOT_FOUND))


def _operations(txn: Txn, facts: Columns, operation: int) -> Columns:
    used, codes = _attributes(txn, facts[1])
    each = [REPLACE if attribute.one and operation == ASSERT else operation for attribute in used]
    return [*facts, np.array(each, np.int64).take(codes)]


def _attributes(txn: Txn, a: Words) -> tuple[list[Attribute], Words]:
    """The different attributes of a column, and for each row the position of its own.

    New ones enter the catalog in the order of their first rows.
    """
    words, codes = factorize(a)
    if len(words) > 1:
        first_rows = np.full(len(words), len(a))
        np.minimum.at(first_rows, codes, np.arange(len(a)))
        for word in a[np.sort(first_rows)].tolist():
            attributes.of_word(txn, word)
    return [attributes.of_word(txn, word) for word in words.tolist()], codes


def _entities(txn: Txn, words: Words, where: Array | bool, time: int, required: bool) -> Words:
    """A column in which, where it holds entities, lists are read as lookup refs."""
    refs = kinds.are_among(words, kinds.OF_TYPE["list"]) & where
    if not refs.any():
        return words
    codec = ValueCodec(txn.kv)
    different, codes = factorize(words[refs])
    owners = []
    for pair in codec.distinct_values(different):
        lookup = lookup_ref(txn, pair)
        if (found := lookup_owner(txn, codec, lookup, time)) is None and required:
            raise lookup.missing()
        owners.append(_NOT_FOUND if found is None else found)
    entities = words.copy()
    entities[refs] = np.array(owners).take(codes)
    return entities


def _widened(txn: Txn, attribute: Attribute, words: Words, where: Array) -> Words:
    """A column in which, at some rows, each integer is as the attribute stores it."""
    integers = kinds.are_among(words, kinds.OF_TYPE["int"]) & where
    if not integers.any():
        return words
    codec, converted = Interner(txn.kv), words.copy()
    numbers = codec.values(words[integers])
    converted[integers] = codec.words(list(map(attribute.converted, numbers)))
    return converted
