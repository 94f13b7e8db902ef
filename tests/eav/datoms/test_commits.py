"""Commits, the change feed, `known_at`, `until` and `undo`, case by case."""

import json
import subprocess
import sys
from datetime import datetime
from zlib import crc32

import pytest

import eav
from eav.datoms import feed
from eav.system import thresholds
from eav.values.words import HIGHEST
from eavdb.maintenance.check import problems
from eavdb.maintenance.dump import last_line
from eavdb.maintenance.restore import restore

FUTURE = 2**51


def cities(view, *times):
    return [view.as_of(time).pull("ann").get("city") for time in times]


def test_every_kind_of_write_is_a_commit_with_its_metadata(db):
    meta = {"by": "ada", "on": datetime(2026, 1, 2), "why": {"ticket": [7]}}
    report = db.transact([("add", 1, "a", "x")], meta=meta)
    db.load([(2, "a", "y")], meta={"n": 1})
    db.run("?[k] <- [[1]] :create t {k}", meta={"n": 2})
    db.import_data({"b": [1]}, meta={"n": 3})
    db.define({"c": {}}, meta={"n": 4})
    with db.transaction(meta={"n": 5}) as tx:
        inner = tx.transact([("add", 1, "a", "z")], meta={"more": True})
        tx.store_rules("(rule (r ?x) (?x :a _))")
    db.run("?[k] <- [[2]] :put t {k}")
    commits = db.commits()
    numbered = [{"n": n} for n in range(1, 5)]
    assert [c.meta for c in commits] == [meta, *numbered, {"n": 5, "more": True}, {}]
    ids = [commit.id for commit in commits]
    assert ids == sorted(set(ids)) and (ids[0], ids[5]) == (report.commit, inner.commit)
    assert commits[0].datoms == [(1, "a", "x", report.time, True)]
    assert db.commits(since=ids[1], limit=2) == commits[2:4]
    assert db.commits(commits[-1]) == [] and db.known_at(report).commits() == commits[:1]


def test_a_write_that_changes_nothing_or_fails_makes_no_commit(db):
    db.transact([("add", 1, "a", 1)])
    assert db.transact([("add", 1, "a", 1)], meta={"by": "ada"}).commit is None
    assert db.with_([("add", 1, "a", 2)]).report.commit is None
    db.run("{?[k] <- [[1]] :create _t {k}}", meta={"by": "ada"})
    with db.transaction() as tx, pytest.raises(eav.DataError):
        tx.transact([("add", 1, "b", 1), ("add", None, "a", 1)], meta={"by": "ada"})
    assert len(db.commits()) == 1


@pytest.mark.parametrize("meta", ["ada", {1: 2}, {"by": object()}])
def test_bad_metadata_is_refused(db, meta):
    with pytest.raises(eav.DataError):
        db.transact([("add", 1, "a", 1)], meta=meta)
    assert db.commits() == []


def test_a_commits_datoms_are_what_it_did_to_history(db):
    for time, city in [(10, "Oslo"), (20, "Rome"), (15, "Lima"), (15, "Kyiv")]:
        db.transact([{"db/id": "ann", "city": city}], at=time)
    db.transact([("retract", "ann", "city", "Bern")], at=30)
    assert [[row[2:] for row in commit.datoms] for commit in db.commits()] == [
        [("Oslo", 10, True)],
        [("Oslo", 20, False), ("Rome", 20, True)],
        [("Oslo", 15, False), ("Lima", 15, True), ("Lima", 20, False)],
        [("Lima", 15, False), ("Kyiv", 15, True), ("Kyiv", 20, False)],
        [("Bern", 30, False)],
    ]


def test_commits_are_read_from_another_process(tmp_path):
    with eav.connect(tmp_path / "a.eav") as db:
        first = db.transact([("add", 1, "a", 1)]).commit
        code = "import eav, sys; eav.connect(sys.argv[1]).load([(2, 'a', 2)], 5, meta={'by': 'bo'})"
        subprocess.run([sys.executable, "-c", code, tmp_path / "a.eav"], check=True)
        [commit] = db.commits(since=first)
        assert (commit.meta, commit.datoms) == ({"by": "bo"}, [(2, "a", 2, 5, True)])


