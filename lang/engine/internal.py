"""The functions by which the planner turns a filter into a source of values."""

from __future__ import annotations

import math

from eav.errors import EvaluationError
from eav.values.order import encode
from eav.values.types import INT_MAX, INT_MIN, Value, brief
from lang.builtins.functions import FUNCTIONS
from lang.builtins.registry import Function
from lang.plan.scope import DIFFERENT, EQUALS


def _equals(value: Value) -> list[Value]:
    if type(value) not in (int, float):
        return [value]
    candidates: list[Value] = [0.0, -0.0] if value == 0 else [float(value)]
    if type(value) is int:
        candidates.append(value)
    elif INT_MIN <= value <= INT_MAX + 1:  # Past 2**53, many integers round to one float.
        reach = int(math.ulp(value))
        candidates += range(max(int(value) - reach, INT_MIN), min(int(value) + reach, INT_MAX) + 1)
    return [candidate for candidate in candidates if FUNCTIONS["eq"].call(candidate, value)]


def _different(items: Value) -> list[Value]:
    if type(items) is not list:
        raise EvaluationError(f"expected a list here, but got {brief(items)}", code="type")
    return list({encode(item): item for item in items}.values())


INTERNAL = {
    EQUALS: Function(EQUALS, _equals, 1, 1),
    DIFFERENT: Function(DIFFERENT, _different, 1, 1),
}
