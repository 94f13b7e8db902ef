import asyncio
import os
import subprocess
import sys
import threading
import time
from collections import Counter
from datetime import UTC, datetime, timedelta
from itertools import count
from pathlib import Path

import pytest

import eav
from eav.system import thresholds

NAMES = "(find ?n) (where (?e :name ?n))"
ABOVE = """
(rule (above ?a ?b) (?a :boss ?b))
(rule (above ?a ?c) (above ?a ?b) (?b :boss ?c))
"""


def seen(live, timeout=0):
    change = live.changes(timeout)
    return change.added, change.removed


def soon(seconds):
    return datetime.now(UTC) + timedelta(seconds=seconds)


def test_a_change_is_net_and_is_reported_once(db):
    db.transact([("add", 1, "name", "Ada")])
    with db.live(NAMES) as live:
        assert (live.headers, live.rows, bool(live.changes())) == (["?n"], [("Ada",)], False)
        db.transact([("add", 2, "name", "Bob"), ("add", 3, "name", "Cy")])
        assert len(live.rows) == 3
        report = db.transact([("retract", 2, "name", "Bob"), ("retract", 1, "name", "Ada")])
        change = live.changes()
        assert (change.added, change.removed) == ([("Cy",)], [("Ada",)])
        assert change.commit == live.commit == report.commit
        assert not live.changes(0.01)
        db.transact([("add", 4, "name", "Di")])
        assert live.changes(initial=True).added == [("Cy",), ("Di",)]
        assert not live.changes()
    with pytest.raises(eav.StorageError, match="closed"):
        live.changes()


def test_it_shows_only_what_is_committed(db):
    live = db.live(NAMES)
    with pytest.raises(KeyError), db.transaction():
        db.transact([("add", 1, "name", "Ada")])
        assert live.rows == []
        raise KeyError
    assert not live.changes()


@pytest.mark.parametrize(
    "text",
    [
        "?[x] := x = rand_float()",
        "?[x] := x = now()",
        "?[x] <- [[rand_int(1, 9)]]",
        "?[choice_rand(x)] := x in [1, 2]",
        "(find ?e) (where (?e :due ?t) (< ?t (now)))",
        "(find ?e) (where (lucky ?e))",
    ],
)
def test_what_changes_without_a_write_is_refused(db, text):
    db.store_rules("(rule (lucky ?e) (?e :n ?n) (< (rand-float) ?n))")
    with pytest.raises(eav.QueryError, match="changes without any write"):
        db.live(text)


@pytest.mark.parametrize(
    "text", ["?[a] <- [[1]] :create r {a}", "::relations", "{?[a] <- [[1]]} {?[a] <- [[2]]}"]
)
def test_so_is_a_script_that_is_not_one_read(db, text):
    with pytest.raises(eav.QueryError, match="only reads"):
        db.live(text)


@pytest.mark.parametrize("timeout", [-1, "1", True, float("nan")])
def test_a_bad_timeout_is_refused(db, timeout):
    with pytest.raises(eav.QueryError, match="timeout"):
        db.live(NAMES).changes(timeout)


def test_it_follows_another_process(tmp_path):
    with eav.connect(path := tmp_path / "db.eav") as db, db.live(NAMES) as live:
        write = f"import eav; eav.connect({str(path)!r}).transact([('add', 1, 'name', 'Ada')])"
        with subprocess.Popen([sys.executable, "-c", write]):
            assert seen(live, 60) == ([("Ada",)], [])


@pytest.mark.parametrize("closed", ["query", "database"])
def test_a_loop_follows_another_thread_until_it_is_closed(db, closed):
    live, got, arrived = db.live(NAMES), [], threading.Event()

    def follow():
        for change in live:
            got.extend(change.added)
            arrived.set()
        got.append("end")

    (thread := threading.Thread(target=follow)).start()
    db.transact([("add", 1, "name", "Ada")])
    assert arrived.wait(30)
    (live if closed == "query" else db).close()
    thread.join(30)
    assert got == [("Ada",), "end"]


