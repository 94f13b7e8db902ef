"""How the engine's join steps read a `VersionedTable`."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from eav.system import thresholds
from eav.values.columns import Columns, Mask, take, to_columns, to_rows
from eav.values.words import Row, Words
from lang.engine.access import Access
from lang.engine.context import Context
from lang.engine.frame import row_getter, slices
from lang.engine.join_index import JoinIndex
from lang.engine.readers import Matches, group_matches
from lang.ir import Var
from lang.live.budget import Budget
from lang.live.tables import VersionedTable


class VersionReader:
    """Reads the rows that are present now, or with `earlier` that were before this update.

    It goes through the table's own index on the atom's keys and constants, and caches nothing.
    """

    def __init__(
        self, access: Access, table: VersionedTable, earlier: bool, context: Context, budget: Budget
    ) -> None:
        self._access = access
        self._table = table
        self._earlier = earlier
        self._chunk, self._few = context.chunk, context.few
        self._constants = {
            column: context.word(arg)
            for column, arg in enumerate(access.atom.args)
            if not isinstance(arg, Var)
        }
        self._checked = access.constants(context)
        known = [*access.keys, *self._constants]
        self._known = tuple(sorted(known))
        self._arrange = row_getter(list(map(known.index, self._known)))
        if self._known and table.width and not table.is_indexed(self._known):
            with budget.paused():
                table.build_index(self._known)

    def size(self) -> int:
        return self._table.count

    def lookup(self, rows: list[Row], key: Callable[[Row], Any]) -> Matches | None:
        access, table, constants = self._access, self._table, tuple(self._constants.values())
        most = thresholds.LOOKUP_TUPLES_FACTOR * self._few + len(rows)
        if not table.rows.size:
            return {}
        if not self._known:
            found = to_rows(table.all(self._present())) if table.rows.size <= most else None
        else:
            keys = set(map(key, rows))
            given = [(k, *constants) if len(access.keys) == 1 else k + constants for k in keys]
            found = table.lookup(
                self._known, list(map(self._arrange, given)), self._present(), most
            )
        if found is None:
            return None
        for column, word in self._constants.items():
            found = [row for row in found if row[column] == word]
        read = list(map(row_getter(access.read), found))
        return group_matches(access, access.select_rows(read, self._checked), {})

    def indexes(self, keys: Columns) -> list[JoinIndex]:
        if len(self._known) == self._table.width:
            return [_Membership(self._contains)]
        found = self._selected(keys)
        return [JoinIndex(*self._access.split(found))] if len(found[0]) else []

    def whole_indexes(self) -> None:
        return None

    def stream(self) -> Iterator[Columns]:
        return slices(self._selected([]), self._chunk)

    def _contains(self, keys: Sequence[Words]) -> Mask:
        return self._present().take(self._table.find(self._with_constants(keys)))

    def _present(self) -> Mask:
        return self._table.before if self._earlier else self._table.now

    def _with_constants(self, keys: Sequence[Words]) -> Columns:
        """The known columns, in the table's order."""
        size, known = len(keys[0]) if keys else 1, dict(zip(self._access.keys, keys))
        for column, word in self._constants.items():
            known[column] = np.full(size, word)
        return [known[column] for column in self._known]

    def _selected(self, keys: Columns) -> Columns:
        """The columns that the access reads, of at least the rows with these keys."""
        access, table = self._access, self._table
        if not table.rows.size:
            return to_columns([], len(access.read))
        if self._known:
            rows = table.matching(self._known, self._with_constants(keys), self._present())
        else:
            rows = table.all(self._present())
        for column, word in self._constants.items():
            rows = take(rows, rows[column] == word)
        return access.select([rows[column] for column in access.read], self._checked)


class _Membership(JoinIndex):
    """The index of a semijoin on whole rows, which the table can answer itself."""

    def __init__(self, contains: Callable[[Sequence[Words]], Mask]) -> None:
        self._contains = contains

    def contains(self, keys: Sequence[Words]) -> Mask:
        return self._contains(keys)
