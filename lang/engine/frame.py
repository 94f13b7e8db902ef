"""The two forms of a batch of bindings, and how one flows through the steps of a clause.

Each variable has a slot. A few bindings are tuples, which only ever grow at the end. Many are a
`Frame`, which has a column for each slot that is still needed. A numpy call costs microseconds
however few its rows, so a flow stays in tuples until a batch is large or a step declines.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from operator import attrgetter, itemgetter
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from eav.system.memory import expect_large_arrays
from eav.system.threads import Task, tasks_of
from eav.values.columns import Columns, to_columns
from eav.values.words import Array, Row, Words

if TYPE_CHECKING:
    from lang.engine.context import Context


class Frame(NamedTuple):
    size: int
    columns: dict[int, Words]

    def pick(self, which: Array, slots: Iterable[int]) -> Frame:
        """Some slots of the rows that a mask or an array of positions picks."""
        if which.dtype == np.bool_:
            if which.all():
                return self.only(slots)
            which = np.flatnonzero(which)
        return Frame(len(which), {slot: self.columns[slot].take(which) for slot in slots})

    def only(self, slots: Iterable[int]) -> Frame:
        return Frame(self.size, {slot: self.columns[slot] for slot in slots})


def frame_tasks(frames: Iterable[Frame]) -> Iterator[Task[Frame]]:
    return tasks_of(frames, attrgetter("size"))


def batch_tasks(batches: Iterable[Columns]) -> Iterator[Task[Columns]]:
    return tasks_of(batches, lambda columns: len(columns[0]))


class Step(Protocol):
    def rows(self, context: Context, rows: list[Row]) -> list[Row] | None:
        """The step on some tuples, or None if it would rather work on columns."""

    def frames(self, context: Context, frames: Iterable[Frame]) -> Iterator[Frame]:
        """The step on a stream of frames. None that comes in or goes out is empty."""


def flow(steps: Sequence[Step], context: Context, rows: list[Row]) -> list[Row] | Iterator[Frame]:
    few = context.few
    if context.observer is not None:
        steps = context.observer.observed(steps)
    for done, step in enumerate(steps):
        result = step.rows(context, rows) if len(rows) <= few else None
        if result is None:
            return flow_frames(steps[done:], context, [to_frame(rows)])
        if not result:
            return result
        rows = result
    return rows


def flow_frames(
    steps: Sequence[Step], context: Context, frames: Iterable[Frame]
) -> Iterator[Frame]:
    expect_large_arrays()
    for step in steps if context.observer is None else context.observer.observed(steps):
        frames = step.frames(context, frames)
    return iter(frames)


def to_frame(rows: list[Row]) -> Frame:
    return Frame(len(rows), dict(enumerate(to_columns(rows, len(rows[0])))))


def slices(columns: Sequence[Words], size: int) -> Iterator[list[Words]]:
    """Columns, at most `size` rows at a time."""
    for start in range(0, len(columns[0]), size):
        yield [column[start : start + size] for column in columns]


def key_getter(slots: Sequence[int]) -> Callable[[Row], Any]:
    """Takes a dict key from a row: a lone word if there is one slot, otherwise a tuple."""
    return itemgetter(*slots) if slots else itemgetter(slice(0))


def row_getter(slots: Sequence[int]) -> Callable[[Row], Row]:
    if len(slots) > 1:
        return itemgetter(*slots)
    return itemgetter(slice(slots[0], slots[0] + 1) if slots else slice(0))
