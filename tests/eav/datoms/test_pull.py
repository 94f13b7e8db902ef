import json
import random
from datetime import date
from itertools import pairwise

import pytest

import eav


@pytest.fixture
def staff(db):
    db.transact([("add", 1, "name", "Ann"), ("add", 1, "_id", 7)])
    db.define({"boss": {"ref": True}, "skill": {"many": True}, "home": {"component": True}})
    db.transact(
        [
            {
                "db/id": 2,
                "boss": 1,
                "name": "Bo",
                "skill": ["z", "a"],
                "home": {"db/id": 9, "n": 1},
            },
            {"db/id": 3, "name": "Cy", "boss": 2, "skill": ["m"], "tag": ["b", "a"]},
        ]
    )
    return db


CASES = [
    (2, None, {"name": "Bo", "boss": 1, "skill": ["a", "z"], "home": {"n": 1}}),
    (3, "[*]", {"name": "Cy", "boss": 2, "skill": ["m"], "tag": ["a", "b"]}),
    (3, "[tag :name nothing]", {"tag": ["a", "b"], "name": "Cy"}),
    (2, "[name {boss [name]}]", {"name": "Bo", "boss": {"name": "Ann"}}),
    (2, ["name", {"boss": ["db/id"]}], {"name": "Bo", "boss": {"db/id": 1}}),
    (
        1,
        "[{_boss [name]} * db/id]",
        {"db/id": 1, "name": "Ann", "_id": 7, "_boss": [{"name": "Bo"}]},
    ),
    (1, "[_boss _id]", {"_boss": [2], "_id": 7}),
    (9, "[_home]", {"_home": 2}),
    (3, "[name {boss ...}]", {"name": "Cy", "boss": {"name": "Bo", "boss": {"name": "Ann"}}}),
    (3, ["name", {"boss": 1}], {"name": "Cy", "boss": {"name": "Bo"}}),
    (1, [{"_boss": ...}], {"_boss": [{"_boss": [{}]}]}),
    (
        2,
        '[(skill :limit 1) (age :default 0) (name :as "n")]',
        {"skill": ["a"], "age": 0, "n": "Bo"},
    ),
    (2, [("age", {"default": None, "as": "years"})], {"years": None}),
    (2, "[{(boss :as chief) [name]}]", {"chief": {"name": "Ann"}}),
    (404, None, {}),
]


@pytest.mark.parametrize(("entity", "pattern", "expected"), CASES)
def test_patterns(staff, entity, pattern, expected):
    assert json.dumps(staff.pull(entity, pattern)) == json.dumps(expected)
    assert staff.pull_many([entity] * 20, pattern) == [expected] * 20


def test_pull_inside_find(staff):
    result = staff.query("(find ?b (pull ?e [name {boss [name]}])) (where (?e :boss ?b))")
    assert result.rows == [
        (1, {"name": "Bo", "boss": {"name": "Ann"}}),
        (2, {"name": "Cy", "boss": {"name": "Bo"}}),
    ]
    assert staff.query("(find (pull ?e [*])) (where (?e :boss 3))").rows == []


def test_a_cycle_ends_at_the_id(db):
    db.load([(1, "next", 2), (2, "next", 1)])
    assert db.pull(1, "[db/id {next ...}]") == {
        "db/id": 1,
        "next": {"db/id": 2, "next": {"db/id": 1}},
    }
    db.define({"next": {"component": True}})
    assert db.pull(1) == {"next": {"next": {"db/id": 1}}}


def test_a_diamond_is_not_a_cycle(db):
    db.load([(1, "to", 2), (1, "to", 3), (2, "to", 4), (3, "to", 4), (4, "name", "end")])
    assert db.pull(1, "[name {to ...}]") == {"to": [{"to": {"name": "end"}}] * 2}


def test_interleaved_cycles_of_two_attributes_end(db):
    db.load([(x, a, y) for x in range(25) for y in range(25) for a in ("friend", "enemy")])
    text = json.dumps(db.pull(0, "[db/id {friend ... enemy ...}]"))
    assert text.count('"friend"') == 25


