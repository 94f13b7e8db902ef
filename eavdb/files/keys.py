"""Which entity a key or a reference means: that of a row of the file, or one already stored."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from eav.datoms import attributes, intervals, kinds
from eav.datoms.constraints import show
from eav.datoms.layout import AVE, SINCE, E, V
from eav.errors import DataError
from eav.store.codec import ValueCodec
from eav.store.runs import points
from eav.store.transaction import Txn
from eav.values.columns import EMPTY, distinct, firsts, sort_order, take
from eav.values.words import LOWEST, Words
from eavdb.files.joined_texts import JoinedTexts
from eavdb.files.names import Heading
from eavdb.files.spool import Cells, Spool, SpoolColumn

NOT_FOUND, AMBIGUOUS = LOWEST, LOWEST + 1  # No value has these words.


class EntityLookup:
    """Finds entities by their values of one attribute, as of a given time."""

    def __init__(self, txn: Txn, name: str, time: int) -> None:
        self.name = name
        self._txn = txn
        self._time = time
        self._values = self._entities = EMPTY

    def add(self, values: Words, entities: Words) -> None:
        """Adds the values that the file is about to write. They override stored ones."""
        self._values, self._entities = _by_value(values, entities)

    def find(self, values: Words) -> Words:
        found = _search(self._values, self._entities, values)
        attribute = attributes.find(self._txn, self.name)
        if attribute is not None and (rest := found == NOT_FOUND).any():
            spans = points(distinct(values[rest]))
            held = intervals.columns(self._txn.kv, AVE, (attribute.word,), spans, self._time + 1)
            if attribute.unique:  # As for a lookup ref: its holder then, or else the next one.
                held = take(held, sort_order([held[V], held[SINCE]]))
                held = take(held, firsts([held[V]]))
            else:
                held = take(held, held[SINCE] <= self._time)
            found[rest] = _search(*_by_value(held[V], held[E]), values[rest])
        return found

    def resolving(self, spool: Spool, heading: Heading, column: SpoolColumn) -> SpoolColumn:
        """A column of references as the entities that they mean."""
        return column.through(lambda c: c._replace(values=self._resolved(spool, heading, c)))

    def _resolved(self, spool: Spool, heading: Heading, cells: Cells) -> Words:
        if not len(cells.rows):
            return EMPTY
        codec = ValueCodec(self._txn.kv)
        values = cells.values.tolist() if isinstance(cells.values, JoinedTexts) else cells.values
        found = self.find(codec.words(values))
        if (unclear := found <= AMBIGUOUS).any():
            at = unclear.argmax()
            value = repr(codec.value(codec.word(cells.values[at])))
            who = "no entity has" if found[at] == NOT_FOUND else "several entities have"
            raise DataError(
                f"{spool.where(cells.rows[at])} has {value} in {heading.name}, but {who} "
                f"that {self.name}",
                hint="import what is referred to first" if found[at] == NOT_FOUND else None,
                code="lookup",
            )
        return found


def _by_value(values: Words, entities: Words) -> tuple[Words, Words]:
    """The different values, sorted, and the entity of each, or AMBIGUOUS."""
    if not len(values):
        return EMPTY, EMPTY
    values, entities = take([values, entities], sort_order([values]))
    starts = np.flatnonzero(firsts([values]))
    least, greatest = np.minimum.reduceat(entities, starts), np.maximum.reduceat(entities, starts)
    return values[starts], np.where(least == greatest, least, AMBIGUOUS)


def _search(values: Words, entities: Words, sought: Words) -> Words:
    if not len(values):
        return np.full(len(sought), NOT_FOUND)
    order = sought.argsort()  # A search for sorted values stays within the cache.
    at = np.empty_like(order)
    at[order] = values.searchsorted(sought[order])
    return np.where(
        values.take(at, mode="clip") == sought, entities.take(at, mode="clip"), NOT_FOUND
    )


def require_filled(spool: Spool, heading: Heading, rows: Words, expected: range) -> None:
    """Checks that each of some rows has a value, given the rows of the values."""
    if len(rows) < len(expected):
        missing = np.setdiff1d(np.arange(expected.start, expected.stop), rows)[0]
        raise DataError(f"{spool.where(missing)} has no {heading.name}", code="missing")


def require_entities(txn: Txn, spool: Spool, rows: Words, words: Words) -> None:
    if not (fit := kinds.are_among(words, kinds.ENTITY)).all():
        at = fit.argmin()
        message = f"{spool.where(rows[at])} has {show(txn, words[at])}, which cannot be an entity"
        raise DataError(message, code="entity")


def first_repeat(columns: Sequence[Words]) -> tuple[int, int] | None:
    """The positions (earlier, later) of the first duplicate row."""
    if not len(columns[0]):
        return None
    order = sort_order(columns)
    repeats = np.flatnonzero(~firsts(take(columns, order)))
    if not len(repeats):
        return None
    at = repeats[order[repeats].argmin()]
    return int(order[at - 1]), int(order[at])


def require_distinct(txn: Txn, spool: Spool, name: str, key: Sequence[Words], rows: Words) -> None:
    if repeat := first_repeat(key):
        earlier, later = rows[list(repeat)]
        value = ", ".join(show(txn, column[repeat[1]]) for column in key)
        raise DataError(
            f"{spool.where(later)} has the {name} {value}, as {spool.place(earlier)} does",
            hint="a key must tell all rows apart",
            code="unique",
        )
