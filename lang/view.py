"""Everything that only reads a database: queries, pull, raw access and time travel."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Any

from eav.datoms import attributes
from eav.datoms.entities import entity_word, is_lookup_ref
from eav.datoms.journal import Report
from eav.datoms.snapshot import Reader, Snapshot
from eav.datoms.source import read_time
from eav.errors import DataError, QueryError, StorageError
from eav.store.lexicon import Lexicon
from eav.store.transaction import Transaction
from eav.values.order import encode
from eav.values.time import to_time
from eav.values.types import brief, from_python
from lang.evaluator import Evaluator
from lang.ir import Param, Program
from lang.lisp.parse import Query, parse_query
from lang.pull import compile_pattern, pull
from lang.result import Result
from lang.watch import Watch, exhausted

if TYPE_CHECKING:
    from lang.provenance.absence import WhyNot
    from lang.provenance.proof import Proof
    from lang.provenance.question import Question

_OF_A_CONNECTION = frozenset(
    {"transact", "transaction", "load", "import_data", "define", "erase", "listen"}
    | {"run", "store_rules", "drop_rules"}
)


class View:
    """A database to read: a connection, an open transaction, or a value that never changes.

    `report` is what `with_` did, on a view that it made.
    """

    report: Report | None = None

    def __init__(self, reader: Reader, evaluator: Evaluator, time: int | None = None) -> None:
        self._reader = reader
        self._evaluator = evaluator
        self._time = time

    def query(
        self,
        query: str | Query | Program,
        params: Mapping[str, Any] | None = None,
        *,
        tables: Mapping[str, Any] | None = None,
        timeout: float | None = None,
    ) -> Result:
        """Answers a Lisp query. `params` binds variables; `tables` gives rows to use as rules."""
        params = named(params)
        program, pulls = self._lisp(query, params)
        watch = None if timeout is None else Watch(seconds(timeout))
        with self._read() as txn:
            params = _resolved(txn, params)
            try:
                result = self._evaluator.answer(txn, program, params, named(tables), watch).result()
                return _with_pulls(txn, result, pulls, params) if pulls else result
            except MemoryError as cause:
                raise exhausted(cause) from None

    def explain(
        self,
        query: str | Query | Program,
        params: Mapping[str, Any] | None = None,
        *,
        tables: Mapping[str, Any] | None = None,
    ) -> Result:
        """The plan of a query, with a row for each step. Nothing is run."""
        params = named(params)
        program = self._parsed(query, params).program
        with self._read() as txn:
            return self._evaluator.explain(txn, program, _resolved(txn, params), named(tables))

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
        compiled = compile_pattern(pattern)
        with self._read() as txn:
            lexicon = Lexicon(txn.kv)
            return pull(txn, lexicon, [entity_word(txn, lexicon, entity)], compiled)[0]

    def pull_many(self, entities: Iterable[Any], pattern: Any = None) -> list[dict[str, Any]]:
        """`pull` for each of some entities, read in batches."""
        if isinstance(entities, Result) and len(entities.headers) == 1:
            entities = entities.column(entities.headers[0])
        if isinstance(entities, str | bytes) or not isinstance(entities, Iterable):
            raise DataError(f"expected a list of entities, not {brief(entities)}", code="type")
        compiled = compile_pattern(pattern)
        with self._read() as txn:
            lexicon = Lexicon(txn.kv)
            return pull(txn, lexicon, [entity_word(txn, lexicon, e) for e in entities], compiled)

    def datoms(
        self,
        index: str = "eav",
        *components: Any,
        start: Any = None,
        stop: Any = None,
        prefix: str | bytes | None = None,
    ) -> Result:
        """The facts (e, a, v) of an index, "eav", "aev" or "ave", that begin with some components.

        Their values may be limited to `start <= v < stop`, and to those with a `prefix`.
        """
        from eav.datoms.access import Bounds, datoms

        with self._read() as txn:
            return Result("eav", datoms(txn, index, components, Bounds(start, stop, prefix)))

    def schema(self) -> dict[str, dict[str, Any]]:
        """The declared attributes, as `define` takes them."""
        with self._read() as txn:
            return {a.name: dict(a.declaration or {}) for a in attributes.declared(txn)}

    def history(self, entity: Any = None, attribute: str | None = None) -> Result:
        """Each assertion and retraction for an entity, an attribute or both, oldest first."""
        from eav.datoms.history import HISTORY_COLUMNS, history

        with self._read() as txn:
            return Result(HISTORY_COLUMNS, history(txn, entity, attribute))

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

    def as_of(self, time: Any) -> View:
        """A view of the datoms that are valid at a time."""
        with self._read() as txn:
            return self._derived(self._reader, to_time(time, txn.now))

    def snapshot(self) -> View:
        """A view that later writes do not change."""
        return self._derived(self._reader.snapshot(), self._time)

    def with_(self, operations: Iterable[Any], at: Any = None) -> View:
        """A snapshot as it would be after a `transact`, by default at this view's time."""
        after, report = self._reader.snapshot().after(operations, self._time if at is None else at)
        view = self._derived(after, self._time)
        view.report = report
        return view

    def register_function(self, name: str, function: Callable[..., Any]) -> None:
        """Lets queries call a Python function: those of this database and of all its views."""
        self._evaluator.register_function(name, function)

    if not TYPE_CHECKING:  # A type checker that saw this would accept any name.

        def __getattr__(self, name):
            if name not in _OF_A_CONNECTION:
                return object.__getattribute__(self, name)
            hint = "call it on what eav.connect gives; `with_` tries out a change on any view"
            raise _Unavailable(f"`{name}` needs a connection", hint=hint, code="read_only")

    def _read(self) -> AbstractContextManager[Transaction]:
        reading = self._reader.read()
        return reading if self._time is None else _at(reading, self._time)

    def _derived(self, reader: Reader, time: int | None) -> View:
        return View(reader, self._evaluator, time)

    @contextmanager
    def _question(
        self,
        query: str | Query | Program,
        params: Mapping[str, Any] | None,
        tables: Mapping[str, Any] | None,
        timeout: float | None,
    ) -> Iterator[Question]:
        from lang.provenance.question import Question

        params = named(params)
        program, pulls = self._parsed(query, params)
        watch = None if timeout is None else Watch(seconds(timeout))
        with self._read() as txn:
            params = _resolved(txn, params)
            question = Question(self._evaluator, txn, program, params, named(tables), watch)
            question.pulled = (
                partial(_with_pulls, txn, pulls=pulls, params=params) if pulls else None
            )
            yield question

    def _parsed(self, query: str | Query | Program, params: Mapping[str, Any]) -> Query:
        """A query in any notation that this view knows."""
        return self._lisp(query, params)

    @staticmethod
    def _lisp(query: str | Query | Program, params: Mapping[str, Any]) -> Query:
        if isinstance(query, str):
            return parse_query(str(query), frozenset(params))
        if isinstance(query, Query | Program):
            return query if isinstance(query, Query) else Query(query)
        raise QueryError(f"expected the text of a query, not {brief(query)}", code="type")


