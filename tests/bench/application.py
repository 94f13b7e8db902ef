"""What an issue tracker asks of its database, beside SQLite with an index on every column."""

import csv
import json
import random
import sqlite3
from contextlib import closing
from datetime import datetime, timedelta
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory

import eav
from tests.bench.report import best_in_turns, duration, table, timed

ISSUES = 200_000
IMPORTED = 500_000
LEAST = 30e-6  # SQLite's time counts as at least this
COLUMNS = ("title", "created", "status", "project", "points")
STATUSES = ("open", "in progress", "in review", "done", "closed")
WORDS = [
    "Crash",
    "login",
    "Timeout",
    "export",
    "search",
    "Button",
    "page",
    "cache",
    "slow",
    "Missing",
    "wrong",
    "upload",
]
START = datetime(2020, 1, 1)
INSERT = "insert into issue values (?, ?, ?, ?, ?, ?)"


def issues(ids, rng):
    """Later issues have later times, but not strictly, as when several servers write."""
    for i in ids:
        title = f"{' '.join(rng.choices(WORDS, k=4))} {rng.getrandbits(24):x}"
        created = START + timedelta(seconds=600 * i + rng.randrange(6000))
        yield i, title, created, rng.choice(STATUSES), f"P{rng.randrange(200)}", rng.randrange(13)


def as_text(rows):
    return [tuple(str(v) if isinstance(v, datetime) else v for v in row) for row in rows]


def new_sqlite(path, rows):
    sql = sqlite3.connect(path)
    sql.execute("pragma journal_mode = wal")
    sql.execute("pragma synchronous = off")
    sql.execute(f"create table issue (id integer primary key, {', '.join(COLUMNS)})")
    sql.executemany(INSERT, rows)
    for column in COLUMNS:
        sql.execute(f"create index by_{column} on issue ({column})")
    sql.commit()
    return sql


def queries(middle):
    """Each has a name, our text, SQLite's, its parameters and how many calls to time at once."""
    yield (
        "Latest 20 with their titles",
        "(find ?d ?t) (where (?e :created ?d) (?e :title ?t)) (order (desc ?d)) (limit 20)",
        "select created, title from issue order by created desc, title limit 20",
        {},
        200,
    )
    yield (
        "Next page by key, with a filter",
        """(find ?d ?t) (where (?e :created ?d) (?e :title ?t) (?e :status "open") (< ?d last))
           (order (desc ?d)) (limit 20)""",
        """select created, title from issue where status = 'open' and created < :last
           order by created desc, title limit 20""",
        {"last": middle},
        100,
    )
    yield (
        "The same by a pair of keys, which parts ties",
        """(find ?d ?e) (where (?e :created ?d) (?e :status "open") (< [?d ?e] [last 7]))
           (order (desc ?d ?e)) (limit 20)""",
        """select created, id from issue where status = 'open' and (created, id) < (:last, 7)
           order by created desc, id desc limit 20""",
        {"last": middle},
        100,
    )
    yield (
        "The newest date",
        "(find (max ?d)) (where (_ :created ?d))",
        "select max(created) from issue",
        {},
        200,
    )
    yield (
        "One issue's five columns",
        """(find ?t ?d ?s ?p ?n)
           (where (e :title ?t) (e :created ?d) (e :status ?s) (e :project ?p) (e :points ?n))""",
        f"select {', '.join(COLUMNS)} from issue where id = :e",
        {"e": 77},
        200,
    )
    yield (
        "Case-insensitive substring over all titles",
        '(find ?e) (where (?e :title ?t) (str-includes (lower ?t) "timeout crash login"))',
        "select id from issue where title like '%timeout crash login%' order by id",
        {},
        1,
    )


