from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from functools import partial
from itertools import count
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Event, Thread

import numpy as np

import cozoscript
import eav
from eav.system.memory import memory_in_use
from tests.bench.report import best, duration, table, timed

SIZES = (10**6, 10**7)
LARGE = {
    "Reachable from one node": """
        (rule (r ?b) (1 :edge ?b)) (rule (r ?c) (r ?b) (?b :edge ?c))
        (find (count ?b)) (where (r ?b))""",
    "Nodes of each degree": """
        (rule (degree ?a (count ?b)) (?a :edge ?b)) (find ?n (count ?a)) (where (degree ?a ?n))""",
    "Triangles": "(find (count ?a)) (where (?a :edge ?b) (?b :edge ?c) (?c :edge ?a))",
}


def watched(work, *args):
    """The time of some work, and the MB that it added at its peak."""
    sizes, done = [memory_in_use()], Event()

    def watch():
        while not done.wait(0.005):
            sizes.append(memory_in_use())

    watcher = Thread(target=watch)
    watcher.start()
    try:
        seconds = timed(work, *args)[0]
    finally:
        done.set()
        watcher.join()
    return seconds, (max(sizes) - sizes[0]) / 2**20


def graph(path, size):
    """By title, the time of each piece of work and, for a large one, the memory that it added."""
    rng, nodes = np.random.default_rng(1), size // 5
    edges = {"e": rng.integers(nodes, size=size), "a": "edge", "v": rng.integers(nodes, size=size)}
    ids = (n * 7919 % nodes for n in count())
    with eav.connect(path, sync=False) as db:
        figures = {"Bulk load": watched(db.load, edges)}
        figures |= {title: watched(db.query, text) for title, text in LARGE.items()}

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


def names(size):
    """Different strings in no order."""
    return (f"user-{n * 7919 % size}" for n in range(size))


def generated(path, size):
    with eav.connect(path, sync=False) as db:
        figures = watched(db.load, ((n, "name", name) for n, name in enumerate(names(size))))
        assert db.query("(find (count ?n)) (where (_ :name ?n))").rows == [(size,)]
    return {"`load` from a generator, with a string in each row": figures}


def imported(path, size):
    with (csv := path.with_suffix(".csv")).open("w") as file:
        file.write("name\n")
        file.writelines(f"{name}\n" for name in names(size))
    with eav.connect(path, sync=False) as db:
        figures = watched(db.import_data, csv)
        assert db.query("(find (count ?n)) (where (_ :name ?n))").rows == [(size,)]
    return {"Import a CSV of strings as entities": figures}


def related(path, size):
    accounts = {"headers": ["name", "balance"], "rows": zip(names(size), count())}
    with closing(cozoscript.Client("lmdb", path, {"sync": False}, dataframe=False)) as client:
        client.run(":create account {name: String => balance: Int}")
        figures = watched(client.import_relations, {"account": accounts})
        assert client.run("?[count(name)] := *account{name}")["rows"] == [[size]]
    return {"`import_relations`, with a string in each row": figures}


def measure(work, size):
    """The figures of some work, and the MB of the file that it leaves."""
    with TemporaryDirectory() as folder:
        work(Path(folder, "warm.eav"), 1000)
        figures = work(path := Path(folder, "growth.eav"), size)
        return figures, path.stat().st_size / 2**20


def compare(work):
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        (few, small_file), (many, large_file) = pool.map(partial(measure, work), SIZES)
    for number, (title, (seconds, memory)) in enumerate(few.items()):
        yield (
            title,
            duration(seconds),
            duration(many[title][0]),
            f"{many[title][0] / seconds:.1f}",
            "" if memory is None else f"{memory:.0f} / {many[title][1]:.0f}",
            "" if number else f"{small_file:.0f} / {large_file:.0f}",
        )


def main(part="graph"):
    work = {"graph": graph, "load": generated, "csv": imported, "relations": related}[part]
    headers = ["Work", "1 million rows", "10 million", "Ratio", "MB added", "MB of the file"]
    table(headers, compare(work))
