"""Recording operations (e, a, v, operation) on words, in the log and in the intervals.

A few operations that come after all else on their pairs just end and begin open intervals. Any
others have the intervals of their pairs recomputed from the log. A write that raises may have
changed the transaction, so the caller must abandon that or hold a savepoint.

A time of None is the present. Only then is an operation that changes nothing left out of the log.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TypeAlias

import numpy as np

from eav.datoms import constraints, intervals
from eav.datoms.commit_log import LOGGED, logged_rows, record_rows
from eav.datoms.layout import ASSERT, CLEAR, EAV, LOG, OPEN, V, read_horizon, write_horizon
from eav.datoms.log import log_of_pairs
from eav.datoms.recompute import AffectedFacts, store_result
from eav.datoms.reports import Change
from eav.datoms.timeline import among, net_effect, pairs_of, without
from eav.errors import DataError
from eav.store.kv import KeyValue
from eav.store.runs import span
from eav.store.splice import delete_columns, put_columns, put_rows
from eav.store.transaction import Txn
from eav.system import thresholds
from eav.values.columns import (
    EMPTY,
    Columns,
    Mask,
    concatenate,
    take,
    to_columns,
    to_rows,
)
from eav.values.time import END, to_text, to_time
from eav.values.words import INLINE_MAX, LOWEST, Row, Words

# Whether a pair is cleared, and for each value named since then, whether it is asserted.
_Effect: TypeAlias = tuple[int, dict[int, int]]


def write_time(txn: Txn, at: object) -> int | None:
    """The time of a write, from what a user gave as `at`."""
    time = None if at is None else to_time(at, txn.now)
    if time in (LOWEST, END):
        raise DataError("nothing can be written at the very start or end of time", code="time")
    return time


def until_time(txn: Txn, at: int | None, until: object) -> int | None:
    """The end of a write from a time, from what a user gave as `until`."""
    if until is None:
        return None
    start, end = txn.now if at is None else at, to_time(until, txn.now)
    if end <= start:
        message = f"`until` is {to_text(end)}, which is not after the start, {to_text(start)}"
        raise DataError(message, hint="give the start as `at`: by default it is now", code="time")
    return end


def write_rows(txn: Txn, operations: Sequence[Row], at: int | None) -> Change:
    kv, now = txn.kv, txn.now
    time = now if at is None else at
    effects: dict[Row, _Effect] = {}
    for e, a, v, operation in operations:
        if operation & CLEAR or (e, a) not in effects:
            effects[e, a] = operation & CLEAR, {v: operation & ASSERT}
        else:
            effects[e, a][1][v] = operation & ASSERT
    horizon = read_horizon(kv)
    is_late = time <= horizon.event and not all(_is_last(kv, *x, time) for x in effects.items())
    if effects and (is_late or horizon.withdrawn == now):
        return _recompute(txn, to_columns(operations, 4), at)
    entity = max(horizon.entity, constraints.check_types_of_rows(txn, operations))

    log: list[Row] = []
    ended: list[Row] = []
    begun: list[Row] = []
    changes: list[Row] = []  # the rows of the commit log
    last_entity = horizon.entity
    for (e, a), (clears, named) in effects.items():
        always = at is not None
        # A new entity has no facts to look for.
        held = {} if last_entity < e <= INLINE_MAX else _held(kv, e, a, clears, named)
        for v in held:
            if not named.get(v):
                ended.append(held[v])
                if clears:
                    changes.append((now, e, a, v, time, 0, 1, 0))
                    always = True
        if clears and not always:
            always = any(map(named.get, named.keys() - held if held else named))
        for v, asserts in named.items():
            is_held = v in held
            if always or asserts != is_held:
                log.append((e, a, time, v, now, clears | asserts))
                if logged := LOGGED[clears | asserts]:
                    starts, ends = asserts > is_held, asserts < is_held
                    changes.append((now, e, a, v, time, +starts, +ends, logged))
            if asserts > is_held:
                begun.append((e, a, v))
    if not log and entity > horizon.entity:
        write_horizon(kv, horizon._replace(entity=entity))
    elif log:
        put_rows(kv, LOG, log)
        record_rows(txn, time, changes)
        write_horizon(kv, intervals.advance(txn, horizon, time, entity, ended, begun))
    return Change(time, begun, ended and [row[:3] for row in ended])


def _held(kv: KeyValue, e: int, a: int, clears: int, named: Iterable[int]) -> dict[int, Row]:
    """By value, the open intervals of a pair that an effect may end."""
    run = OPEN[EAV].run
    if clears:
        return {row[V]: row for row in run.rows(kv, (e, a))}
    return {v: row for v in named for row in run.rows(kv, (e, a, v))}


def _is_last(kv: KeyValue, pair: Row, effect: _Effect, time: int) -> bool:
    """Whether nothing in the log from a time on affects what is done to a pair then."""
    times, values, operations = LOG.columns(kv, pair, span(time, END), (2, 3, 5))
    if not len(times):
        return True
    clears, named = effect
    if clears or times[-1] > time or operations.max() >= CLEAR:
        return False
    return not any(v in values for v in named)


def write_columns(
    txn: Txn, operations: Columns, at: int | None, until: int | None = None
) -> Change:
    if until is not None:
        from eav.datoms.bounded import write_bounded

        return write_bounded(txn, operations, txn.now if at is None else at, until)
    if len(operations[0]) <= thresholds.FEW_TO_WRITE:
        return write_rows(txn, to_rows(operations), at)
    return _recompute(txn, operations, at)


def _recompute(txn: Txn, operations: Columns, at: int | None) -> Change:
    kv = txn.kv
    time = txn.now if at is None else at
    horizon = read_horizon(kv)
    entity = max(horizon.entity, constraints.check_types_of_columns(txn, operations))
    operations = net_effect(operations)
    later = [EMPTY] * LOG.width
    if time <= horizon.event:
        later = log_of_pairs(kv, pairs_of(operations), time)
    # A write may also alter what an earlier clearing by its own transaction displaced.
    own_clearings = take(later[:2], _own(txn, later, time) & _clears(later[5]))
    cleared = concatenate([take(operations[:2], _clears(operations[3])), own_clearings], 2)
    affected = AffectedFacts(operations[:3], cleared)
    old, later = affected.stored(kv, time), affected.relevant(later)
    if at is None:
        operations = _effective(operations, intervals.valid_at(old, time))
    if not len(operations[0]):
        if entity > horizon.entity:
            write_horizon(kv, horizon._replace(entity=entity))
        return Change(time, [], [])
    log, logged = _append(txn, later, operations, time)

    if len(old[0]) or len(later[0]):
        new = affected.recomputed(old, log, time)
        if at is not None and len((lost := _lost_ties(operations, new, time))[0]):
            constraints.warn_of_lost_tie(txn, lost, time)
        old, new = without(old, new), without(new, old)
        before, after = intervals.valid_at(old, time), intervals.valid_at(new, time)
        added, retracted = without(after, before), without(before, after)
    else:
        asserts = operations[3] & ASSERT == ASSERT
        added = operations[:3] if asserts.all() else take(operations[:3], asserts)
        retracted = [EMPTY] * 3
        new = [*added, np.full_like(added[0], time), np.full_like(added[0], END)]
    del log  # A bulk load takes the most memory while it sorts the orderings.
    horizon = horizon._replace(event=max(horizon.event, time), entity=entity)
    store_result(txn, horizon, old, new, logged)
    return Change(time, np.stack(added), np.stack(retracted))


def _lost_ties(operations: Columns, held: Columns, time: int) -> Columns:
    """The facts that some net operations were to end, and that are valid all the same."""
    if (operations[3] == ASSERT).all():
        return [EMPTY] * 3
    asserted = take(operations[:3], operations[3] & ASSERT == ASSERT)
    valid = without(intervals.valid_at(held, time), asserted)
    cleared = take(operations[:2], _clears(operations[3]))
    return take(valid, among(valid, operations[:3]) | among(valid[:2], cleared))


def _effective(operations: Columns, valid: Columns) -> Columns:
    """The net operations that change the valid facts. Those that clear a pair stay together."""
    changes = among(operations[:3], valid) != (operations[3] & ASSERT == ASSERT)
    if changes.all():
        return operations
    unnamed = take(valid[:2], ~among(valid, operations[:3]))
    changed_pairs = concatenate([take(operations[:2], changes), unnamed], 2)
    return take(
        operations, changes | (_clears(operations[3]) & among(operations[:2], changed_pairs))
    )


def _append(txn: Txn, log: Columns, operations: Columns, time: int) -> tuple[Columns, Columns]:
    """Logs net operations, over what this transaction logged before.

    Returns a part of the log as it now is, and the difference as the commit log counts it.
    """
    e, a, v, operation = operations
    logged = []
    own = np.flatnonzero(_own(txn, log, time))
    if len(own):
        own_e, own_a, _, own_v, _, own_operation = take(log, own)
        cleared = among([own_e, own_a], take([e, a], _clears(operation)))
        overruled = own[cleared | among([own_e, own_a, own_v], [e, a, v])]
        operation = operation | CLEAR * among([e, a], take([own_e, own_a], _clears(own_operation)))
        delete_columns(txn.kv, LOG, take(log, overruled))
        logged.append(logged_rows(take(log, overruled), -1))
        log = [np.delete(column, overruled) for column in log]
    appended = [e, a, np.full_like(e, time), v, np.full_like(e, txn.now), operation]
    put_columns(txn.kv, LOG, appended)
    log = concatenate([log, appended], LOG.width) if len(log[0]) else appended
    return log, concatenate([logged_rows(appended), *logged], 5)


def _own(txn: Txn, log: Columns, time: int) -> Mask:
    """Marks the rows that this transaction has logged for a time."""
    own: Mask = (log[2] == time) & (log[4] == txn.now)
    return own


def _clears(operation: Words) -> Mask:
    return operation >= CLEAR
