"""What each commit did to the datoms: writing it down, and reading it back as `Commit`s."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import islice
from typing import Any

import numpy as np
from attrs import define

from eav.datoms.decoding import by_value, sorted_rows
from eav.datoms.layout import CHANGES, DUE, read_horizon
from eav.datoms.timeline import running_sums, sum_by_key
from eav.errors import DataError
from eav.store import commits
from eav.store.codec import ValueCodec
from eav.store.kv import KeyValue
from eav.store.runs import Run, span
from eav.store.splice import delete_columns, put_columns, put_rows
from eav.store.transaction import Txn
from eav.values.columns import Columns, concatenate, locate, take, to_columns
from eav.values.time import to_text, to_time
from eav.values.types import Value, to_python
from eav.values.words import Row, Words

# What a row of the log adds to the `logged` column, for RETRACT, ASSERT, CLEAR and REPLACE.
LOGGED = (-1, 1, 0, 1)


@define(repr=False)
class Commit:
    """A commit: its `id`, which is its time in microseconds, and the `meta` that it was given.

    `datoms` has the rows (e, a, v, time, asserted) that it wrote, in the form of `history`.
    """

    id: int
    meta: dict[str, Any]
    datoms: list[tuple[Any, str, Any, int, bool]]

    def __repr__(self) -> str:
        size, meta = len(self.datoms), f", {self.meta!r}" if self.meta else ""
        return f"<Commit {self.id} at {to_text(self.id)}: {size} datom{'s' * (size != 1)}{meta}>"


def record_rows(txn: Txn, time: int, changes: list[Row]) -> None:
    """Adds to this commit some rows of CHANGES, which are all for one time."""
    txn.pending.wrote |= commits.DATOMS
    _add_rows(txn.kv, CHANGES, changes)
    if time > txn.now:
        due = [(time, *row[:4], row[5] - row[6]) for row in changes if row[5] != row[6]]
        _add_rows(txn.kv, DUE, due)


def record_columns(txn: Txn, bounds: Columns, logged: Columns) -> None:
    """Adds to this commit rows (e, a, v, time, starts, ends) and rows (e, a, v, time, logged)."""
    txn.pending.wrote |= commits.DATOMS
    rows = combined(bounds, logged)
    store(txn.kv, [np.full_like(rows[0], txn.now), *rows])


def combined(bounds: Columns, logged: Columns) -> Columns:
    """One row (key..., starts, ends, logged) for each key in either."""
    width = len(logged) - 1
    if all(np.array_equal(one, other) for one, other in zip(bounds[:width], logged)):
        rows = [*bounds, logged[width]]
    else:
        zeros = np.zeros_like(logged[0])
        parts = [
            [*bounds, np.zeros_like(bounds[0])],
            [*logged[:width], zeros, zeros, logged[width]],
        ]
        rows = concatenate(parts, width + 3)
    return sum_by_key(rows, width)


def logged_rows(log: Columns, sign: int = 1) -> Columns:
    """The rows (e, a, v, time, logged) that add some rows of the log, or with -1 take them away."""
    e, a, time, v, _, operation = log
    return [e, a, v, time, (np.array(LOGGED) * sign).take(operation)]


def store(kv: KeyValue, changes: Columns) -> None:
    """Adds rows to CHANGES, and those for times after their commits to DUE."""
    _add_columns(kv, CHANGES, changes)
    _add_columns(kv, DUE, due_rows(changes))


def due_rows(changes: Columns) -> Columns:
    commit, e, a, v, time, starts, ends, _ = take(changes, changes[4] > changes[0])
    return take([time, commit, e, a, v, starts - ends], starts != ends)


def _add_rows(kv: KeyValue, run: Run, rows: Sequence[Row]) -> None:
    if replaced := put_rows(kv, run, rows):
        _add_back(kv, run, to_columns(rows, run.width), to_columns(replaced, run.width))


def _add_columns(kv: KeyValue, run: Run, rows: Columns) -> None:
    if len(rows[0]) and len((replaced := put_columns(kv, run, rows))[0]):
        _add_back(kv, run, rows, replaced)


def _add_back(kv: KeyValue, run: Run, rows: Columns, replaced: Columns) -> None:
    """Stores the sums of some rows and those that they replaced, which the same commit wrote."""
    key = run.key_width
    replacing = take(rows, locate(replaced[:key], rows[:key]))
    delete_columns(kv, run, replaced)
    put_columns(kv, run, sum_by_key(concatenate([replacing, replaced], run.width), key))


def commit_time(txn: Txn, commit: object) -> int:
    """The time that a user means by a commit, its id, the report of its write, or any time."""
    commit = commit.id if isinstance(commit, Commit) else getattr(commit, "commit", commit)
    if commit is None:
        hint = "a write that changes nothing makes no commit, and its report's `commit` is None"
        raise DataError("expected a commit or a time, not None", hint=hint, code="commit")
    return to_time(commit, txn.now)


def recorded_commit(txn: Txn, commit: int) -> commits.CommitRecord:
    if (record := commits.find(txn.kv, commit)) is None:
        hint = "`commits()` and `eav log` list them"
        raise DataError(f"there is no commit {commit}", hint=hint, code="commit")
    return record


def commit_meta(txn: Txn, commit: int) -> dict[str, Value]:
    """The metadata of a commit that a transaction knows of, which may be its own."""
    if commit == txn.commit_id:
        return dict(txn.pending.meta)
    record = commits.find(txn.kv, commit) if commit <= txn.last_commit else None
    return {} if record is None else record.meta


def knowledge_at(txn: Txn, time: int) -> tuple[int, int]:
    """The arguments of `Txn.known_at` for what a reader saw at a time, or sees now if earlier."""
    if time < (exact_from := read_horizon(txn.kv).exact_from):
        raise DataError(
            f"what was known at {to_text(time)} was not recorded: this database was upgraded, and "
            f"`known_at` is exact from the commit {exact_from} ({to_text(exact_from)}) on",
            hint="`as_of` reads what is now believed about an earlier time",
            code="known_at",
        )
    return min(time, txn.commit_id or txn.last_commit), min(time, txn.now)


def read_commits(txn: Txn, since: int, limit: int | None = None) -> list[Commit]:
    """The commits after a time that a transaction knows of, oldest first."""
    if since >= (last := txn.last_commit):
        return []
    records = list(islice(commits.scan(txn.kv, since + 1), limit))
    return with_datoms(txn, [record for record in records if record.id <= last])


def with_datoms(txn: Txn, records: Sequence[commits.CommitRecord]) -> list[Commit]:
    """The `Commit`s of some consecutive records."""
    if not records:
        return []
    changes = CHANGES.columns(txn.kv, (), span(records[0].id, records[-1].id))
    commit, *facts, time, asserted = _events(changes)
    codec = ValueCodec(txn.kv)
    keys = by_value(codec, facts)
    rows = sorted_rows(
        codec, facts, [commit, time, *keys[:2], asserted, keys[2]], time, asserted > 0
    )
    ends = commit.searchsorted([record.id for record in records], "right").tolist()
    return [
        Commit(id, {key: to_python(value) for key, value in meta.items()}, rows[start:end])
        for (id, _, meta), start, end in zip(records, [0, *ends], ends)
    ]


def _events(changes: Columns) -> Columns:
    """The (commit, e, a, v, time, asserted) that rows of CHANGES show as.

    Those are what was logged, the bounds that were added, and as a retraction each start that was
    taken away and not replaced by an earlier one.
    """
    *key, starts, ends, logged = changes
    cancels = (starts < 0) & (running_sums(key[:4], starts - ends) < 0)
    asserted: Words = ((starts > 0) | (logged > 0)).astype(np.int64)
    return take([*key, asserted], (logged != 0) | (starts > 0) | (ends > 0) | cancels)