def position(view):
    with view._read() as txn:
        return feed.position(txn)


def changes(view, since):
    with view._read() as txn:
        return feed.changes(txn, since, feed.position(txn))


def test_the_feed_has_what_comes_due_and_expires(db):
    db.transact([("add", 1, "a", 1)], until=FUTURE)
    db.transact([("add", 2, "a", 2)], at=FUTURE + 5)
    start = position(db)
    due = [position(view).due for view in (db, db.as_of(FUTURE), db.as_of(FUTURE + 5))]
    assert due == [FUTURE, FUTURE + 5, HIGHEST]
    db.transact([("add", 3, "a", 3)], at=FUTURE + 1, until=FUTURE + 2)
    later = changes(db.as_of(FUTURE + 5), start)
    assert (later.added.column(0), later.removed.column(0)) == ([2], [1])
    assert changes(db, later.position) is None


def test_the_feed_of_relations_is_net_and_bounded(db, monkeypatch):
    db.run("?[k, v] <- [[1, 1], [2, 2]] :create t {k => v}")
    start = position(db)
    db.run("{?[k, v] <- [[1, 5], [3, 3]] :put t {k => v}} {?[k] <- [[3]] :rm t {k}}")
    assert [rows.rows() for rows in changes(db, start).relations["t"]] == [[(1, 5)], [(1, 1)]]
    monkeypatch.setattr(thresholds, "FEED_BYTES", 400)
    for n in range(20):
        recent = position(db)
        db.run("?[k, v] <- [[9, $n]] :put t {k => v}", {"n": n})
    assert not changes(db, start).relations_known
    assert changes(db, recent).relations["t"][0].rows() == [(9, 19)]
    recent = position(db)
    db.run("?[k, v] <- [[1, 1]] :replace t {k => v}")
    db.define({"a": {}})
    assert changes(db, recent)[4:7] == ({"t": None}, True, {("attribute", "a")})


@pytest.mark.parametrize("call", [("erase", 1), ("rename", "a", "b"), ("compact",)])
def test_the_feed_says_when_the_past_has_changed(db, call):
    db.transact([("add", 1, "a", 1)])
    start = position(db)
    getattr(db, call[0])(*call[1:])
    assert changes(db, start) is None


def test_known_at_keeps_the_schema_and_rules_of_its_time(db):
    db.store_rules("(rule (tagged ?e) (?e :tag _))")
    then = db.known_at(db.transact([("add", 1, "tag", "x")]))
    db.define({"tag": {"many": True}})
    db.store_rules("(rule (tagged ?e) (?e :tag 5))")
    assert (then.pull(1), db.pull(1)) == ({"tag": "x"}, {"tag": ["x"]})
    assert then.run("?[e] := tagged[e]").rows == [(1,)] and db.run("?[e] := tagged[e]").rows == []
    assert then.snapshot().run("{?[v] := *datoms{v @ 'NOW'}} as _v %return _v").rows == [("x",)]


def test_known_at_inside_a_transaction(db):
    first = db.transact([("add", 1, "a", 1)]).commit
    with db.transaction() as tx:
        tx.define({"a": {"many": True}})
        own = tx.transact([("add", 1, "a", 2)])
        assert (tx.known_at(first).pull(1), tx.known_at(own).pull(1)) == ({"a": 1}, {"a": [1, 2]})


def test_known_at_refuses_stored_relations_and_writes(db):
    db.run("?[k] <- [[1]] :create t {k}")
    view = db.known_at("NOW")
    for read in (lambda: view.run("?[k] := *t[k]"), lambda: view.query("(find ?k) (where (t ?k))")):
        with pytest.raises(eav.QueryError, match="t keeps no past"):
            read()
    with pytest.raises(eav.StorageError, match="cannot be changed"):
        view.with_([("add", 1, "a", 1)])


def test_a_search_index_answers_for_an_earlier_commit(db):
    wrong = db.transact([{"db/id": 1, "text": "red fox"}], at=10)
    db.transact([{"db/id": 1, "text": "blue owl"}], at=10)
    db.run("::fts create datoms:words {attribute: 'text', tokenizer: Simple}")
    search = "?[e] := ~datoms:words{e | query: 'fox', k: 5}"
    assert (db.known_at(wrong).run(search).rows, db.run(search).rows) == ([(1,)], [])


