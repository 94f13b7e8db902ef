"""Whole columns of dates, datetimes and durations: between words, numpy and Python objects."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from datetime import UTC, date, datetime, timedelta
from itertools import chain, repeat
from operator import attrgetter, itemgetter, sub
from typing import Any, NamedTuple

import numpy as np

from eav.values import words as w
from eav.values.columns import factorize
from eav.values.types import Value
from eav.values.words import Array, Words

DAY = 86_400 * 10**6

_REDUCE = datetime.__reduce__
# In a pickled datetime the year and month come before the day, hour, minute, second and fraction.
_STATE_MICROSECONDS = np.array([DAY, DAY // 24, 60 * 10**6, 10**6, 1 << 16, 1 << 8, 1])
_OBJECTS_AT_ONCE = 4096  # so that they stay in the CPU's cache from one pass to the next
_EPOCHS = {None: datetime(1970, 1, 1), UTC: datetime(1970, 1, 1, tzinfo=UTC)}
_FIRST = (w.DATE_MIN - w.DATE_ZERO) * DAY  # the first microsecond of the year 1
_LAST = (w.DATE_MAX - w.DATE_ZERO + 1) * DAY - 1
_LIMITS: dict[type, tuple[int, int]] = {
    date: (_FIRST, _LAST),
    datetime: (_FIRST, _LAST),
    timedelta: (w.DURATION_MIN - w.DURATION_ZERO, w.DURATION_MAX - w.DURATION_ZERO),
}
_MICROSECONDS_IN = {"W": 7 * DAY, "D": DAY, "h": DAY // 24, "m": 60 * 10**6, "s": 10**6}
_MICROSECONDS_IN |= {"ms": 1000, "us": 1}


class Times(NamedTuple):
    """A column of one `kind`: date, datetime or timedelta. A constant has no dimensions.

    `micros` counts from 1970, or is the length. `zoned` is 1 for each datetime that has a zone.
    """

    kind: type
    micros: Array
    zoned: Array | int = 0

    def is_inline(self) -> bool:
        low, high = _LIMITS[self.kind]
        return bool(low <= self.micros.min(initial=0) and self.micros.max(initial=0) <= high)

    def words(self) -> Words:
        """The column must be inline."""
        if self.kind is date:
            return np.asarray(self.micros // DAY + w.DATE_ZERO)
        if self.kind is datetime:
            return np.asarray((self.micros << 1) + (self.zoned + w.DATETIME_ZERO))
        return np.asarray(self.micros + w.DURATION_ZERO)


def to_times(words: Words) -> Times | None:
    """The times of a column, if its words are all inline and of one type of time."""
    if not words.size or not w.DATE_MIN <= words.item(0) <= w.DURATION_MAX:
        return None
    low, high = int(words.min()), int(words.max())
    if low >= w.DATE_MIN and high <= w.DATE_MAX:
        return Times(date, (words - w.DATE_ZERO) * DAY)
    if low >= w.DATETIME_MIN and high <= w.DATETIME_MAX:
        return Times(datetime, (words - w.DATETIME_ZERO) >> 1, words & 1)
    if low >= w.DURATION_MIN and high <= w.DURATION_MAX:
        return Times(timedelta, words - w.DURATION_ZERO)
    return None


def to_objects(words: Words) -> Array:
    """The Python objects of words that are null, or inline times of any types."""
    times = to_times(words)
    if times is None:
        objects = np.empty(len(words), object)
        for low, high in w.TIME_SPANS:
            if (rows := (words >= low) & (words <= high)).any():
                objects[rows] = to_objects(words[rows])
        return objects
    if times.kind is date:
        days, codes = factorize(words - w.DATE_ZERO)
        return days.view("M8[D]").astype(object).take(codes)
    if times.kind is timedelta:
        return times.micros.view("m8[us]").astype(object)
    if not np.any(times.zoned):
        return times.micros.view("M8[us]").astype(object)
    epochs = np.array(list(_EPOCHS.values()), object).take(times.zoned)
    return np.asarray(epochs + times.micros.view("m8[us]").astype(object))


def from_objects(values: Sequence[Any], kind: type) -> Words | None:
    """The words of objects that are all of exactly one type of time, if they are inline."""
    if (size := len(values)) > _OBJECTS_AT_ONCE:
        starts = range(0, size, _OBJECTS_AT_ONCE)
        parts = [from_objects(values[at : at + _OBJECTS_AT_ONCE], kind) for at in starts]
        inline = [part for part in parts if part is not None]
        return np.concatenate(inline) if len(inline) == len(parts) else None
    if kind is date:
        ordinals = np.fromiter(map(date.toordinal, values), np.int64, size)
        return ordinals + (w.DATE_MIN - 1)
    zoned: Array | int = 0
    if kind is datetime:
        if (plain := _from_states(values)) is not None:
            return plain.words()
        zoned, values = _since_epoch(values)
    days, seconds, micros = (
        np.fromiter(map(attrgetter(part), values), np.int64, size)
        for part in ("days", "seconds", "microseconds")
    )
    if np.abs(days).max() > 10**7:
        return None
    times = Times(kind, days * DAY + seconds * 10**6 + micros, zoned)
    return times.words() if times.is_inline() else None


def _from_states(moments: Sequence[datetime]) -> Times | None:
    """Datetimes that are all naive or all in UTC, from the bytes that they would be pickled as.

    That is one call for each, and so faster than asking for their parts.
    """
    if (zone := moments[0].tzinfo) is not None and zone is not UTC:
        return None
    states: list[Any] = list(chain.from_iterable(map(itemgetter(1), map(_REDUCE, moments))))
    if zone is not None:
        if states[1::2].count(UTC) != len(moments):
            return None
        del states[1::2]
    if len(states) != len(moments):
        return None
    parts = np.frombuffer(b"".join(states), np.uint8).reshape(-1, 10).T.astype(np.int64, order="C")
    months = (parts[0] * 256 + parts[1] - 1970) * 12 + parts[2] - 1
    days = months.view("M8[M]").astype("M8[D]").view(np.int64) - 1
    return Times(datetime, days * DAY + _STATE_MICROSECONDS @ parts[3:], int(zone is UTC))


def _since_epoch(moments: Sequence[datetime]) -> tuple[Array | int, list[timedelta]]:
    """Which datetimes have a zone, and the time of each since 1970."""
    zone = None if moments[0].utcoffset() is None else UTC
    try:
        return int(zone is UTC), list(map(sub, moments, repeat(_EPOCHS[zone])))
    except TypeError:  # Some have a zone and some have none.
        zones = [None if moment.utcoffset() is None else UTC for moment in moments]
        zoned = np.fromiter(map(bool, zones), np.int64, len(zones))
        return zoned, list(map(sub, moments, map(_EPOCHS.__getitem__, zones)))


def from_array(array: Array, zoned: bool = False) -> Words | None:
    """The words of a datetime64 or timedelta64 array, with null for NaT, if all are inline.

    Whole days are dates. None also if a value has nanoseconds, or the unit is an unusual one.
    """
    unit, multiple = np.datetime_data(array.dtype)
    if multiple != 1 or not array.dtype.isnative or unit not in (*_MICROSECONDS_IN, "ns"):
        return None
    missing = np.isnat(array)
    ticks = np.where(missing, 0, array.view(np.int64)) if missing.any() else array.view(np.int64)
    if unit == "ns":
        micros = ticks // 1000
        if (micros * 1000 != ticks).any():
            return None
    elif np.abs(ticks).max(initial=0) > _LAST // _MICROSECONDS_IN[unit]:
        return None
    else:
        micros = ticks * _MICROSECONDS_IN[unit]
    kind = timedelta if array.dtype.kind == "m" else date if unit == "D" else datetime
    if not (times := Times(kind, micros, int(zoned))).is_inline():
        return None
    words = times.words()
    words[missing] = w.NULL
    return words


class InlineTimes(Sequence[Value]):
    """A column of nulls and one type of time, held as words so that loading makes no objects."""

    def __init__(self, words: Words) -> None:
        self.words = words

    def __len__(self) -> int:
        return len(self.words)

    def __getitem__(self, which: Any) -> Any:
        if isinstance(which, slice):
            return InlineTimes(self.words[which])
        return w.inline_value(int(self.words[which]))

    def __iter__(self) -> Iterator[Value]:
        values: list[Value] = to_objects(self.words).tolist()
        return iter(values)
