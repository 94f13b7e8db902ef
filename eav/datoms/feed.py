"""The change feed: the net change, in words, between two states that a reader has seen.

It works from any process, and costs what was written in between.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from eav.datoms.layout import CHANGES, CHUNK, DUE, A
from eav.datoms.source import read_time
from eav.datoms.timeline import sum_by_key
from eav.store import commits, dictionary, recent_rows
from eav.store.catalog import definition_changes
from eav.store.runs import span
from eav.store.transaction import Txn
from eav.system import thresholds
from eav.values.columns import Columns, concatenate, distinct, take
from eav.values.row_batch import RowBatch
from eav.values.time import END
from eav.values.words import HIGHEST, Row

RowDelta: TypeAlias = tuple[RowBatch, RowBatch]  # added, removed

_WRITTEN = range(1, 7)  # the columns (e, a, v, time, starts, ends) of CHANGES
_NO_DATOMS = RowBatch([], 3)


class Position(NamedTuple):
    """A state: the latest commit, and the valid time that was read.

    The `epoch` changes when the past does, by an erasure, a rename or a compaction. `serial` is
    that of the next value to be stored, and `logged` counts the datoms that commits have written.
    Without a commit, no fact starts or ends before `due`.
    """

    commit: int
    epoch: int
    serial: int
    logged: int
    due: int
    time: int

    @property
    def state(self) -> tuple[int, ...]:
        """Equal for two positions at which a reader sees the same."""
        return self[:-1]


NOWHERE = Position(0, 0, 0, 0, 0, 0)


class FeedChanges(NamedTuple):
    """The net change up to a position.

    `added` and `removed` are valid datoms (e, a, v). `attributes` has the word of each attribute
    that was written, perhaps for another time, or came due. `relations` has the whole rows of each
    stored relation that changed, or None if it must be read again. Without `relations_known`, any
    relation may have changed. `definitions` has the (kind, name) of each changed definition.
    """

    position: Position
    added: RowBatch
    removed: RowBatch
    attributes: set[int]
    relations: dict[str, RowDelta | None]
    relations_known: bool
    definitions: set[tuple[str, str]]


def position(txn: Txn) -> Position:
    kv, time = txn.kv, read_time(txn)
    serial, logged = dictionary.next_serial(kv), CHANGES.count(kv)
    return Position(txn.last_commit, commits.epoch(kv), serial, logged, _next_due(txn, time), time)


def _next_due(txn: Txn, time: int) -> int:
    """The first time after another at which a fact was ever scheduled to start or end."""
    if time < END and DUE.count(txn.kv):
        for [times] in DUE.chunks(txn.kv, (), span(time + 1, END), (0,), 1):
            if len(times):
                return int(times[0])
    return HIGHEST


def changes(
    txn: Txn, since: Position, here: Position, attributes: Collection[int] | None = None
) -> FeedChanges | None:
    """The change from an earlier position to that of a reader, or None if it cannot be told.

    If `attributes` are given, it may leave out the datoms of all others.
    """
    # DUE has only the times after their commits, so valid time can advance only from the present.
    can_advance = since.time == here.time or since.commit <= since.time < here.time
    if since.epoch != here.epoch or since.commit > here.commit or not can_advance:
        return None
    of_datoms, of_relations, definitions = [], [], set()
    wrote = 0
    for commit, kinds in commits.written_after(txn.kv, since.commit):
        if commit > here.commit:
            break
        wrote |= kinds
        if kinds & commits.DATOMS:
            of_datoms.append(commit)
        if kinds & commits.RELATIONS:
            of_relations.append(commit)
    added, removed, written = _datoms(txn, since, here, of_datoms, attributes)
    relations = _relations(txn, of_relations) if of_relations else {}
    is_known, relations = relations is not None, relations or {}
    if wrote & commits.DEFINITIONS:
        changed = definition_changes(txn.kv, since.commit)
        definitions = {(c.kind, c.name) for c in changed if c.commit <= here.commit}
        relations |= {name: None for kind, name in definitions if kind == "relation"}
    return FeedChanges(here, added, removed, written, relations, is_known, definitions)


def datoms_written(txn: Txn, since: Position, here: Position) -> Counter[int]:
    """How many datoms `changes` would have to read, by attribute."""
    counts = Counter[int]()
    for [words] in CHANGES.chunks(txn.kv, (), span(since.commit + 1, here.commit), (2,), CHUNK):
        attributes, sizes = np.unique(words, return_counts=True)
        counts.update(dict(zip(attributes.tolist(), sizes.tolist())))
    return counts


def _datoms(
    txn: Txn, since: Position, here: Position, ids: list[int], attributes: Collection[int] | None
) -> tuple[RowBatch, RowBatch, set[int]]:
    """Sums the steps that came due under the old commit, and those that new commits made."""
    if since.due > here.time and not ids:
        return _NO_DATOMS, _NO_DATOMS, set()
    if since.due > here.time and (rows := _few_written(txn, ids)) is not None:
        sums: dict[Row, int] = {}
        for e, a, v, time, starts, ends in rows:
            sums[e, a, v] = sums.get((e, a, v), 0) + (starts - ends if time <= here.time else 0)
        return *_signed(sums, 3), {a for _, a, _ in sums}
    steps = concatenate(list(_steps(txn, since, here, attributes)), 4)
    return *_summed(steps), set(distinct(steps[A]).tolist())


def _few_written(txn: Txn, ids: list[int]) -> list[Row] | None:
    rows: list[Row] = []
    for commit in ids:
        room = thresholds.FEW_CHANGED_ROWS - len(rows)
        if (found := CHANGES.lookup(txn.kv, (commit,), _WRITTEN, room)) is None:
            return None
        rows += found
    return rows


def _steps(
    txn: Txn, since: Position, here: Position, attributes: Collection[int] | None
) -> Iterator[Columns]:
    """Rows (e, a, v, step). The step of what is written for a later time is 0."""
    if since.due <= here.time:
        _, commit, *due = DUE.columns(txn.kv, (), span(since.due, here.time))
        yield take(due, commit <= since.commit)
    if since.commit < here.commit and (attributes is None or attributes):
        for part in CHANGES.chunks(
            txn.kv, (), span(since.commit + 1, here.commit), _WRITTEN, CHUNK
        ):
            if attributes is not None:
                part = take(part, np.isin(part[A], list(attributes)))
            e, a, v, time, starts, ends = part
            yield [e, a, v, np.where(time <= here.time, starts - ends, 0)]


def _relations(txn: Txn, ids: list[int]) -> dict[str, RowDelta | None] | None:
    """The net change of each relation in some commits, or None if one is no longer recorded."""
    written: dict[str, list[RowDelta]] = {}
    deltas: dict[str, RowDelta | None] = {}
    for commit in ids:
        if (entries := recent_rows.read(txn.kv, commit)) is None:
            return None
        for name, rows in entries:
            if rows is None:
                deltas[name] = None
            else:
                written.setdefault(name, []).append((rows[1], rows[0]))
    for name, parts in written.items():
        (added, removed), *later = parts
        if name in deltas or (later and any(rows.width != added.width for rows, _ in later)):
            deltas[name] = None
            continue
        added, removed = net(parts) if later else (added.without(removed), removed.without(added))
        if added.size or removed.size:
            deltas[name] = added, removed
    return deltas


def net(deltas: Sequence[RowDelta]) -> RowDelta:
    """The sum of some successive changes, at least one."""
    width = deltas[0][0].width
    parts = [part for delta in deltas for part in zip(delta, (1, -1))]
    if sum([rows.size for rows, _ in parts]) > 8 * (thresholds.FEW_CHANGED_ROWS + len(parts)):
        weighted = [[*rows.columns(), np.full(rows.size, weight)] for rows, weight in parts]
        return _summed(concatenate(weighted, width + 1))
    sums: dict[Row, int] = {}
    for rows, weight in parts:
        for row in rows.rows():
            sums[row] = sums.get(row, 0) + weight
    return _signed(sums, width)


def _summed(weighted: Columns) -> RowDelta:
    """`net` for rows that have their weights in a last column."""
    *columns, sums = sum_by_key(weighted, len(weighted) - 1) if len(weighted[0]) else weighted
    return RowBatch.of_columns(take(columns, sums > 0)), RowBatch.of_columns(
        take(columns, sums < 0)
    )


def _signed(sums: dict[Row, int], width: int) -> RowDelta:
    added = [row for row, weight in sums.items() if weight > 0]
    removed = [row for row, weight in sums.items() if weight < 0]
    return RowBatch(added, width), RowBatch(removed, width)
