"""What importing a million rows of CSV costs, beside SQLite with the same lookups indexed."""

import csv
import random
import sqlite3
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory
from time import process_time

import eav
from tests.bench.report import duration, table

ROWS = 1_000_000
PEOPLE = "create table t (id integer primary key, name text, city text, score real, boss integer)"
CASES = {  # the file, our options and sum, and the statements before and after SQLite's inserts
    "five columns as a relation": (
        "people.csv",
        {"relation": "t", "key": "id"},
        "?[sum(boss)] := *t{id, boss}",
        [PEOPLE],
    ),
    "five columns as entities, with a key and a reference": (
        "people.csv",
        {"key": "id", "refs": "boss"},
        "?[sum(id)] := *datoms[e, 'boss', boss], *datoms[boss, 'id', id]",
        [PEOPLE, *(f"create index by_{c} on t ({c})" for c in ("name", "city", "score", "boss"))],
    ),
    "edges": (
        "edges.csv",
        {"edges": "boss"},
        "?[sum(boss)] := *datoms[e, 'boss', boss]",
        ["create table t (id integer primary key, boss integer)", "create index b on t (boss)"],
    ),
}


def write_files(folder):
    rng = random.Random(1)
    with open(folder / "people.csv", "w") as people, open(folder / "edges.csv", "w") as edges:
        people.write("id,name,city,score,boss\n")
        edges.write("id,boss\n")
        for i in range(ROWS):
            name, city, boss = rng.getrandbits(40), rng.randrange(1000), rng.randrange(ROWS)
            people.write(f"{i},user{name:x},city{city},{rng.random() * 1000:.2f},{boss}\n")
            edges.write(f"{i},{boss}\n")


def in_sqlite(path, create, *indices):
    with closing(sqlite3.connect(path.with_suffix(".sqlite"))) as db, open(path) as file:
        start, rows = process_time(), csv.reader(file)
        db.execute(create)
        db.executemany(f"insert into t values ({','.join('?' * len(next(rows)))})", rows)
        for statement in indices:
            db.execute(statement)
        db.commit()
        seconds, [total] = process_time() - start, db.execute("select sum(boss) from t").fetchone()
    path.with_suffix(".sqlite").unlink()
    return seconds, total


def measured(folder):
    for name, (file, options, query, statements) in CASES.items():
        theirs, total = in_sqlite(folder / file, *statements)
        with eav.connect() as db:
            start = process_time()
            db.import_data(folder / file, **options)
            ours = process_time() - start
            assert db.run(query).rows == [(total,)]
        yield name, duration(ours), duration(theirs), f"{ours / theirs:.1f}"


def main():
    with TemporaryDirectory() as folder:
        write_files(Path(folder))
        table(["A million rows, CPU time", "eavdb", "SQLite", "Ratio"], measured(Path(folder)))
