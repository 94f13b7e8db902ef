"""Reading and changing intervals (e, a, v, since, until), in whichever tier they are.

An open interval has END for its `until` here. Each function comes twice: for a few rows as
tuples, and for many as columns.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from operator import itemgetter

import numpy as np

from eav.datoms.layout import (
    BEGAN,
    CHUNK,
    EAV,
    ENDED,
    OPEN,
    PAST,
    PATHS,
    SCHEDULED,
    SINCE,
    UNTIL,
    A,
    Horizon,
    add_to_open_count,
    read_horizon,
)
from eav.store.kv import KeyValue
from eav.store.runs import Spans
from eav.store.splice import delete_columns, put_columns, put_rows, replace_rows
from eav.store.transaction import Txn
from eav.values.columns import Columns, concatenate, factorize, take
from eav.values.time import END
from eav.values.words import HIGHEST, LOWEST, Row

DEFERRED = "deferred"  # the note of a bulk write: by run, the sorts that take its changes
# For each path, how to put in its order a row of the open tier, and one of a closed tier.
_ORDERS = [(itemgetter(*path, 3, 4), itemgetter(*path, 3, 4, 5, 6)) for path in PATHS]


def rows(kv: KeyValue, path: int, prefix: Row, ending_from: int = LOWEST + 1) -> list[Row]:
    """The intervals under a prefix of a path that end at or after a time, in no order."""
    run, places = OPEN[path]
    found = [(*row, END) for row in run.lookup(kv, prefix, places) or ()]
    for tier in read_horizon(kv).closed_tiers(ending_from):
        run, places = tier[path]
        found += [row for row in run.lookup(kv, prefix, places) or () if row[UNTIL] >= ending_from]
    return found


def columns(
    kv: KeyValue, path: int, prefix: Row, spans: Spans | None = None, ending_from: int = LOWEST + 1
) -> Columns:
    """`rows` as columns, perhaps only those whose next column of the path is in some spans."""
    run, places = OPEN[path]
    found = run.columns(kv, prefix, spans, places)
    parts = [[*found, np.full(len(found[0]), END)]]
    for tier in read_horizon(kv).closed_tiers(ending_from):
        run, places = tier[path]
        chunks = run.chunks(kv, prefix, spans, places, CHUNK)
        parts += [take(chunk, chunk[UNTIL] >= ending_from) for chunk in chunks]
    return concatenate(parts, 5)


def with_commits(kv: KeyValue, path: int, prefix: Row, spans: Spans | None = None) -> Columns:
    """The intervals under a prefix, each followed by the commits that began and ended it."""
    parts = []
    for tier in (OPEN, *read_horizon(kv).closed_tiers(LOWEST + 1)):
        run, places = tier[path]
        stored = run.columns(kv, prefix, spans, (*places, *range(len(places), run.width)))
        parts.append(_decoded(stored))
    return concatenate(parts, 7)


def _decoded(stored: Columns) -> Columns:
    """The rows of a tier, in EAV order, as (e, a, v, since, until, began, ended)."""
    if len(stored) == OPEN[EAV].run.width:
        e, a, v, since, began = stored
        return [e, a, v, since, np.full_like(e, END), since ^ began, np.zeros_like(e)]
    e, a, v, since, until, began, ended = stored
    return [e, a, v, since, until, since ^ began, until ^ ended]


def valid_at(intervals: Columns, time: int) -> Columns:
    """The (e, a, v) of the intervals that contain a time before END."""
    return take(intervals[:3], (intervals[SINCE] <= time) & (intervals[UNTIL] > time))


def advance(
    txn: Txn, horizon: Horizon, time: int, entity: int, ended: Sequence[Row], begun: Sequence[Row]
) -> Horizon:
    """At one time, ends some rows of the open tier and begins some facts (e, a, v).

    Returns the horizon after that, whose greatest integer entity is `entity`.
    """
    kv, now = txn.kv, txn.now
    event, opened, past, scheduled, removal, _, _, withdrawn, exact_from = horizon
    commit, closed = now ^ time, PAST if time <= now else SCHEDULED
    opening = [(*fact, time, commit) for fact in begun]
    closing = [(*row[:4], time, row[-1], commit) for row in ended]
    for (opened_order, closed_order), (open_run, _), (closed_run, _) in zip(_ORDERS, OPEN, closed):
        new = list(map(opened_order, opening))
        if ended:
            old = list(map(closed_order, closing))
            replace_rows(kv, open_run, old, new)
            put_rows(kv, closed_run, old)
        elif new:
            put_rows(kv, open_run, new)
    counts: dict[int, int] = {}
    for row in begun:
        counts[row[A]] = counts.get(row[A], 0) + 1
    for row in ended:
        counts[row[A]] = counts.get(row[A], 0) - 1
    _count(kv, counts)
    event, opened = max(event, time), max(opened, time) if begun else opened
    if ended and closed is PAST:
        past = max(past, time)
    elif ended:
        scheduled = max(scheduled, time)
    return Horizon(event, opened, past, scheduled, removal, entity, now, withdrawn, exact_from)


def delete(txn: Txn, horizon: Horizon, old: Columns) -> Columns:
    """Removes some stored intervals. Returns them with the commits that began and ended them."""
    parts, deferred = [], txn.notes.get(DEFERRED, {})
    for tier, last in ((OPEN, END), (PAST, horizon.past), (SCHEDULED, horizon.scheduled)):
        # A scheduled interval stays in its tier when its end has passed, so try both closed ones.
        some = take(old, old[UNTIL] == END if tier is OPEN else old[UNTIL] <= last)
        if len(some[0]):
            for path, (run, _) in zip(PATHS, tier):
                keys = [some[c] for c in (*path, SINCE)]
                if run in deferred:
                    deferred[run].going.add(keys)
                elif path == PATHS[EAV]:
                    parts.append(_decoded(delete_columns(txn.kv, run, keys)))
                else:
                    delete_columns(txn.kv, run, keys)
    _count(txn.kv, {a: -count for a, count in open_counts(old).items()})
    return concatenate(parts, 7)


def insert(txn: Txn, horizon: Horizon, new: Columns) -> Horizon:
    """Stores some intervals (e, a, v, since, until, began, ended)."""
    limits, deferred = [], txn.notes.get(DEFERRED, {})
    for tier, limit, column, low, high in (
        (OPEN, horizon.opened, SINCE, END, HIGHEST),
        (PAST, horizon.past, UNTIL, LOWEST, txn.now),
        (SCHEDULED, horizon.scheduled, UNTIL, txn.now + 1, END - 1),
    ):
        fits = (new[UNTIL] >= low) & (new[UNTIL] <= high)
        if fits.any():
            some = new if fits.all() else take(new, fits)
            times = [some[SINCE]] if tier is OPEN else [some[SINCE], some[UNTIL]]
            commits = [time ^ commit for time, commit in zip(times, some[BEGAN : ENDED + 1])]
            for path, (run, _) in zip(PATHS, tier):
                stored = [*(some[c] for c in path), *times, *commits]
                if run in deferred:
                    deferred[run].coming.add(stored)
                else:
                    put_columns(txn.kv, run, stored)
            limit = max(limit, int(some[column].max()))
        limits.append(limit)
    _count(txn.kv, open_counts(new))
    return horizon._replace(opened=limits[0], past=limits[1], scheduled=limits[2])


def open_counts(intervals: Columns) -> Counter[int]:
    """How many of the intervals of each attribute are open."""
    attributes, codes = factorize(intervals[A][intervals[UNTIL] == END])
    return Counter(dict(zip(attributes.tolist(), np.bincount(codes).tolist())))


def _count(kv: KeyValue, changes: Mapping[int, int]) -> None:
    for a, change in changes.items():
        if change:
            add_to_open_count(kv, a, change)
