"""What writing, pulling and history cost, in CPU time: `python -m tests.bench.datoms`."""

import random
import time
from functools import partial
from itertools import chain, count

import eav

MILLION = 1_000_000
VERSIONS = 1000
FACTS = 1000


def seconds(work, repeats=1):
    """The time of one call: of a single one, or else in the best of five rounds."""
    rounds = []
    for _ in range(1 if repeats == 1 else 5):
        start = time.process_time()
        for _ in range(repeats):
            work()
        rounds.append((time.process_time() - start) / repeats)
    return min(rounds)


def loading(rng):
    people = MILLION // 5
    edges = {name: [rng.randrange(people) for _ in range(MILLION)] for name in ("db/id", "edge")}
    with eav.connect() as db:
        yield "load a million integer edges", f"{seconds(lambda: db.load(edges)):.2f} s"
    rows = []
    for e in range(people):
        rows += [(e, "name", f"name{e}"), (e, "age", rng.randrange(90)), (e, "dept", f"d{e % 50}")]
        rows += [(e, "boss", rng.randrange(people)), (e, "score", rng.random())]
    with eav.connect() as db:
        yield "load a million rows of mixed types", f"{seconds(lambda: db.load(rows)):.2f} s"
        assert db.pull(7) == {a: v for e, a, v in rows[35:40]}
        ids = count()
        each = seconds(lambda: db.transact([("add", next(ids), "age", -1)]), 500)
        yield "then transact one datom, without fsync", f"{each * 1e6:.0f} µs"
        entity = {f"a{k}": k if k % 2 else f"value {k}" for k in range(10)}
        [e] = db.transact([entity]).ids
        assert db.pull(e) == entity
        yield "then pull ten attributes", f"{seconds(lambda: db.pull(e), 2000) * 1e6:.0f} µs"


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
            one, many = (seconds(partial(read, db), 300) for db in (young, old))
            yield f"{name} with {VERSIONS} versions a fact, against one", f"{many / one:.2f} times"


if __name__ == "__main__":
    for work, figure in chain(loading(random.Random(0)), versions()):
        print(f"{work:55}{figure:>12}", flush=True)
