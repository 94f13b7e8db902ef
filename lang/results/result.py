"""The answer to a query, as plain Python data."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from eav.errors import DataError, require, suggest
from eav.system.garbage_collector import GcPaused
from eav.values.time import to_text
from eav.values.words import Array, Words

if TYPE_CHECKING:
    import pandas
    import pyarrow

_PRINTED_ROWS = 100
_PRINTED_WIDTH = 120


class Coded(NamedTuple):
    """A column that is `values[codes]`, or just `values`: an array of numbers or of objects."""

    values: Array
    codes: Words | None = None

    def array(self) -> Array:
        return self.values if self.codes is None else self.values.take(self.codes)

    def listed(self) -> list[Any]:
        values, codes = self
        if codes is None and values.dtype == np.int64 and len(values):
            low, high = int(values.min()), int(values.max())
            if high - low < len(values) // 2:  # Rows can share their int objects.
                values, codes = np.arange(low, high + 1).astype(object), values - low
        listed: list[Any] = Coded(values, codes).array().tolist()
        return listed


class Result:
    """`headers` and `rows`. A result holds nothing of the database, and outlives it."""

    __slots__ = ("_columns", "_rows", "headers")

    def __init__(self, headers: Sequence[str], rows: list[tuple[Any, ...]]) -> None:
        self.headers = list(headers)
        self._rows: list[tuple[Any, ...]] | None = rows
        self._columns: list[Coded] = []

    @classmethod
    def _of_columns(cls, headers: Sequence[str], columns: list[Coded]) -> Result:
        """A large result, whose tuples are made only if they are asked for."""
        result = cls(headers, [])
        result._rows, result._columns = None, columns
        return result

    @property
    def rows(self) -> list[tuple[Any, ...]]:
        """The rows, as a list of tuples."""
        if self._rows is None:
            self._rows = self._build_rows(tuple)
        return self._rows

    def _build_rows(self, kind: type) -> list[Any]:
        """A new list of the rows, each a `kind`: a tuple or a list."""
        if self._rows is not None:
            return list(map(kind, self._rows))
        with GcPaused():
            rows = zip(*[column.listed() for column in self._columns])
            return list(rows if kind is tuple else map(kind, rows))

    def __len__(self) -> int:
        if self._rows is not None:
            return len(self._rows)
        values, codes = self._columns[0]
        return len(values if codes is None else codes)

    def __iter__(self) -> Iterator[tuple[Any, ...]]:
        return iter(self.rows)

    def __repr__(self) -> str:
        """A table of the first rows, and the count of them all."""
        from lang.results.display import boxed

        return boxed(self, _PRINTED_ROWS, _PRINTED_WIDTH)

    def _repr_html_(self) -> str:
        from lang.results.display import as_html

        return as_html(self, _PRINTED_ROWS, _PRINTED_WIDTH)

    def _first(self, count: int) -> list[tuple[Any, ...]]:
        """The first rows, without making tuples of the rest."""
        if self._rows is not None:
            return self._rows[:count]
        columns = [
            Coded(values[:count]) if codes is None else Coded(values, codes[:count])
            for values, codes in self._columns
        ]
        return list(zip(*[column.listed() for column in columns]))

    def column(self, header: str) -> list[Any]:
        """The values of the column with this header."""
        header = str(header)
        if header not in self.headers:
            hint = suggest(header, self.headers) or f"the columns are {', '.join(self.headers)}"
            raise DataError(f"the result has no column {header}", hint=hint, code="column")
        index = self.headers.index(header)
        return self._columns[index].listed() if self._columns else [row[index] for row in self]

    def _arrays(self) -> list[Array]:
        if self._columns:
            return [column.array() for column in self._columns]
        return [_typed([row[i] for row in self.rows]) for i in range(len(self.headers))]

    def to_numpy(self) -> Array:
        """A two-dimensional array: of numbers if all are of one type, otherwise of objects."""
        arrays = self._arrays()
        if len({array.dtype for array in arrays}) > 1:
            arrays = [array.astype(object) for array in arrays]
        return np.stack(arrays, axis=1) if arrays else np.empty((len(self), 0))

    def to_pandas(self) -> pandas.DataFrame:
        """A data frame. Needs the `pandas` extra."""
        pd, arrays = require("pandas", "pandas"), dict(enumerate(self._arrays()))
        try:
            frame = pd.DataFrame(arrays)
        except (UnicodeError, OverflowError):  # Its own types lack lone surrogates and long spans.
            frame = pd.DataFrame({i: pd.Series(a, dtype=a.dtype) for i, a in arrays.items()})
        frame.columns = self.headers
        return frame

    def to_arrow(self) -> pyarrow.Table:
        """An Arrow table. Needs the `arrow` extra, and columns whose values can share a type."""
        from lang.results.arrow import to_table

        return to_table(self.headers, self._arrays())


class HistoryResult(Result):
    """Rows (e, a, v, time, asserted). The times are integers, which a table shows as dates."""

    __slots__ = ()

    def _first(self, count: int) -> list[tuple[Any, ...]]:
        return [
            (*fact, time if (text := to_text(time)) == str(time) else text, asserted)
            for *fact, time, asserted in self.rows[:count]
        ]


def _typed(values: list[Any]) -> Array:
    kinds = set(map(type, values))
    kind = kinds.pop() if len(kinds) == 1 and kinds <= {int, float, bool} else object
    return np.fromiter(values, kind, len(values))
