"""Every value as one signed 64-bit word, so that joins need know nothing of types.

    negative floats | dates | datetimes | durations | null, false, true | ids | integers | floats

Doubles leave 2**53 bit patterns unused (the NaNs). Shifting them apart opens that gap around zero,
for the constants, the ids and the integers. The times take the place of the *tiny* floats: the
negative ones nearer zero than about 1e-260.

These values are *inline*, and keep their order within their type: all dates and datetimes, floats
that are not tiny, integers within about 2**52 of zero, and durations of up to about 1,100 years.
Every other value is an id: a tag for its type (see `order`) and a serial number from a dictionary.
"""

from __future__ import annotations

import struct
from bisect import bisect_left
from datetime import UTC, date, datetime, timedelta
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from eav.values.types import Value

Words: TypeAlias = NDArray[np.int64]
Row: TypeAlias = tuple[int, ...]
Array: TypeAlias = NDArray[Any]

LOWEST = -(2**63)  # no value's word
HIGHEST = 2**63 - 1

_SHIFT = 2**52 - 2
_NAN_BITS = HIGHEST - _SHIFT
_MAGNITUDE = 2**63 - 1
_BASE = -(2**52)
_TAG_SHIFT = 44
_LEAST_MAGNITUDE = 160 << 52  # the bits of the smallest negative float that is inline

POSITIVE_FLOATS = _SHIFT  # the word of 0.0
NEGATIVE_FLOATS = ~(_LEAST_MAGNITUDE - 1 + _SHIFT)  # the word of -0.0
NULL = _BASE + (1 << _TAG_SHIFT)
FALSE = NULL + 1
TRUE = NULL + 2
INLINE_MIN = _BASE + (16 << _TAG_SHIFT)
INLINE_MAX = POSITIVE_FLOATS - 1
SERIAL_MASK = (1 << _TAG_SHIFT) - 1
SCRATCH = 1 << (_TAG_SHIFT - 1)  # set in the serial of a value that only one query knows

# A datetime counts microseconds twice over, and adds 1 if it has a zone. ZERO is 1970, or no time.
DATETIME_MIN = -(160 << 52)
DATETIME_MAX = DATETIME_MIN + 2 * 86_400 * 10**6 * date.max.toordinal() - 1
DATETIME_ZERO = DATETIME_MIN + 2 * 86_400 * 10**6 * date(1969, 12, 31).toordinal()
DATE_MIN = DATETIME_MIN - (1 << 22)
DATE_MAX = DATE_MIN + date.max.toordinal() - 1
DATE_ZERO = DATE_MIN + date(1969, 12, 31).toordinal()
DURATION_MIN, DURATION_ZERO, DURATION_MAX = -(18 << 52), -(10 << 52), -(2 << 52)
TIME_SPANS = ((DATE_MIN, DATE_MAX), (DATETIME_MIN, DATETIME_MAX), (DURATION_MIN, DURATION_MAX))

# Within each span, the words are of one type and sort as their values do.
ORDERED_SPANS = (
    (LOWEST, NEGATIVE_FLOATS),
    *TIME_SPANS,
    (FALSE, TRUE),
    (INLINE_MIN, INLINE_MAX),
    (POSITIVE_FLOATS, HIGHEST),
)

_SPAN_ENDS = [high for _, high in ORDERED_SPANS]
_DOUBLE = struct.Struct("d")
_SIGNED = struct.Struct("q")
_CONSTANTS = {NULL: None, FALSE: False, TRUE: True}
_MICROSECOND = timedelta(microseconds=1)
_YEAR_ONE = datetime.min, datetime.min.replace(tzinfo=UTC)


def make_id(tag: int, serial: int) -> int:
    return _BASE + (tag << _TAG_SHIFT) + serial


def make_ids(tags: Words, serials: Words) -> Words:
    return (tags << _TAG_SHIFT) + serials + _BASE


def is_id(word: int) -> bool:
    return TRUE < word < INLINE_MIN


def are_in_order(low: int, high: int) -> bool:
    """Whether the words from one to another are of one inline type, and so sort by value."""
    return low >= ORDERED_SPANS[bisect_left(_SPAN_ENDS, high)][0]


def are_ids(words: Words) -> NDArray[np.bool_]:
    return (words > TRUE) & (words < INLINE_MIN)


def has_tag(words: Words, tag: int) -> NDArray[np.bool_]:
    """Marks the ids of one type."""
    return (words >= make_id(tag, 0)) & (words < make_id(tag + 1, 0))


def tag_of(word: int) -> int:
    """The type tag of an id."""
    return (word - _BASE) >> _TAG_SHIFT


