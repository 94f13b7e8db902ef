"""Turns bounds on a value into spans of words, for a scan to seek by.

The spans may hold more than the bounds admit, since the filters still run. They hold only values
that the bounds can be compared with.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import islice

import numpy as np

from eav.errors import EvaluationError
from eav.store import dictionary
from eav.store.kv import KeyValue
from eav.store.runs import Spans
from eav.values import words as w
from eav.values.columns import to_columns
from eav.values.order import encode
from eav.values.types import Value
from lang.engine.context import Context
from lang.plan.scope import Bound

_NOTHING = (w.LOWEST, w.LOWEST)


def spans_for(bounds: Sequence[Bound], context: Context, most: int) -> Spans | None:
    """None if the bounds are of no use, or cover more than `most` values of the dictionary."""
    limits = _limits(bounds, context)
    if not limits:
        return None
    kv = context.txn.kv
    if all(type(value) in (int, float) for _, value in limits):
        ranges = _numbers(limits, kv, most)
    elif (encoded := encoded_range(limits)) is not None:
        ranges = _ids(kv, *encoded, most)
    else:
        return None
    if ranges is None:
        return None
    lows, highs = to_columns(sorted(ranges) or [_NOTHING], 2)
    apart = lows[1:] > highs[:-1] + 1
    return Spans(lows[np.append(True, apart)], highs[np.append(apart, True)])


def _limits(bounds: Sequence[Bound], context: Context) -> list[tuple[str, Value]]:
    try:
        return [(bound.function, context.constant(bound.limit)) for bound in bounds]
    except EvaluationError:  # The filter raises it again, if any row gets that far.
        return []


def value_range(bounds: Sequence[Bound], context: Context) -> tuple[bytes, bytes] | None:
    """The least and greatest encodings within some bounds, if the dictionary can tell."""
    limits = _limits(bounds, context)
    return encoded_range(limits) if limits else None


def encoded_range(limits: list[tuple[str, Value]]) -> tuple[bytes, bytes] | None:
    kind = type(limits[0][1])
    if kind in (int, float, bool, type(None)) or any(type(v) is not kind for _, v in limits):
        return None
    tag = encode(limits[0][1])[:1]
    low, high = tag, tag + b"\xff" * dictionary.KEY_PREFIX
    for function, value in limits:
        encoded = encode(value)
        if function == "starts_with":
            if kind not in (str, bytes):
                return None
            high = min(high, encoded + b"\xff" * dictionary.KEY_PREFIX)
        if function in ("lt", "le"):
            high = min(high, encoded)
        else:
            low = max(low, encoded)
    return low, high


def _ids(kv: KeyValue, low: bytes, high: bytes, most: int) -> list[tuple[int, int]] | None:
    found = [(word, word) for _, word in islice(dictionary.walk(kv, low, high), most + 1)]
    return found if len(found) <= most else None


def _numbers(
    limits: list[tuple[str, Value]], kv: KeyValue, most: int
) -> list[tuple[int, int]] | None:
    if any(function == "starts_with" or value != value for function, value in limits):
        return None
    low = max((v for function, v in limits if function in ("gt", "ge")), default=-math.inf)
    high = min((v for function, v in limits if function in ("lt", "le")), default=math.inf)
    # A step outwards covers rounding, both zeros, and NaN, which lies just above infinity.
    below, above = math.nextafter(low, -math.inf), math.nextafter(high, math.inf)
    ranges = _ids(kv, encode(below)[:9], encode(above), most)
    if ranges is None:
        return None
    first, last = w.from_floats(np.array([below, above])).tolist()
    last = w.HIGHEST if above == math.inf else last
    whole = math.ceil(min(max(low, w.INLINE_MIN), w.POSITIVE_FLOATS))
    ranges += [
        (first, min(last, w.NEGATIVE_FLOATS)),
        (whole, math.floor(max(min(high, w.INLINE_MAX), w.NEGATIVE_FLOATS))),
        (max(first, w.POSITIVE_FLOATS), last),
    ]
    return [(start, stop) for start, stop in ranges if start <= stop]
