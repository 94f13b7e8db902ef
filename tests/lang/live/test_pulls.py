"""A live query that pulls is right under random writes, and pulls only what those can reach."""

import os
import random
from collections import Counter

import pytest

STEPS = 500 if os.environ.get("EAV_SOAK") else 20
QUERIES = [
    "(find (pull ?e [name {boss [name]}])) (where (?e :tag _))",
    "(find ?t (pull ?e [name {_boss ...}])) (where (?e :tag ?t))",
    "(find (pull ?e [*])) (where (?e :boss _))",
    "(find (pull ?e [part {boss 2}]) (pull ?b [tag _part])) (where (?e :boss ?b))",
    "(find (pull ?e [name])) (where (?e :name ?n)) (order-by ?n) (limit 3)",
    "(find (pull ?e [db/id tag])) (where (?e :name ?n)) (order-by ?n)",
]


@pytest.fixture
def db(db):
    db.define({"name": {}, "tag": {"many": True}, "boss": {"ref": True}})
    db.define({"part": {"ref": True, "component": True}})
    return db


@pytest.mark.parametrize("text", QUERIES)
def test_it_agrees_with_pulling_again(db, text):
    rng = random.Random(text)

    def fact():
        attribute = rng.choice(["name", "tag", "boss", "part"])
        return "add", rng.randrange(6), attribute, rng.randrange(6)

    for _ in range(16):
        db.transact([fact()])
    live, changed = db.live(text), 0
    reported = Counter(map(repr, live.rows))
    for _ in range(STEPS):
        for _ in range(rng.choice([1, 1, 3])):
            held = db.datoms().rows
            db.transact(
                [("retract", *rng.choice(held)) if rng.random() < len(held) / 40 else fact()]
            )
            assert rng.random() < 0.5 or live.rows == db.query(text).rows
        change, now = live.changes(), Counter(map(repr, db.query(text)))
        assert Counter(map(repr, change.added)) == now - reported
        assert Counter(map(repr, change.removed)) == reported - now
        changed, reported = changed + bool(change), now
    assert changed > 2


def test_only_the_entities_that_a_change_reaches_are_pulled(db, rows_read):
    db.transact([{"db/id": n, "name": f"n{n}", "tag": 1, "boss": n // 2} for n in range(1, 400)])
    live = db.live(QUERIES[0])
    db.transact([("add", 100, "name", "Ada")])
    change, read = rows_read(live.changes)
    assert [row["name"] for (row,) in change.added] == ["Ada", "n200", "n201"]
    assert read < 40


def test_a_lookup_ref_in_a_row_follows_its_entity(db):
    db.define({"email": {"unique": True}})
    db.transact([{"db/id": 1, "name": "Ada", "email": "a"}, {"db/id": 2, "name": "Bo"}])
    db.transact([("add", 3, "note", ["email", "a"])])
    live = db.live(text := "(find (pull ?who [name])) (where (_ :note ?who))")
    db.transact([("retract", 1, "email", "a"), ("add", 2, "email", "a")])
    assert live.rows == db.query(text).rows == [({"name": "Bo"},)]


def test_a_caller_may_change_the_rows_that_it_is_given(db):
    db.transact([{"db/id": 1, "name": "Ada", "tag": ["a"]}])
    live = db.live(text := "(find (pull ?e [name tag]) ?all) (where (?e :name ?n) (= ?all [?n]))")
    for name in "Bo", "Cy":
        [(pulled, names)] = live.rows
        pulled["tag"].append("mine")
        names.clear()
        assert live.rows == (before := db.query(text).rows)
        db.transact([("add", 1, "name", name)])
        change = live.changes()
        assert change.removed == before
        change.added[0][0]["label"] = "mine"