setattr(View, "with", View.with_)  # Hy, unlike Python, can spell it.


class _Unavailable(StorageError, AttributeError):
    pass


def empty_view() -> View:
    """An empty database in memory. It never changes: `with_` makes new ones from it."""
    return View(Snapshot(), Evaluator())


def seconds(timeout: Any) -> float:
    """A timeout that a user gave, checked."""
    if not isinstance(timeout, Real) or isinstance(timeout, bool) or not float(timeout) > 0:
        raise QueryError(f"a timeout is a positive number of seconds, not {brief(timeout)}")
    return float(timeout)


@contextmanager
def _at(reading: AbstractContextManager[Transaction], time: int) -> Iterator[Transaction]:
    with reading as txn:
        before, txn.as_of = txn.as_of, time
        try:
            yield txn
        finally:
            txn.as_of = before


def named(given: Mapping[str, Any] | None) -> dict[str, Any]:
    """Parameters or tables by their plain names."""
    if given is None:
        return {}
    if type(given) is not dict and not isinstance(given, Mapping):
        raise QueryError(f"expected a dict by name, not {brief(given)}", code="parameter")
    return {attributes.name_of(name).removeprefix("?"): value for name, value in given.items()}


def _resolved(txn: Transaction, params: dict[str, Any]) -> dict[str, Any]:
    """Makes lists of sets and ranges, and of each lookup ref its entity, if it finds one."""
    for name, value in params.items():
        if type(value) is range:
            params[name] = list(value)
        elif type(value) in (set, frozenset):
            params[name] = sorted(map(from_python, value), key=encode)
        elif is_lookup_ref(txn, value):
            lexicon = Lexicon(txn.kv)
            if (word := entity_word(txn, lexicon, value)) is not None:
                params[name] = lexicon.value(word)
    return params


def _with_pulls(
    txn: Transaction, result: Result, pulls: Iterable[tuple[int, Any]], params: Mapping[str, Any]
) -> Result:
    lexicon = Lexicon(txn.kv)
    columns: list[Any] = list(zip(*result.rows)) or [()] * len(result.headers)
    for column, pattern in pulls:
        entities = lexicon.words(columns[column]).tolist()
        given = params[pattern.name] if isinstance(pattern, Param) else pattern
        columns[column] = pull(txn, lexicon, entities, compile_pattern(given))
    return Result(result.headers, list(zip(*columns)))
