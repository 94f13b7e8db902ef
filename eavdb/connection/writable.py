"""The writes that a connection and an open transaction have in common."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, TypeAlias

from eav.datoms.attributes import name_of
from eav.datoms.commit_log import commit_time
from eav.datoms.reports import Report
from eav.store.commits import checked_meta
from eavdb.connection.arguments import checked_text
from eavdb.connection.view import STORED_RULES, View
from lang.search.hooks import ATTRIBUTE_INDICES

if TYPE_CHECKING:
    from eavdb.files.report import ImportReport
    from eavdb.files.spool import Progress

Meta: TypeAlias = Mapping[str, Any] | None


class Writable(View):
    """A view that can write too. Each call is atomic: if it raises, it has written nothing."""

    def transact(
        self, operations: Iterable[Any], at: Any = None, until: Any = None, *, meta: Meta = None
    ) -> Report:
        """Does some operations in order, valid from a time: by default, now.

        With `until` they hold only up to that time, and override what was written for the stretch.
        `meta` is stored with the commit.
        """
        from eav.datoms.transact import transact

        with self._write() as txn:
            txn.pending.describe(meta)
            return transact(txn, operations, at, ATTRIBUTE_INDICES, until)

    def load(self, data: Any, at: Any = None, until: Any = None, *, meta: Meta = None) -> int:
        """Asserts many facts at once, and returns how many are new.

        `data` is rows (e, a, v); or a dict of columns, a frame or a result whose columns are
        e, a and v, or else `db/id` and one for each attribute.
        """
        from eavdb.connection.loading import load

        with self._write() as txn:
            txn.pending.describe(meta)
            return load(txn, data, at, until)

    def import_data(self, data: Any, *, meta: Meta = None, **options: Any) -> ImportReport:
        """Imports a table: a path, an open file, a data frame, a dict of columns, or rows.

        Each row becomes a new entity, unless `key` names a column by which it updates one, or it
        is one of some `edges`, or a row of a stored `relation`. `refs` names columns that refer
        to entities. `docs/files.md` has all the options.
        """
        return self._import(data, options, meta=meta)

    def _import(
        self,
        data: Any,
        options: Mapping[str, Any],
        progress: Progress | None = None,
        meta: Meta = None,
    ) -> ImportReport:
        from eavdb.files.importing import import_data

        writing = self._write if meta is None else partial(self._write_with, checked_meta(meta))
        return import_data(writing, self._evaluator, data, options, progress)

    def define(self, schema: Mapping[str, Mapping[str, Any] | None], *, meta: Meta = None) -> None:
        """Declares attributes, by options such as `many`, `ref`, `unique` and `type`."""
        from eav.datoms.schema import define

        with self._write_with(meta) as txn:
            define(txn, schema)

    def rename(self, old: str, new: str, *, meta: Meta = None) -> None:
        """Renames an attribute, with its history, its declaration and its search indices."""
        from eavdb.connection.renaming import rename

        with self._write_with(meta) as txn:
            rename(txn, old, new)

    def erase(self, entity: Any, attribute: str | None = None, *, meta: Meta = None) -> Report:
        """Removes for good all history of an entity, or of one of its attributes."""
        from eav.datoms.erase import erase

        with self._write_with(meta) as txn:
            return erase(txn, entity, attribute, ATTRIBUTE_INDICES)

    def undo(self, commit: Any, *, meta: Meta = None) -> Report:
        """Reverses what a commit did to the datoms, in a new commit."""
        from eav.datoms.undo import undo

        with self._write_with(meta) as txn:
            return undo(txn, commit_time(txn, commit), ATTRIBUTE_INDICES)

    def store_rules(self, text: str, *, meta: Meta = None) -> list[str]:
        """Stores rules, in either notation, for every query to call. Returns their names."""
        with self._write_with(meta) as txn:
            return STORED_RULES.store(txn, self._evaluator, checked_text(text))

    def drop_rules(self, *names: str, meta: Meta = None) -> None:
        """Removes stored rules."""
        with self._write_with(meta) as txn:
            STORED_RULES.drop(txn, list(dict.fromkeys(map(name_of, names))))
