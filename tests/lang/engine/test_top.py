"""An order with a limit, `min` and `max` read an ordering from the right end and stop."""

import random
from datetime import UTC, date, datetime, timedelta
from itertools import product

import pytest

import eav
from eav.store import dictionary_index
from eav.store.runs import Run
from eav.system import thresholds
from eav.values.order import encode
from lang.plan.scope import Settings

N = 40_000
START = datetime(2026, 1, 1)
VALUES = {
    "integers": lambda rng: rng.randrange(-20, 20),
    "numbers": lambda rng: rng.choice([rng.randrange(-9, 9), rng.randrange(-9, 9) / 2, 2**60]),
    "strings": lambda rng: rng.choice(["", "x" * 250]) + "".join(rng.choices("abé", k=3)),
    "few strings": lambda rng: rng.choice(["open", "shut"]),
    "dates": lambda rng: date(2026, 1, rng.randrange(1, 29)),
    "times": lambda rng: datetime(2026, 1, 1, rng.randrange(9), tzinfo=rng.choice([None, UTC])),
    "anything": lambda rng: rng.choice([None, True, rng.random(), "a", [1], 3, -0.5, START]),
}


@pytest.fixture(scope="module")
def tracker():
    rng, ids = random.Random(0), list(range(N))
    columns = {
        "title": [f"t{i:06}" for i in rng.sample(ids, N)],
        "rank": rng.sample(ids, N),
        "status": rng.choices(["open", "shut"], k=N),
        "points": rng.choices(range(5), k=N),
        "project": rng.choices(range(4000), k=N),
    }
    with eav.connect() as db:
        created = [START + timedelta(minutes=rank) for rank in columns["rank"]]
        db.load({"db/id": ids, "created": created, **columns})
        create = f"?[id, {', '.join(columns)}] <- $r :create issue {{id => {', '.join(columns)}}}"
        db.run(create, {"r": list(map(list, zip(ids, *columns.values())))})
        db.run("::index create issue:by_rank {rank}")
        db.run("::index create issue:by_points {points, rank}")
        yield db


@pytest.mark.parametrize(
    "text",
    [
        "(find ?t ?d) (where (?e :created ?d) (?e :title ?t)) (order (desc ?d))",
        '(find ?t) (where (?e :rank ?r) (?e :title ?t) (?e :status "open")) (order ?r)',
        '(find ?t ?e) (where (?e :title ?t) (> ?t "t000100")) (order ?t)',
        '(find ?t ?e) (where (?e :title ?t) (< ?t "t030000")) (order (desc ?t))',
        "(find ?e ?p) (where (?e :points ?p)) (order (desc ?p ?e))",
        "(find ?e) (where (?e :status ?s) (?e :rank ?r)) (order (desc ?s) ?r)",
        "(find ?p ?r) (where (?e :points ?p) (?e :rank ?r) (> [?p ?r] [3 7])) (order ?p ?r)",
        """(find ?r ?e) (where (?e :rank ?r) (or (< ?r 900) (and (= ?r 900) (< ?e 5))))
           (order (desc ?r ?e))""",
        "(rule (r ?e ?v) (?e :rank ?v)) (find ?e) (where (r ?e ?v) (not (?e :rank 1))) (order ?v)",
        "(find ?v) (where (or (?e :rank ?v) (?e :project ?v)) (?e :title _)) (order (desc ?v))",
        "(find ?e) (where (?e :rank ?r) (?e :project 7)) (order ?r)",
        "(find ?s) (where (_ :status ?s)) (order ?s)",
        "(find ?p) (where (_ :points ?p)) (order (desc ?p))",
        """(rule (r ?e ?v) (?e :rank ?v) (?e :points 1))
           (rule (r ?e ?v) (?e :rank ?v) (?e :points 2))
           (find ?t) (where (r ?e ?v) (?e :title ?t)) (order (desc ?v))""",
        "?[id, title] := *issue{id, title} :order -id",
        "?[rank, title] := *issue{rank, title, status: 'open'} :order -rank",
        "?[rank, id] := *issue:by_rank{rank, id}, rank > 30000 :order rank",
        "?[rank, title] := *issue{rank, title, points}, points == 2 :order -rank",
    ],
)
def test_the_first_rows_cost_few_reads(tracker, rows_read, text):
    run, limit = (tracker.query, "(limit 20)") if text[0] == "(" else (tracker.run, ":limit 20")
    expected = run(text).rows[:20]
    for _ in range(2):
        found, read = rows_read(run, f"{text} {limit}")
        assert found.rows == expected
        assert read < N // 2


