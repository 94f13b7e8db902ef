"""Runs every engine on each workload, checks that they agree, and prints a Markdown table."""

import json
import subprocess
import sys
from statistics import geometric_mean

from tests.bench import data
from tests.bench.engines import NOTATIONS
from tests.bench.workloads import WORKLOADS

HEADERS = ["Work", "eavdb, first run", "eavdb", "Lisp", "Cozo", "mnestic", "DuckDB"]
HEADERS += ["× Cozo", "Target", "Peak MB, eavdb / Cozo"]


def duration(seconds):
    if seconds is None:
        return ""
    scale, unit = (1, "s") if seconds >= 1 else (1e3, "ms") if seconds >= 1e-3 else (1e6, "µs")
    return f"{seconds * scale:.3g} {unit}".replace("1e+03", "1000")


def line(cells):
    print("| " + " | ".join(cells) + " |", flush=True)


def run(name, engine):
    command = [sys.executable, "-m", "tests.bench.measure", name, engine]
    done = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def compare(names, engines):
    """Returns whether all answers were equal."""
    line(HEADERS)
    line(["---"] + ["---:"] * (len(HEADERS) - 1))
    agreed, notes, against_duckdb = True, [], []
    for name in names:
        workload = WORKLOADS[name]
        if workload.data is data.air_routes and not data.air_routes_folder():
            notes.append(
                f"{name} was skipped: set AIR_ROUTES to the folder of nodes.csv and edges.csv"
            )
            continue
        able = [e for e in engines if e not in NOTATIONS or getattr(workload, NOTATIONS[e])]
        figures = {engine: run(name, engine) for engine in able}
        if len({figure["digest"] for figure in figures.values()}) > 1:
            agreed = False
            notes.append(
                f"ANSWERS DIFFER on {name}: { {e: f['digest'][:6] for e, f in figures.items()} }"
            )
        first_only = isinstance(workload.script, list)
        times = {
            e: f["first"] if first_only else f["repeat"] or f["first"] for e, f in figures.items()
        }
        ratio = times["cozo"] / times["eavdb"] if {"cozo", "eavdb"} <= times.keys() else None
        missed = ratio and workload.target and ratio < workload.target
        peaks = [figures[e]["peak"] for e in ("eavdb", "cozo") if e in figures and workload.large]
        line(
            [
                workload.title,
                duration(figures["eavdb"]["first"]),
                *(duration(times.get(e)) for e in ("eavdb", "lisp", "cozo", "mnestic", "duckdb")),
                f"{ratio:.{0 if ratio >= 10 else 1 if ratio >= 2 else 2}f}" if ratio else "",
                f"{workload.target or ''}{', missed' if missed else ''}",
                " / ".join(f"{peak:.0f}" for peak in peaks),
            ]
        )
        if workload.large and "duckdb" in times:
            against_duckdb.append(times["eavdb"] / times["duckdb"])
        if "rayforce" in times:
            notes.append(f"Rayforce takes {duration(times['rayforce'])} for: {workload.title}")
    if against_duckdb:
        mean, count = geometric_mean(against_duckdb), len(against_duckdb)
        notes.append(f"Time over DuckDB's, geometric mean of {count} large workloads: {mean:.2f}")
    print("", *notes, sep="\n")
    return agreed