def test_async_for_loses_nothing_when_it_is_cancelled(db):
    async def main():
        live, got = db.live(NAMES), []
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(anext(aiter(live)), 0.02)
        db.transact([("add", 1, "name", "Ada")])
        task = asyncio.ensure_future(anext(aiter(live)))
        await asyncio.sleep(0)
        task.cancel()
        async for change in live:
            got += change.added
            if len(got) == 1:
                asyncio.get_running_loop().call_later(0.01, db.transact, [("add", 2, "name", "B")])
            else:
                asyncio.get_running_loop().call_later(0.01, live.close)
        return got

    assert asyncio.run(asyncio.wait_for(main(), 30)) == [("Ada",), ("B",)]


def test_facts_come_due_and_expire_without_a_commit(db, monkeypatch):
    live = db.live(NAMES)
    db.transact([("add", 1, "name", "Ada")], at=soon(0.1), until=soon(1000))
    assert seen(live, 30) == ([("Ada",)], [])
    later = time.time_ns() + 2000 * 10**9
    monkeypatch.setattr(time, "time_ns", lambda: later)
    assert seen(live) == ([], [("Ada",)])


def test_so_do_the_rows_of_a_relation_that_is_read_now(db):
    db.run(":create r {k, at: Validity}")
    live = db.live("?[k] := *r{k @ 'NOW'}")
    db.run("?[k, at] <- [[1, [$t, true]]] :put r {k, at}", {"t": time.time_ns() // 1000 + 10**5})
    assert seen(live, 30) == ([(1,)], [])


def test_it_follows_stored_rules_and_recovers_from_their_absence(db):
    db.transact([("add", 1, "boss", 2), ("add", 2, "boss", 3)])
    db.store_rules("(rule (above ?a ?b) (?a :boss ?b))")
    live = db.live("(find ?b) (where (above 1 ?b))")
    db.store_rules(ABOVE)
    assert seen(live) == ([(3,)], [])
    db.drop_rules("above")
    with pytest.raises(eav.QueryError):
        live.changes()
    db.store_rules("(rule (above ?a ?b) (?a :boss ?x) (?x :boss ?b))")
    assert seen(live) == ([], [(2,)])


def test_rows_that_were_erased_and_compacted_away_are_reported(db):
    db.transact([("add", 1, "name", "Ada"), ("add", 2, "name", "Bob")])
    live = db.live(NAMES)
    db.erase(1)
    db.compact()
    db.transact([("add", 3, "name", "Cy")])
    assert seen(live) == ([("Cy",)], [("Ada",)])


def test_a_value_that_it_made_may_be_stored_later(db):
    db.transact([("add", 1, "name", "a"), ("add", 2, "nick", "z")])
    live = db.live('(find ?e) (where (?x :name ?n) (= ?m (concat ?n "!")) (?e :nick ?m))')
    db.transact([("add", 5, "other", "a!")])
    assert not live.changes()
    db.transact([("add", 3, "nick", "a!")])
    assert seen(live) == ([(3,)], [])


@pytest.mark.parametrize(
    ("text", "params"),
    [
        ('(find ?n) (where ([:email "a"] :name ?n))', {}),
        ("(find ?n) (where (?e :name ?n))", {"e": ("email", "a")}),
    ],
)
def test_a_lookup_ref_follows_its_entity(db, text, params):
    db.define({"email": {"unique": True}})
    db.transact([("add", 1, "name", "Ada"), ("add", 2, "name", "Bob"), ("add", 3, "email", "a")])
    db.transact([("retract", 3, "email", "a")])
    live = db.live(text, params)
    db.transact([("add", 1, "email", "a")])
    assert seen(live) == ([("Ada",)], [])
    db.transact([("retract", 1, "email", "a"), ("add", 2, "email", "a")])
    assert seen(live) == ([("Bob",)], [("Ada",)])


def test_a_pull_follows_what_it_reaches(db):
    db.define({"boss": {"ref": True, "many": False}, "name": {"many": False}})
    db.transact([("add", 1, "boss", 2), ("add", 2, "name", "Ada")])
    live = db.live(text := "(find (pull ?e [{boss [name]}])) (where (?e :boss _))")
    before = live.rows
    db.transact([("add", 2, "name", "Bob")])
    assert seen(live) == ([({"boss": {"name": "Bob"}},)], before)
    db.transact([("add", 3, "boss", 2)])
    assert seen(live) == ([({"boss": {"name": "Bob"}},)], [])
    assert live.rows == db.query(text).rows


def test_a_search_and_a_fixed_rule_follow_their_inputs(db):
    db.run(":create doc {k => text}")
    db.run("::fts create doc:words {extractor: text, tokenizer: Simple}")
    found = db.live("?[k] := ~doc:words{k | query: 'cat', k: 5}")
    calls = []
    db.register_fixed_rule("Size", 1, lambda inputs, _: calls.append(1) or [[len(inputs[0])]])
    size = db.live("?[n] <~ Size(*doc[])")
    db.run("?[k, text] <- [[1, 'a cat'], [2, 'a dog']] :put doc {k => text}")
    assert (seen(found), seen(size)) == (([(1,)], []), ([(2,)], [(0,)]))
    calls.clear()
    db.transact([("add", 1, "name", "Ada")])
    assert not size.changes() and not calls


@pytest.mark.parametrize("error", [ValueError, KeyboardInterrupt])
def test_it_recovers_from_a_failed_refresh(db, error):
    failing = []

    def check(n):
        if failing:
            raise error
        return n

    db.register_function("check", check)
    db.transact([("add", 1, "n", 1)])
    live = db.live("(find ?m) (where (?e :n ?n) (= ?m (check ?n)))")
    db.transact([("add", 2, "n", 2)])
    assert len(live.rows) == 2
    db.transact([("add", 3, "n", 3), ("retract", 1, "n", 1)])
    failing.append(True)
    with pytest.raises((eav.EvaluationError, KeyboardInterrupt)):
        live.changes()
    failing.clear()
    assert seen(live) == ([(2,), (3,)], [(1,)])


COUNTING = """n[x] := x = 0; n[y] := n[x], *datoms[1, 'limit', most], x < most, y = x + 1
              ?[x] := n[x]"""


def test_it_recovers_from_a_timeout(db):
    db.transact([("add", 1, "limit", 3)])
    live = db.live(COUNTING, timeout=0.4)
    db.transact([("add", 1, "limit", 10**12)])
    with pytest.raises(eav.QueryStopped, match="ran for more than"):
        live.changes()
    db.transact([("retract", 1, "limit", 10**12), ("add", 1, "limit", 4)])
    assert seen(live) == ([(4,)], [])


def test_it_recovers_from_a_memory_limit():
    with eav.connect(memory_limit=20 << 20) as db:
        db.transact([("add", 1, "side", 1)])
        live = db.live(
            """side[x] := *datoms[1, 'side', n], x in int_range(n)
               ?[a, b, c] := side[a], side[b], side[c]"""
        )
        db.transact([("add", 1, "side", 1000)])
        with pytest.raises(eav.QueryStopped, match="memory"):
            live.changes()
        db.transact([("retract", 1, "side", 1000), ("retract", 1, "side", 1)])
        assert seen(live) == ([], [(0, 0, 0)])


@pytest.mark.parametrize(
    "text",
    [
        ABOVE + "(find ?a (count ?b)) (where (above ?a ?b)) (order-by ?a) (limit 9)",
        ABOVE + "(find (pull ?b [name boss])) (where (above 0 ?b))",
    ],
)
def test_it_recovers_from_ctrl_c_at_any_call(db, text):
    def interrupt(frame, event, _):
        nonlocal calls
        if Path(frame.f_code.co_filename).parent.name == "live" and (calls := calls - 1) == 0:
            raise KeyboardInterrupt

    db.transact([("add", n, "boss", n + 1) for n in range(4)])
    live, step = db.live(text), 1 if os.environ.get("EAV_SOAK") else 13
    reported = Counter(map(repr, live.rows))
    for n in count():
        db.transact([("add" if n % 2 else "retract", 2, "boss", 3), ("add", 1, "name", n)])
        calls = 1 + n * step
        sys.settrace(interrupt)
        try:
            change = live.changes()
        except KeyboardInterrupt:
            sys.settrace(None)
            change = live.changes()
        sys.settrace(None)
        reported.update(map(repr, change.added))
        reported.subtract(map(repr, change.removed))
        assert reported == Counter(map(repr, db.query(text))) == Counter(map(repr, live.rows))
        if calls > 0:
            break
    assert n > 5


def test_of_a_long_backlog_only_what_concerns_it_is_taken(db, monkeypatch):
    monkeypatch.setattr(thresholds, "LIVE_SHARED_ROWS", 50)
    db.transact([("add", 1, "name", "Ada"), ("add", 1, "n", 1), ("add", 1, "age", 1)])
    names, numbers, ages = (db.live(NAMES.replace("name", a)) for a in ("name", "n", "age"))
    db.transact([("add", 2, "name", "Bo"), ("add", 2, "n", 2), ("add", 2, "age", 2)])
    assert names.changes() and numbers.changes() and ages.changes()
    db.transact([("add", 3, "name", "Cy"), *(("add", i, "n", i) for i in range(3, 500))])
    assert (seen(ages), seen(names)) == (([], []), ([("Cy",)], []))
    assert len(numbers.changes().added) == 497
    updates = [live.explain().column("updates") for live in (ages, names, numbers)]
    assert updates == [[1], [2], [0]]  # The last has started again.


def test_a_change_to_another_entity_updates_nothing(db):
    db.transact([("add", 1, "name", "Ada")])
    live = db.live(NAMES, {"e": 1})
    db.transact([("add", 2, "name", "Bo")])
    assert live.explain().column("updates") == live.explain().column("recomputations") == [0]


def test_a_commit_that_does_not_concern_it_reads_no_rows_for_it(db, rows_read):
    db.transact([("add", i, "boss", i + 1) for i in range(20)])
    first, second = (db.live(ABOVE + "(find ?a ?b) (where (above ?a ?b))") for _ in range(2))
    db.transact([("add", 1, "name", "Ada")])
    assert not first.changes()
    assert rows_read(second.changes)[1] <= 1


def test_and_begins_no_transaction_for_it(db, monkeypatch):
    db.transact([("add", 1, "name", "Ada")])
    first, second, third = (db.live(NAMES, {"e": e}) for e in (1, 2, "new"))
    db.transact([("add", "other", "name", "Bo")])
    assert not first.changes()
    with monkeypatch.context() as patch:
        patch.delattr("eav.store.environment.Store.read")
        assert not second.changes() and not third.changes() and not first.changes()
    db.transact([("add", "new", "name", "Cy")])
    assert not first.changes()
    assert seen(third) == ([("Cy",)], [])


def test_it_takes_datomic_s_form(db):
    live = db.live("[:find ?n :in $ ?age :where [?e :age ?age] [?e :name ?n]]", {"age": 36})
    db.transact([{"name": "Ada", "age": 36}, {"name": "Bo", "age": 5}])
    assert seen(live) == ([("Ada",)], [])


def test_a_read_at_another_time_follows_what_is_backdated(db):
    live = db.live('(find ?n) (where (?e :name ?n :at "2020-06-01"))')
    db.transact([("add", 1, "name", "Ada")], at="2020-01-01", until="2021-01-01")
    assert seen(live) == ([("Ada",)], [])
    before = live.explain().column("recomputations")
    db.transact([("add", 1, "age", 5)], at="2020-01-01")
    assert live.explain().column("recomputations") == before


def test_parameters_are_taken_as_they_were_at_the_start(db):
    wanted = [1]
    live = db.live("?[v] := *datoms[e, 'n', v], e in $es", {"es": wanted})
    wanted.append(2)
    db.transact([("add", 1, "n", 10), ("add", 2, "n", 20)])
    assert live.rows == [(10,)]
