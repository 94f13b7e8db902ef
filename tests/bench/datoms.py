"""What writing, pulling and history cost."""

import random
from functools import partial
from itertools import chain, count

import eav
from tests.bench.report import best, best_in_turns, duration, table, timed

MILLION = 1_000_000
VERSIONS = 1000
FACTS = 1000


def loading(rng):
    people = MILLION // 5
    edges = {name: [rng.randrange(people) for _ in range(MILLION)] for name in ("db/id", "edge")}
    with eav.connect() as db:
        yield "load a million integer edges from lists", duration(timed(db.load, edges)[0])
    rows = []
    for e in range(people):
        rows += [(e, "name", f"name{e}"), (e, "age", rng.randrange(90)), (e, "dept", f"d{e % 50}")]
        rows += [(e, "boss", rng.randrange(people)), (e, "score", rng.random())]
    with eav.connect() as db:
        yield "load a million datoms of mixed types from rows", duration(timed(db.load, rows)[0])
        assert db.pull(7) == {a: v for e, a, v in rows[35:40]}
        ids = count()
        each = best(lambda: db.transact([("add", next(ids), "age", -1)]), 500)
        yield "then transact one datom, without fsync", duration(each)
        entity = {f"a{k}": k if k % 2 else f"value {k}" for k in range(10)}
        [e] = db.transact([entity]).ids
        assert db.pull(e) == entity
        yield "then pull ten attributes", duration(best(lambda: db.pull(e), 2000))


def versions():
    reads = {
        "scan": lambda db: db.query("(find ?e ?v) (where (?e :n ?v))").rows,
        "point query": lambda db: db.query("(find ?v) (where (7 :n ?v))").rows,
        "pull": lambda db: db.pull(7),
    }
    with eav.connect() as young, eav.connect() as old:
        for db, first in ((young, VERSIONS - 1), (old, 0)):
            db.define({"n": {}})
            for version in range(first, VERSIONS):
                db.load({"db/id": range(FACTS), "n": range(version, version + FACTS)})
        for name, read in reads.items():
            assert read(young) == read(old)
            one, many = best_in_turns([partial(read, young), partial(read, old)], 300)
            yield f"{name} with {VERSIONS} versions a fact, against one", f"{many / one:.2f} times"


def main():
    rows = chain(loading(random.Random(0)), versions())
    table(["Work", "Cost"], ((work[0].upper() + work[1:], cost) for work, cost in rows))
