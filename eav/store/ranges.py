"""Turns a range of values into spans of words, for a scan to seek by."""

from __future__ import annotations

import math
from itertools import islice

import numpy as np

from eav.store import dictionary
from eav.store.kv import KeyValue
from eav.store.runs import Spans
from eav.values import words as w
from eav.values.columns import to_columns
from eav.values.order import DATE, DATETIME, DURATION, NUMBER, decode, encode

# Bounds in the order of all values, whatever their types, as the items of lists are compared.
UP_TO, FROM = "#up to", "#from"

_NOTHING = (w.LOWEST, w.LOWEST)
_CONSTANTS = {w.NULL: encode(None), w.FALSE: encode(False), w.TRUE: encode(True)}
# The tag, the bytes of the count in an encoding, the word of the count 0, and the words per count.
_TIMES = (
    (DATE, 4, w.DATE_MIN - 1, 1, (w.DATE_MIN, w.DATE_MAX)),
    (DATETIME, 8, w.DATETIME_MIN, 2, (w.DATETIME_MIN, w.DATETIME_MAX)),
    (DURATION, 9, w.DURATION_ZERO - 2**71, 1, (w.DURATION_MIN, w.DURATION_MAX)),
)


def spans_between(kv: KeyValue, low: bytes, high: bytes, most: int) -> Spans | None:
    """The words of all values whose encodings are from `low` to `high`, and perhaps of neighbours.

    None if the dictionary has more than `most` of them.
    """
    found = [(word, word) for word in islice(dictionary.ids_between(kv, low, high), most + 1)]
    if len(found) > most:
        return None
    found += inline_spans(low, high)
    lows, highs = to_columns(sorted(found) or [_NOTHING], 2)
    apart = lows[1:] > highs[:-1] + 1
    return Spans(lows[np.append(True, apart)], highs[np.append(apart, True)])


def inline_spans(low: bytes, high: bytes) -> list[tuple[int, int]]:
    """The words among `spans_between` that are not ids. Each span is in the order of its values."""
    found = [(word, word) for word, encoded in _CONSTANTS.items() if low <= encoded <= high]
    if low < bytes([NUMBER + 1]) and high > bytes([NUMBER]):
        found += _numbers(_nearest_float(low, -math.inf), _nearest_float(high, math.nan))
    for tag, size, zero, step, (least, greatest) in _TIMES:
        if low[:1] <= bytes([tag]) <= high[:1]:
            start = max(least, zero + step * _count(low, tag, size, 0))
            stop = min(greatest, zero + step * (_count(high, tag, size, 256**size) + 1) - 1)
            found += [(start, stop)] * (start <= stop)
    return found


def _count(bound: bytes, tag: int, size: int, otherwise: int) -> int:
    """The days or microseconds that the encoding of a time starts with."""
    is_time = bound[:1] == bytes([tag])
    return int.from_bytes(bound[1 : 1 + size].ljust(size, b"\0")) if is_time else otherwise


def _nearest_float(bound: bytes, otherwise: float) -> float:
    """The encoding of every number starts with that of a float."""
    return decode(bound[:9] + b"\1") if len(bound) >= 9 and bound[0] == NUMBER else otherwise


def _numbers(low: float, high: float) -> list[tuple[int, int]]:
    """The inline ones: negative floats, integers, and positive floats up to NaN, the highest."""
    first, last = w.inline(low) or w.NEGATIVE_FLOATS, w.inline(high) or w.NEGATIVE_FLOATS
    spans = [(first, min(last, w.NEGATIVE_FLOATS)), (max(first, w.POSITIVE_FLOATS), last)]
    if low <= w.INLINE_MAX and not high < w.INLINE_MIN:
        greatest = math.floor(high) if high < w.INLINE_MAX else w.INLINE_MAX
        spans.append((math.ceil(max(low, w.INLINE_MIN)), greatest))
    return [(start, stop) for start, stop in spans if start <= stop]
