"""The first few rows in the order of one column's values, as tuples: what a page needs.

This is `value_order` for few rows, of a column whose values are strings or of one inline type.
"""

from __future__ import annotations

from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from datetime import date, datetime
from itertools import chain, repeat
from typing import TypeAlias

from eav.store import dictionary
from eav.store.codec import ValueCodec
from eav.store.ranges import FROM, UP_TO
from eav.store.runs import Run
from eav.system import thresholds
from eav.values import words as w
from eav.values.order import FIRST_STRING, LAST_STRING, STRING, encode
from eav.values.types import Value
from eav.values.words import Row

# Comparisons with values, such as ("lt", 7) or ("starts_with", "a"). Those admit only values of
# the limit's own type, whereas UP_TO and FROM are in the order of all values.
Limits: TypeAlias = Sequence[tuple[str, Value]]

WITHIN_A_TYPE = ("lt", "le", "gt", "ge", "starts_with")
_ABOVE = {"lt": b"", "le": b"\0", UP_TO: b"\0", "starts_with": b"\xff"}  # what to append
_ALL_STRINGS = bytes([STRING]), bytes([STRING + 1])
_SPAN_OF: dict[type | None, tuple[int, int]]
_SPAN_OF = {date: (w.DATE_MIN, w.DATE_MAX), datetime: (w.DATETIME_MIN, w.DATETIME_MAX)}


def first_rows(
    run: Run,
    codec: ValueCodec,
    prefix: Row,
    limits: Limits,
    wanted: Sequence[int],
    count: int,
    reverse: bool,
) -> list[Row] | None:
    """The first `count` rows under a prefix, if it has so many, by the value of the next column.

    All are within the limits, except just beyond UP_TO or FROM. None if it takes a `ValueScan`.
    """
    kv, kind = codec.kv, type(limits[0][1]) if limits and limits[0][0] in WITHIN_A_TYPE else None
    if kind is not str:
        one, other = _SPAN_OF.get(kind) or (run.end(kv, prefix, not reverse), None)
        if one is None:
            return None
        if not limits and not w.is_id(one):  # The first row is the other end.
            rows = run.first_rows(kv, prefix, prefix, wanted, count, reverse)
            return rows if w.are_in_order(*sorted((one, rows[0][0]))) else None
        least, greatest = sorted((one, other or run.end(kv, prefix, reverse) or 0))
        if least < FIRST_STRING or greatest > LAST_STRING:
            if (words := _words_within(limits, least, greatest)) is None:
                return None
            first, last = (*prefix, words[0]), (*prefix, words[1])
            return run.first_rows(kv, first, last, wanted, count, reverse)
    bounds = _encodings_within(limits)
    return bounds and _first_strings(run, codec, prefix, bounds, wanted, count, reverse)


def _words_within(limits: Limits, least: int, greatest: int) -> tuple[int, int] | None:
    """What some limits leave of a range of words. None unless all are of one inline type."""
    low, high = least, greatest
    for function, limit in limits:
        if (word := w.inline(limit)) is None:
            return None
        least, greatest = min(least, word), max(greatest, word)
        zone = type(limit) is datetime  # Its last bit says whether it has one.
        if function in ("lt", "le", UP_TO):
            high = min(high, (word & ~zone) - 1 if function == "lt" else word | zone)
        elif function in ("gt", "ge", FROM):
            low = max(low, (word | zone) + 1 if function == "gt" else word & ~zone)
        else:
            return None
    return (low, high) if low <= high and w.are_in_order(least, greatest) else None


def _encodings_within(limits: Limits) -> tuple[bytes, bytes] | None:
    """The least encoding within some limits, and the least above them. None unless of strings."""
    low, high = _ALL_STRINGS
    for function, limit in limits:
        if type(limit) is not str:
            return None
        if function in ("gt", "ge", FROM, "starts_with"):
            low = max(low, encode(limit) + b"\0" * (function == "gt"))
        if function in _ABOVE:
            high = min(high, encode(limit) + _ABOVE[function])
    return low, high


def _first_strings(
    run: Run,
    codec: ValueCodec,
    prefix: Row,
    bounds: tuple[bytes, bytes],
    wanted: Sequence[int],
    count: int,
    reverse: bool,
) -> list[Row] | None:
    """Walks the dictionary. Gives up if most strings are other columns', or have many rows each."""
    rows: list[Row] = []
    ids: list[int] = []
    (low, high), has_tried = bounds, False
    patience = thresholds.IDS_WALKED_PER_ROW * count + thresholds.IDS_SORTED_UNSEEN
    for group in chain(dictionary.walk(codec.kv, low, high, reverse), [b""]):
        if (patience := patience - len(group) // 8) < 0:
            return None
        ids += _in_order(codec, group, low, high)[:: -1 if reverse else 1] if group else ()
        while ids and (len(ids) >= count - len(rows) or not group):
            some, has_tried = len(ids) if has_tried else count, True
            if (found := _rows_of(run, codec, prefix, ids[:some], wanted, count)) is None:
                return None
            rows += found
            if len(rows) >= count:
                return rows[:count]
            del ids[:some]
    return rows


def _rows_of(
    run: Run, codec: ValueCodec, prefix: Row, ids: list[int], wanted: Sequence[int], count: int
) -> Iterable[Row] | None:
    """The rows of some ids, in that order. None if they are many more than `count`."""
    ordered, most = sorted(ids), len(ids) + count + thresholds.TIES_READ
    first, last, backwards = ordered[0], ordered[-1], ids != ordered
    if last - first < len(ids) and (not backwards or ids[::-1] == ordered):  # They count up.
        rows = run.first_rows(codec.kv, (*prefix, first), (*prefix, last), wanted, most, backwards)
        return rows if len(rows) < most else None
    found = run.lookup_each(codec.kv, prefix, ordered, wanted, most)
    return None if found is None else chain.from_iterable(map(found.get, ids, repeat(())))


def _in_order(codec: ValueCodec, group: bytes, low: bytes, high: bytes) -> list[int]:
    """Of a group of the dictionary, the ids of the strings within bounds, in their order."""
    ids = sorted(array("q", group))
    ids = ids[bisect_left(ids, FIRST_STRING) : bisect_right(ids, LAST_STRING)]
    texts = codec.few_values(ids)
    if (ordered := sorted(texts)) != texts:  # Strings that were loaded together are in order.
        ids = list(map(dict(zip(texts, ids)).__getitem__, ordered))
    start, stop = 0, len(ids)
    if ids and encode(ordered[0]) < low:
        start = bisect_left(ordered, low, key=encode)
    if ids and encode(ordered[-1]) >= high:
        stop = bisect_left(ordered, high, key=encode)
    return ids[start:stop]
