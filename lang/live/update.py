"""The updates of a live query: what has changed, and the database before and after it."""

from __future__ import annotations

from collections.abc import Container, Iterable, Mapping
from copy import copy

from eav.datoms.source import DATOMS
from eav.relations.relation import IndexView
from eav.store.source import Source
from eav.store.transaction import Txn
from eav.values.columns import sort_unique
from eav.values.row_batch import RowBatch
from lang.engine.access import Access
from lang.engine.context import Context, Trace
from lang.engine.table import Table
from lang.ir import Apply, Expr, Scan
from lang.limits.cancellation import CancellationToken
from lang.live.budget import Budget
from lang.live.deltas import Delta
from lang.live.dependencies import ReadSet, is_followed
from lang.live.earlier import EarlierSource
from lang.live.feed import FeedStep, SourceKey, stored_key
from lang.live.mirrors import Mirrors
from lang.live.readers import VersionReader
from lang.live.tables import VersionedTable


class Update:
    """Clauses run in the context `before` or `after`. Each rule has its table in `tables`.

    `changed` has the deltas of what is stored, and of the strata that are done. One object serves
    all the updates of a query, each from `begin` to `end`, so that its readers are made once.
    """

    def __init__(
        self,
        context: Context,
        tables: Mapping[str, VersionedTable],
        scans: Iterable[Scan],
        reads: ReadSet,
        budget: Budget,
    ) -> None:
        self.tables = tables
        self.budget = budget
        self.changed: dict[SourceKey, Delta] = {}
        self._context = context
        self._views = {s.relation for s in scans if isinstance(s.relation, IndexView)}
        self._mirrors = Mirrors(sum(table.count for table in set(tables.values())), budget)
        self.after = _Version(context, tables, reads, self._mirrors, budget)
        self.before = copy(self.after).reading_earlier(None)
        self._versions = [self.after, self.before]

    def begin(self, txn: Txn, step: FeedStep, token: CancellationToken) -> None:
        self._context.txn, self._context.token, self._context.state = txn, token, {}
        self.changed = changed = {**step.deltas}
        for view in self._views:
            if whole := changed.get(stored_key(view.relation.name)):
                added, removed = whole.only(list(map(view.relation.position, view.column_names)))
                changed[stored_key(view.name)] = Delta(
                    added.without(removed), removed.without(added)
                )
        has_lost_mirrors = self._mirrors.follow(changed, step)
        for version in self._versions:
            if has_lost_mirrors:
                version.readers = {}
            version.txn, version.changed, version.state = txn, changed, version.readers.copy()

    def end(self) -> None:
        """What was read of storage refers back to the contexts, and can be large."""
        self.changed, self._context.state = {}, {}
        for version in self._versions:
            version.state = version.changed = {}

    def plain(self, names: Iterable[str], in_order: bool = False) -> Context:
        """An ordinary context, with the present rows of some rules, perhaps `in_order` of words."""
        tables = {name: self.tables[name].snapshot() for name in names}
        for name, table in tables.items() if in_order else ():
            tables[name] = Table.of_columns(sort_unique(table.columns())) if table.size else table
        context = self._context.restarted(tables)
        context.trace = Trace()
        return context

    def for_planning(self) -> Context:
        """The context `after`, with tables that have about the rows of each rule."""
        self.after.tables |= {name: table.for_planning() for name, table in self.tables.items()}
        return self.after

    def within(self, names: Container[str]) -> Update:
        """For a further update inside each of these, in which only some rules change."""
        inner = copy(self)
        inner.before = copy(self.before).reading_earlier(names)
        self._versions.append(inner.before)
        return inner


class _Version(Context):
    """A context in which joins read the state after an update, or in part that before it."""

    __slots__ = (
        "_budget",
        "_earlier_rules",
        "_is_storage_earlier",
        "_mirrors",
        "_plain",
        "_reads",
        "_versioned",
        "_words",
        "changed",
        "readers",
    )

    def __init__(
        self,
        context: Context,
        tables: Mapping[str, VersionedTable],
        reads: ReadSet,
        mirrors: Mirrors,
        budget: Budget,
    ) -> None:
        for name in Context.__slots__:
            setattr(self, name, getattr(context, name))
        self.token, self.state, self.tables = budget, {}, {}
        self.changed: dict[SourceKey, Delta] = {}
        self.readers: dict[Access, VersionReader] = {}
        self._versioned, self._reads, self._mirrors, self._budget = tables, reads, mirrors, budget
        self._plain = context
        self._earlier_rules: Container[str] = ()
        self._is_storage_earlier = False
        self._words: dict[int, tuple[int, Expr]] = {}

    def reading_earlier(self, names: Container[str] | None) -> _Version:
        """Makes it read some rules as they were before, or with None everything."""
        self._earlier_rules = self._versioned if names is None else names
        self._is_storage_earlier = names is None
        self.readers, self.state = {}, {}
        return self

    def word(self, expr: Expr) -> int:
        if (known := self._words.get(id(expr))) is None:
            # The expression is held, so that no other takes its id.
            known = self._words[id(expr)] = super().word(expr), expr
        return known[0]

    def source(self, scan: Scan) -> Source:
        if not is_followed(scan):
            return super().source(scan)
        key = stored_key(scan.relation.name)
        if (source := self.state.get(key)) is None:
            source = super().source(scan)
            if self._is_storage_earlier and (delta := self._stored_delta(scan, key)):
                self._budget.require(delta.size)
                source = EarlierSource(source, scan.relation.paths, delta)
            self.state[key] = source
        return source

    def _stored_delta(self, scan: Scan, key: str) -> Delta | None:
        if scan.relation is not DATOMS or self._reads.all_datoms:
            return self.changed.get(key)
        parts = [self.changed[word] for word in self._reads.attributes if word in self.changed]
        return Delta(*map(RowBatch.joined, zip(*parts))) if parts else None

    def own_reader(self, access: Access) -> VersionReader | None:
        atom = access.atom
        if not isinstance(atom, Apply):
            if (mirror := self._mirrors.find(access, self.changed, self._plain)) is None:
                return None
            table, held, earlier = mirror.table, mirror.columns, self._is_storage_earlier
        elif atom.name in self._versioned:
            table, held = self._versioned[atom.name], tuple(range(len(atom.args)))
            earlier = atom.name in self._earlier_rules
        else:
            return None
        reader = self.readers[access] = VersionReader(access, table, held, earlier, self)
        return reader
