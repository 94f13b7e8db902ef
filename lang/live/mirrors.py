"""Copies in memory of stored rows, which are made on demand and kept up by the feed."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from eav.datoms.layout import A, E, V
from eav.system import thresholds
from eav.values.columns import concatenate
from eav.values.words import HIGHEST
from lang.engine.access import Access
from lang.engine.context import Context
from lang.engine.statistics import stored_size
from lang.engine.table import Table
from lang.ir import Expr, Scan, Var
from lang.live.budget import Budget
from lang.live.deltas import Delta
from lang.live.dependencies import UNFOLLOWED, has_attribute, source_of
from lang.live.feed import ALL_DATOMS, FeedStep, SourceKey
from lang.live.tables import VersionedTable
from lang.plan.access import choose_path

_SHARE = 8  # An input is small if the query derives this many times its rows.


class Mirror(NamedTuple):
    """Some `columns` of the rows of a `relation`, or of the datoms of one attribute.

    It misses the changes that match no atom of the query, so only the rows that do match one can
    be relied on.
    """

    table: VersionedTable
    columns: tuple[int, ...]
    relation: str | None


class Mirrors:
    """A join reads a mirror if storage has no index for it, or if the input is small."""

    def __init__(self, derived_rows: int, budget: Budget) -> None:
        self._held: dict[SourceKey, Mirror] = {}
        self._unsettled: list[VersionedTable] = []  # by the last update
        self._budget = budget
        self._most_rows = derived_rows // _SHARE
        self._is_wanted: dict[Access, bool] = {}

    def follow(self, changed: Mapping[SourceKey, Delta], step: FeedStep) -> bool:
        """Begins an update. Says whether it dropped any, as cheaper to make again if need be."""
        dropped = []
        while self._unsettled:
            self._unsettled.pop().settle()
        for source, (table, columns, relation) in self._held.items():
            if step.has_gaps and relation is not None and step.lacks(relation):
                dropped.append(source)
            elif (delta := changed.get(source)) is None:
                continue
            elif delta.size > table.count // 4 + thresholds.LIVE_FEW_ROWS // 16:
                dropped.append(source)
            else:
                table.apply(delta if relation else delta.only(columns))
                self._unsettled.append(table)
        for source in dropped:
            del self._held[source]
        return bool(dropped)

    def find(
        self, access: Access, changed: Mapping[SourceKey, Delta], context: Context
    ) -> Mirror | None:
        """The mirror to read in place of storage, if there should be one."""
        scan = access.atom
        assert isinstance(scan, Scan)
        if not self._is_wanted.get(access, True):
            return None
        source = source_of(scan, context)
        self._is_wanted[access] = False
        if source in (UNFOLLOWED, ALL_DATOMS) or not (access.keys or access.checks):
            return None
        args: list[Expr] = [Var(name) for name in scan.relation.column_names]
        if has_attribute(scan):
            args[A] = scan.args[A]
        whole = Scan(scan.relation, tuple(args))
        if access.seek.depth and not (
            0 < stored_size(whole, choose_path(whole, (), {}), context) <= self._most_rows
        ):
            return None
        self._is_wanted[access] = True
        if source not in self._held:
            with self._budget.paused():
                self._held[source] = self._made(whole, changed.get(source), context)
        return self._held[source]

    def _made(self, scan: Scan, delta: Delta | None, context: Context) -> Mirror:
        """The mirror of a scan, whose rows have the change `delta` in this update."""
        prefix = tuple(context.word(arg) for arg in scan.args if not isinstance(arg, Var))
        columns = (E, V) if prefix else tuple(range(len(scan.args)))
        relation = None if prefix else scan.relation.name.partition(":")[0]
        path = choose_path(scan, (), {}).path
        chunks = context.source(scan).chunks(path, prefix, None, columns, HIGHEST)
        table = VersionedTable(
            Table.of_columns(concatenate(list(chunks), len(columns))), self._budget
        )
        if delta:
            table.unsettle(delta.only(columns))
            self._unsettled.append(table)
        return Mirror(table, columns, relation)
