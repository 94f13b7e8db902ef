"""Keeping the answer to one query current.

Nothing happens at a commit. When its reader asks, a live query reads the feed up to one commit,
and does the least that will do:

    nothing that it reads has changed       it only moves its position
    rows that it reads have changed         `Materialization` brings its tables up to date
    its plan or its words are out of date   it starts again, and compares the two answers

The first needs no transaction, once another query of the connection has read the same step.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from typing import Any, NamedTuple

from eav.datoms.feed import NOWHERE, Position
from eav.store.transaction import Txn
from eav.system import thresholds
from eav.values.row_batch import RowBatch
from eav.values.words import HIGHEST
from lang.engine.answer import Answer
from lang.ir import Program
from lang.limits import cancellation
from lang.limits.cancellation import CancellationToken
from lang.live.deltas import as_table
from lang.live.dependencies import LookupRefs, ReadSet, next_validity, refuse_volatile
from lang.live.feed import FeedStep, SharedFeed
from lang.live.log import AnswerLog
from lang.live.materialization import Materialization
from lang.live.pull_reach import PullReach
from lang.live.pulls import Pull, PulledRows
from lang.pull.pattern import Pattern
from lang.query.evaluator import Evaluator
from lang.results.given_rows import columns_of
from lang.results.result import Result


class Request(NamedTuple):
    """A query as it was asked. `resolve` gives its parameters as a transaction reads them.

    If some columns have `patterns`, then `pull` puts what they pull in the rows of a result.
    """

    program: Program
    params: Mapping[str, Any]
    tables: Mapping[str, Any]
    resolve: Callable[[Txn], Mapping[str, Any]]
    patterns: Mapping[int, Pattern]
    pull: Pull
    timeout: float | None


class _State(NamedTuple):
    """All that holds only until the query starts again. `reads` unites what its parts read."""

    tables: Materialization
    lookup_refs: LookupRefs
    reach: PullReach
    reads: ReadSet
    registrations: int


class MaintainedQuery:
    """Call `refresh`, and then the other methods with the same transaction."""

    def __init__(self, request: Request, evaluator: Evaluator, shared: SharedFeed) -> None:
        self._request = request
        self._evaluator = evaluator
        self._feed = shared
        self._state: _State | None = None  # None while it is being changed, and so after an error
        self._log: AnswerLog | None = None
        self._pulled: PulledRows | None = None  # in place of the log, if it pulls
        self._result: Result | None = None  # the current answer, once it has been decoded
        self._rows_due = HIGHEST  # when a relation that it reads as of now may next change
        self.position = NOWHERE
        self._seen: Hashable = None  # the state of that position
        self.headers: list[str] = []
        self.version = 0  # grows whenever what is unreported may have changed
        self.is_reported = True  # If so, `unreported` is sure to have no rows.

    @property
    def due(self) -> int:
        """The next time at which the answer may change without a commit."""
        return min(self._rows_due, self.position.due)

    def skip(self, stamp: Hashable) -> bool:
        """Catches up with a stamp of the file, if it is known that nothing there concerns it."""
        state, head = self._state, self._feed.known_head(stamp, self._rows_due)
        if head is None or state is None or state.registrations != self._evaluator.registrations:
            return False
        if head.state != self._seen:
            step = head.steps.get(self._seen)
            if step is None or step.definitions or state.reads.are_touched(step, False):
                return False
            if step.serials and state.tables.codec.may_be_stale(step.new_values):
                return False
        self.position, self._seen = head.position, head.state
        return True

    def refresh(self, txn: Txn, stamp: Hashable) -> None:
        """Catches up with a reader that began after a stamp. If that fails, it will start again."""
        head, since, state = self._feed.head(txn, stamp), self.position, self._state
        here = head.position
        if state is not None and state.registrations != self._evaluator.registrations:
            state = None
        if state and head.state == self._seen and since.time <= here.time < self._rows_due:
            return
        token = CancellationToken(self._request.timeout)
        outer = cancellation.current.set(token)
        try:
            self._state = None
            self.version += 1
            step = None
            if state is not None:
                attributes = None if state.reads.any_attribute else state.reads.attributes
                step = self._feed.step(txn, since, head, attributes, state.tables.input_rows)
            if not (state and step and self._advance(state, txn, step, here, token)):
                del state  # Its memory is free for the new one.
                state = self._start(txn, token)
            if self._pulled and self._pulled.with_lists:
                state.reads.all_datoms = True
            self._rows_due = next_validity(txn) if state.reads.clock else HIGHEST
            self.position, self._seen = here, head.state
            self._state = state
        except (MemoryError, RecursionError) as cause:
            raise cancellation.exhausted(cause) from None
        finally:
            cancellation.current.reset(outer)

    def _start(self, txn: Txn, token: CancellationToken) -> _State:
        request, evaluator = self._request, self._evaluator
        registrations, self._result, self.is_reported = evaluator.registrations, None, False
        program, params, tables = evaluator.resolve_references(
            txn, request.program, request.resolve(txn), request.tables
        )
        linked = evaluator.link(txn, program) if evaluator.link else program
        refuse_volatile(linked, evaluator)
        context = evaluator.context(txn, program, params, tables, token)
        materialized = Materialization(evaluator, program, linked, context)
        given = [*request.params.values(), *(columns_of(t, "") for t in request.tables.values())]
        lookup_refs = LookupRefs(given, linked, context)
        reach = PullReach(request.patterns.values(), context)
        answer = materialized.answer(txn)
        self.headers = list(answer.headers)
        if request.patterns:
            self._pulled = PulledRows(answer, [*request.patterns], request.pull, txn, self._pulled)
        else:
            log, rows = self._log, answer.columns()
            self._log = (AnswerLog if log is None else log.restarted)(rows, answer.codec)
        reads = ReadSet.union([materialized.reads, lookup_refs.reads, reach.reads])
        return _State(materialized, lookup_refs, reach, reads, registrations)

    def _advance(
        self, state: _State, txn: Txn, step: FeedStep, here: Position, token: CancellationToken
    ) -> bool:
        """Applies a change, unless the query must start again."""
        tables, refs, reach, reads, _ = state
        if step.definitions and (
            tables.is_redefined(step.definitions, refs.names | reach.names)
            or (reach.any_name and any(kind == "attribute" for kind, _ in step.definitions))
        ):
            return False
        codec = tables.codec
        codec.rebind(txn.kv, txn.decoded)
        if codec.has_stale_ids(step.serials.start, step.serials.stop) or refs.have_moved(txn, step):
            return False
        delta, is_due = None, self._rows_due <= here.time
        if tables.reads.are_touched(step, is_due):
            if (delta := tables.update(txn, step, is_due, token)) is None:
                return False
            if self._request.program.hidden:  # Those columns can reorder the same rows.
                self._result = None
        if (pulled := self._pulled) is not None:
            if delta is not None or reads.are_touched(step, is_due):
                entities = reach.entities(step, txn, pulled.count + thresholds.FEW_TO_PULL)
                if pulled.update(delta, entities, txn):
                    self._result, self.is_reported = None, False
        elif delta is not None and delta.size:
            assert self._log is not None
            self._result, self.is_reported = None, False
            self._log = self._log.extended(delta, codec)
        return True

    @property
    def decoded(self) -> Result | None:
        """What `result` would give, if that needs no transaction."""
        return self._result

    def result(self, txn: Txn) -> Result:
        if self._result is None:
            answer = self._tables().answer(txn)
            self._result = self._pulled.result(answer) if self._pulled else answer.result()
        return self._result

    def unreported(self, txn: Txn) -> tuple[Result | None, Result | None]:
        """The rows that were added and removed since `mark_reported`. None stands for no rows."""
        if self.is_reported:
            return None, None
        self._tables().codec.rebind(txn.kv, txn.decoded)
        if self._pulled is not None:
            return self._pulled.unseen()
        assert self._log is not None
        added, removed = self._log.unseen()
        return self._decoded(added), self._decoded(removed)

    def mark_reported(self) -> None:
        """To be called after `unreported` or `result`, while the `version` is the same."""
        self.version += 1
        if self._pulled is not None:
            self._pulled.mark_seen()
        elif self._log is not None:
            self._log.seen = len(self._log)
        self.is_reported = True

    def explain(self) -> Result:
        return self._tables().explain()

    def _decoded(self, rows: RowBatch) -> Result | None:
        if not rows.size:
            return None
        return Answer(self.headers, as_table(rows), self._tables().codec, False).result()

    def _tables(self) -> Materialization:
        assert self._state is not None
        return self._state.tables
