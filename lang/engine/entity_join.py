"""Reads several attributes of each entity with a single seek, where it has few facts.

    (?e :title ?t) (?e :status ?s) (?e :points ?n)

Many entities are still joined an attribute at a time, which reads only the columns that are wanted.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Sequence
from itertools import chain, groupby, product
from math import prod
from operator import itemgetter
from typing import Any

from eav.datoms.layout import EAV, A, E, V
from eav.datoms.source import DATOMS
from eav.store.source import lookup_each
from eav.system import thresholds
from eav.system.threads import Stream
from eav.values.columns import to_columns
from eav.values.words import Row
from lang.engine.branches import Distinct
from lang.engine.context import Context
from lang.engine.frame import Frame, Step, flow, flow_frames
from lang.engine.joins import Join
from lang.ir import Scan, Var


def fuse_entity_joins(steps: Sequence[Step]) -> list[Step]:
    """The steps, with one in place of each series of joins that read the same entity."""
    fused: list[Step] = []
    for entity, group in groupby(_distinct_first(steps), _entity_of):
        series = list(group)
        joins = [step for step in series if isinstance(step, Join)]
        fused += [EntityJoin(joins)] if entity and len(joins) > 1 else series
    return fused


def _distinct_first(steps: Sequence[Step]) -> list[Step]:
    """Moves a removal of repeats ahead of a series that it would split. It removes the same."""
    moved = list(steps)
    for at in range(1, len(moved) - 1):
        if isinstance(step := moved[at], Distinct) and (entity := _entity_of(moved[at + 1])):
            while at and isinstance(join := moved[at - 1], Join) and _entity_of(join) == entity:
                step = Distinct([slot for slot in step.keep if slot not in join.slots])
                moved[at - 1 : at + 1], at = [step, join], at - 1
    return moved


def _entity_of(step: Step) -> Hashable:
    """The entity and the time, if a step reads the values of a known entity and attribute."""
    if not isinstance(step, Join) or not isinstance(scan := step.access.atom, Scan):
        return None
    if scan.relation is not DATOMS or step.access.outputs != [V] or type(scan.args[A]) is Var:
        return None
    if step.access.keys == [E]:  # Steps share accesses, so only the slot tells which variable.
        return step.keys[0], scan.at
    return None if type(scan.args[E]) is Var else (scan.args[E], scan.at)


class EntityJoin:
    def __init__(self, joins: list[Join]) -> None:
        self.joins = joins
        self.scans = [atom for join in joins if isinstance(atom := join.access.atom, Scan)]
        self.attributes = [scan.args[A] for scan in self.scans]
        self.slot = joins[0].keys[0] if joins[0].keys else None
        self._facts_per_entity = thresholds.SEEK_IN_TUPLES * len(joins)  # that are worth reading

    def rows(self, context: Context, rows: list[Row]) -> list[Row] | None:
        if self.slot is None:
            entities = [context.word(self.scans[0].args[E])] * len(rows)
        else:
            entities = list(map(itemgetter(self.slot), rows))
        if (matches := self._matches(context, entities)) is None:
            return self._separately(context, rows)
        return [row + found for row, e in zip(rows, entities) for found in matches.get(e, ())]

    def _matches(self, context: Context, entities: list[int]) -> dict[int, list[Row]] | None:
        """The combinations of values that each entity has, unless they or its facts are many.

        A long recursion turns to the separate joins, since those can load what they read.
        """
        seeks = context.state[self] = context.state.get(self, 0) + len(entities)
        if seeks > thresholds.LOOKUP_TUPLES_FACTOR * context.few:
            return None
        source, different = context.source(self.scans[0]), sorted(set(entities))
        most = thresholds.SMALL_ENTITY + self._facts_per_entity * len(different)
        if (matches := lookup_each(source, EAV, (), different, (A, V), most)) is None:
            return None
        attributes = context.words(self.attributes)
        wanted, pick = set(attributes), itemgetter(*attributes)
        facts: Any
        for entity, facts in matches.items():
            value_of = dict(facts)
            if not wanted <= value_of.keys():
                matches[entity] = []
            elif len(value_of) == len(facts):
                matches[entity] = [pick(value_of)]
            else:
                columns = [[v for a, v in facts if a == attribute] for attribute in attributes]
                if prod(map(len, columns)) > thresholds.FEW_MATCHES:
                    return None
                matches[entity] = list(product(*columns))
        return matches

    def _separately(self, context: Context, rows: list[Row]) -> list[Row] | None:
        found = flow(self.joins, context, rows)
        return found if isinstance(found, list) else None

    def frames(self, context: Context, frames: Iterable[Frame]) -> Iterator[Frame]:
        if type(frames) is Stream:  # The joins take its tasks over.
            return flow_frames(self.joins, context, frames)
        return self._seeking_while_small(context, iter(frames))

    def _seeking_while_small(self, context: Context, frames: Iterator[Frame]) -> Iterator[Frame]:
        for frame in frames:
            joined = self._seek_for(frame, context)
            if joined is None:
                yield from flow_frames(self.joins, context, chain([frame], frames))
            elif joined.size:
                yield joined

    def _seek_for(self, frame: Frame, context: Context) -> Frame | None:
        """Joins a small frame as `rows` does."""
        if self.slot is None or frame.size > thresholds.LOOKUP_TUPLES_FACTOR * context.few:
            return None
        entities = frame.columns[self.slot].tolist()
        if (matches := self._matches(context, entities)) is None:
            return None
        rows = [(i, *found) for i, e in enumerate(entities) for found in matches.get(e, ())]
        positions, *values = to_columns(rows, 1 + len(self.joins))
        joined = frame.pick(positions, frame.columns.keys() & self.joins[-1].keep)
        joined.columns.update(zip([join.slots[0] for join in self.joins], values))
        return joined