@pytest.mark.parametrize(
    "after",
    [
        "(> [?s ?e] [p i])",
        "(< [p i] [?s ?e])",
        "(or (> ?s p) (and (= ?s p) (> ?e i)))",
        "(>= ?s p) (or (> ?s p) (> ?e i))",
    ],
)
def test_a_page_seeks_its_second_key_within_a_long_tie(tracker, rows_read, after):
    text = "(find ?s ?e) (where (?e :points ?s) %s) (order ?s ?e)"
    every = tracker.query(text % "").rows
    for at in (N // 10, N // 2, sum(s < 3 for s, _ in every) - 3):
        last = dict(zip("pi", every[at]))
        found, read = rows_read(tracker.query, text % after + " (limit 9)", last)
        assert found.rows == every[at + 1 : at + 10]
        assert read < 6000


def test_an_index_after_an_equality_is_read_from_its_end(tracker, rows_read):
    text = "?[rank] := *issue{rank, points}, points = $p :order -rank :limit 3"
    found, read = rows_read(tracker.run, text, {"p": 2.0})
    assert found.rows == tracker.run(text.removesuffix(":limit 3"), {"p": 2}).rows[:3]
    assert read < N // 10


def test_a_filter_that_turns_out_selective_does_not_read_the_whole_ordering(tracker, rows_read):
    text = "(find ?e) (where (?e :rank ?r) (?e a v)) (order ?r) (limit 20)"
    for _ in range(2):
        assert len(tracker.query(text, {"a": "status", "v": "open"})) == 20
        found, read = rows_read(tracker.query, text, {"a": "title", "v": "t000007"})
        assert len(found) == 1
        assert read < N // 4


@pytest.mark.parametrize(
    ("text", "row"),
    [
        ("(find (max ?d)) (where (_ :created ?d))", (START + timedelta(minutes=N - 1),)),
        ("(find (min ?t) (max ?t)) (where (_ :title ?t))", ("t000000", f"t{N - 1:06}")),
        ("(find (max ?r)) (where (?e :rank ?r) (?e :title _) (< ?r 99))", (98,)),
        ('(find (max ?p)) (where (?e :points ?p) (?e :status "open"))', (4,)),
        ("(rule (top (max ?r)) (_ :rank ?r)) (find ?r) (where (top ?r))", (N - 1,)),
        (
            "(rule (r ?v) (or (_ :rank ?v) (_ :points ?v))) (find (max ?v)) (where (r ?v))",
            (N - 1,),
        ),
        ("?[min(rank), max(id)] := *issue{id, rank}", (0, N - 1)),
    ],
)
def test_so_do_min_and_max(tracker, rows_read, text, row):
    for _ in range(2):
        found, read = rows_read(tracker.query if text[0] == "(" else tracker.run, text)
        assert found.rows == [row]
        assert read < N // 2


def test_explain_names_the_ordering(tracker):
    for text, words in [
        (
            "(find ?e) (where (?e :rank ?r)) (order (desc ?r)) (limit 1)",
            "'rank' from the greatest v",
        ),
        ("?[rank] := *issue{rank, points}, points == 2 :order rank :limit 1", "issue:by_points"),
        ("(find (min ?r)) (where (_ :rank ?r))", "from the least v"),
    ]:
        first = tracker.explain(text).rows[0]
        assert first[4] == "in order"
        assert words in first[5]


def test_min_ignores_null_and_still_refuses_what_is_no_number(db):
    db.run("?[k] := k in int_range(3000) or k = null :create t {k}")
    assert db.run("?[min(k)] := *t[k]").rows == [(0,)]
    db.run("?[k] <- [['x']] :put t {k}")
    with pytest.raises(eav.Error, match="number"):
        db.run("?[min(k)] := *t[k]")


@pytest.mark.parametrize("kind", VALUES)
def test_values_of_every_type_come_in_order(db, small_thresholds, kind):
    db._evaluator.settings = Settings(few=1, chunk=8)
    rng, facts = random.Random(kind), []
    for start in range(0, 90, 9):  # A few at a time, so that ids are not in value order.
        facts += [(e, "v", VALUES[kind](rng)) for e in range(start, start + 9)]
        others = [(999, "other", VALUES[kind](rng)), (999, "other", f"p{start}")]
        db.transact([("add", *fact) for fact in facts[start:] + others])
    db.transact([("add", e, "ok", True) for e in range(90) if e % 3])
    kept = sorted(((v, e) for e, _, v in facts if e % 3), key=lambda row: encode(list(row)))
    where = "(where (?e :v ?v) (?e :ok true) %s)"
    for descending, limit, seen in product((False, True), (1, 7, 70), (0, 20)):
        rows = kept[::-1] if descending else kept
        after = f"({'<' if descending else '>'} [?v ?e] last)" if seen else ""
        order = "(desc ?v ?e)" if descending else "?v ?e"
        text = f"(find ?v ?e) {where % after} (order {order}) (limit {limit})"
        found = db.query(text, {"last": list(rows[seen - 1])} if seen else {}).rows
        assert repr(found) == repr(rows[seen : seen + limit])
    present = [v for v, _ in kept if v is not None]
    found = db.query(f"(find (min ?v) (max ?v)) {where % ''}").rows
    assert repr(found) == repr([(present[0], present[-1])])


def test_an_order_may_use_what_find_leaves_out(db):
    db.load([(1, "n", "b"), (2, "n", "a"), (3, "n", "C"), (1, "k", 5), (1, "k", 9), (2, "k", 7)])
    text = "(find ?n) (where (?e :n ?n) (?e :k ?k)) (order %s)"
    assert db.query(text % "?k").rows == db.query(text % "(desc ?k)").rows == [("b",), ("a",)]
    assert db.query(text % "(count ?k)").rows == [("a",), ("b",)]
    assert db.query("(find ?e) (where (?e :n ?n)) (order (lower ?n))").rows == [(2,), (1,), (3,)]
    page = text % "?k" + " (limit 1) (offset 1)"
    assert db.query(page).rows == [("a",)]
    assert "7" in str(db.why(page, ["a"]))
    assert "limit" in str(db.why_not(page, ["b"]))


@pytest.mark.parametrize("kind", VALUES)
def test_raw_access_gives_the_first_facts_from_either_end(db, small_thresholds, kind):
    rng = random.Random(kind)
    for _ in range(6):
        facts = [
            (rng.choice([1, 2, "x", "e"]), rng.choice("cab"), VALUES[kind](rng)) for _ in "x" * 9
        ]
        db.transact([("add", *fact) for fact in facts])
    e, a, v = facts[0]
    keys = [("eav",), ("aev",), ("ave",), ("eav", e), ("ave", a), ("aev", a, e), ("ave", a, v, e)]
    for key, bounds, limit in product(keys, [{}, {"start": v}], [0, 1, 5, 99]):
        every = db.datoms(*key, **bounds).rows
        assert repr(db.datoms(*key, **bounds, limit=limit).rows) == repr(every[:limit])
        last = db.datoms(*key, **bounds, limit=limit, reverse=True).rows
        assert repr(last) == repr(every[::-1][:limit])


@pytest.mark.parametrize("key", [("eav",), ("ave",), ("ave", "created"), ("ave", "status")])
def test_raw_access_stops_at_its_limit(tracker, rows_read, key):
    found, read = rows_read(lambda: tracker.datoms(*key, reverse=True, limit=3))
    assert len(found) == 3
    assert read < N // 2
    with pytest.raises(eav.Error, match="whole number"):
        tracker.datoms(*key, limit=-1)


@pytest.mark.parametrize("kind", [*VALUES, "floats"])
def test_a_repeated_page_is_read_as_tuples_with_the_same_rows(db, monkeypatch, kind):
    """From its second run on, a page that stopped early does without columns."""
    monkeypatch.setattr(Run, "capacity", property(lambda run: 7, lambda run, rows: None))
    monkeypatch.setattr(dictionary_index, "BUCKET_IDS", 6)
    monkeypatch.setattr(thresholds, "SMALL_PLAN_COST", -(10**9))
    rng = random.Random(kind)
    value = VALUES.get(kind, lambda rng: rng.randrange(1, 60) / 4)
    rows = [[value(rng), i, rng.randrange(3)] for i in range(900)]
    db.run("?[v, i, n] <- $rows :create t {v, i => n}", {"rows": rows[:500]})
    db.run("?[v, i, n] <- $rows :put t {v, i => n}", {"rows": rows[500:]})
    db.run("?[v, i] := *t{v, i} :create u {v => i}")
    db.run("?[v, i] := *t{v, i, n: 0} :rm t {v, i}")
    db.run("?[s] := s in ['aab', 'ab', 'bz', 'p'] :create others {s}")
    bodies = ["*t{v, i}", "*t{v, i, n: 1}", "*u{v, i}", "*u{v, i: j}, *t{v, i}"]
    tests = ["true"] if kind == "anything" else ["true", "v > $x", "v >= $x", "v < $x", "v <= $x"]
    tests += ["starts_with(v, slice_string($x, 0, 1))"] * (kind == "strings")
    tests += ["[v, i] > [$x, 400]", "[v, i] <= [$x, 400]"]
    for test, order in product(tests, ["v, i", "-v, i"]):
        body = rng.choice(bodies)
        text = f"?[v, i] := {body}, {test} :order {order}"
        for _ in range(3):
            params = {"x": value(rng)} if "$" in test else {}
            assert db.run(f"{text} :limit 5", params).rows == db.run(text, params).rows[:5]
