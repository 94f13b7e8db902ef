"""What all ways of keeping up a stratum share: its inputs, and recomputing it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple, Protocol

from lang.builtins.aggregates import AGGREGATES
from lang.engine.clause import CompileOptions
from lang.engine.context import Context
from lang.ir import Aggregation, Rule
from lang.ir.walk import calls
from lang.live.budget import Budget, RecomputeInstead
from lang.live.dependencies import ReadSet, calls_in, is_followed, scans_in
from lang.live.feed import FeedStep
from lang.live.tables import VersionedTable
from lang.live.update import Update


class Stage(Protocol):
    def run(self, context: Context) -> None: ...


class PlannedStratum(NamedTuple):
    """The clauses of some rules, and the `stage` of the ordinary plan that computes those."""

    names: Sequence[str]
    rules: Sequence[Rule]
    stage: Stage
    options: CompileOptions


class Upkeep:
    """A stratum that is recomputed when its inputs change. Its rules are kept in `tables`.

    It reads the rules `called`, and `reads` in the database. The feed does not give the changed
    rows of `unfollowed`, so a change there has the stratum recomputed, whatever its class.
    """

    method = "recomputed"

    def __init__(
        self,
        stratum: PlannedStratum,
        context: Context,
        reason: str = "",
        inputs: Iterable[str] = (),
    ) -> None:
        self.names, self.rules, self.stage, self.options = stratum
        self.reason = reason
        self.called = {call.name for rule in self.rules for call in calls(rule.body)}
        self.called = self.called.union(inputs).difference(self.names)
        self.reads, unfollowed = ReadSet(), ReadSet()
        for scan in scans_in(self.rules):
            self.reads.add_scan(scan, context)
            if not is_followed(scan):
                unfollowed.add_scan(scan, context)
        for call in calls_in(self.rules):
            self.reads.add_call(call, context)
            unfollowed.add_call(call, context)
        self.unfollowed = unfollowed if unfollowed.describe() else None
        terms = [t for rule in self.rules for t in rule.head if isinstance(t, Aggregation)]
        is_recursive = any(call.name in self.names for r in self.rules for call in calls(r.body))
        self.has_ties = is_recursive and any(AGGREGATES[t.function].ordered for t in terms)
        self.tables: dict[str, VersionedTable] = {}
        self.seconds = 0.0  # that recomputing takes
        self.updates = self.recomputations = 0
        self._is_prepared = False

    def take_tables(self, context: Context, budget: Budget) -> None:
        """Takes over the tables that a run has left in a context."""
        self.tables = {name: VersionedTable(context.tables[name], budget) for name in self.names}

    def replace_tables(self, context: Context) -> None:
        """`take_tables` for a later run, as a change to those that it has."""
        for name, table in self.tables.items():
            table.replace(context.tables[name])

    def follows(self, step: FeedStep, is_due: bool) -> bool:
        """Whether it can be maintained through a step."""
        if self.method != "incremental" or (step.has_gaps and self.reads.are_unknown(step)):
            return False
        return self.unfollowed is None or not self.unfollowed.are_touched(step, is_due)

    def maintain(self, update: Update) -> None:
        """Brings its tables up to date by what has changed. It may stop anywhere, by raising."""
        if not self._is_prepared:
            with update.budget.paused():
                self._prepare(update)
            self._is_prepared = True
        self._maintain(update)

    def _prepare(self, update: Update) -> None:
        """Makes its delta rules, which many queries never need."""

    def _maintain(self, update: Update) -> None:
        raise RecomputeInstead

    def recompute(self, update: Update) -> None:
        self.replace_tables(self._run(self.stage, update))

    def _run(self, stage: Stage, update: Update) -> Context:
        # The history of a table must not decide ties, as the order of its rows would.
        context = update.plain(self.called, in_order=self.has_ties)
        try:
            stage.run(context)
        finally:
            context.state.clear()
        return context

    def publish(self, update: Update) -> None:
        """Lets later strata see how its tables have changed."""
        for name, table in self.tables.items():
            if delta := table.delta():
                update.changed[name] = delta
