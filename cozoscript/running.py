"""The scripts that are running in this process, for `::running` and `::kill`."""

from __future__ import annotations

from itertools import count
from time import time

from lang.evaluator import Evaluator
from lang.watch import Watch

# By id: the connection (known by its evaluator), the script's watch, and when it started.
_scripts: dict[int, tuple[Evaluator, Watch, float]] = {}
_ids = count()


def begin(evaluator: Evaluator, watch: Watch) -> int:
    number = next(_ids)
    _scripts[number] = evaluator, watch, time()
    return number


def end(number: int) -> None:
    del _scripts[number]


def others(evaluator: Evaluator, own: Watch) -> dict[int, tuple[Watch, float]]:
    """What else runs on a connection: by id, its watch and when it started."""
    return {
        number: (watch, started)
        for number, (owner, watch, started) in _scripts.copy().items()
        if owner is evaluator and watch is not own
    }
