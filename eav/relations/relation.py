"""The definition of a stored relation and its indices, which is also how a query reads them.

Every index is a run of whole rows, keyed by the index's own columns. So a relation can be read
along any of its indices without going back to the first run, and the planner is free to choose.
"""

from __future__ import annotations

import json
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

from attrs import frozen

from eav.errors import DataError, QueryError, suggest
from eav.relations.as_of import RelationAsOf
from eav.relations.column_types import ANYTHING, VALIDITY, ColumnType
from eav.relations.search_index import SearchDefinition
from eav.store.runs import Run
from eav.store.source import Ordering, Sorted, Source
from eav.store.transaction import Txn

ACCESS_LEVELS = ("hidden", "read_only", "protected", "normal")  # each allows more than the last


def is_ephemeral(name: str) -> bool:
    return name.startswith("_")


class Default(NamedTuple):
    """An expression as it was written, and the encoding, in hexadecimal, of each parameter."""

    text: str
    params: tuple[tuple[str, str], ...] = ()


class Column(NamedTuple):
    name: str
    type: ColumnType = ANYTHING
    default: Default | None = None


class RelationIndex(NamedTuple):
    """`columns` are positions in the relation, and include all of its key."""

    name: str
    columns: tuple[int, ...]
    number: int


class Trigger(NamedTuple):
    """The text of a query to run on "put", "rm" or "replace"."""

    event: str
    text: str


@frozen
class Relation:
    """Rows that are unique in their first `key_width` columns, kept in the run with `number`."""

    name: str
    columns: tuple[Column, ...]
    key_width: int
    number: int
    indices: tuple[RelationIndex, ...] = ()
    triggers: tuple[Trigger, ...] = ()
    access: str = "normal"
    description: str = ""
    searches: tuple[SearchDefinition, ...] = ()

    @cached_property
    def column_names(self) -> tuple[str, ...]:
        return tuple(column.name for column in self.columns)

    @cached_property
    def paths(self) -> tuple[tuple[int, ...], ...]:
        return (tuple(range(self.key_width)), *(index.columns for index in self.indices))

    @cached_property
    def index_paths(self) -> range:
        return range(1, len(self.paths))

    @cached_property
    def is_in_feed(self) -> bool:
        """False if it is ephemeral, or a part of a search index on the datoms."""
        return not is_ephemeral(self.name) and ":" not in self.name

    @cached_property
    def path_names(self) -> tuple[str, ...]:
        return (self.name, *(f"{self.name}:{index.name}" for index in self.indices))

    @cached_property
    def index_names(self) -> tuple[str, ...]:
        """The full name of each index, of any kind."""
        return (*self.path_names[1:], *(f"{self.name}:{index.name}" for index in self.searches))

    @cached_property
    def layouts(self) -> tuple[tuple[int, ...], ...]:
        """For each path, the columns in the order that its run has them."""
        everything = range(len(self.columns))
        return tuple((*path, *(c for c in everything if c not in path)) for path in self.paths)

    @cached_property
    def orderings(self) -> tuple[Ordering, ...]:
        width = len(self.columns)
        numbers = (self.number, *(index.number for index in self.indices))
        return tuple(
            Ordering(Run(number, width, len(path)), tuple(map(layout.index, range(width))))
            for number, path, layout in zip(numbers, self.paths, self.layouts)
        )

    @cached_property
    def run(self) -> Run:
        return self.orderings[0].run

    def open(self, txn: Txn, at: int | None) -> Source:
        if at is None:
            return Sorted(txn.kv, self.orderings)
        return self.snapshot(txn, 0, at)

    def snapshot(self, txn: Txn, path: int, at: int) -> RelationAsOf:
        """The rows valid at a time, by the validity in which one of the paths ends."""
        validity = self.paths[path][-1]
        if self.columns[validity].type != VALIDITY:
            raise QueryError(
                f"{self.path_names[path]} has no history, so it cannot be read at a time",
                hint="the last column of its key must have the type Validity",
                code="time_travel",
            )
        history = 0 if validity == self.key_width - 1 else path
        return RelationAsOf(Sorted(txn.kv, self.orderings), self.paths, history, at)

    def position(self, column: str) -> int:
        if column not in self.column_names:
            hint = suggest(column, self.column_names)
            raise QueryError(
                f"{self.name} has no column {column}",
                hint=hint or f"its columns are {', '.join(self.column_names)}",
                code="unknown_column",
            )
        return self.column_names.index(column)

    def require(self, level: str, action: str) -> None:
        """Refuses an action, unless the access level is this one or allows more."""
        if ACCESS_LEVELS.index(self.access) < ACCESS_LEVELS.index(level):
            raise DataError(
                f"cannot {action} {self.name}: its access level is {self.access}",
                hint=f"allow it with `::access_level {level} {self.name}`",
                code="access",
            )

    def record(self) -> dict[str, Any]:
        """The definition as the catalog stores it."""
        return {
            "columns": self.columns,
            "key_width": self.key_width,
            "run": self.number,
            "indices": self.indices,
            "triggers": self.triggers,
            "access": self.access,
            "description": self.description,
            "searches": [(*index[:3], json.loads(index.settings)) for index in self.searches],
        }

    @classmethod
    def from_record(cls, name: str, record: dict[str, Any]) -> Relation:
        return cls(
            name,
            tuple(_column(*column) for column in record["columns"]),
            record["key_width"],
            record["run"],
            tuple(
                RelationIndex(index, tuple(columns), run)
                for index, columns, run in record["indices"]
            ),
            tuple(Trigger(*trigger) for trigger in record["triggers"]),
            record["access"],
            record["description"],
            tuple(
                SearchDefinition(index, kind, tuple(runs), json.dumps(settings))
                for index, kind, runs, settings in record.get("searches", ())
            ),
        )


def _column(name: str, type_record: Sequence[Any], default: Any) -> Column:
    default = default and Default(default[0], tuple(map(tuple, default[1])))
    return Column(name, ColumnType.from_record(type_record), default)


class IndexView:
    """An index as a query that names it sees it: a relation of its own columns, all of them key."""

    def __init__(self, relation: Relation, path: int) -> None:
        self.relation = relation
        self._path = path
        self._shown = relation.paths[path]
        self.name = relation.path_names[path]
        self.columns = tuple(relation.columns[c] for c in self._shown)
        self.column_names = tuple(column.name for column in self.columns)
        self.key_width = len(self.columns)
        self.paths: tuple[tuple[int, ...], ...] = (tuple(range(self.key_width)),)
        self.path_names: tuple[str, ...] = (self.name,)
        self._orderings = [Ordering(relation.orderings[path].run, self.paths[0])]

    def open(self, txn: Txn, at: int | None) -> Source:
        if at is None:
            return Sorted(txn.kv, self._orderings)
        return self.relation.snapshot(txn, self._path, at).along(self._path)
