"""Telling the type of a value from its word alone.

The words of a type lie in a few ranges. A kind is the number of such a range, and a set of
kinds is a bit mask.
"""

from __future__ import annotations

from bisect import bisect_right

import numpy as np

from eav.system import thresholds
from eav.values import order
from eav.values import words as w

_RANGES = (
    (w.LOWEST, "float"),
    (w.DATE_MIN, "date"),
    (w.DATETIME_MIN, "datetime"),
    (w.DURATION_MIN, "duration"),
    (w.NULL, "null"),
    (w.FALSE, "bool"),
    (w.make_id(order.NUMBER, 0), "int"),
    (w.make_id(order.STRING, 0), "string"),
    (w.make_id(order.BYTES, 0), "bytes"),
    (w.make_id(order.UUID_, 0), "uuid"),
    (w.make_id(order.LIST, 0), "list"),
    (w.make_id(order.VECTOR, 0), "vector"),
    (w.make_id(order.JSON, 0), "json"),
    (w.make_id(order.VALIDITY, 0), "validity"),
    (w.make_id(order.TINY_FLOAT, 0), "float"),
    (w.make_id(order.DURATION, 0), "duration"),
    (w.make_id(order.DECIMAL, 0), "decimal"),
    (w.INLINE_MIN, "int"),
    (w.POSITIVE_FLOATS, "float"),
)
_STARTS = [start for start, _ in _RANGES[1:]]


def _named(*names: str) -> int:
    return sum(1 << kind for kind, (_, name) in enumerate(_RANGES) if name in names)


NAN = w.HIGHEST  # its word
ANY = (1 << len(_RANGES)) - 1
NOT_NULL = ANY & ~_named("null")
ENTITY = ANY & ~_named("null", "list", "json", "validity")
OF_TYPE: dict[str | None, int] = {name: _named(name) for _, name in _RANGES if name != "null"}
OF_TYPE |= {"number": _named("int", "float", "decimal"), None: ANY}


def is_among(word: int, kinds: int) -> bool:
    return bool(kinds >> bisect_right(_STARTS, word) & 1)


def are_among(words: w.Words, kinds: int | w.Words) -> w.Array:
    """Marks the words that are of a set of kinds: one set for all, or one for each."""
    if type(kinds) is int and len(words) > thresholds.FEW_TO_SPLIT_BY_TYPE:
        low, high = (bisect_right(_STARTS, int(word)) for word in (words.min(), words.max()))
        if low == high:
            return np.full(len(words), bool(kinds >> low & 1))
    marks: w.Array = (kinds >> np.searchsorted(_STARTS, words, "right") & 1).astype(np.bool_)
    return marks


def ranges_of(kinds: int) -> list[tuple[int, int]]:
    """The first and last word of each range in a set of kinds."""
    ends = [*(start - 1 for start in _STARTS), w.HIGHEST]
    return [(_RANGES[kind][0], end) for kind, end in enumerate(ends) if kinds >> kind & 1]


def is_missing(word: int) -> bool:
    """Whether a word is None or NaN, which never identifies an entity."""
    return word in (w.NULL, NAN)


def are_missing(words: w.Words) -> w.Array:
    marks: w.Array = (words == w.NULL) | (words == NAN)
    return marks