def inline(value: Value) -> int | None:
    """The word of a value that needs no dictionary."""
    kind = type(value)
    if kind is int:
        return value if INLINE_MIN <= value <= INLINE_MAX else None
    if kind is float:
        if value != value:
            return HIGHEST
        bits: int = _SIGNED.unpack(_DOUBLE.pack(value))[0]
        if bits >= 0:
            return bits + _SHIFT
        if (magnitude := bits & _MAGNITUDE) >= _LEAST_MAGNITUDE:
            return ~(magnitude + _SHIFT)
        return None if magnitude else NEGATIVE_FLOATS
    if kind is bool:
        return TRUE if value else FALSE
    if kind is datetime and ((zoned := value.tzinfo is UTC) or value.tzinfo is None):
        micros: int = (value - _YEAR_ONE[zoned]) // _MICROSECOND
        return DATETIME_MIN + 2 * micros + zoned
    if kind is date:
        return DATE_MIN + date.toordinal(value) - 1
    if kind is timedelta:
        word: int = DURATION_ZERO + value // _MICROSECOND
        return word if DURATION_MIN <= word <= DURATION_MAX else None
    return NULL if value is None else None


def inline_value(word: int) -> Value:
    """The value of a word that is not an id."""
    if word >= POSITIVE_FLOATS:
        return _DOUBLE.unpack(_SIGNED.pack(word - _SHIFT))[0] if word < HIGHEST else float("nan")
    if word >= NULL:
        return _CONSTANTS.get(word, word)
    if word >= DURATION_MIN:
        return _MICROSECOND * (word - DURATION_ZERO)
    if word >= DATETIME_MIN:
        return _YEAR_ONE[word & 1] + _MICROSECOND * (word - DATETIME_MIN >> 1)
    if word >= DATE_MIN:
        return date.fromordinal(word - DATE_MIN + 1)
    return -_DOUBLE.unpack(_SIGNED.pack(~word - _SHIFT))[0] if word < NEGATIVE_FLOATS else -0.0


def float_keys(floats: Array) -> Words:
    """Integers that sort as floats do in the order of values. They are not all words."""
    bits = np.ascontiguousarray(floats, np.float64).view(np.int64)
    magnitude = bits & _MAGNITUDE
    keys: Words = (magnitude + _SHIFT) ^ (bits >> 63)
    keys[magnitude >= _NAN_BITS] = HIGHEST
    return keys


def floats_of_keys(keys: Words) -> NDArray[np.float64]:
    sign = keys >> 63
    floats: NDArray[np.float64] = (((keys ^ sign) - _SHIFT) | (sign << 63)).view(np.float64)
    floats[keys == HIGHEST] = np.nan
    return floats


def from_floats(floats: Array) -> Words:
    """The words of floats. A tiny one gets that of -0.0; `ValueCodec.words` gives it an id."""
    words = float_keys(floats)
    if words.min(initial=0) < 0:
        words[(words < 0) & (words > NEGATIVE_FLOATS)] = NEGATIVE_FLOATS
    return words


def to_floats(words: Words) -> NDArray[np.float64]:
    """The floats of words that are all inline floats."""
    floats = floats_of_keys(words)
    floats[words == NEGATIVE_FLOATS] = -0.0
    return floats


def _has_tiny(floats: Array) -> bool:
    negative = floats < 0
    return bool(negative.any() and (negative & (floats > np.float64(-(2.0**-863)))).any())


def are_floats(words: Words) -> NDArray[np.bool_]:
    return (words >= POSITIVE_FLOATS) | (words <= NEGATIVE_FLOATS)


def are_times(words: Words) -> NDArray[np.bool_]:
    """Marks the inline ones."""
    return (words >= DATE_MIN) & (words <= DURATION_MAX)


def are_integers(words: Words) -> NDArray[np.bool_]:
    """Marks the inline ones."""
    return (words >= INLINE_MIN) & (words <= INLINE_MAX)


def as_floats(words: Words) -> NDArray[np.float64]:
    """The exact floats of words that are inline integers and floats."""
    return np.where(are_floats(words), to_floats(words), words)


def sorts_by_value(words: Words) -> bool:
    """Whether a column sorts by its words as by its values: they are inline, and of one type."""
    if not len(words):
        return True
    low, high = int(words.min()), int(words.max())
    if any(start <= low and high <= end for start, end in ORDERED_SPANS):
        return True
    return low <= NEGATIVE_FLOATS and high >= POSITIVE_FLOATS and bool(are_floats(words).all())


def to_native(words: Words) -> Array | None:
    """A column as int64, float64 or bool, if its words are all inline and of that one type."""
    if not len(words):
        return words
    low, high = words.min(), words.max()
    if low >= INLINE_MIN and high <= INLINE_MAX:
        return words
    if low >= FALSE and high <= TRUE:
        is_true: Array = words == TRUE
        return is_true
    if low >= POSITIVE_FLOATS and high < HIGHEST:
        return (words - _SHIFT).view(np.float64)
    if low >= POSITIVE_FLOATS or (low <= NEGATIVE_FLOATS and are_floats(words).all()):
        return to_floats(words)
    return None


def from_native(array: Array) -> Words | None:
    """The words of a numeric or bool array, if they are all inline."""
    kind = array.dtype.kind
    if kind == "f":
        return None if _has_tiny(array) else from_floats(array)
    if kind == "b":
        return array.astype(np.int64) + FALSE
    if kind in "iu" and (
        not len(array) or (int(array.min()) >= INLINE_MIN and int(array.max()) <= INLINE_MAX)
    ):
        return array.astype(np.int64, copy=False)
    return None
