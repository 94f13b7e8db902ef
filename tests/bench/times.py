"""What dates and datetimes cost beside integers, and counting by month beside SQLite."""

import sqlite3
from contextlib import closing
from datetime import UTC, datetime, timedelta
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa

import cozoscript
import eav
from tests.bench.report import best_in_turns, duration, table

ROWS = 200_000
START = datetime(2020, 1, 1)
QUERIES = {
    "Count a range": "(find (count ?e)) (where (?e :t ?t) (>= ?t low) (< ?t high))",
    "A range, as rows": "(find ?e ?t) (where (?e :t ?t) (>= ?t low) (< ?t high))",
    "Order all": "(find ?e ?t) (where (?e :t ?t)) (order (desc ?t))",
    "Latest 20": "(find ?e ?t) (where (?e :t ?t)) (order (desc ?t)) (limit 20)",
    "Group by the value": "(find ?t (count ?e)) (where (?e :t ?t))",
    "Greatest of each group": "(find ?g (max ?t)) (where (?e :t ?t) (?e :group ?g))",
}
TABLES = {"lists": list, "numpy": None, "pandas": pd.Series, "Arrow": pa.array}


def kinds():
    """Each has its values, the integers that they stand for, and its numpy type."""
    micros = np.random.default_rng(0).integers(0, 5 * 365 * 86_400 * 10**6, ROWS).tolist()
    days = [n // (86_400 * 10**6) for n in micros]
    moments = [START + timedelta(microseconds=n) for n in micros]
    yield "Dates", [moment.date() for moment in moments], days, "M8[D]"
    yield "Datetimes", moments, micros, "M8[us]"
    yield "Datetimes with a zone", [moment.replace(tzinfo=UTC) for moment in moments], micros, None


def loaded(column):
    db = eav.connect()
    db.load({"e": np.arange(ROWS), "a": "t", "v": column})
    return db


def row(name, works, calls=1):
    ours, theirs = best_in_turns(works, calls, rounds=3)
    return name, duration(ours), duration(theirs), f"{ours / theirs:.1f}"


def querying(times, integers):
    with loaded(times) as of_times, loaded(integers) as of_integers:
        integer_of = dict(zip(times, integers))
        low, high = sorted(times)[ROWS // 4 :: ROWS // 2]
        for db in (of_times, of_integers):
            db.load({"e": np.arange(ROWS), "a": "group", "v": np.arange(ROWS) % 100})
        for name, text in QUERIES.items():
            limits = {"low": low, "high": high} if " low" in text else {}
            whole = {key: integer_of[limit] for key, limit in limits.items()}
            works = [
                lambda text=text, limits=limits: of_times.query(text, limits).rows,
                lambda text=text, whole=whole: of_integers.query(text, whole).rows,
            ]
            assert [tuple(integer_of.get(v, v) for v in r) for r in works[0]()] == works[1]() != []
            yield row(name, works, 100 if "limit" in text else 1)


def loading(times, integers, dtype):
    for name, make in TABLES.items():
        if make or dtype:
            columns = (
                [make(times), make(integers)]
                if make
                else [np.array(times, dtype), np.array(integers)]
            )
            yield row(f"Load from {name}", [lambda c=c: loaded(c).close() for c in columns])
    frames = [pd.DataFrame({"t": column}) for column in (times, integers)]
    yield row("Import a data frame", [lambda frame=frame: imported(frame) for frame in frames])
    tables = [list(map(list, enumerate(column))) for column in (times, integers)]
    types = [type(times[0]).__name__.title().replace("time", "Time"), "Int"]
    yield row("`import_relations` from lists", list(map(partial, [related] * 2, types, tables)))


def related(type, rows):
    with closing(cozoscript.Client(dataframe=False)) as client:
        client.run(f":create event {{id: Int => t: {type}}}")
        client.import_relations({"event": {"headers": ["id", "t"], "rows": rows}})
        assert client.run("?[t] := *event[7, t]")["rows"] == [rows[7][1:]]


def imported(frame):
    with eav.connect() as db:
        assert db.import_data(frame).rows == ROWS


def by_month(times):
    with loaded(times) as db, closing(sqlite3.connect(":memory:")) as sql:
        sql.execute("create table event (t)")
        sql.executemany("insert into event values (?)", ((time.isoformat(),) for time in times))
        sql.execute("create index by_time on event (t)")
        ours = "(find ?y ?m (count ?e)) (where (?e :t ?t) (= ?y (year ?t)) (= ?m (month ?t)))"
        theirs = "select substr(t, 1, 7) as month, count(*) from event group by month"
        works = [lambda: db.query(ours).rows, lambda: sql.execute(theirs).fetchall()]
        assert [(f"{year}-{month:02}", n) for year, month, n in works[0]()] == works[1]()
        yield row("Count by month, beside SQLite", works)


def main():
    for name, times, integers, dtype in kinds():
        rows = [*querying(times, integers), *loading(times, integers, dtype), *by_month(times)]
        table([f"{name}, {ROWS:,} rows", "Times", "Integers", "Ratio"], rows)
