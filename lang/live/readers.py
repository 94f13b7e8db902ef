"""How the engine's join steps read a `VersionedTable`."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from itertools import compress, repeat
from operator import add
from typing import Any

import numpy as np

from eav.values.columns import Columns, Mask, locate, take, to_rows
from eav.values.words import Array, Row, Words
from lang.engine.access import Access
from lang.engine.context import Context
from lang.engine.frame import key_getter, row_getter, slices
from lang.engine.join_index import JoinIndex
from lang.engine.readers import Matches
from lang.ir import Var
from lang.live.tables import VersionedTable

_ONCE: list[Row] = [()]  # the matches of a key that is a whole row


class VersionReader:
    """Reads the rows that are present now, or with `earlier` that were before this update.

    The table has the columns `held` of the atom. The reader goes through its index on the atom's
    keys and constants, and caches nothing, so it serves every update.
    """

    def __init__(
        self,
        access: Access,
        table: VersionedTable,
        held: Sequence[int],
        earlier: bool,
        context: Context,
    ) -> None:
        self._table = table
        self._earlier = earlier
        self._chunk, self._few = context.chunk, context.few
        args, place = access.atom.args, held.index
        self._keys = list(map(place, access.keys))
        self._outputs = list(map(place, access.outputs))
        self._constants = {
            place(column): context.word(args[column])
            for column in held
            if not isinstance(args[column], Var)
        }
        self._repeats = [(place(access.read[a]), place(access.read[b])) for a, b in access.repeats]
        known = [*self._keys, *self._constants]
        self._known = tuple(sorted(known))
        self._arrange = None if known == sorted(known) else row_getter(np.argsort(known).tolist())
        self._key_of, self._output_of = key_getter(self._keys), row_getter(self._outputs)

    def size(self) -> int:
        return self._table.count

    def lookup(self, rows: list[Row], key: Callable[[Row], Any]) -> Matches | None:
        table = self._table
        if not table.size:
            return {}
        present = table.before if self._earlier else table.now
        keys = list(set(map(key, rows)))
        if len(self._known) == table.width:
            marks, places = present.data, table.few_places(self._known_words(keys))
            return dict.fromkeys(compress(keys, map(marks.__getitem__, places)), _ONCE)
        most = self._few + len(rows)
        if self._known:
            found = table.lookup(self._known, self._known_words(keys), present, most)
        else:
            found = to_rows(table.all(present)) if table.size <= most else None
        if not found:
            return None if found is None else {}
        for column, word in self._constants.items():
            found = [row for row in found if row[column] == word]
        for one, other in self._repeats:
            found = [row for row in found if row[one] == row[other]]
        row_keys, outputs = list(map(self._key_of, found)), map(self._output_of, found)
        if (different := len(set(row_keys))) == 1:
            return {row_keys[0]: list(outputs)}
        if different == len(found):
            return dict(zip(row_keys, map(list, zip(outputs))))
        matches: Matches = {}
        for row_key, output in zip(row_keys, outputs):
            matches.setdefault(row_key, []).append(output)
        return matches

    def _known_words(self, keys: list[Any]) -> list[Row]:
        """For each key, the words of the known columns, in the table's order."""
        known: list[Row] = list(zip(keys)) if len(self._keys) == 1 else keys
        if self._constants:
            known = list(map(add, known, repeat(tuple(self._constants.values()))))
        return list(map(self._arrange, known)) if self._arrange else known

    def indexes(self, keys: Columns) -> list[JoinIndex]:
        table = self._table
        if not table.size:
            return []
        if len(self._known) == table.width:
            return [_Membership(self._contains)]
        known, pairs = self._known_columns(keys), None
        if not self._repeats:
            pairs = table.pairs(self._known, known, self._present(), self._chunk)
        if pairs is not None:
            which, places = pairs
            return [_Probed(keys, which, table.columns_at(places, self._outputs))]
        found = self._selected(table.near(self._known, known, self._present()))
        if not len(found[0]):
            return []
        return [JoinIndex([found[key] for key in self._keys], [found[c] for c in self._outputs])]

    def whole_indexes(self) -> None:
        return None

    def stream(self) -> Iterator[Columns]:
        """The outputs, or if there are none then any one column."""
        table = self._table
        if not table.size:
            return iter(())
        if self._known:
            found = table.near(self._known, self._known_columns([]), self._present())
        else:
            found = table.all(self._present())
        found = self._selected(found)
        return slices([found[column] for column in self._outputs or [0]], self._chunk)

    def _contains(self, keys: Sequence[Words]) -> Mask:
        places = self._table.places(self._known_columns(keys))
        return self._present().take(places)

    def _present(self) -> Mask:
        return self._table.before if self._earlier else self._table.now

    def _known_columns(self, keys: Sequence[Words]) -> Columns:
        """`_known_words` for columns."""
        size, known = len(keys[0]) if keys else 1, dict(zip(self._keys, keys))
        for column, word in self._constants.items():
            known[column] = np.full(size, word)
        return [known[column] for column in self._known]

    def _selected(self, rows: Columns) -> Columns:
        tests = [rows[column] == word for column, word in self._constants.items()]
        tests += [rows[one] == rows[other] for one, other in self._repeats]
        return take(rows, np.logical_and.reduce(tests)) if tests else rows


class _Membership(JoinIndex):
    """The index of a semijoin on whole rows, which the table can answer itself."""

    def __init__(self, contains: Callable[[Sequence[Words]], Mask]) -> None:
        self._contains = contains

    def contains(self, keys: Sequence[Words]) -> Mask:
        return self._contains(keys)


class _Probed(JoinIndex):
    """The matches of some keys, already found. Each position among the keys is a group.

    `which` has the group of each row of the payload.
    """

    unique = False

    def __init__(self, keys: Columns, which: Words, payload: Columns) -> None:
        self._keys = keys
        self.counts = np.bincount(which, minlength=len(keys[0]) + 1)
        self.payload = payload

    def groups(self, keys: Sequence[Words]) -> Array:
        return np.arange(len(keys[0])) if keys[0] is self._keys[0] else locate(keys, self._keys)

    def contains(self, keys: Sequence[Words]) -> Mask:
        return np.greater(self.counts.take(self.groups(keys)), 0)
