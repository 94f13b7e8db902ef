"""Live queries: a commit and `changes()`, against the same commit and asking again."""

import gc
import random
import sys
import tracemalloc
from collections.abc import Callable
from functools import partial
from operator import attrgetter
from statistics import median
from types import FunctionType, ModuleType
from typing import NamedTuple

import numpy as np

import eav
from tests.bench.report import duration, table, timed

CODE = (type, ModuleType, FunctionType)
CLOSURE = """(rule (path ?a ?b) (?a :edge ?b))
             (rule (path ?a ?c) (path ?a ?b) (?b :edge ?c))"""
PAIRS = CLOSURE + "(find ?a ?b) (where (path ?a ?b))"
MAY_SEE = """(rule (within ?a ?b) (?a :in ?b))
             (rule (within ?a ?c) (within ?a ?b) (?b :in ?c))
             (rule (under ?a ?b) (?a :folder ?b))
             (rule (under ?a ?c) (under ?a ?b) (?b :folder ?c))
             (find ?user ?doc)
             (where (?user :kind "user") (within ?user ?group) (?group :reads ?folder)
                    (under ?doc ?folder) (not (?doc :hidden True)))"""


class Work(NamedTuple):
    """`make(db, rng, scale)` fills a database, and gives a function that makes the nth change."""

    title: str
    make: Callable
    text: str
    changes: int = 200


