"""Closes a cycle from its cheaper side, so that a hub is not expanded once for each neighbour.

    *edge[a, b], *edge[b, c], *edge[c, a]

Given `a` and `b`, the values of `c` can be listed from either of the last two atoms and checked in
the other. Choosing for each row the one that lists fewer is what makes a join worst-case optimal.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import groupby

import numpy as np

from eav.system import thresholds
from eav.system.threads import Ready, Stream, Task, mapped
from eav.values.columns import Mask
from eav.values.words import Row, Words
from lang.engine.branches import Branch
from lang.engine.context import Context
from lang.engine.frame import Frame, flow, flow_frames, frame_tasks, row_getter
from lang.engine.join_index import JoinIndex
from lang.engine.joins import Join, Probe


class Intersect:
    """Extends each binding by one of two branches, which give the same rows and start with a join.

    It has `width` slots before their results.
    """

    def __init__(self, usual: Branch, flipped: Branch, width: int, keep: Sequence[int]) -> None:
        self.usual = usual
        self.flipped = flipped
        self.width = width
        self.keep = keep
        self.project = row_getter([*range(width), *usual.results])

    def rows(self, context: Context, rows: list[Row]) -> list[Row] | None:
        found = flow(self.usual.steps, context, rows)
        return list(map(self.project, found)) if isinstance(found, list) else None

    def frames(self, context: Context, frames: Iterable[Frame]) -> Iterator[Frame]:
        return Stream(self._tasks(context, frames))

    def _tasks(self, context: Context, frames: Iterable[Frame]) -> Iterator[Task[Frame]]:
        for flipped, sides in groupby(self._sides(context, frames), lambda side: side[0]):
            branch = self.flipped if flipped else self.usual
            joined = _first_join(branch).probe(context, (probe for _, probe in sides))
            found = flow_frames(branch.steps[1:], context, joined)
            extend = partial(branch.extended, width=self.width, keep=self.keep)
            yield from frame_tasks(mapped(extend, found))

    def _sides(self, context: Context, frames: Iterable[Frame]) -> Iterator[tuple[bool, Probe]]:
        """Splits frames between the two sides, and says of each part whether it is flipped."""
        for frame in frames:
            context.token.check()
            indexes = _first_join(self.usual).indexes(context, frame)
            if flip := self._rows_for_other_side(context, frame, indexes):
                mask, others = flip
                hubs = frame.pick(mask, frame.columns)
                yield True, (hubs.size, Ready(hubs), others)
                frame = frame.pick(~mask, frame.columns)
            if frame.size:
                yield False, (frame.size, Ready(frame), indexes)

    def _rows_for_other_side(
        self, context: Context, frame: Frame, indexes: list[JoinIndex]
    ) -> tuple[Mask, list[JoinIndex]] | None:
        """The rows that are better off on the other side, and its indexes.

        That side is not indexed until expanding hubs has cost about as much as that would.
        """
        usual, flipped = _first_join(self.usual), _first_join(self.flipped)
        counts = _matches(usual, frame, indexes)
        heavy = int(counts[counts > thresholds.HUB_MATCHES].sum())
        context.state[self] = spent = context.state.get(self, 0) + heavy
        if not heavy or spent < flipped.reader(context).size():
            return None
        others = flipped.indexes(context, frame)
        saved = counts - _matches(flipped, frame, others)
        mask = 2 * saved > counts
        return (mask, others) if saved[mask].sum() > thresholds.HUB_SAVING * counts.sum() else None


def _first_join(branch: Branch) -> Join:
    join = branch.steps[0]
    assert isinstance(join, Join)
    return join


def _matches(join: Join, frame: Frame, indexes: list[JoinIndex]) -> Words:
    """How many rows the join would give for each binding."""
    keys = [frame.columns[slot] for slot in join.keys]
    counts = np.zeros(frame.size, np.int64)
    for index in indexes:
        counts += index.counts.take(index.groups(keys))
    return counts
