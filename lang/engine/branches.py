"""The steps that run other steps, and the one that removes repeats between steps."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from eav.system import thresholds
from eav.system.threads import Stream, mapped
from eav.values.columns import Mask, number_rows, sort_unique
from eav.values.words import Row
from lang.engine.context import Context
from lang.engine.frame import Frame, Step, batch_tasks, flow, flow_frames, key_getter, row_getter
from lang.engine.hash_index import HashIndex
from lang.engine.table import Table


class Branch(NamedTuple):
    """Steps, and the slots in which they leave what is wanted of them."""

    steps: list[Step]
    results: list[int]

    def extended(self, found: Frame, width: int, keep: Sequence[int]) -> Frame:
        """A frame that the steps gave, as the slots `keep` and then the results from `width` on."""
        results = {width + i: found.columns[slot] for i, slot in enumerate(self.results)}
        return Frame(found.size, found.only(keep).columns | results)


class Union:
    """Extends each binding by the results of each branch. It has `width` slots before them."""

    def __init__(self, branches: list[Branch], width: int, keep: Sequence[int]) -> None:
        self.branches = branches
        self.width = width
        self.keep = keep

    def rows(self, context: Context, rows: list[Row]) -> list[Row] | None:
        result: list[Row] = []
        for steps, results in self.branches:
            found = flow(steps, context, rows)
            if not isinstance(found, list):
                return None
            result += map(row_getter([*range(self.width), *results]), found)
        return result

    def frames(self, context: Context, frames: Iterable[Frame]) -> Iterator[Frame]:
        for frame in frames:
            for branch in self.branches:
                for found in flow_frames(branch.steps, context, [frame]):
                    yield branch.extended(found, self.width, self.keep)


class Undecided:
    """The bindings for which an `Exists` has found no match yet. Their numbers are in `slot`."""

    def __init__(self, slot: int) -> None:
        self.slot = slot

    def among(self, frame: Frame, context: Context) -> Mask:
        """Marks the rows of a frame, inside that step, that come from such bindings."""
        undecided: Mask = context.state[self]
        return undecided.take(frame.columns[self.slot])


class Exists:
    """Keeps each binding for which some branch holds, or with `negated` for which none does.

    The branches see the number of each binding in the slot of `undecided`. If the slots that they
    read are given as `shared`, they run only once for the bindings that agree in those.
    """

    def __init__(
        self,
        branches: list[Branch],
        undecided: Undecided,
        keep: Sequence[int],
        negated: bool,
        shared: Sequence[int] = (),
    ) -> None:
        self.shared = shared
        self.branches = branches
        self.undecided = undecided
        self.tag = undecided.slot
        self.keep = keep
        self.negated = negated

    def rows(self, context: Context, rows: list[Row]) -> list[Row] | None:
        undecided = {i: (*row, i) for i, row in enumerate(rows)}
        for steps, _ in self.branches:
            found = flow(steps, context, list(undecided.values())) if undecided else []
            if not isinstance(found, list):
                return None
            for row in found:
                undecided.pop(row[self.tag], None)
        return [row for i, row in enumerate(rows) if (i in undecided) is self.negated]

    def frames(self, context: Context, frames: Iterable[Frame]) -> Iterator[Frame]:
        for frame in frames:
            if self.shared:
                examples, codes = number_rows([frame.columns[slot] for slot in self.shared])
                unmatched = self._unmatched(frame.pick(examples, self.shared), context).take(codes)
            else:
                unmatched = self._unmatched(frame, context)
            if (kept := frame.pick(unmatched if self.negated else ~unmatched, self.keep)).size:
                yield kept

    def _unmatched(self, frame: Frame, context: Context) -> Mask:
        tagged = Frame(frame.size, {**frame.columns, self.tag: np.arange(frame.size)})
        undecided = context.state[self.undecided] = np.ones(frame.size, np.bool_)
        for steps, _ in self.branches:
            if (rest := tagged.pick(undecided, tagged.columns)).size:
                for found in flow_frames(steps, context, [rest]):
                    undecided[found.columns[self.tag]] = False
        return undecided


class Distinct:
    """Drops bindings that differ only in dead slots, before a join multiplies them.

    Its memory is bounded, so a repeat can slip through.
    """

    def __init__(self, keep: Sequence[int]) -> None:
        self.keep = keep
        self.key = key_getter(keep)

    def rows(self, context: Context, rows: list[Row]) -> list[Row]:
        return list(dict(zip(map(self.key, rows), rows)).values())

    def frames(self, context: Context, frames: Iterable[Frame]) -> Iterator[Frame]:
        if not self.keep:
            yield from (Frame(1, {}) for _ in islice(frames, 1))
            return
        batches = mapped(lambda frame: [frame.columns[slot] for slot in self.keep], frames)
        if (first := next(batches, None)) is None:
            return
        seen = HashIndex(Table(len(self.keep)))
        seen.table.append_columns(sort_unique(first))
        yield self._since(0, seen.table)
        for sifted in Stream(seen.sifting(task) for task in batch_tasks(batches)):
            before = seen.table.size
            seen.insert_sifted(sifted)
            if seen.table.size > before:
                yield self._since(before, seen.table)
            if seen.table.size > thresholds.DISTINCT_ROWS_KEPT:
                seen = HashIndex(Table(len(self.keep)))

    def _since(self, start: int, table: Table) -> Frame:
        return Frame(table.size - start, dict(zip(self.keep, table.columns(start))))