def reading(db, sql):
    middle = START + timedelta(seconds=300 * ISSUES)
    for name, ours, theirs, params, calls in queries(middle):
        given = dict(zip(params, *as_text([params.values()])))
        works = [
            lambda ours=ours, params=params: db.query(ours, params).rows,
            lambda theirs=theirs, given=given: sql.execute(theirs, given).fetchall(),
        ]
        assert as_text(works[0]()) == works[1]() != [], name
        yield name, *best_in_turns(works, calls)


def pulling(db, sql):
    """SQLite's rows are made into the same dicts."""
    text = f"select {', '.join(COLUMNS)} from json_each(?) as j join issue on issue.id = j.value"
    for number, calls in ((20, 50), (1000, 2), (100_000, 1)):
        ids = random.Random(number).sample(range(ISSUES), number)
        works = [
            lambda ids=ids: db.pull_many(ids, list(COLUMNS)),
            lambda ids=ids: [
                dict(zip(COLUMNS, row)) for row in sql.execute(text, [json.dumps(ids)])
            ],
        ]
        assert [{**d, "created": str(d["created"])} for d in works[0]()] == works[1](), number
        yield f"Pull {number:,} issues by id, as dicts", *best_in_turns(works, calls, 3)


def writing(db, sql):
    """Beside SQLite with a write-ahead log, which is its fastest, and as `connect` leaves it."""
    for number, journal in enumerate(("wal", "delete")):
        sql.execute(f"pragma journal_mode = {journal}")
        first = ISSUES + 2500 * number
        yield f"Commit ten new entities, journal mode `{journal}`", *ten_at_a_time(db, sql, first)


def ten_at_a_time(db, sql, first):
    rows = list(issues(range(first, first + 2500), random.Random(first)))
    maps, texts = [dict(zip(COLUMNS, row[1:])) for row in rows], as_text(rows)
    ours, theirs = count(0, 10), count(0, 10)

    def transact():
        start = next(ours)
        db.transact(maps[start : start + 10])

    def insert():
        start = next(theirs)
        sql.executemany(INSERT, texts[start : start + 10])
        sql.commit()

    times = best_in_turns([transact, insert], 50)
    total = db.query("(find (sum ?n)) (where (?e :points ?n))").rows
    assert total == sql.execute("select sum(points) from issue").fetchall()
    return times


def importing(folder):
    path = folder / "issues.csv"
    with open(path, "w", newline="") as file:
        csv.writer(file).writerows([("id", *COLUMNS), *issues(range(IMPORTED), random.Random(2))])
    with open(path, newline="") as file:
        rows = csv.reader(file)
        next(rows)
        theirs, sql = timed(new_sqlite, folder / "imported.sqlite", rows)
    with closing(sql), eav.connect(folder / "imported.eav", sync=False) as db:
        ours, _ = timed(db.import_data, path)
        total = db.query("(find (sum ?n)) (where (?e :points ?n))").rows
        assert total == sql.execute("select sum(points) from issue").fetchall()
    yield f"Import a CSV of {IMPORTED:,} rows as entities", ours, theirs


def tracker(folder):
    rows = list(issues(range(ISSUES), random.Random(0)))
    db = eav.connect(folder / "tracker.eav", sync=False)
    db.load(dict(zip(("db/id", *COLUMNS), map(list, zip(*rows)))))
    sql = new_sqlite(folder / "tracker.sqlite", as_text(rows))
    sql.execute("analyze")  # Without it, SQLite sorts all open issues for each page.
    return db, sql


def measured(folder):
    db, sql = tracker(folder)
    with db, closing(sql):
        yield from reading(db, sql)
        yield from pulling(db, sql)
        yield from writing(db, sql)
    yield from importing(folder)


def main():
    with TemporaryDirectory() as folder:
        rows = (
            (name, duration(ours), duration(theirs), f"{ours / max(theirs, LEAST):.1f}")
            for name, ours, theirs in measured(Path(folder))
        )
        table([f"A tracker of {ISSUES:,} issues", "eavdb", "SQLite", "Ratio"], rows)
