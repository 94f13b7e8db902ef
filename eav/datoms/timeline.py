"""What writes mean: kernels that turn operations into log rows, and log rows into intervals.

A pair is an entity and an attribute, and a moment is a pair at one time. At each moment, first
the retractions and clearings take effect, and then the assertions. So an assertion beats a
retraction of the same time. It is lost only if a later transaction replaces it at that time.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from eav.datoms.layout import ASSERT, CLEAR, REPLACE
from eav.system import thresholds
from eav.values.columns import (
    EMPTY,
    Columns,
    Mask,
    ascends,
    concatenate,
    firsts,
    locate,
    number_rows,
    ranges,
    sort_order,
    sort_unique,
    take,
    to_rows,
)
from eav.values.time import END
from eav.values.words import LOWEST, Array, Words


def among(rows: Sequence[Words], others: Sequence[Words]) -> Mask:
    """Marks the rows that are also among the others."""
    if len(rows[0]) + len(others[0]) > 4 * thresholds.FEW_DATOMS:
        return locate(rows, others) >= 0
    known = set(to_rows(others))
    return np.array([row in known for row in to_rows(rows)], np.bool_)


def without(rows: Sequence[Words], others: Sequence[Words]) -> Columns:
    """The rows that are not among the others."""
    return take(rows, ~among(rows, others))


def pairs_of(facts: Columns) -> Columns:
    """The different (e, a) of some sorted facts."""
    return take(facts[:2], firsts(facts[:2]))


def matches(left: Columns, right: Columns) -> tuple[Words, Words]:
    """The positions in each of two tables of every pair of equal rows."""
    if not len(left[0]) or not len(right[0]):
        return EMPTY, EMPTY
    codes = number_rows(concatenate([left, right], len(left)))[1]
    sought, order = codes[: len(left[0])], sort_order([codes[len(left[0]) :]])
    offered = codes[len(left[0]) :].take(order)
    starts = offered.searchsorted(sought)
    counts = offered.searchsorted(sought, "right") - starts
    return np.repeat(np.arange(len(sought)), counts), order.take(ranges(starts, counts))


def sum_by_key(rows: Columns, key_width: int) -> Columns:
    """One row for each key, sorted, with the sums of its other columns, unless those are all 0."""
    if not len(rows[0]):
        return rows
    if not ascends(rows[:key_width]):
        rows = take(rows, sort_order(rows[:key_width]))
        starts = np.flatnonzero(firsts(rows[:key_width]))
        sums = [np.add.reduceat(column, starts) for column in rows[key_width:]]
        rows = take(rows[:key_width], starts) + sums
    matters = np.logical_or.reduce([column != 0 for column in rows[key_width:]])
    return rows if matters.all() else take(rows, matters)


def running_sums(key: Columns, numbers: Words) -> Words:
    """For sorted rows, the sum of the numbers from the first row with the same key to each row."""
    totals, first = np.cumsum(numbers), firsts(key)
    sums: Words = totals - (totals - numbers)[first].take(_numbers(first))
    return sums


def _numbers(first: Mask) -> Words:
    """For each row, the number of its group. `first` marks where groups start."""
    return np.cumsum(first, dtype=np.int64) - 1


def _group_max(first: Mask, numbers: Array) -> Array:
    """For each row, the greatest of the numbers in its group."""
    return np.maximum.reduceat(numbers, np.flatnonzero(first)).take(_numbers(first))


def _lasts(first: Mask) -> Mask:
    return np.roll(first, -1)


def net_effect(operations: Columns) -> Columns:
    """The (e, a, v, operation) that decide when some are done in order: one per fact, sorted.

    Operations before the last clearing of a pair are dropped, and the rest get the CLEAR bit.
    """
    if len(operations[3]) and operations[3].min() == operations[3].max() < CLEAR:
        facts = sort_unique(operations[:3])  # Their order decides nothing.
        return [*facts, operations[3][: len(facts[0])]]
    if (operations[3] & CLEAR).any():
        e, a, v, operation = take(operations, sort_order(operations[:2]))
        position = np.arange(len(e))
        cleared = _group_max(firsts([e, a]), np.where(operation & CLEAR, position, -1))
        operation = np.where(cleared >= 0, operation | CLEAR, operation)
        operations = take([e, a, v, operation], position >= cleared)
    operations = take(operations, sort_order(operations[:3]))
    last = _lasts(firsts(operations[:3]))
    return operations if last.all() else take(operations, last)


def in_effect(log: Columns) -> Mask:
    """Marks the rows of a sorted log that no later transaction has replaced."""
    e, a, time, _, recorded, operation = log
    if not len(e):
        return np.zeros(0, np.bool_)
    replaced = _group_max(firsts([e, a, time]), np.where(operation == REPLACE, recorded, LOWEST))
    stands: Mask = recorded >= replaced
    return stands


def intervals_of(log: Columns) -> Columns:
    """The longest intervals (e, a, v, since, until) that log rows, in any order, give.

    An interval without an end has END for one.
    """
    if not len(log[0]):
        return [EMPTY] * 5
    log = take(log, sort_order(log[:3]))
    e, a, time, v, _, operation = take(log, in_effect(log))
    pair = _numbers(firsts([e, a]))
    cleared_at = _next_clearing(pair, time, operation)

    # Follow each fact through time, by the one row that decides each of its moments.
    asserts = operation & ASSERT
    order = sort_order([pair, v, _numbers(firsts([pair, time])), asserts])
    order = order[_lasts(firsts(take([pair, v, time], order)))]
    e, a, v, time, asserts, cleared_at = take([e, a, v, time, asserts, cleared_at], order)
    new_fact = firsts([e, a, v])
    until = np.minimum(cleared_at, np.where(_lasts(new_fact), END, np.roll(time, -1)))

    # An assertion that starts where the one before it ends merely prolongs that.
    e, a, v, time, until = take([e, a, v, time, until], asserts == ASSERT)
    starts = firsts([e, a, v]) | (np.roll(until, 1) != time)
    return [*take([e, a, v, time], starts), until[_lasts(starts)]]


def _next_clearing(pair: Words, time: Words, operation: Words) -> Words:
    """For rows sorted by pair and time, the first later time at which their pair is cleared."""
    clearings = np.flatnonzero(operation & CLEAR)
    if not len(clearings):
        return np.full(len(pair), END)
    moment = _numbers(firsts([pair, time]))
    following = clearings.take(moment.take(clearings).searchsorted(moment, "right"), mode="clip")
    applies = (pair.take(following) == pair) & (time.take(following) > time)
    return np.where(applies, time.take(following), END)


def overlap(key: Words, since: Words, until: Words) -> tuple[int, int] | None:
    """The positions of two intervals that share a key and some time, the earlier one first."""
    order = sort_order([key, since])
    key, since, until = take([key, since, until], order)
    clashes = np.flatnonzero((key[1:] == key[:-1]) & (since[1:] < until[:-1]))
    return (int(order[clashes[0]]), int(order[clashes[0] + 1])) if len(clashes) else None


def count_values(held: Columns, entities: Words, times: Words) -> tuple[Columns, Words]:
    """Counts the values of one attribute, wherever an interval begins or ends and at other moments.

    Gives sorted rows (e, time, how many values, the value if there is just one), and the position
    among them of each of the other moments.
    """
    e, _, v, since, until = held
    ones, zeros = np.ones_like(e), np.zeros_like(entities)
    events = [[entities, times, zeros, zeros], [e, since, ones, v], [e, until, -ones, -v]]
    columns = concatenate(events, 4)
    order = sort_order(columns[:2])
    e, time, count, value = take(columns, order)
    first = firsts([e, time])
    moments = np.empty_like(order)
    moments[order] = _numbers(first)
    # The values that have begun and ended cancel out, even where their sum wraps around.
    totals = take([e, time, np.cumsum(count), np.cumsum(value)], _lasts(first))
    return totals, moments[: len(entities)]
