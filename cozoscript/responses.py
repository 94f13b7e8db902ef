"""Results and errors in the shapes that programs written for pycozo expect."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from typing import Any
from uuid import UUID

import numpy as np

from cozoscript.control import Chain
from eav.errors import Error
from eav.store.decoder import objects
from eav.system.garbage_collector import GcPaused
from eav.values.types import Json
from lang.results.result import Coded, Result

_ALREADY_PLAIN = frozenset({type(None), bool, int, float, str, bytes})


class QueryException(Error):
    """Whatever went wrong in a `Client`. `resp` has the details as plain data."""

    def __init__(self, message: Any, *args: Any, **details: Any) -> None:
        """Takes what an `Error` does; or, as programs written for pycozo give it, a `resp`."""
        if isinstance(message, dict):
            details = {"hint": message.get("help"), "code": message.get("code"), **details}
            message = message.get("message") or message.get("display") or str(message)
        super().__init__(message, *args, **details)

    @classmethod
    def _of(cls, error: Error) -> QueryException:
        return cls(error.message, error.span, hint=error.hint, code=error.code)

    @property
    def resp(self) -> dict[str, Any]:
        """The error as a dict."""
        span = self.span
        places = [] if span is None else [{"offset": span.start, "length": span.end - span.start}]
        return {
            "ok": False,
            "severity": "error",
            "code": self.code,
            "message": self.message,
            "help": self.hint,
            "labels": [{"span": place} for place in places],
            "display": str(self),
        }

    def __repr__(self) -> str:
        return str(self)


@contextmanager
def refusals() -> Iterator[None]:
    """Turns every error of the database into a QueryException."""
    try:
        yield
    except Error as error:
        raise QueryException._of(error) from None


def plain(value: Any) -> Any:
    """A fresh copy of a value, with text for a UUID and a list for a validity or vector."""
    kind = type(value)
    if kind in _ALREADY_PLAIN:
        return value
    if isinstance(value, list | tuple):
        flat = _ALREADY_PLAIN.issuperset(map(type, value))
        return list(value) if flat else [plain(item) for item in value]
    if kind is Json:
        return plain(value.data)
    if kind is dict:
        return {key: plain(item) for key, item in value.items()}
    if kind is np.ndarray:
        return value.tolist()
    return str(value) if kind is UUID else value


def response(result: Result) -> dict[str, Any]:
    """`headers`, `rows` as lists, and in `next` any further relation that was returned."""
    if result._columns:
        rows = Result._of_columns(result.headers, list(map(_plain_column, result._columns)))
        listed = rows._build_rows(list)
    else:
        listed = result.rows
        if listed and type(listed[0]) is tuple:  # Otherwise the answer has made them plain lists.
            already = _ALREADY_PLAIN.issuperset(map(type, chain.from_iterable(listed)))
            listed = list(map(list if already else plain, listed))
    following = response(Chain(*result.rest)) if type(result) is Chain and result.rest else None
    return {"headers": result.headers, "next": following, "rows": listed}


def data_frame(pandas: Any, table: dict[str, Any]) -> Any:
    """A response as a frame. Integers beside nulls become floats, as in pycozo, if exact."""
    rows = table["rows"]
    frame = pandas.DataFrame(rows, columns=table["headers"])
    for i, dtype in enumerate(frame.dtypes.tolist() if len(rows) > 1 else ()):
        if dtype == np.float64 and (np.abs(frame.iloc[:, i].to_numpy()) >= 2**53).any():
            cells = [row[i] for row in rows]
            if any(type(cell) is int and float(cell) != cell for cell in cells):
                frame.isetitem(i, objects(cells))
    return frame


def _plain_column(column: Coded) -> Coded:
    if column.values.dtype != object or _ALREADY_PLAIN.issuperset(map(type, column.values)):
        return column
    with GcPaused():
        cells = column.array()
        are_lists = set(map(type, column.values)) == {list}
        flat = are_lists and _ALREADY_PLAIN.issuperset(
            map(type, chain.from_iterable(column.values))
        )
        return Coded(objects(list(map(list.copy if flat else plain, cells))))
