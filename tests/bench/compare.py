"""Runs every engine on each workload, checks that they agree, and prints a Markdown table."""

import json
import resource
import subprocess
import sys
from itertools import product
from statistics import geometric_mean

from tests.bench import data
from tests.bench.engines import NOTATIONS
from tests.bench.report import duration, table
from tests.bench.workloads import WORKLOADS

HEADERS = ["Work", "eavdb, first run", "eavdb", "Lisp", "Cozo", "mnestic", "DuckDB"]
HEADERS += ["× Cozo", "Target", "Peak MB, eavdb / Cozo"]


def run(name, engine):
    """The figures of one process. Cozo's components recurse, and overflow the usual stack."""
    command = [sys.executable, "-m", "tests.bench.measure", name, engine]
    done = subprocess.run(
        command,
        stdout=subprocess.PIPE,
        text=True,
        check=True,
        preexec_fn=None if name != "components" else raise_stack_limit,
    )
    return json.loads(done.stdout.splitlines()[-1])


def raise_stack_limit():
    _, hard = resource.getrlimit(resource.RLIMIT_STACK)
    resource.setrlimit(resource.RLIMIT_STACK, (hard, hard))


def run_in_turns(name, engines):
    """The best figures of each engine. They take turns, since the machine's speed drifts."""
    rounds = [{e: run(name, e) for e in engines} for _ in range(WORKLOADS[name].rounds)]
    figures = rounds[0]
    for engine, figure in product(engines, ("first", "repeat")):
        if figures[engine][figure]:
            figures[engine][figure] = min(each[engine][figure] for each in rounds)
    return figures


def compare(names, engines):
    """Returns whether all answers were equal."""
    notes, differing, against_duckdb = [], [], []

    def rows():
        for name in names:
            workload = WORKLOADS[name]
            if workload.data is data.air_routes and not data.air_routes_folder():
                notes.append(f"Skipped {name}: set AIR_ROUTES to the folder of the air routes.")
                continue
            able = [e for e in engines if e not in NOTATIONS or getattr(workload, NOTATIONS[e])]
            figures = run_in_turns(name, able)
            ours = figures["eavdb"]["digest"]
            differing.extend(f"{name} ({e})" for e in able if figures[e]["digest"] != ours)
            once = isinstance(workload.script, list)
            times = {
                e: f["first"] if once else f["repeat"] or f["first"] for e, f in figures.items()
            }
            if workload.large and "duckdb" in times:
                against_duckdb.append(times["eavdb"] / times["duckdb"])
            if "rayforce" in times:
                notes.append(f"{workload.title}: Rayforce takes {duration(times['rayforce'])}.")
            yield cells(workload, figures, times)

    table(HEADERS, rows())
    if against_duckdb:
        mean, count = geometric_mean(against_duckdb), len(against_duckdb)
        notes.append(f"Time over DuckDB's, geometric mean of {count} large workloads: {mean:.2f}.")
    notes += [f"THE ANSWER DIFFERS FROM OURS: {where}" for where in differing]
    print(*notes, "", sep="\n")
    return not differing


def cells(workload, figures, times):
    ratio = times["cozo"] / times["eavdb"] if "cozo" in times else None
    missed = ratio and workload.target and ratio < workload.target
    peaks = [figures[e]["peak"] for e in ("eavdb", "cozo") if e in figures and workload.large]
    return [
        workload.title,
        duration(figures["eavdb"]["first"]),
        *(duration(times.get(e)) for e in ("eavdb", "lisp", "cozo", "mnestic", "duckdb")),
        f"{ratio:.{0 if ratio >= 20 else 1 if ratio >= 2 else 2}f}" if ratio else "",
        f"{workload.target or ''}{', missed' if missed else ''}",
        " / ".join(f"{peak:.0f}" for peak in peaks),
    ]