def test_until_corrects_one_stretch(db):
    db.define({"city": {}})
    for time, city in [(10, "Oslo"), (20, "Rome"), (30, "Lima")]:
        db.transact([{"db/id": "ann", "city": city}], at=time)
    db.transact([("add", "ann", "city", "Bern")], at=15, until=25)
    assert cities(db, 14, 15, 24, 25, 30) == ["Oslo", "Bern", "Bern", "Rome", "Lima"]
    db.load([("ann", "city", "Kyiv")], at=20)
    assert cities(db, 19, 20, 25) == ["Bern", "Kyiv", "Rome"]
    db.run("?[e, a, v, at, until] <- [['ann', 'city', 'Riga', 12, 'END']] :put datoms")
    assert cities(db, 11, 12, FUTURE) == ["Oslo", "Riga", "Riga"]


def test_until_cancels_what_was_scheduled(db):
    db.transact([("add", "ann", "city", "Oslo")], at=FUTURE)
    db.transact([("retract", "ann", "city", "Oslo")], at=FUTURE, until="END")
    assert cities(db, FUTURE, "END") == [None, None]


def test_a_bounded_retraction_of_an_entity_covers_its_whole_stretch(db):
    db.define({"boss": {"ref": True}, "desk": {"component": True}})
    db.transact([{"db/id": 1, "desk": {"db/id": 3, "n": 1}}, ("add", 2, "boss", 1)], at=20)
    facts = db.datoms().rows
    db.transact([("retract", 1)], at=10, until=30)
    assert (db.as_of(29).datoms().rows, db.as_of(30).datoms().rows) == ([], facts)


def test_uniqueness_holds_over_the_whole_stretch(db):
    db.define({"seat": {"unique": True}})
    db.transact([("add", 1, "seat", "A")], at=10, until=20)
    db.transact([("add", 2, "seat", "A")], at=20, until=30)
    with pytest.raises(eav.DataError, match="it is unique"):
        db.transact([("add", 1, "seat", "A")], at=10, until=21)
    with pytest.raises(eav.DataError, match="not after the start"):
        db.transact([("add", 1, "seat", "B")], until=5)


def test_undo_of_a_write_for_its_own_moment_keeps_that_history(db):
    db.define({"city": {}, "friend": {"ref": True}})
    db.transact([{"db/id": "ann", "city": "Oslo"}, ("add", "bo", "friend", "ann")])
    facts, removal = db.datoms().rows, db.transact([("retract", "ann"), ("add", "cy", "n", 1)])
    report = db.undo(removal.commit, meta={"why": "a slip"})
    assert db.datoms().rows == facts and db.as_of(removal.time).pull("ann") == {}
    assert (sorted(report.added), report.retracted) == (facts, [("cy", "n", 1)])
    assert db.commits()[-1].meta == {"why": "a slip"}
    db.undo(report)
    assert db.datoms().rows == [("cy", "n", 1)]


def test_an_undone_backdated_write_has_no_effect_on_later_ones(db):
    for mistake in ({"db/id": "ann", "city": "Rome"}, ("retract", "ann")):
        db.undo(db.transact([mistake], at=20))
    db.transact([("add", "ann", "city", "Oslo")], at=10)
    assert cities(db, 10, 20) == ["Oslo", "Oslo"]


@pytest.mark.parametrize("later", [("retract", 1, "a", "x"), ("add", 1, "one", 2)])
def test_undo_is_refused_after_a_change_to_the_same_fact(db, later):
    db.define({"one": {}})
    db.transact([("add", 1, "one", 1)])
    first = db.transact([("add", 1, "a", "x"), ("retract", 1, "one")])
    db.transact([("add", 1, "a", "y")])
    second = db.transact([later])
    with pytest.raises(eav.DataError, match=rf"commit {second.commit} changed \(1, '{later[2]}'"):
        db.undo(first)


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (("run", "?[k] <- [[2]] :put t {k}"), "stored relation"),
        (("define", {"z": {}}), "definition of the attribute z"),
        (("store_rules", "(rule (r ?x) (?x :a _))"), "definition of the rule r"),
        (("erase", 1), "erased"),
        (("rename", "a", "b"), "renamed"),
    ],
)
def test_undo_is_refused_for_what_it_cannot_reverse(db, call, reason):
    db.run("{:create t {k}} {?[e, a, v] <- [[1, 'a', 1]] :put datoms {e, a, v}}")
    with db.transaction() as tx:
        report = tx.transact([("add", 2, "c", 1)])
        getattr(tx, call[0])(*call[1:])
    with pytest.raises(eav.DataError, match=reason):
        db.undo(report)
    with pytest.raises(eav.DataError, match="there is no commit 5"):
        db.undo(5)


