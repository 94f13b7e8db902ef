"""Random commits of every kind, after each of which all that can be read is recorded."""

import os
import random
from contextlib import suppress

import pytest

import eav
from eav.datoms import feed
from eav.store.codec import ValueCodec
from eav.system import thresholds
from eavdb.maintenance.check import problems
from eavdb.maintenance.dump import dump
from eavdb.maintenance.restore import restore

pytestmark = pytest.mark.filterwarnings("ignore::eav.UsageWarning")

FUTURE = 2**52  # also beyond the integers that are their own words
TIMES = [10, 20, 30, 40, FUTURE, FUTURE + 10]
ENTITIES = (1, 2, 3)
DECLARATIONS = {
    "tag": [None, {"many": True}, {}],
    "city": [{}, {"unique": True}, None],
    "link": [{"ref": True, "many": True}, {"component": True}],
}


def facts_by_time(view):
    return {time: set(view.as_of(time).datoms().rows) for time in TIMES}


def everything(view):
    return {
        "now": view.datoms("aev").rows,
        "times": facts_by_time(view),
        "values": view.as_of(25).datoms("ave", "city", 1).rows,
        "backwards": view.as_of(35).datoms("ave", reverse=True, limit=3).rows,
        "pulled": view.pull_many(ENTITIES),
        "pulled then": [view.as_of(time).pull_many(ENTITIES) for time in (20, 35)],
        "history": view.history().rows,
        "one history": view.history(2, "tag").rows,
        "diff": view.diff(15, 35).rows,
        "schema": view.schema(),
        "query": view.query("(find ?e ?v) (where (?e :link ?x) (?x :tag ?v :at 25))").rows,
    }


def operation(rng):
    e, a, v = rng.choice(ENTITIES), rng.choice(list(DECLARATIONS)), rng.choice(ENTITIES)
    adds = [("add", e, a, v), {"db/id": e, a: v}] * 3
    return rng.choice([*adds, *[("retract", e, a, v)] * 3, ("retract", e, a), ("retract", e)])


def write(db, rng):
    at = rng.choice([None, *TIMES[:-1], 15])
    later = [time for time in TIMES if time > (at or FUTURE - 1)]
    until = rng.choice([None, None, "END", rng.choice(later), rng.choice(later)])
    return db.transact([operation(rng) for _ in range(rng.randint(1, 3))], at, until)


def change(db, rng):
    kind = rng.random()
    if kind < 0.1:
        a = rng.choice(list(DECLARATIONS))
        db.define({a: rng.choice(DECLARATIONS[a])})
    elif kind < 0.2:
        db.undo(rng.choice(db.commits()[-3:]))
    elif kind < 0.4:
        with db.transaction(meta={"n": rng.randrange(9)}):
            for _ in range(3):
                with suppress(eav.DataError):
                    write(db, rng)
    else:
        write(db, rng)


def fed(db, since):
    """The position now, and the facts added and removed since another."""
    with db._read() as txn:
        changes, codec = feed.changes(txn, since, feed.position(txn)), ValueCodec(txn.kv)
        sets = [{tuple(map(codec.value, row)) for row in c.rows()} for c in changes[1:3]]
        return changes.position, *sets


@pytest.fixture(params=range(40 if os.environ.get("EAV_SOAK") else 2))
def rng(request, monkeypatch):
    if request.param % 2:
        for name in ("FEW_TO_WRITE", "FEW_DATOMS", "FEW_VERSIONS", "LONG_HISTORY", "FEW_TO_SPLICE"):
            monkeypatch.setattr(thresholds, name, 1)
    return random.Random(request.param)


def test_known_at_repeats_what_was_read_after_each_commit(tmp_path, rng):
    path, seen = tmp_path / "a.eav", {}
    with eav.connect(path, sync=False) as db:
        db.define({a: options[0] for a, options in DECLARATIONS.items()})
        with db.as_of(30)._read() as txn:
            position, facts = feed.position(txn), set()
        for _ in range(30):
            with suppress(eav.DataError):
                change(db, rng)
            read = everything(db)
            assert seen.setdefault(db.commits()[-1].id, read) == read
            position, added, removed = fed(db.as_of(30), position)
            assert (added, removed) == (read["times"][30] - facts, facts - read["times"][30])
            facts = read["times"][30]
        commits = db.commits()

    def verify(path, ids):
        assert problems(path) == []
        with eav.connect(path, sync=False) as db:
            assert db.commits() == commits
            for commit in ids:
                assert everything(db.known_at(commit)) == seen[commit]
            db.compact()

    ids = list(seen)
    verify(path, ids)
    verify(path, ids[::4])
    dump(path, tmp_path / "a.dump")
    restore(tmp_path / "a.dump", tmp_path / "b.eav")
    verify(tmp_path / "b.eav", ids[1::4])


def test_a_bounded_write_changes_just_its_stretch_and_undo_restores_it(db, rng):
    db.define({"city": {}, "link": {"component": True}})
    for _ in range(25):
        before, operations = facts_by_time(db), [operation(rng)]
        if len(operations[0]) == 2 and type(operations[0]) is tuple:
            continue  # It also retracts what are its components at other times of the stretch.
        at = rng.choice(TIMES[:-1])
        until = rng.choice([None, 2**63 - 1, *(time for time in TIMES if time > at)])
        views = {time: db.as_of(time).with_(operations, until=time + 1) for time in TIMES}
        report = db.transact(operations, at, until)
        if until is not None:
            inside = {t: applied(before[t], operations[0]) for t in TIMES if at <= t < until}
            assert facts_by_time(db) == before | inside
            assert all(set(views[t].datoms().rows) == facts for t, facts in inside.items())
        if rng.random() < 0.4:
            db.undo(report)
            assert facts_by_time(db) == before


def applied(facts, operation):
    if isinstance(operation, dict):
        (_, e), (a, v) = operation.items()
        return {fact for fact in facts if fact[:2] != (e, a)} | {(e, a, v)}
    verb, *given = operation
    if verb == "retract":
        return {fact for fact in facts if list(fact[: len(given)]) != given}
    kept = {fact for fact in facts if given[1] == "tag" or list(fact[:2]) != given[:2]}
    return kept | {tuple(given)}


def test_erasure_reaches_every_commit(db, rng):
    db.define({"city": {}, "link": {"ref": True, "many": True}})
    for _ in range(20):
        write(db, rng)

    def spared(rows):
        return [row for row in rows if row[0] != 2 and row[1:3] != ("link", 2)]

    commits = db.commits()
    known = {c.id: facts_by_time(db.known_at(c)) for c in commits[::3]}
    db.erase(2)
    assert [c.datoms for c in db.commits()[:-1]] == [spared(c.datoms) for c in commits]
    for commit, facts in known.items():
        view = db.known_at(commit)
        assert facts_by_time(view) == {time: set(spared(facts[time])) for time in TIMES}
        assert view.history().rows == spared(view.history().rows)
