"""The tables of one run of a query, which are then brought up to date stratum by stratum."""

from __future__ import annotations

from collections.abc import Set
from contextlib import suppress
from copy import copy
from time import perf_counter

from eav.datoms import attributes
from eav.errors import EvaluationError
from eav.store.transaction import Txn
from eav.system import threads, thresholds
from lang.engine.answer import Answer
from lang.engine.clause import CompileOptions
from lang.engine.context import Context, Trace
from lang.engine.execution import Executable
from lang.engine.statistics import stored_size
from lang.ir import ENTRY, Program
from lang.ir.walk import calls
from lang.limits.cancellation import CancellationToken
from lang.live.budget import Budget, RecomputeInstead
from lang.live.choice import SHOWN, upkeeps_of
from lang.live.deltas import Delta, as_batch
from lang.live.dependencies import ReadSet, calls_in_program, scans_in
from lang.live.feed import FeedStep
from lang.live.first_rows import FirstRowsUpkeep
from lang.live.rules import CopyUpkeep
from lang.live.stratum import Upkeep
from lang.live.tables import VersionedTable
from lang.live.update import Update
from lang.plan.access import choose_path
from lang.query.evaluator import Evaluator
from lang.results.result import Result

_HEADERS = ("stratum", "rule", "upkeep", "detail", "updates", "recomputations")
_OUTGROWN = 8  # times the rows that were stored when the plan was made


