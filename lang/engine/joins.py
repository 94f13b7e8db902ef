"""The steps that read a relation."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import chain, pairwise
from typing import NamedTuple, TypeAlias

import numpy as np

from eav.system import thresholds
from eav.system.threads import Ready, Stream, Task, Work, then
from eav.values.columns import runs, take
from eav.values.words import Row, Words
from lang.engine.access import Access
from lang.engine.context import Context
from lang.engine.frame import Frame, frame_tasks, key_getter
from lang.engine.join_index import JoinIndex
from lang.engine.readers import Reader, open_reader, seek_once
from lang.ir import Scan

_ZERO = np.zeros(1, np.int64)

# The task that gives a frame, and indexes that together hold every match for its keys.
Probe: TypeAlias = tuple[int, Work[Frame], list[JoinIndex]]


class _Matches(NamedTuple):
    """Bindings that have matches in a payload. Those of binding `i` start at `starts[i]` there.

    Laid end to end, they are the rows from `bounds[i]` to `bounds[i + 1]` of the join.
    """

    bindings: Frame
    payload: list[Words]
    starts: Words
    bounds: Words


class _JoinStep:
    """`keys` are the slots of the access's keys, and `keep` those that later steps need."""

    def __init__(self, access: Access, keys: Sequence[int], keep: Sequence[int]) -> None:
        self.access = access
        self.keys = keys
        self.key = key_getter(keys)
        self.keep = keep

    def reader(self, context: Context) -> Reader:
        return context.state.get(self.access) or open_reader(self.access, context)

    def indexes(self, context: Context, frame: Frame) -> list[JoinIndex]:
        return self.reader(context).indexes([frame.columns[slot] for slot in self.keys])

    def _probes(self, context: Context, frames: Iterable[Frame]) -> Iterator[Probe]:
        """A frame is made here only if its keys decide what is read."""
        for rows, work in frame_tasks(frames):
            context.token.check()
            if (indexes := self.reader(context).whole_indexes()) is not None:
                yield rows, work, indexes
            elif (frame := work()) is not None:
                yield frame.size, Ready(frame), self.indexes(context, frame)


