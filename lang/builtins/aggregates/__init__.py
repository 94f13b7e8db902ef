"""The aggregates of both notations, by canonical name. docs/functions.md describes them."""

from __future__ import annotations

from collections.abc import Iterable

from eav.values.types import Value
from lang.builtins.aggregates import gathering, lattices, ranking, statistics
from lang.builtins.registry import Aggregate

AGGREGATES: dict[str, Aggregate] = {
    aggregate.name: aggregate
    for aggregate in (
        *statistics.AGGREGATES,
        *lattices.AGGREGATES,
        *gathering.AGGREGATES,
        *ranking.AGGREGATES,
    )
}

# A program may have registered its own function under a name that was built in later. Its own wins.
REPLACEABLE = frozenset(aggregate.name for aggregate in ranking.AGGREGATES)


def _min_float_cost(values: list[Value]) -> list[Value]:
    data, cost = lattices.min_cost(values)
    return [data, float(cost)]


def _intersection_or_empty(values: list[Value]) -> Value:
    return AGGREGATES["intersection"].reduce(values) or []


_BESIDE_ORDINARY = AGGREGATES | {
    "min_cost": AGGREGATES["min_cost"]._replace(reduce=_min_float_cost, costs=None),
    "intersection": AGGREGATES["intersection"]._replace(reduce=_intersection_or_empty),
}


def for_head(names: Iterable[str]) -> list[Aggregate]:
    """The aggregates of one head.

    As in Cozo, two answer a little differently in a head that is not all lattices: the cost from
    `min_cost` is a float, and the `intersection` of no rows is an empty list, not null.
    """
    found = [AGGREGATES[name] for name in names]
    if all(aggregate.lattice for aggregate in found):
        return found
    return [_BESIDE_ORDINARY[aggregate.name] for aggregate in found]