class Materialization:
    """Runs a program as `query` would, and keeps what it derived.

    `linked` is that program with the stored rules that it calls.
    """

    def __init__(
        self, evaluator: Evaluator, program: Program, linked: Program, context: Context
    ) -> None:
        began, given = perf_counter(), dict(context.tables)
        trace = context.trace = Trace()
        answer = evaluator.run(program, context)
        self._seconds = perf_counter() - began  # that recomputing every stratum takes
        self._answer: Answer | None = answer
        self._executable: Executable = trace.executable
        self._program = linked
        self.codec = context.codec
        options = CompileOptions(
            context.functions, evaluator.settings, self._executable.careful, {}
        )
        self._strata = upkeeps_of(self._executable, options, context)
        # The table whose change is that of the answer, unless a part of its rows is asked for.
        is_whole = program.limit is None and program.offset is None
        self._shown = (SHOWN if program.hidden else ENTRY) if is_whole else None
        firsts = [upkeep for upkeep in self._strata if isinstance(upkeep, FirstRowsUpkeep)]
        self._to_sort = firsts[0].names[0] if firsts else ENTRY
        self._outside_rules = ReadSet()  # in options, and in the rows that a rule is given
        for call in calls_in_program(program, rules=False):
            self._outside_rules.add_call(call, context)
        self.reads = ReadSet.union(
            [self._outside_rules, *(upkeep.reads for upkeep in self._strata)]
        )
        self._has_unknown_attributes = not all(
            type(name) is str and attributes.find(context.txn, name)
            for name in self.reads.attributes.values()
        )
        self._scans = [scan for upkeep in self._strata for scan in scans_in(upkeep.rules)]
        self.input_rows = self._stored_rows(context)  # when it started
        derived_rows = sum([table.size for table in context.tables.values()])
        self._budget = Budget(context.token, self.input_rows + derived_rows)
        self._tables = {name: VersionedTable(table, self._budget) for name, table in given.items()}
        context.tables[SHOWN] = answer.table
        for upkeep in self._strata if not self._executable.pages else ():
            upkeep.seconds = self._seconds / len(self._strata)
            upkeep.take_tables(context, self._budget)
            self._tables |= upkeep.tables
            if isinstance(upkeep, CopyUpkeep):
                self._tables[upkeep.names[0]] = self._tables[next(iter(upkeep.called))]
        self._values_held = self.codec.values_held()
        self._until_counting = self.input_rows + thresholds.LIVE_FEW_ROWS
        context.trace = None
        self._context = context.restarted({})
        self._update: Update | None = None
        self._pool = evaluator.pool
        self._memory_limit = evaluator.memory_limit
        self._seconds_allowed = context.token.seconds

    def is_redefined(self, changed: Set[tuple[str, str]], more: Set[str]) -> bool:
        """Whether changed definitions could give the query another meaning.

        `more` has the names of further attributes that matter.
        """
        reads, program = self.reads, self._program
        called = {call.name for rule in program.rules for call in calls(rule.body)}
        called |= {atom.name for call in program.fixed for atom in call.inputs}
        any_attribute = reads.all_datoms or self._has_unknown_attributes
        for kind, name in changed:
            if kind == "attribute":
                if any_attribute or name in more or name in reads.attributes.values():
                    return True
            elif name in called or name.partition(":")[0] in reads.relations:
                return True
        return False

    def update(
        self, txn: Txn, step: FeedStep, is_due: bool, token: CancellationToken
    ) -> Delta | None:
        """The change to the answer, or None if the query must start again."""
        if self._executable.pages or self._outside_rules.are_touched(step, is_due):
            return None
        if self._update is None:
            self._update = Update(
                self._context, self._tables, self._scans, self.reads, self._budget
            )
        update, token = self._update, self._limited(token)
        self._budget.begin(self._seconds * thresholds.LIVE_BUDGET_SHARE, token)
        try:
            update.begin(txn, step, token)
            if self._is_outgrown(step) or self._has_new_decimals():
                return None
            touched: list[VersionedTable] = []
            for upkeep in self._strata:
                is_called = not upkeep.called.isdisjoint(update.changed)
                if is_called or upkeep.reads.are_touched(step, is_due):
                    self._bring_up_to_date(upkeep, update, step, is_due)
                    upkeep.publish(update)
                    touched += upkeep.tables.values()
            delta = self._answer_delta(update, touched)
        except EvaluationError:  # A careful plan will tell whether it is real.
            return None
        finally:
            update.end()
        if sum([table.settle() for table in touched]):
            update.for_planning()  # It lets go of the rows that they had.
        return None if self._has_new_decimals() else delta

    def _bring_up_to_date(
        self, upkeep: Upkeep, update: Update, step: FeedStep, is_due: bool
    ) -> None:
        """A delta rule can run an expression ahead of its guard, so its error proves nothing."""
        if upkeep.follows(step, is_due):
            update.budget.renew()
            with suppress(RecomputeInstead, EvaluationError):
                upkeep.maintain(update)
                upkeep.updates += 1
                return
        began = perf_counter()
        with threads.using(self._pool):  # Only here: a `VersionedTable` changes as it is read.
            upkeep.recompute(update)
        seconds = perf_counter() - began
        self._seconds += seconds - upkeep.seconds
        upkeep.seconds = seconds
        upkeep.recomputations += 1

    def answer(self, txn: Txn) -> Answer:
        self.codec.rebind(txn.kv, txn.decoded)
        if self._answer is None:
            self._context.txn, self._context.token = txn, self._limited(CancellationToken())
            return self._finished()
        return self._answer

    def explain(self) -> Result:
        rows, planned = [], self._executable.plan.strata
        for number, upkeep in enumerate(self._strata):
            method, reason = upkeep.method, upkeep.reason
            if self._executable.pages:
                method, reason = "recomputed", "a limit without an order stops the query early"
            elif method == "incremental" and upkeep.unfollowed:
                reason += f"; recomputed after a change to {upkeep.unfollowed.describe()}"
            counts = upkeep.updates, upkeep.recomputations
            names = planned[number].names if number < len(planned) else upkeep.names
            rows += [(number, name, method, reason, *counts) for name in names]
        return Result(_HEADERS, rows)

    def _limited(self, token: CancellationToken) -> CancellationToken:
        """A token with the limits of the connection and of the query's own text."""
        token.memory_limit = self._memory_limit
        seconds = self._seconds_allowed
        return token if seconds is None else CancellationToken(seconds, token)

    def _answer_delta(self, update: Update, touched: list[VersionedTable]) -> Delta:
        if self._shown is not None:
            self._answer = None
            return update.changed.get(self._shown) or Delta.empty(self._tables[self._shown].width)
        before = self._answer
        assert before is not None
        # The first rows are held from the first change on, and may then be none.
        table = self._tables[self._to_sort]
        if self._to_sort not in update.changed and (table.count or table not in touched):
            return Delta.empty(before.table.width)
        self._answer = self._finished()
        old, new = as_batch(before.table), as_batch(self._answer.table)
        return Delta(new.without(old), old.without(new))

    def _finished(self) -> Answer:
        """Applies the order, limit and offset of the query to the tables as they are."""
        finishing = copy(self._executable)
        finishing.stages, finishing.top = [], None
        context = self._context.restarted({ENTRY: self._tables[self._to_sort].snapshot()})
        with threads.using(self._pool):
            return finishing.run(context)

    def _has_new_decimals(self) -> bool:
        """A table of the values that equal some number would lack one of a new exponent."""
        listed = self.codec.listed_exponents
        return listed is not None and not self.codec.decimal_exponents() <= listed

    def _is_outgrown(self, step: FeedStep) -> bool:
        """Whether the plan was made for far less data, or the codec has many values not in use."""
        spare = self.codec.values_held() - 2 * self._values_held - thresholds.LIVE_FEW_ROWS
        if spare > 0 and spare > sum(table.count for table in self._tables.values()):
            return True
        self._until_counting -= step.size
        if self._until_counting > 0 and not step.has_gaps:
            return False
        self._until_counting = self.input_rows + thresholds.LIVE_FEW_ROWS
        rows = self._stored_rows(self._context)
        return rows > _OUTGROWN * self.input_rows + thresholds.LIVE_FEW_ROWS

    def _stored_rows(self, context: Context) -> int:
        return sum(stored_size(scan, choose_path(scan, (), {}), context) for scan in self._scans)
