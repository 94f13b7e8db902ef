"""Two ways to keep only different rows: as they arrive, or by sorting at the end."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import chain

from eav.system import thresholds
from eav.system.threads import Stream
from eav.values.columns import Columns, concatenate, sort_unique, to_columns
from eav.values.words import Array, Row, Words
from lang.engine.frame import batch_tasks
from lang.engine.hash_index import HashIndex
from lang.engine.merge_sort import different_rows, drained
from lang.engine.table import Output, Table


class RowSet:
    """A table that takes only rows that it lacks, at a cost that follows the rows offered.

    Tuples are checked against a dict, columns against a `HashIndex`, and each catches up with the
    table when next used. The dict waits until small batches of columns have cost as much as that.
    """

    __slots__ = ("_codes", "_hash_index", "_probe_cost", "table")

    def __init__(self, width: int, sparse: int | None = None) -> None:
        self.table = Table(width)
        self._codes: dict[Row, int] = {}
        self._hash_index = None if sparse is None else HashIndex(self.table, sparse)
        self._probe_cost = 0

    def add(self, output: Output) -> None:
        if not isinstance(output, list):
            index = self.hash_index()
            for sifted in Stream(map(index.sifting, batch_tasks(output))):
                index.insert_sifted(sifted)
            return
        codes, table = self._codes, self.table
        if len(codes) < table.size and not self._catch_up():
            if output:
                self.hash_index().insert(to_columns(output, table.width))
            return
        fresh = []
        for row in output:
            if row not in codes:
                codes[row] = len(codes)
                fresh.append(row)
        table.append_rows(fresh)

    def row_codes(self, rows: list[Row]) -> list[int]:
        """The position in the table of each row, adding those that are new."""
        if len(self._codes) < self.table.size and not self._catch_up():
            listed: list[int] = self.codes(to_columns(rows, self.table.width)).tolist()
            return listed
        self.add(rows)
        return [self._codes[row] for row in rows]

    def codes(self, columns: Sequence[Words]) -> Array:
        return self.hash_index().codes(columns)

    def hash_index(self) -> HashIndex:
        if self._hash_index is None:
            self._hash_index = HashIndex(self.table)
        return self._hash_index

    def _catch_up(self) -> bool:
        known, size = len(self._codes), self.table.size
        self._probe_cost += thresholds.NUMPY_ROUND_IN_ROWS
        if self._probe_cost < size - known:
            return False
        self._codes.update(zip(self.table.rows(known), range(known, size)))
        self._probe_cost = 0
        return True

    def advance(self) -> bool:
        return self.table.advance()

    def finish(self) -> Table:
        self.table.advance()
        return self.table


def collect(outputs: Sequence[Output], width: int, unique: bool = False) -> Table:
    """The different rows of some outputs. With `unique`, they are known to have no repeats."""
    rows: list[Row] = []
    streams = []
    for output in outputs:
        if isinstance(output, list):
            rows += output
        else:
            streams.append(output)
    if not streams:
        return Table(width, rows if unique else list(dict.fromkeys(rows)))
    batches = streams[0] if len(streams) == 1 else Stream(chain(*map(batch_tasks, streams)))
    if not (parts := _read(batches, thresholds.ROWS_BEFORE_DEDUPLICATING)):
        return collect([rows], width, unique)
    is_large = _count(parts) > thresholds.ROWS_BEFORE_DEDUPLICATING
    if rows:
        parts.append(to_columns(rows, width))
    if is_large:
        whole = chain(drained(parts), batches) if unique else different_rows(parts, batches)
        return _table_of(whole, width)
    columns = concatenate(parts, width)
    parts.clear()
    return Table.of_columns(columns if unique else sort_unique(columns))


def _table_of(batches: Iterator[Columns], width: int) -> Table:
    table = Table(width)
    for columns in batches:
        table.append_columns(columns)
    table.visible = table.size
    return table


def _read(batches: Iterator[Columns], limit: int) -> list[Columns]:
    """The next batches of a stream, until they have more rows than `limit`."""
    parts = []
    for columns in batches:
        parts.append(columns)
        limit -= len(columns[0])
        if limit < 0:
            break
    return parts


def _count(parts: list[Columns]) -> int:
    return sum(len(part[0]) for part in parts)
