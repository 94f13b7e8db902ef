"""How a query reads anything stored: datoms, a relation or an index, now or at some time."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

from eav.store.kv import KeyValue
from eav.store.runs import Run, Spans
from eav.store.transaction import Txn
from eav.values.columns import Columns
from eav.values.words import Row


class Source(Protocol):
    """A set of rows of words, as one transaction sees it.

    Every method takes a `path` (a position in `Readable.paths`), a `prefix` of words for the first
    columns of that path, and perhaps `spans` for its next one. `wanted` lists columns by their
    position in the relation. Rows that differ only in other columns come once each.
    """

    def lookup(self, path: int, prefix: Row, wanted: Sequence[int], most: int) -> list[Row] | None:
        """The matching rows as tuples. May be None instead, if there are more than `most`."""

    def chunks(
        self,
        path: int,
        prefix: Row,
        spans: Spans | None,
        wanted: Sequence[int],
        size: int,
        reverse: bool = False,
    ) -> Iterator[Columns]:
        """Exactly the matching rows, about `size` at a time, sorted along the path or in `reverse`.

        At least one column is wanted, and a chunk may be empty. Rows are read as their chunks are
        asked for, so a reader that stops early pays only for what it took.
        """

    def estimate(self, path: int, prefix: Row, spans: Spans | None) -> int:
        """About how many rows match. Cheap, and zero only if none do."""

    def sample(self, path: int, prefix: Row) -> Columns:
        """Every column of some stretches of matching rows, for the planner."""


class Readable(Protocol):
    """What the catalog knows of something stored. It serves until the catalog changes."""

    @property
    def name(self) -> str: ...

    @property
    def column_names(self) -> tuple[str, ...]: ...

    @property
    def paths(self) -> tuple[tuple[int, ...], ...]:
        """Each sequence of columns that rows are sorted by. The first is the key."""

    @property
    def path_names(self) -> tuple[str, ...]:
        """What `explain` calls each path."""

    def open(self, txn: Txn, at: int | None) -> Source:
        """The rows, or those valid at a time."""


class Ordering(NamedTuple):
    """A run that holds a whole relation. `places[c]` is where its rows have column `c`."""

    run: Run
    places: tuple[int, ...]


class Sorted:
    """The `Source` of rows that are kept in one run per path."""

    __slots__ = ("kv", "orderings")

    def __init__(self, kv: KeyValue, orderings: Sequence[Ordering]) -> None:
        self.kv = kv
        self.orderings = orderings

    def lookup(self, path: int, prefix: Row, wanted: Sequence[int], most: int) -> list[Row] | None:
        run, places = self.orderings[path]
        return run.lookup(self.kv, prefix, [places[c] for c in wanted], most)

    def chunks(
        self,
        path: int,
        prefix: Row,
        spans: Spans | None,
        wanted: Sequence[int],
        size: int,
        reverse: bool = False,
    ) -> Iterator[Columns]:
        run, places = self.orderings[path]
        return run.chunks(self.kv, prefix, spans, [places[c] for c in wanted], size, reverse)

    def estimate(self, path: int, prefix: Row, spans: Spans | None) -> int:
        return self.orderings[path].run.estimate(self.kv, prefix, spans)

    def sample(self, path: int, prefix: Row) -> Columns:
        run, places = self.orderings[path]
        columns = run.sample(self.kv, prefix)
        return [columns[place] for place in places]


def lookup_each(
    source: Source, path: int, prefix: Row, words: Sequence[int], wanted: Sequence[int], most: int
) -> dict[int, list[Row]] | None:
    """`lookup` for a prefix followed by each of some sorted words. Leaves out those not found."""
    if isinstance(source, Sorted):
        run, places = source.orderings[path]
        return run.lookup_each(source.kv, prefix, words, [places[c] for c in wanted], most)
    found = {}
    for word in words:
        if (rows := source.lookup(path, (*prefix, word), wanted, most)) is None:
            return None
        if rows:
            found[word], most = rows, most - len(rows)
    return found
