"""Measures one engine on one workload. Run as a module, in a process of its own."""

import gc
import hashlib
import json
import sys

from tests.bench.engines import ENGINES, NOTATIONS
from tests.bench.report import forget_peak, megabytes, timed
from tests.bench.workloads import WORKLOADS

MOST_REPEATS = 7
REPEAT_SECONDS = 2.0


def plain(value):
    """Numbers to nine digits, whatever their type: engines add floats in different orders."""
    if isinstance(value, list | tuple):
        return tuple(map(plain, value))
    if isinstance(value, float):
        return int(value) if value.is_integer() else float(f"{value:.9g}")
    return value


def digest(answers):
    hashed = hashlib.sha256()
    for rows in answers:
        hashed.update("".join(sorted(repr(plain(row)) for row in rows)).encode() + b"\n")
    return hashed.hexdigest()


def measure(workload, name):
    engine = ENGINES[name](workload.durable)
    relations = workload.data()
    engine.create(relations)
    seconds, _ = timed(lambda: engine.fill(relations))
    relations.clear()
    gc.collect()
    text = getattr(workload, NOTATIONS.get(name, "script"))
    figures = {"first": seconds, "repeat": None, "peak": None}
    if text is not None:
        calls = workload.calls()
        texts = text if isinstance(text, list) else [text]

        def work():
            return [engine.run(one, params) for one in texts for params in calls]

        forget_peak()
        seconds, answers = timed(work)
        figures = {"first": seconds / len(calls), "repeat": None, "peak": megabytes("VmHWM")}
        figures["digest"] = digest(answers)
        del answers
        repeats = []
        while not workload.check and len(repeats) < MOST_REPEATS and sum(repeats) < REPEAT_SECONDS:
            repeats.append(timed(work)[0])
            figures["repeat"] = min(repeats) / len(calls)
    if workload.check:
        figures["digest"] = digest([engine.run(workload.check, {})])
    return figures


if __name__ == "__main__":
    print(json.dumps(measure(WORKLOADS[sys.argv[1]], sys.argv[2])))
