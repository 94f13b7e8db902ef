"""Sums that are adjusted as values come and go, for as long as that stays accurate."""

from __future__ import annotations

from typing import NamedTuple

from eav.system import thresholds
from eav.values.types import Value

_WHOLE_FLOATS = 2**52  # up to which floats add integers exactly
_ROUNDING = 2.0**-53  # the most that one addition is off by, as a share of its result
_TOLERANCE = 1e-12  # of a total, for all the rounding of its adjustments


class Total(NamedTuple):
    """The sum of a group. Its adjustments may have put it off by as much as `error`."""

    value: Value
    error: float = 0.0

    def adjusted(self, came: list[Value], went: list[Value], size: int | None) -> Total | None:
        """For a group that now has `size` values, if that is known. None to have it summed again.

        Floats round by the order in which they are added. A small group is cheap to sum again, and
        then has the very digits that a new query would give.
        """
        total, error = self
        kinds = set(map(type, came + went))
        if type(total) not in (int, float) or not kinds <= {int, float}:
            return None
        if float not in kinds and not error and float(total).is_integer():
            if abs(total) + sum(map(abs, came + went)) >= _WHOLE_FLOATS:
                return None
            return Total(total + (sum(came) - sum(went)))
        if size is None or size <= thresholds.LIVE_EXACT_ROWS:
            return None
        for number in [*came, *(-number for number in went)]:
            error += (abs(total) + abs(number)) * _ROUNDING
            total += number
        is_accurate = error <= abs(total) * _TOLERANCE < _WHOLE_FLOATS  # not so for NaN or infinity
        # A whole total may mean that only integers are left, whose sum is of another type.
        if not is_accurate or abs(total - round(total)) <= abs(total) * 2 * _TOLERANCE:
            return None
        return Total(total, error)
