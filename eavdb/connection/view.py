"""`View`: everything that only reads a database."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from copy import deepcopy
from functools import partial
from typing import TYPE_CHECKING, Any

from eav.datoms import attributes
from eav.datoms.commit_log import Commit, commit_time, knowledge_at, read_commits
from eav.datoms.entities import entity_word
from eav.datoms.reports import Report
from eav.datoms.snapshot import Reader
from eav.datoms.source import read_time
from eav.errors import DataError, QueryError, StorageError, require
from eav.store.codec import ValueCodec
from eav.store.commits import checked_meta
from eav.store.interrupts import interrupt_safe
from eav.store.transaction import Txn
from eav.values.time import to_time
from eav.values.types import brief
from eavdb.connection.arguments import checked_text, named, resolved, seconds
from eavdb.connection.notations import is_cozoscript, parse_lisp, parse_rules
from lang.ir import Program
from lang.limits.cancellation import CancellationToken, exhausted
from lang.lisp.parse import Query
from lang.query.evaluator import Evaluator
from lang.query.stored_rules import StoredRules
from lang.results.result import HistoryResult, Result
from lang.search.hooks import ATTRIBUTE_INDICES

if TYPE_CHECKING:
    from lang.provenance.proof import Proof
    from lang.provenance.question import Question
    from lang.provenance.why_not import WhyNot

STORED_RULES = StoredRules(parse_rules)


class View:
    """A database to read: a connection, an open transaction, or a value that never changes.

    `report` is what `with_` did, on a view that it made.
    """

    report: Report | None = None

    def __init__(
        self,
        reader: Reader,
        evaluator: Evaluator,
        time: int | None = None,
        known: tuple[int, int] | None = None,
    ) -> None:
        self._reader = reader
        self._known = known
        self._evaluator = evaluator
        self._time = time

    def query(
        self,
        query: str | Query | Program,
        params: Mapping[str, Any] | None = None,
        *,
        tables: Mapping[str, Any] | None = None,
        timeout: float | None = None,
        cluster: Any = None,
    ) -> Result:
        """Answers a Lisp query, in our form or Datomic's. `tables` gives rows to use as rules.

        `cluster` is a `distributed.Client` or its address, whose workers are to run the query.
        """
        if cluster is not None:
            return self._on(cluster).query(query, params, tables=tables, timeout=timeout)
        params = named(params)
        program, pulls, own, _ = parse_lisp(self, query, params)
        token = None if timeout is None else CancellationToken(seconds(timeout))
        with self._read() as txn:
            params, tables = resolved(txn, own or params), None if tables is None else named(tables)
            try:
                result = self._evaluator.answer(txn, program, params, tables, token).result()
                if not pulls:
                    return result
                from eavdb.connection.pulls import with_pulls

                return with_pulls(txn, result, pulls, params)
            except MemoryError as cause:
                raise exhausted(cause) from None

    def q(self, query: str, *inputs: Any, timeout: float | None = None, cluster: Any = None) -> Any:
        """Answers a query in Datomic's form, in the shape that its `:find` asks for.

        The inputs are in the order of `:in`, without this database, which is `$`.
        """
        from eavdb.connection.datomic import answer

        view = self if cluster is None else self._on(cluster)
        return answer(view, checked_text(query), inputs, timeout)

    def run(
        self,
        script: str,
        params: Mapping[str, Any] | None = None,
        *,
        immutable: bool = False,
        timeout: float | None = None,
        meta: Mapping[str, Any] | None = None,
        cluster: Any = None,
    ) -> Result:
        """Runs CozoScript. `params` gives its `$names`. If `immutable`, it may not write.

        `meta` is stored with its commit, if it makes one. On a `cluster`, it may not write either.
        """
        from cozoscript.script import run_script

        if cluster is not None:
            return self._on(cluster).run(script, params, immutable=True, timeout=timeout)
        if not is_cozoscript(script := checked_text(script)):
            raise QueryError("`run` takes CozoScript", hint="give Lisp to `query`", code="syntax")
        limit = None if timeout is None else seconds(timeout)
        return run_script(ViewHost(self, meta), script, named(params), immutable, limit)

    def explain(
        self,
        query: str | Query | Program,
        params: Mapping[str, Any] | None = None,
        *,
        tables: Mapping[str, Any] | None = None,
        analyze: bool = False,
        timeout: float | None = None,
        cluster: Any = None,
    ) -> Result:
        """The plan of a query, with a row for each step.

        Nothing is run, unless `analyze` asks for each step's actual rows and time.
        With a `cluster`, it also shows how rows would be partitioned and exchanged.
        """
        if cluster is not None:
            return self._on(cluster).explain(query, params, tables=tables, analyze=analyze)
        params = named(params)
        program, _, own, _ = self._parsed(query, params)
        token = None if timeout is None else CancellationToken(seconds(timeout))
        with self._read() as txn:
            return self._evaluator.explain(
                txn, program, resolved(txn, own or params), named(tables), token, analyze
            )

    def why(
        self,
        query: str | Query | Program,
        row: Sequence[Any],
        params: Mapping[str, Any] | None = None,
        *,
        tables: Mapping[str, Any] | None = None,
        timeout: float | None = None,
    ) -> Proof:
        """A proof of least height for a row of a query's answer."""
        from lang.provenance.why import why

        with self._question(query, params, tables, timeout) as question:
            return why(question, row)

    def why_not(
        self,
        query: str | Query | Program,
        row: Sequence[Any],
        params: Mapping[str, Any] | None = None,
        *,
        tables: Mapping[str, Any] | None = None,
        timeout: float | None = None,
    ) -> WhyNot:
        """Why a query's answer lacks a row: where each clause that could have derived it failed."""
        from lang.provenance.diagnosis import why_not

        with self._question(query, params, tables, timeout) as question:
            return why_not(question, row)

    def pull(self, entity: Any, pattern: Any = None) -> dict[str, Any]:
        """An entity as a dict, in the shape of a pattern; by default with all its attributes."""
        from lang.lisp.pull_patterns import read_pattern
        from lang.pull import pull_one

        compiled = read_pattern(pattern)
        with self._read() as txn:
            codec = ValueCodec(txn.kv, txn.decoded)
            return pull_one(txn, codec, entity_word(txn, codec, entity), compiled)

    def pull_many(self, entities: Iterable[Any], pattern: Any = None) -> list[dict[str, Any]]:
        """`pull` for each of some entities, read in batches."""
        from eavdb.connection.pulls import entity_words
        from lang.lisp.pull_patterns import read_pattern
        from lang.pull import pull

        if isinstance(entities, Result) and len(entities.headers) == 1:
            entities = entities.column(entities.headers[0])
        if isinstance(entities, str | bytes) or not isinstance(entities, Iterable):
            raise DataError(f"expected a list of entities, not {brief(entities)}", code="type")
        compiled = read_pattern(pattern)
        with self._read() as txn:
            codec = ValueCodec(txn.kv, txn.decoded)
            return pull(txn, codec, entity_words(txn, codec, list(entities)), compiled)

    def datoms(
        self,
        index: str = "eav",
        *components: Any,
        start: Any = None,
        stop: Any = None,
        prefix: str | bytes | None = None,
        reverse: bool = False,
        limit: int | None = None,
    ) -> Result:
        """The facts (e, a, v) of an index, "eav", "aev" or "ave", that begin with some components.

        Their values may be limited to `start <= v < stop`, and to those with a `prefix`.
        With `reverse` the last come first. A `limit` reads little more than that many.
        """
        from eav.datoms.access import Bounds, datoms

        with self._read() as txn:
            bounds = Bounds(start, stop, prefix)
            return Result("eav", datoms(txn, index, components, bounds, reverse, limit))

    def schema(self) -> dict[str, dict[str, Any]]:
        """The declared attributes, as `define` takes them."""
        with self._read() as txn:
            return {a.name: deepcopy(a.declaration or {}) for a in attributes.declared(txn)}

    def rules(self) -> dict[str, str]:
        """The text of each stored rule, by name."""
        with self._read() as txn:
            return STORED_RULES.texts(txn)

    def history(self, entity: Any = None, attribute: str | None = None) -> Result:
        """Each assertion and retraction for an entity, an attribute or both, oldest first."""
        from eav.datoms.history import HISTORY_COLUMNS, history

        with self._read() as txn:
            return HistoryResult(HISTORY_COLUMNS, history(txn, entity, attribute))

    def diff(
        self, start: Any, end: Any = None, *, entity: Any = None, attribute: str | None = None
    ) -> Result:
        """The facts added or retracted from one time to another, by default this view's own."""
        from eav.datoms.history import DIFF_COLUMNS, diff

        with self._read() as txn:
            times = (
                to_time(start, txn.now),
                read_time(txn) if end is None else to_time(end, txn.now),
            )
            return Result(DIFF_COLUMNS, diff(txn, *times, entity, attribute))

    def export(
        self,
        file: Any,
        query: str | Result | None = None,
        params: Mapping[str, Any] | None = None,
        *,
        relation: str | None = None,
        attributes: Sequence[str] | None = None,
        format: str | None = None,
        spreadsheet: bool = False,
        base: str | None = None,
        cluster: Any = None,
    ) -> int:
        """Writes CSV, JSON, Parquet or RDF to a path or an open file. Counts the rows or triples.

        They are those of a query in either notation, of a result or of a stored relation; or else
        the entities that have any of some attributes, by default all.
        A `cluster` answers the query, and its workers write Parquet as a folder of parts.
        """
        from eavdb.files.exporting import checked_format, export

        if cluster is not None:
            if not isinstance(query, str) or (relation, attributes, base) != (None, None, None):
                raise QueryError("a cluster exports only the answer to a query", code="option")
            view = self._on(cluster)
            if checked_format(file, format, spreadsheet) != "parquet" or hasattr(file, "write"):
                return view.export(file, query, params, format=format, spreadsheet=spreadsheet)
            from eavdb.connection.parts_export import export_parts

            return export_parts(view, file, query, named(params), resolved)
        answer = partial(self._answer, params=params)
        return export(
            self._read, answer, file, query, relation, attributes, format, spreadsheet, base
        )

    def as_of(self, time: Any) -> View:
        """A view of the datoms that are valid at a time."""
        with self._read() as txn:
            return View(self._reader, self._evaluator, to_time(time, txn.now), self._known)

    def known_at(self, commit: Any) -> View:
        """A view of what a reader saw after a commit, or at a time, whatever was written since."""
        with self._read() as txn:
            known = knowledge_at(txn, commit_time(txn, commit))
            return View(self._reader, self._evaluator, self._time, known)

    def commits(self, since: Any = None, *, limit: int | None = None) -> list[Commit]:
        """The commits after a commit or a time, oldest first: all of them, or up to a `limit`."""
        from eav.datoms.access import check_limit

        check_limit(limit)
        with self._read() as txn:
            return read_commits(txn, -1 if since is None else commit_time(txn, since), limit)

    def snapshot(self) -> View:
        """A view that later writes do not change."""
        return View(self._reader.snapshot(), self._evaluator, self._time, self._known)

    def with_(self, operations: Iterable[Any], at: Any = None, until: Any = None) -> View:
        """A snapshot as it would be after a `transact`, by default at this view's time."""
        if self._known is not None:
            hint = "call `with_` on the connection, or on a view that `as_of` gives"
            raise StorageError("what was known cannot be changed", hint=hint, code="read_only")
        after, report = self._reader.snapshot().after(
            operations, self._time if at is None else at, until, ATTRIBUTE_INDICES
        )
        view = View(after, self._evaluator, self._time)
        view.report = report
        return view

    def register_function(self, name: str, function: Callable[..., Any]) -> None:
        """Lets queries call a Python function: those of this database and of all its views."""
        self._evaluator.register_function(name, function)

    if not TYPE_CHECKING:  # A type checker that saw this would accept any name.

        def __getattr__(self, name):
            if name.startswith("_") or hasattr(type(self), "transaction"):
                return object.__getattribute__(self, name)
            message = f"`{name}` needs a connection, or is no method at all"
            hint = "call it on what eav.connect gives; `with_` tries out a change on any view"
            raise _Unavailable(message, hint=hint, code="read_only")

    def _on(self, cluster: Any) -> View:
        """This view, with its queries run on a cluster."""
        require("distributed", "cluster")
        from eavdb.cluster.evaluator import ClusterEvaluator

        evaluator = ClusterEvaluator(self._evaluator, cluster)
        return View(self._reader, evaluator, self._time, self._known)

    def _answer(self, text: str, params: Mapping[str, Any] | None) -> Result:
        if isinstance(text, str) and is_cozoscript(text):
            return self.run(text, params, immutable=True)
        return self.query(text, params)

    def _read(self) -> AbstractContextManager[Txn]:
        reading = self._reader.read()
        if self._known is not None:
            reading = _known_at(reading, *self._known)
        return reading if self._time is None else _at(reading, self._time)

    def _write(self) -> AbstractContextManager[Txn]:
        hint = "write through the connection; or use with_ to try out a change"
        raise StorageError("this view of the database is read-only", hint=hint, code="read_only")

    @interrupt_safe
    def _write_with(self, meta: object) -> Iterator[Txn]:
        """A write whose commit gets some metadata."""
        with self._write() as txn:
            txn.pending.describe(meta)
            yield txn

    @contextmanager
    def _question(
        self,
        query: str | Query | Program,
        params: Mapping[str, Any] | None,
        tables: Mapping[str, Any] | None,
        timeout: float | None,
    ) -> Iterator[Question]:
        from eavdb.connection.pulls import with_pulls
        from lang.provenance.question import Question

        params = named(params)
        program, pulls, own, _ = self._parsed(query, params)
        token = None if timeout is None else CancellationToken(seconds(timeout))
        with self._read() as txn:
            params = resolved(txn, own or params)
            question = Question(self._evaluator, txn, program, params, named(tables), token)
            question.pulled = (
                partial(with_pulls, txn, pulls=pulls, params=params) if pulls else None
            )
            yield question

    def _parsed(self, query: str | Query | Program, params: Mapping[str, Any]) -> Query:
        """A query in either notation."""
        if isinstance(query, str) and is_cozoscript(query):
            from cozoscript.script import parse_query as parse_cozoscript

            return Query(parse_cozoscript(str(query), params))
        return parse_lisp(self, query, params)


setattr(View, "with", View.with_)  # Hy, unlike Python, can spell it.


class _Unavailable(StorageError, AttributeError):
    """For a method that only a connection has."""


class ViewHost:
    """A view as CozoScript runs on it."""

    __slots__ = ("compact", "evaluator", "read", "write")

    def __init__(self, view: View, meta: object = None) -> None:
        self.evaluator = view._evaluator
        self.read = view._read
        self.write = view._write if meta is None else partial(view._write_with, checked_meta(meta))
        self.compact = getattr(view, "compact", None)


@contextmanager
def _known_at(reading: AbstractContextManager[Txn], commit: int, now: int) -> Iterator[Txn]:
    with reading as txn:
        yield txn.known_at(commit, now)


@contextmanager
def _at(reading: AbstractContextManager[Txn], time: int) -> Iterator[Txn]:
    with reading as txn:
        before, txn.as_of = txn.as_of, time
        try:
            yield txn
        finally:
            txn.as_of = before
