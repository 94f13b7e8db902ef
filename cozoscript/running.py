"""The scripts that are running in this process, for `::running` and `::kill`."""

from __future__ import annotations

from itertools import count

from lang.limits.cancellation import CancellationToken
from lang.query.evaluator import Evaluator

# By id: the connection (known by its evaluator), the script's token, and when it started.
scripts: dict[int, tuple[Evaluator, CancellationToken, float]] = {}
ids = count()


def others(
    evaluator: Evaluator, own: CancellationToken
) -> dict[int, tuple[CancellationToken, float]]:
    """What else runs on a connection: by id, its token and when it started."""
    return {
        number: (token, started)
        for number, (owner, token, started) in scripts.copy().items()
        if owner.connection is evaluator.connection and token is not own
    }
