"""Timing, and printing what was timed as Markdown tables."""

import re
from pathlib import Path
from time import perf_counter


def timed(work, *args):
    start = perf_counter()
    result = work(*args)
    return perf_counter() - start, result


def best(work, calls=1, rounds=5):
    """The time of one call, in the best of some rounds."""
    return min(timed(lambda: [work() for _ in range(calls)])[0] for _ in range(rounds)) / calls


def best_in_turns(works, calls=1, rounds=5):
    """`best` for each of several. They take turns, since the machine's speed drifts."""
    times = [[best(work, calls, 1) for work in works] for _ in range(rounds)]
    return list(map(min, zip(*times)))


def duration(seconds):
    if seconds is None:
        return ""
    scale, unit = (
        (1, "s") if seconds > 0.9995 else (1e3, "ms") if seconds > 0.9995e-3 else (1e6, "µs")
    )
    return f"{seconds * scale:.3g} {unit}"


def table(headers, rows):
    """Prints each row as soon as it is measured."""
    print("| " + " | ".join(headers) + " |\n|---|" + "---:|" * (len(headers) - 1), flush=True)
    for cells in rows:
        print("| " + " | ".join(cells) + " |", flush=True)
    print()


def megabytes(field):
    """A figure of this process's memory, on Linux: VmHWM is the peak, and VmRSS the present."""
    return int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


def forget_peak():
    Path("/proc/self/clear_refs").write_text("5")