def test_undo_keeps_to_the_present_schema(db):
    db.transact([("add", 1, "a", 1), ("add", 1, "a", 2), ("add", 1, "u", 1)])
    second_value, freed = (db.transact([("retract", 1, a, 1)]) for a in "au")
    db.transact([("add", 2, "u", 1)])
    db.define({"a": {}, "u": {"unique": True}})
    for commit, reason in [(second_value, "two values of a"), (freed, "it is unique")]:
        with pytest.raises(eav.DataError, match=reason):
            db.undo(commit)


def restored_from_format_1(tmp_path, log):
    """A database from a dump of version 1, with log rows (e, a, time, v, commit, operation)."""
    items = [
        {"eavdb_dump": 1, "clock": max(row[4] for row in log), "last_entity": 0, "next_run": 64},
        {"define": "attribute", "name": "city", "as": {"order": 0, "declaration": None}},
        {"datoms": "log"},
        *log,
    ]
    text = "".join(json.dumps(item) + "\n" for item in items)
    (tmp_path / "old").write_text(text + last_line(crc32(text.encode())))
    restore(tmp_path / "old", tmp_path / "new.eav")
    assert problems(tmp_path / "new.eav") == []
    return eav.connect(tmp_path / "new.eav", sync=False)


def test_an_upgraded_database_knows_its_past_from_its_last_write_out_of_order(tmp_path):
    writes = [(10, "Oslo", 101), (30, "Rome", 102), (20, "Lima", 103), (40, "Bern", 104)]
    log = [["ann", "city", time, city, commit, 3] for time, city, commit in writes]
    with restored_from_format_1(tmp_path, log) as db:
        assert [commit.id for commit in db.commits()] == [101, 102, 103, 104]
        assert [row[2:] for row in db.commits()[-1].datoms] == [
            ("Rome", 40, False),
            ("Bern", 40, True),
        ]
        assert cities(db.known_at(103), 10, 20, 40) == ["Oslo", "Lima", "Rome"]
        with pytest.raises(eav.DataError, match="exact from the commit 103"):
            db.known_at(102)
        with pytest.raises(eav.DataError, match="before the file was upgraded"):
            db.undo(104)


@pytest.mark.parametrize("replaces", [True, False])
def test_past_reads_of_an_entity_with_very_many_versions(db, replaces):
    db.transact([{"db/id": 1, "name": "x", "tag": ["a", "b"]}], at=0)
    with db.transaction() as tx:
        for n in range(1, 700):
            pair = [("retract", 1, "n", n - 1), ("add", 1, "n", n)]
            report = tx.transact([{"db/id": 1, "n": n}] if replaces else pair, at=2 * n)
    db.transact([{"db/id": 1, "n": -1}, ("retract", 1, "tag")], at=0, until=601)
    for time in (2, 3, 600, 601, 1398):
        expected = {"name": "x", "tag": ["a", "b"], "n": time // 2}
        assert db.known_at(report).as_of(time).pull(1) == expected
        assert db.as_of(time).pull(1) == (expected if time > 600 else {"name": "x", "n": -1})
    assert db.known_at(report).query("(find ?n) (where (1 :n ?n :at 9))").rows == [(4,)]


def test_a_change_of_stored_rules_can_name_its_author():
    with eav.connect(sync=False) as db:
        db.store_rules("(rule (named ?e) (?e :name _))", meta={"by": "ada"})
        db.drop_rules("named", meta={"by": "bo"})
        assert [commit.meta for commit in db.commits()] == [{"by": "ada"}, {"by": "bo"}]
