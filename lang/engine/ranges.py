"""The range of values that some filters leave, for a scan to seek by.

It may hold more than they admit, since the filters still run. It holds only values that their
limits can be compared with.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from datetime import datetime

from eav.errors import EvaluationError
from eav.store.dictionary import KEY_PREFIX
from eav.store.ranges import FROM, UP_TO, spans_between
from eav.store.runs import Spans
from eav.store.value_order import ALL_VALUES
from eav.values.order import encode
from eav.values.types import NUMBERS, Value
from lang.engine.context import Context
from lang.plan.scope import Bound

_LAST = b"\xff" * KEY_PREFIX


def spans_for(bounds: Sequence[Bound], context: Context, most: int) -> Spans | None:
    """None if the bounds are of no use, or cover more than `most` values of the dictionary."""
    encodings = value_range(bounds, context)
    return spans_between(context.txn.kv, *encodings, most) if encodings else None


def limits_of(bounds: Sequence[Bound], context: Context) -> list[tuple[str, Value]] | None:
    """The function and the value of each bound."""
    try:
        return [(bound.function, context.constant(bound.limit)) for bound in bounds]
    except EvaluationError:  # The filter raises it again, if any row gets that far.
        return None


def value_range(bounds: Sequence[Bound], context: Context) -> tuple[bytes, bytes] | None:
    """The least and greatest encodings within some bounds, unless these are of no use."""
    if (limits := limits_of(bounds, context)) is None:
        return None
    plain = [limit for limit in limits if limit[0] not in (UP_TO, FROM)]
    if len(plain) == len(limits):
        return _of_comparisons(limits)
    low, high = _of_comparisons(plain) or ALL_VALUES
    lows = [encode(value) for function, value in limits if function == FROM]
    highs = [encode(value) for function, value in limits if function == UP_TO]
    return max([low, *lows]), min([high, *highs])


def _of_comparisons(limits: list[tuple[str, Value]]) -> tuple[bytes, bytes] | None:
    kinds = {type(value) for _, value in limits}
    if not kinds <= {str, bytes} and any(function == "starts_with" for function, _ in limits):
        return None
    if kinds and kinds <= NUMBERS:
        return _of_numbers([(function, float(value)) for function, value in limits])
    return _of_one_type(limits) if len(kinds) == 1 else None


def _of_one_type(limits: list[tuple[str, Value]]) -> tuple[bytes, bytes]:
    tag = encode(limits[0][1])[:1]
    low, high = tag, tag + _LAST
    for function, value in limits:
        encoded = encode(value)
        if type(value) is datetime:  # The last byte says whether it has a zone.
            encoded = encoded[:-1] + bytes([function in ("lt", "le")])
        if function == "starts_with":
            high = min(high, encoded + _LAST)
        if function in ("lt", "le"):
            high = min(high, encoded)
        else:
            low = max(low, encoded)
    return low, high


def _of_numbers(limits: list[tuple[str, Value]]) -> tuple[bytes, bytes] | None:
    if any(value != value for _, value in limits):
        return None
    low = max((v for function, v in limits if function in ("gt", "ge")), default=-math.inf)
    high = min((v for function, v in limits if function in ("lt", "le")), default=math.inf)
    # A step outwards covers rounding, both zeros, and NaN, which lies just above infinity.
    above = math.nextafter(high, math.inf) if high < math.inf else math.nan
    return encode(math.nextafter(low, -math.inf)), encode(above)
