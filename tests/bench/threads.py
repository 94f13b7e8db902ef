"""Large queries on one thread and on two, and the peak memory of a large closure."""

from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import eav
from tests.bench.report import best_in_turns, duration, forget_peak, megabytes, table, timed

CLOSURE = """(rule (r ?a ?b) (?a :edge ?b)) (rule (r ?a ?c) (r ?a ?b) (?b :edge ?c))
             (find (count ?a)) (where (r ?a ?b))"""
TRIANGLES = "(find (count ?a)) (where (?a :edge ?b) (?b :edge ?c) (?c :edge ?a))"
PAIRS = "(rule (r ?a ?c) (?a :edge ?b) (?b :edge ?c)) (find (count ?a)) (where (r ?a ?c))"
PATHS = "(find ?d (count ?a)) (where (?a :edge ?b) (?b :edge ?c) (?c :edge ?d))"
TOTALS = "(find ?d (sum ?a) (max ?b)) (where (?a :edge ?b) (?b :edge ?c) (?c :edge ?d))"
LARGE_CLOSURE = 8550, 42_750


def edges(nodes, count):
    starts, ends = np.random.default_rng(1).integers(nodes, size=(2, count))
    return {"e": starts, "a": "edge", "v": ends}


def skewed_edges(nodes, count):
    starts, ends = (nodes * np.random.default_rng(1).random((2, count)) ** 3).astype(np.int64)
    return {"e": starts, "a": "edge", "v": ends}


def sparse_edges(nodes, count):
    ids, graph = np.random.default_rng(2).integers(10**15, size=nodes), edges(nodes, count)
    return graph | {"e": ids[graph["e"]], "v": ids[graph["v"]]}


# The kind of a random graph, its nodes and edges, and the query.
WORK = {
    "Triangles, 400,000 edges": (edges, 20_000, 400_000, TRIANGLES),
    "Triangles, 300,000 skewed edges": (skewed_edges, 20_000, 300_000, TRIANGLES),
    "Closure of 9 million pairs": (edges, 3000, 15_000, CLOSURE),
    "Closure of 4 million pairs of sparse ids": (sparse_edges, 2000, 10_000, CLOSURE),
    "A join to 12 million different pairs": (edges, 20_000, 500_000, PAIRS),
    "A join to 20 million rows, grouped and counted": (edges, 20_000, 200_000, PATHS),
    "The same, with a sum and a maximum": (edges, 20_000, 200_000, TOTALS),
}


def compare(title, graph, nodes, count, query):
    with TemporaryDirectory() as folder:
        path = Path(folder, "graph.eav")
        with eav.connect(path, sync=False, threads=1) as one:
            one.load(graph(nodes, count))
            with eav.connect(path, sync=False, threads=2) as two:
                assert one.query(query).rows == two.query(query).rows
                times = best_in_turns([partial(db.query, query) for db in (one, two)], rounds=4)
    return title, *map(duration, times), f"{times[0] / times[1]:.2f}"


def closure_memory(nodes, count):
    with eav.connect() as db:
        db.load(edges(nodes, count))
        forget_peak()
        seconds, result = timed(db.query, CLOSURE)
    [(pairs,)], peak = result.rows, megabytes("VmHWM")
    return f"{pairs:,}", duration(seconds), f"{peak:.0f}", f"{peak * 2**20 / pairs:.1f}"


def main():
    rows = (compare(title, *work) for title, work in WORK.items())
    table(["Work", "One thread", "Two", "Speed-up"], rows)
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        row = pool.submit(closure_memory, *LARGE_CLOSURE).result()
    table(["Pairs in a closure", "Time", "Peak MB of the process", "Bytes a pair"], [row])
