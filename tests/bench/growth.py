"""The same work on one million datoms and on ten million, each size in a process of its own."""

from concurrent.futures import ProcessPoolExecutor
from itertools import count
from multiprocessing import get_context

import numpy as np

import eav
from tests.bench.report import best, duration, forget_peak, megabytes, table, timed

SIZES = (10**6, 10**7)
LARGE = {
    "Reachable from one node": """
        (rule (r ?b) (1 :edge ?b)) (rule (r ?c) (r ?b) (?b :edge ?c))
        (find (count ?b)) (where (r ?b))""",
    "Nodes of each degree": """
        (rule (degree ?a (count ?b)) (?a :edge ?b)) (find ?n (count ?a)) (where (degree ?a ?n))""",
    "Triangles": "(find (count ?a)) (where (?a :edge ?b) (?b :edge ?c) (?c :edge ?a))",
}


def measure(size):
    """By title, the time of each piece of work and, for a large one, the memory that it added."""
    rng, nodes, figures = np.random.default_rng(1), size // 5, {}
    edges = {"e": rng.integers(nodes, size=size), "a": "edge", "v": rng.integers(nodes, size=size)}
    ids = (n * 7919 % nodes for n in count())

    def large(title, work, *args):
        forget_peak()
        before = megabytes("VmRSS")
        figures[title] = timed(work, *args)[0], megabytes("VmHWM") - before

    with eav.connect() as db:
        large("Bulk load", db.load, edges)
        for title, text in LARGE.items():
            large(title, db.query, text)

        def read():
            return db.query("(find ?b) (where (?a :edge ?b))", {"a": next(ids)}).rows

        def write():
            db.transact([("add", next(ids), "edge", next(ids))])

        def write_and_join():
            write()
            return db.query("(find ?c) (where (?a :edge ?b) (?b :edge ?c))", {"a": next(ids)}).rows

        small = {
            "Point read": read,
            "Commit of one datom": write,
            "A commit, then two hops": write_and_join,
        }
        figures.update((title, (best(work, calls=500), None)) for title, work in small.items())
    return figures


def main():
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        few, many = pool.map(measure, SIZES)
    rows = [
        (
            title,
            duration(seconds),
            duration(many[title][0]),
            f"{many[title][0] / seconds:.1f}",
            "" if memory is None else f"{memory:.0f} / {many[title][1]:.0f}",
        )
        for title, (seconds, memory) in few.items()
    ]
    table(["Work", "1 million datoms", "10 million", "Ratio", "MB added"], rows)