class Join(_JoinStep):
    """Extends each binding by each row that matches it. The new variables go in `slots`.

    If they are all that its clause wants, it is `final`, and its tuples hold nothing else.
    """

    def __init__(
        self, access: Access, keys: Sequence[int], keep: Sequence[int], slots: Sequence[int]
    ) -> None:
        super().__init__(access, keys, keep)
        self.slots = slots
        self.final = False
        # As the first step of a clause, it can be one seek whose rows are the bindings.
        is_seek = not keys and access.follows_keys and isinstance(access.atom, Scan)
        self.opens_clause = is_seek and bool(slots) and slots[0] == 0

    def rows(self, context: Context, rows: list[Row]) -> list[Row] | None:
        if self.opens_clause and len(rows) == 1:
            return seek_once(self.access, context)
        key = self.key
        reader = context.state.get(self.access) or open_reader(self.access, context)
        matches = reader.lookup(rows, key)
        if matches is None:
            return None
        joined: list[Row] = []
        for row in rows:
            if found := matches.get(key(row)):
                if len(found) > thresholds.FEW_MATCHES:
                    return None
                if self.final:
                    joined += found
                else:
                    for match in found:
                        joined.append(row + match)
        return joined

    def frames(self, context: Context, frames: Iterable[Frame]) -> Iterator[Frame]:
        if self.keys:
            return self.probe(context, self._probes(context, frames))
        return (
            crossed
            for frame in frames
            for crossed in self._cross(context, frame, self.reader(context))
        )

    def probe(self, context: Context, probes: Iterable[Probe]) -> Iterator[Frame]:
        matches = Stream(
            (rows, then(work, partial(self._match_each, indexes))) for rows, work, indexes in probes
        )
        return Stream(self._expansions(context, chain.from_iterable(matches)))

    def _match_each(self, indexes: list[JoinIndex], frame: Frame) -> list[Frame | _Matches]:
        return [self._match(index, frame) for index in indexes]

    def _match(self, index: JoinIndex, frame: Frame) -> Frame | _Matches:
        """The joined rows if the index is unique, since they are then no more than the frame's."""
        keys = [frame.columns[slot] for slot in self.keys]
        if index.unique:
            found, places = index.places(keys)
            joined = frame.pick(found, self.keep)
            places = places if joined.size == frame.size else places[found]
            joined.columns.update(zip(self.slots, take(index.payload, places)))
            return joined
        groups = index.groups(keys)
        counts = index.counts.take(groups)
        if counts.all():
            bindings = frame.only(self.keep)
        else:
            rows = np.flatnonzero(counts > 0)
            bindings, (groups, counts) = frame.pick(rows, self.keep), take([groups, counts], rows)
        bounds = np.concatenate([_ZERO, counts.cumsum()])
        return _Matches(bindings, index.payload, index.starts.take(groups), bounds)

    def _expansions(
        self, context: Context, matches: Iterable[Frame | _Matches]
    ) -> Iterator[Task[Frame]]:
        """About a chunk at a time, so that memory follows the result, not this join."""
        for found in matches:
            if isinstance(found, Frame):
                if found.size:
                    yield found.size, Ready(found)
                continue
            bounds = found.bounds
            cuts = bounds[1:].searchsorted(np.arange(0, bounds[-1], context.chunk), "right")
            for low, high in pairwise(dict.fromkeys([*cuts.tolist(), found.bindings.size])):
                context.token.check()
                yield int(bounds[high] - bounds[low]), partial(self._expand, found, low, high)

    def _expand(self, found: _Matches, low: int, high: int) -> Frame:
        """The joined rows of some of the bindings."""
        bounds = found.bounds[low : high + 1] - found.bounds[low]
        columns = {s: runs(words[low:high], bounds) for s, words in found.bindings.columns.items()}
        if self.slots:
            places = runs(found.starts[low:high], bounds, step=1)
            columns.update(zip(self.slots, take(found.payload, places)))
        return Frame(int(bounds[-1]), columns)

    def _cross(self, context: Context, frame: Frame, reader: Reader) -> Iterator[Frame]:
        for part in reader.stream():
            size = len(part[0])
            step = max(1, context.chunk // size)
            for start in range(0, frame.size, step):
                context.token.check()
                times = min(step, frame.size - start)
                columns = {
                    s: frame.columns[s][start : start + step].repeat(size) for s in self.keep
                }
                columns.update(
                    zip(self.slots, [np.tile(c, times) if times > 1 else c for c in part])
                )
                yield Frame(size * times, columns)


class Semijoin(_JoinStep):
    """Keeps each binding that some row matches, or with `negated` that none does."""

    def __init__(
        self, access: Access, keys: Sequence[int], keep: Sequence[int], negated: bool
    ) -> None:
        super().__init__(access, keys, keep)
        self.negated = negated

    def rows(self, context: Context, rows: list[Row]) -> list[Row] | None:
        key, negated = self.key, self.negated
        matches = self.reader(context).lookup(rows, key)
        if matches is None:
            return None
        return [row for row in rows if (key(row) in matches) is not negated]

    def frames(self, context: Context, frames: Iterable[Frame]) -> Iterator[Frame]:
        if not self.keys:
            return self._all_or_none(context, frames)
        return Stream(
            (rows, then(work, partial(self._select, indexes)))
            for rows, work, indexes in self._probes(context, frames)
        )

    def _all_or_none(self, context: Context, frames: Iterable[Frame]) -> Iterator[Frame]:
        if (next(self.reader(context).stream(), None) is None) is self.negated:
            yield from (frame.only(self.keep) for frame in frames)

    def _select(self, indexes: list[JoinIndex], frame: Frame) -> Frame | None:
        keys = [frame.columns[slot] for slot in self.keys]
        found = np.zeros(frame.size, np.bool_)
        for index in indexes:
            found |= index.contains(keys)
        kept = frame.pick(~found if self.negated else found, self.keep)
        return kept if kept.size else None
