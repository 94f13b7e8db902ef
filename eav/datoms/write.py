"""Recording operations (e, a, v, operation) on words, in the log and in the intervals.

A few operations that come after all else on their pairs just end and begin open intervals. Any
others have the future of their pairs worked out anew. A write that raises may have changed the
transaction, so the caller must abandon that or hold a savepoint.

A time of None is the present. Only then is an operation that changes nothing left out of the log.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from eav.datoms import constraints, intervals
from eav.datoms.journal import Change
from eav.datoms.layout import (
    ASSERT,
    CLEAR,
    EAV,
    LOG,
    OPEN,
    SINCE,
    V,
    read_horizon,
    write_horizon,
)
from eav.datoms.timeline import among, intervals_of, net_effect
from eav.errors import DataError
from eav.store.kv import KeyValue
from eav.store.runs import points, span
from eav.store.splice import delete_columns, put_columns, put_rows
from eav.store.transaction import Transaction
from eav.values.columns import (
    EMPTY,
    Columns,
    Mask,
    concatenate,
    distinct,
    firsts,
    take,
    to_columns,
    to_rows,
)
from eav.values.time import END, to_time
from eav.values.words import LOWEST, Row, Words

FEW = 24
_CHUNK = 1 << 18

# Whether a pair is cleared, and for each value named since then, whether it is asserted.
_Effect: TypeAlias = tuple[int, dict[int, int]]


def write_time(txn: Transaction, at: object) -> int | None:
    """The time of a write, from what a user gave as `at`."""
    time = None if at is None else to_time(at, txn.now)
    if time in (LOWEST, END):
        raise DataError("nothing can be written at the very start or end of time", code="time")
    return time


def write_rows(txn: Transaction, operations: Sequence[Row], at: int | None) -> Change:
    kv, now = txn.kv, txn.now
    time = now if at is None else at
    effects: dict[Row, _Effect] = {}
    for e, a, v, operation in operations:
        if operation & CLEAR or (e, a) not in effects:
            effects[e, a] = operation & CLEAR, {}
        effects[e, a][1][v] = operation & ASSERT
    horizon = read_horizon(kv)
    if time <= horizon.event and not all(_is_last(kv, *item, time) for item in effects.items()):
        return _revise(txn, to_columns(operations, 4), at)
    entity = max(horizon.entity, constraints.admit_rows(txn, operations))

    run = OPEN[EAV].run
    log: list[Row] = []
    ended: list[Row] = []
    begun: list[Row] = []
    for (e, a), (clears, named) in effects.items():
        prefixes: list[Row] = [(e, a)] if clears else [(e, a, v) for v in named]
        held = {row[V]: row for prefix in prefixes for row in run.rows(kv, prefix)}
        ending = [row for v, row in held.items() if not named.get(v)]
        beginning = [(e, a, v) for v, asserts in named.items() if asserts and v not in held]
        always = at is not None or (clears and (ending or beginning))
        for v, asserts in named.items():
            if always or asserts != (v in held):
                log.append((e, a, time, v, now, clears | asserts))
        ended += ending
        begun += beginning
    if log or entity > horizon.entity:
        put_rows(kv, LOG, log)
        horizon = horizon._replace(event=max(horizon.event, time), entity=entity)
        write_horizon(kv, intervals.advance(txn, horizon, time, ended, begun))
    return Change(time, begun, [row[:3] for row in ended])


def _is_last(kv: KeyValue, pair: Row, effect: _Effect, time: int) -> bool:
    """Whether nothing in the log from a time on has any bearing on what is done to a pair then."""
    times, values, operations = LOG.columns(kv, pair, span(time, END), (2, 3, 5))
    if not len(times):
        return True
    clears, named = effect
    if clears or times[-1] > time or operations.max() >= CLEAR:
        return False
    return not any(v in values for v in named)


def write_columns(txn: Transaction, operations: Columns, at: int | None) -> Change:
    if len(operations[0]) <= FEW:
        return write_rows(txn, to_rows(operations), at)
    return _revise(txn, operations, at)


def _revise(txn: Transaction, operations: Columns, at: int | None) -> Change:
    kv = txn.kv
    time = txn.now if at is None else at
    horizon = read_horizon(kv)
    entity = max(horizon.entity, constraints.admit_columns(txn, operations))
    operations = net_effect(operations)
    pairs = take(operations[:2], firsts(operations[:2]))
    old = _intervals_reaching(kv, pairs, time)
    if at is None:
        operations = _effective(operations, intervals.valid_at(old, time))
        pairs = take(operations[:2], firsts(operations[:2]))
        old = take(old, among(old[:2], pairs))
    later = _log_from(kv, pairs, time) if time <= horizon.event else [EMPTY] * LOG.width
    log = _append(txn, later, operations, time)

    if len(old[0]) or len(later[0]):
        # What was valid just before stands in for all of the earlier log.
        e, a, v, since, _ = take(old, old[SINCE] < time)
        earlier = [e, a, since, v, np.zeros_like(e), np.full_like(e, ASSERT)]
        new = intervals_of(concatenate([earlier, log], LOG.width))
        old, new = take(old, ~among(old, new)), take(new, ~among(new, old))
    else:
        e, a, v = take(operations[:3], operations[3] & ASSERT == ASSERT)
        new = [e, a, v, np.full_like(e, time), np.full_like(e, END)]
    horizon = horizon._replace(event=max(horizon.event, time), entity=entity)
    write_horizon(kv, intervals.exchange(txn, horizon, old, new))
    before, after = intervals.valid_at(old, time), intervals.valid_at(new, time)
    added, retracted = take(after, ~among(after, before)), take(before, ~among(before, after))
    return Change(time, np.stack(added), np.stack(retracted))


def _intervals_reaching(kv: KeyValue, pairs: Columns, time: int) -> Columns:
    """The intervals of some pairs that end at or after a time."""
    if len(pairs[0]) <= FEW:
        return concatenate([intervals.columns(kv, EAV, p, None, time) for p in to_rows(pairs)], 5)
    found = intervals.columns(kv, EAV, (), points(distinct(pairs[0])), time)
    return take(found, among(found[:2], pairs))


def _log_from(kv: KeyValue, pairs: Columns, time: int) -> Columns:
    """The log of some pairs, from a time on."""
    if len(pairs[0]) <= FEW:
        return concatenate([LOG.columns(kv, p, span(time, END)) for p in to_rows(pairs)], LOG.width)
    chunks = LOG.chunks(kv, (), points(distinct(pairs[0])), range(LOG.width), _CHUNK)
    found = concatenate([take(chunk, chunk[2] >= time) for chunk in chunks], LOG.width)
    return take(found, among(found[:2], pairs))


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


def _append(txn: Transaction, log: Columns, operations: Columns, time: int) -> Columns:
    """Logs net operations, over what this transaction logged before. Updates a part of the log."""
    e, a, v, operation = operations
    own = np.flatnonzero((log[2] == time) & (log[4] == txn.now))
    if len(own):
        own_e, own_a, _, own_v, _, own_operation = take(log, own)
        cleared = among([own_e, own_a], take([e, a], _clears(operation)))
        overruled = own[cleared | among([own_e, own_a, own_v], [e, a, v])]
        operation = operation | CLEAR * among([e, a], take([own_e, own_a], _clears(own_operation)))
        delete_columns(txn.kv, LOG, take(log, overruled))
        log = [np.delete(column, overruled) for column in log]
    appended = [e, a, np.full_like(e, time), v, np.full_like(e, txn.now), operation]
    put_columns(txn.kv, LOG, appended)
    return concatenate([log, appended], LOG.width) if len(log[0]) else appended


def _clears(operation: Words) -> Mask:
    return operation >= CLEAR
