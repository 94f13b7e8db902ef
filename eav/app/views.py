"""What a connection and a transaction can do, and the read-only views that come from them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Any

import lang.view
from eav.app.notations import is_cozoscript, parse_rules
from eav.datoms.attributes import name_of
from eav.datoms.journal import Report
from eav.datoms.snapshot import Reader
from eav.datoms.transact import transact
from eav.errors import QueryError, StorageError
from eav.store.transaction import Transaction
from eav.values.types import brief
from lang.ir import Program
from lang.library import Library
from lang.lisp.parse import Query
from lang.result import Result

if TYPE_CHECKING:
    from eav.app.files.report import ImportReport

LIBRARY = Library(parse_rules)


class View(lang.view.View):
    """A database to read, in either notation."""

    if TYPE_CHECKING:  # `_derived` makes views of this class.

        def as_of(self, time: Any) -> View: ...
        def snapshot(self) -> View: ...
        def with_(self, operations: Iterable[Any], at: Any = None) -> View: ...

    def run(
        self,
        script: str,
        params: Mapping[str, Any] | None = None,
        *,
        immutable: bool = False,
        timeout: float | None = None,
    ) -> Result:
        """Runs CozoScript. `params` gives its `$names`. If `immutable`, it may not write."""
        from cozoscript.script import run_script

        if not is_cozoscript(script := _text(script)):
            raise QueryError("`run` takes CozoScript", hint="give Lisp to `query`", code="syntax")
        limit = None if timeout is None else lang.view.seconds(timeout)
        return run_script(Host(self), script, lang.view.named(params), immutable, limit)

    def rules(self) -> dict[str, str]:
        """The text of each stored rule, by name."""
        with self._read() as txn:
            return LIBRARY.texts(txn)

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
    ) -> int:
        """Writes CSV, TSV, JSON, JSON Lines or Parquet to a path or an open file. Counts the rows.

        They are those of a query in either notation, of a result or of a stored relation; or else
        the entities that have any of some attributes, by default all.
        """
        from eav.app.files.exporting import export

        return export(self, file, query, params, relation, attributes, format, spreadsheet)

    def _write(self) -> AbstractContextManager[Transaction]:
        hint = "write through the connection; or use with_ to try out a change"
        raise StorageError("this view of the database is read-only", hint=hint, code="read_only")

    def _derived(self, reader: Reader, time: int | None) -> View:
        return View(reader, self._evaluator, time)

    def _parsed(self, query: str | Query | Program, params: Mapping[str, Any]) -> Query:
        if isinstance(query, str) and is_cozoscript(query):
            from cozoscript.script import parse_program

            return Query(parse_program(str(query)))
        return super()._parsed(query, params)


class Writable(View):
    """A view that can write too. Each call is atomic: if it raises, it has written nothing."""

    def transact(self, operations: Iterable[Any], at: Any = None) -> Report:
        """Does some operations in order, valid from a time: by default, now."""
        with self._write() as txn:
            return transact(txn, operations, at)

    def load(self, data: Any, at: Any = None) -> int:
        """Asserts many facts at once, and returns how many are new.

        `data` is rows (e, a, v); or a dict of columns, a frame or a result whose columns are
        e, a and v, or else `db/id` and one for each attribute.
        """
        from eav.app.loading import load

        with self._write() as txn:
            return load(txn, data, at)

    def import_data(self, data: Any, **options: Any) -> ImportReport:
        """Imports a table: a path, an open file, a data frame, a dict of columns, or rows.

        Each row becomes a new entity, unless `key` names a column by which it updates one, or it
        is one of some `edges`, or a row of a stored `relation`. `refs` names columns that refer
        to entities. `docs/files.md` has all the options.
        """
        from eav.app.files.importing import import_data

        return import_data(self, data, options)

    def _may_be_watched(self) -> bool:
        """Whether a listener may be told what a write did."""
        return True

    def define(self, schema: Mapping[str, Mapping[str, Any] | None]) -> None:
        """Declares attributes, by the options `many`, `ref`, `component`, `unique` and `type`."""
        from eav.datoms.schema import define

        with self._write() as txn:
            define(txn, schema)

    def erase(self, entity: Any, attribute: str | None = None) -> Report:
        """Removes for good all history of an entity, or of one of its attributes."""
        from eav.datoms.erase import erase

        with self._write() as txn:
            return erase(txn, entity, attribute)

    def store_rules(self, text: str) -> list[str]:
        """Stores rules, in either notation, for every query to call. Returns their names."""
        with self._write() as txn:
            return LIBRARY.store(txn, self._evaluator, _text(text))

    def drop_rules(self, *names: str) -> None:
        """Removes stored rules."""
        with self._write() as txn:
            LIBRARY.drop(txn, list(dict.fromkeys(map(name_of, names))))


class Host:
    """A view as CozoScript runs on it."""

    __slots__ = ("compact", "evaluator", "read", "write")

    def __init__(self, view: View) -> None:
        self.evaluator = view._evaluator
        self.read = view._read
        self.write = view._write
        self.compact = getattr(view, "compact", None)


def _text(text: Any) -> str:
    if not isinstance(text, str):
        raise QueryError(f"expected text, not {brief(text)}", code="type")
    return str(text)
