"""Rows for a caller, who may change their lists and dicts while a live query still needs them."""

from __future__ import annotations

from itertools import chain
from typing import Any

import numpy as np

from lang.results.result import Result

_MUTABLE = frozenset({list, dict, np.ndarray})


def has_mutable(result: Result) -> bool:
    return not _MUTABLE.isdisjoint(map(type, chain.from_iterable(result.rows)))


def deep_copies(result: Result) -> list[tuple[Any, ...]]:
    """Copies level by level, since a recursive pull can be nested very deeply."""
    copies: dict[int, Any] = {}
    shallow: list[Any] = []

    def copied(value: Any) -> Any:
        if type(value) not in _MUTABLE:
            return value
        if id(value) not in copies:
            shallow.append(copies.setdefault(id(value), value.copy()))
        return copies[id(value)]

    rows = [tuple(map(copied, row)) for row in result.rows]
    for copy in shallow:
        if type(copy) is dict:
            copy.update(zip(list(copy), list(map(copied, copy.values()))))
        elif type(copy) is list:
            copy[:] = map(copied, copy)
    return rows
