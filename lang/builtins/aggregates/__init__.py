"""The aggregates of both notations, by canonical name."""

from __future__ import annotations

from eav.values.order import encode
from lang.builtins.registry import Aggregate

AGGREGATES: dict[str, Aggregate] = {
    aggregate.name: aggregate
    for aggregate in [
        Aggregate("count", len),
        Aggregate("sum", lambda xs: float(sum(xs)), composes=True),
        Aggregate("exact_sum", sum, composes=True),
        Aggregate("mean", lambda xs: sum(xs) / len(xs) if xs else float("nan")),
        Aggregate("collect", lambda xs, n=None: xs[:n], ordered=True, options=1),
        Aggregate("and", all, composes=True, lattice=True),
        Aggregate("or", any, composes=True, lattice=True),
        *[
            Aggregate(n, lambda xs: min(xs, key=encode, default=None), None, True, True)
            for n in ("min", "least")
        ],
        *[
            Aggregate(n, lambda xs: max(xs, key=encode, default=None), None, True, True)
            for n in ("max", "greatest")
        ],
    ]
}