def toggling(db, facts):
    """Retracts a fact, and two changes later puts it back. A change says whether it retracted."""

    def change(n):
        fact = facts[n // 4 * 2 + n % 2]
        db.transact([("retract" if n % 4 < 2 else "add", *fact)])
        return n % 4 < 2

    return change


def load(db, facts):
    db.load(dict(zip("eav", map(list, zip(*facts)))))


def graph(nodes, edges):
    def make(db, rng, scale):
        size = int(nodes * scale)
        pairs = {(rng.randrange(size), rng.randrange(size)) for _ in range(int(edges * scale))}
        load(db, facts := [(a, "edge", b) for a, b in pairs])
        return toggling(db, rng.choices(facts, k=10_000))

    return make


def permissions(db, rng, scale):
    users, groups, folders, docs = (int(n * scale) for n in (10_000, 1000, 20_000, 150_000))
    members = [(f"u{u}", "in", f"g{rng.randrange(groups)}") for u in range(users) for _ in "ab"]
    facts = [(f"u{u}", "kind", "user") for u in range(users)]
    facts += [(f"g{g}", "in", f"g{g // 10}") for g in range(10, groups)]
    facts += [
        (f"g{g}", "reads", f"f{rng.randrange(folders // 10, folders)}") for g in range(groups)
    ]
    facts += [(f"f{f}", "folder", f"f{f // 10}") for f in range(10, folders)]
    facts += [(f"d{d}", "folder", f"f{rng.randrange(folders)}") for d in range(docs)]
    facts += [(f"d{d}", "hidden", True) for d in range(0, docs, 100)]
    load(db, members + facts)
    return toggling(db, rng.choices(members, k=10_000))


def events(db, rng, scale):
    size = int(1_000_000 * scale)
    rows = [[i, rng.randrange(1000), rng.randrange(10**6)] for i in range(size)]
    db.run("?[id, kind, n] <- $rows :create event {id => kind, n}", {"rows": rows})

    def change(n):
        row = {"id": rng.randrange(size), "kind": rng.randrange(1000), "n": rng.randrange(10**6)}
        db.run("?[id, kind, n] <- [[$id, $kind, $n]] :put event {id => kind, n}", row)

    return change


def ring(db, rng, scale):
    size = int(1000 * scale)
    load(db, [(i, "edge", (i + 1) % size) for i in range(size)])
    return lambda n: db.transact([("add" if n % 2 else "retract", 0, "edge", 1)])


def bulk(db, rng, scale):
    size = int(200_000 * scale)

    def change(n):
        load(db, [(rng.randrange(size), "edge", rng.randrange(size)) for _ in range(size)])

    load(db, [(0, "edge", b) for b in range(9)])
    change(0)
    return change


GROUPED = "?[kind, count(id), max(n)] := *event[id, kind, n]"
REACHED = CLOSURE + "(find ?b) (where (path 0 ?b))"
WORKS = [
    Work("Closure of 5,000 edges; one edge", graph(1000, 5000), PAIRS),
    Work("Reachable among a million edges; one edge", graph(200_000, 1_000_000), REACHED, 10_000),
    Work("What each user may see; one membership", permissions, MAY_SEE),
    Work("Count and max of a million rows; one write", events, GROUPED),
    Work("Cutting and mending a ring of 1,000", ring, PAIRS, 8),
    Work("Reachable; loading 200,000 edges", bulk, REACHED, 3),
]


def peak_memory(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def footprint(live, db):
    """The bytes of all that a live query refers to, and its connection does not."""
    shared = reachable(db, {})
    return sum(map(sys.getsizeof, reachable(live, shared).values()))


def reachable(root, excluded):
    found, waiting = {}, [root]
    while waiting:
        thing = waiting.pop()
        if id(thing) in found or id(thing) in excluded or isinstance(thing, CODE):
            continue
        found[id(thing)] = thing
        waiting += [thing.base] if isinstance(thing, np.ndarray) else gc.get_referents(thing)
    return found


def measure(work, scale):
    """Making tuples of the rows costs asking again the most, so it counts in one ratio only."""
    with eav.connect() as db:
        change = work.make(db, random.Random(1), scale)
        ask = partial(db.query if work.text.startswith("(") else db.run, work.text)
        asked = min(timed(ask)[0] for _ in range(3))
        started = min(timed(db.live, work.text)[0] for _ in range(2))
        live, kept, again, deleting = db.live(work.text), [], [], []
        kept_rows, again_rows = [], []
        changes = max(int(work.changes * scale), min(work.changes, 40))
        for n in range(changes):
            commit, has_deleted = timed(change, n)
            seconds, changed = timed(live.changes)
            kept.append(commit + seconds)
            kept_rows.append(kept[-1] + timed(attrgetter("added", "removed"), changed)[0])
            deleting += kept[-1:] * (has_deleted is True)
            if changes < 10 or not n % (changes // 4):
                seconds, result = timed(ask)
                again.append(commit + seconds)
                again_rows.append(again[-1] + timed(attrgetter("rows"), result)[0])
                del result
        memory = footprint(live, db) / peak_memory(ask)
        assert live.rows == ask().rows, work.title
    times = map(duration, (median(again), median(kept), max(kept)))
    ratios = [median(again) / median(some) if some else None for some in (kept, deleting)]
    ratios += [median(again_rows) / median(kept_rows), started / asked, memory]
    return work.title, f"{changes:,}", *times, *(f"{r:.3g}" if r else "" for r in ratios)


def unconcerned(queries):
    with eav.connect() as db:
        load(db, [(i, "edge", i + 1) for i in range(queries)])
        db.transact([("add", 0, "name", 0)])
        lives = [db.live("(find ?b) (where (?a :edge ?b))", {"a": i}) for i in range(queries)]
        commits = {
            "Another attribute": lambda n: [(-1, "name", n + 1)],
            "Another entity, with a new string": lambda n: [(-1, "edge", f"node {n}")],
            "100,000 datoms of another attribute": lambda n: [(e, "size", n) for e in range(10**5)],
        }
        for title, facts in commits.items():
            times = []
            for n in range(5):
                load(db, facts(n))
                times.append(timed(lambda: any(live.changes() for live in lives))[0])
            yield title, duration(median(times) / queries)


def report(works, scale):
    times = ["Asking again", "Live, median", "Live, worst"]
    ratios = ["Times as fast", "Deletions alone", "With the rows as tuples"]
    ratios += ["Start / query", "State / query's memory"]
    table(["Work", "Changes", *times, *ratios], (measure(work, scale) for work in works))


def main(scale=1.0):
    report(WORKS, scale)
    table(["1,000 live queries, and a commit to", "Each query"], unconcerned(1000))