def test_a_deep_chain(db):
    db.load({"db/id": range(20_000), "next": range(1, 20_001)})
    pulled, depth = db.pull(0, "[{next ...}]"), 0
    while "next" in pulled:
        pulled, depth = pulled["next"], depth + 1
    assert depth == 20_000


def test_the_roots_of_one_call_share_a_chain(db):
    db.load({"db/id": range(5000), "next": range(1, 5001)})
    pulled = db.pull_many(range(5000), "[db/id {next ...}]")
    assert pulled[4997] == db.pull(4997, "[db/id {next ...}]")
    assert all(near["next"]["next"] is far["next"] for near, far in pairwise(pulled))


@pytest.mark.parametrize(
    "pattern", ["[*]", "[name {to [name _to {to [*]}]}]", "[name {to 2}]", "[db/id {to ...}]"]
)
@pytest.mark.parametrize("time", [1, 2])
def test_batches_agree_with_single_pulls(db, pattern, time):
    rng = random.Random(0)
    for at in (1, 2):
        maps = [
            {"db/id": e, "name": f"n{rng.random()}", "to": rng.sample(range(60), e % 3)}
            for e in range(50)
        ]
        db.transact([*maps, {"db/id": 0, "to": list(range(200))}], at=at)
    view = db.as_of(time)
    assert view.pull_many(range(60), pattern) == [view.pull(e, pattern) for e in range(60)]


@pytest.mark.parametrize(
    ("pattern", "message"),
    [
        ("name", "expected a list of attributes"),
        ("[name", "never closed|not closed|closing"),
        ([5], "expected a name"),
        ([{"boss": 0}], "at least 1"),
        ([{"boss": "name"}], "expected a list of attributes"),
        ([{"*": ["name"]}], "cannot have a pattern"),
        ("[boss [name age]]", "to nest, write"),
        ("[(name :limt 1)]", "did you mean limit"),
        ("[(name :limit -1)]", "must be a count"),
    ],
)
def test_bad_patterns(db, pattern, message):
    with pytest.raises(eav.QueryError, match=message):
        db.pull(1, pattern)


@pytest.mark.parametrize(
    "pattern",
    [
        "[* db/id _owner]",
        "[* {owner [* {_owner [db/id]}]}]",
        '[(age :default [0]) (tag :limit 1) (any :limit 1) (name :as "age") nothing]',
        '[* (name :as "age")]',
        "[{(_owner :limit 2) [name when]} {box [name]}]",
        "[name box]",
    ],
)
@pytest.mark.parametrize("count", [8, 300])
def test_pulling_by_the_column_gives_the_same_dicts_in_the_same_order(db, pattern, count):
    rng = random.Random(count)
    db.define({"tag": {"many": True}, "owner": {"ref": True}, "box": {"component": True}})
    makers = {
        "name": lambda: f"n{rng.randrange(99)}",
        "age": lambda: rng.randrange(9),
        "tag": lambda: rng.sample(["z", "b", "m", "a"], 2),
        "any": lambda: rng.sample([2.5, "x", 1, -3.5, True], rng.randrange(1, 3)),
        "owner": lambda: rng.randrange(count),
        "when": lambda: date(2026, 1, rng.randrange(1, 9)),
    }
    some = [[name for name in makers if rng.random() < 0.7] for _ in range(count)]
    db.transact([{"db/id": e, "n": e, **{a: makers[a]() for a in some[e]}} for e in range(count)])
    if "box" in pattern:
        db.transact([{"db/id": 1, "box": 2}, {"db/id": 2, "box": 1}])
    entities = [1, 1, "nobody", *rng.sample(range(count), count)]
    pulled = db.pull_many(entities, pattern)
    assert repr(pulled) == repr([db.pull(e, pattern) for e in entities])
    assert pulled[0] is not pulled[1]
