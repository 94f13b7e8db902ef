"""Several attributes of one entity are one seek, with the answers of separate joins."""

import pytest

from eav.store.lmdb_map import LmdbMap
from lang.plan.scope import Settings

FACTS = [(0, "to", 1), (1, "to", 0), (1, "to", 2), (2, "to", 3), (1, "n", "a"), (1, "n", "b")]


@pytest.mark.parametrize(
    "where",
    [
        "(1 :to ?a) (1 :n ?b)",
        "(0 :to ?e) (?e :to ?a) (?e :n ?b)",
        "(0 :to ?e) (?e :to ?a) (?a :to ?b)",
        "(in ?e [0 1 2]) (?e :to ?a) (?e :to ?b)",
        "(1 :to ?a) (2 :to ?b)",
        "(in ?e [1 0 1]) (?e :to ?a) (?e :n ?c) (?e :to ?d) (?e :n ?f) (= ?b [?c ?d ?f])",
        "(9 :many ?e) (?e :to ?a) (?e :n ?c) (= ?b [?e ?c])",
        "(1 :to ?a :at 15) (1 :to ?b)",
        "(9 :to ?a) (9 :many ?b)",
    ],
)
def test_tuples_and_columns_agree(db, where):
    db.load([*FACTS, (9, "to", 1), *[(9, "many", i) for i in range(200)]], at=10)
    db.transact([("retract", 1, "to", 0)], at=20)
    found = db.query(f"(find ?a ?b) (where {where})").rows
    db._evaluator.settings = Settings(few=0)
    db._evaluator.forget_plans()
    assert found == db.query(f"(find ?a ?b) (where {where})").rows != []


def test_the_entity_is_sought_once(db, monkeypatch):
    db.load({"db/id": range(1000), **{name: range(1000) for name in "abc"}})
    text = "(find ?a ?b ?c) (where (e :a ?a) (e :b ?b) (e :c ?c))"
    db.query(text, {"e": 1})
    seeks, seek = [], LmdbMap.seek
    monkeypatch.setattr(LmdbMap, "seek", lambda *args: seeks.append(args) or seek(*args))
    assert db.query(text, {"e": 7}).rows == [(7, 7, 7)]
    assert len(seeks) == 1
    text = "(find ?a ?b ?c) (where (in ?e es) (?e :a ?a) (?e :b ?b) (?e :c ?c))"
    db.query(text, {"es": [1, 2]})
    seeks.clear()
    assert db.query(text, {"es": [7, 7]}).rows == [(7, 7, 7)]
    assert len(seeks) == 1
