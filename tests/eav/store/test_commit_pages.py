"""The logs of commits across their pages and the clock, and the cache that transactions pass on."""

from contextlib import closing, suppress

import pytest

import cozoscript
from eav.store import commits, dictionary, recent_rows
from eav.store.codec import Interner, ValueCodec
from eav.store.environment import Store
from eav.store.overlay import Overlay
from eav.store.transaction import Txn
from eav.values.order import encode


@pytest.mark.parametrize("count", [0, 1, 7, 60])
def test_every_commit_is_found_from_any_time_in_both_directions(count):
    kv, ids = Overlay(), []
    for n in range(count):
        txn = Txn(kv, writable=True)
        txn.pending.wrote = commits.RELATIONS
        txn.pending.describe({"n": n, "text": "x" * (1000 if n % 25 == 6 else n)})
        txn.pending.rows = recent_rows.noted(b"", "t", 2, [], [(n, -n)])
        txn.prepare_commit()
        ids.append(txn.now)
    for time in {-1, 0, 2**63 - 1, *(id + step for id in ids for step in (-1, 0, 1))}:
        assert [c.id for c in commits.scan(kv, time)] == [id for id in ids if id >= time]
        earlier = [id for id in ids[::-1] if id <= time]
        assert [c.id for c in commits.scan(kv, time, reverse=True)] == earlier
        assert (commits.find(kv, time) is None) == (time not in ids)
    for n, id in enumerate(ids):
        assert commits.find(kv, id).meta["n"] == n
        [(_, (_, added))] = recent_rows.read(kv, id)
        assert added.rows() == [(n, -n)]
    recent_rows.discard_all(kv)
    assert not any(recent_rows.read(kv, id) for id in ids)
    assert [c.id for c in commits.scan(kv, 0)] == ids


def intern(txn, text):
    txn.pending.wrote = commits.RELATIONS
    [word] = Interner(txn.kv, txn.decoded).few_strings([text])
    assert dictionary.read(txn.kv, word) == encode(text)


def test_a_writer_inherits_no_id_that_was_rolled_back():
    with closing(Store()) as store:
        with store.write() as txn:
            intern(txn, "kept")
            with suppress(KeyError), txn.savepoint() as branch:
                intern(branch, "undone")
                raise KeyError
        with suppress(KeyError), store.write() as txn:
            assert "kept" in txn.decoded
            intern(txn, "aborted")
            raise KeyError
        with store.write() as txn:
            for text in ("other", "aborted", "undone", "kept"):
                intern(txn, text)


def test_a_writer_inherits_no_id_from_before_a_restore(tmp_path):
    create = "?[k] <- $rows :create t {k}"
    with cozoscript.Client(dataframe=False) as source, cozoscript.Client(dataframe=False) as db:
        source.run(create, {"rows": [["x"], ["y"]]})
        source.backup(tmp_path / "backup")
        db.run(":create t {k}")
        db.put("t", [{"k": "a"}, {"k": "b"}])
        db.remove("t")
        db.restore(tmp_path / "backup")
        db.put("t", [{"k": "a"}, {"k": "b"}])
        assert db.run("?[k] := *t[k]")["rows"] == [["a"], ["b"], ["x"], ["y"]]


def test_a_reader_takes_over_the_cache_only_while_its_ids_hold():
    def cached_by_a_reader(store):
        with store.read() as txn:
            known = set(txn.decoded)
            ValueCodec(txn.kv, txn.decoded).few_strings(["first", "second", "third"])
            return known & {"first", "second", "third"}

    with closing(Store()) as store:
        with store.write() as txn:
            intern(txn, "first")
        assert cached_by_a_reader(store) == set()
        with store.write() as txn:
            intern(txn, "second")
        assert cached_by_a_reader(store) == {"first"}
        with store.read() as earlier:
            with store.write() as txn:
                intern(txn, "third")
            assert cached_by_a_reader(store) == set()
            assert "third" not in earlier.decoded
        with store.write() as txn:
            commits.start_epoch(txn.kv)
        assert cached_by_a_reader(store) == set()


def test_a_reader_inherits_no_id_from_before_a_restore(tmp_path):
    create = "?[k] <- $rows :create t {k}"
    with cozoscript.Client(dataframe=False) as source, cozoscript.Client(dataframe=False) as db:
        source.run(create, {"rows": [["x"], ["y"]]})
        source.backup(tmp_path / "backup")
        db.run(create, {"rows": [["a"], ["b"]]})
        assert db.run("?[k] := *t[k]")["rows"] == [["a"], ["b"]]
        db.remove("t")
        db.restore(tmp_path / "backup")
        assert db.run("?[k] := *t[k]")["rows"] == [["x"], ["y"]]
