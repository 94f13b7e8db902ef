import os
import random
import sqlite3
from contextlib import closing, suppress

import lmdb
import pytest

import cozoscript
import eav
from eav.datoms.layout import AVE, OPEN
from eav.relations import audit
from eav.store import splice
from eav.store.environment import Store
from eav.store.format import VERSION_KEY
from eav.store.kv import BLOCKS, HEADER, VALUES, put_number, put_record, with_prefix
from eav.store.runs import Run
from eavdb.command.main import main
from eavdb.maintenance.check import problems
from eavdb.maintenance.dump import dump
from tests.reliability.harness import Child, in_child, numbers, refused, rounds


@pytest.fixture
def stored(path):
    """A closed database without free pages, so that any byte in it may matter."""
    with eav.connect(path, sync=False) as db:
        db.load([(n, "n", n) for n in range(300)] + [(n, "s", f"text {n}") for n in range(30)])
        db.transact([("add", 1, "s", "long " * 60), ("retract", 2)])
        db.run("{?[a, b] <- [[1, 'x'], [2, 'y']] :create t {a => b}} {::index create t:b {b}}")
        db.compact()
    return path


def contents(folder):
    return {file: file.is_file() and file.read_bytes() for file in folder.rglob("*")}


def assert_refused_untouched(path, code, complaint):
    before = contents(path.parent)
    for options in ({}, {"read_only": True}):
        with refused(code, complaint, eav.StorageError):
            eav.connect(path, **options)
    assert contents(path.parent) == before


@pytest.mark.parametrize("size", [100, 1000, 4096, 8192, 8193, 20_480, -4096, -1])
def test_a_truncated_file_is_refused_untouched(stored, size):
    stored.write_bytes(stored.read_bytes()[:size])
    assert_refused_untouched(stored, "damaged", "truncated")


def make_lmdb(path):
    with lmdb.open(str(path), subdir=False, lock=False) as env, env.begin(write=True) as txn:
        txn.put(b"key", b"value")


def make_sqlite(path):
    with closing(sqlite3.connect(path)) as connection:
        connection.execute("create table cozo (k blob primary key, v blob)")


def make_rocksdb(path):
    (path / "data").mkdir(parents=True)
    (path / "data" / "CURRENT").write_text("MANIFEST-000005\n")


def make_newer(path):
    with closing(Store(path)) as store, store.write() as txn:
        put_number(txn.kv, VERSION_KEY, 3)


@pytest.mark.parametrize(
    ("make", "complaint"),
    [
        (lambda path: path.write_text("name,age\nAda,36\n"), "not an eavdb database"),
        (lambda path: path.write_bytes(random.Random(0).randbytes(50_000)), "not an eavdb"),
        (lambda path: path.write_bytes(bytes(50_000)), "not an eavdb database"),
        (lambda path: path.touch(), "is empty"),
        (lambda path: path.mkdir(), "is a folder"),
        (os.mkfifo, "not an eavdb database"),
        (make_lmdb, "not an eavdb database"),
        (make_sqlite, "eav import-cozo"),
        (make_rocksdb, "eav import-cozo"),
        (make_newer, "format version 3"),
    ],
)
def test_a_foreign_or_newer_file_is_refused_untouched(path, make, complaint):
    make(path)
    assert_refused_untouched(path, "format", complaint)


def test_a_client_fills_an_empty_file_as_sqlite_would(path):
    path.touch()
    with cozoscript.Client("sqlite", path, dataframe=False) as client:
        assert client.run("?[a] <- [[1]] :create t {a}")["rows"] == [["OK"]]
    assert problems(path) == []


def test_pages_that_were_never_written_are_no_truncation(path):
    def leave_short():
        store = Store(path, sync=False)
        for size in (9000, 9000, 9000, 500_000):
            with store.write() as txn:
                put_record(txn.kv, HEADER + b"small", b"")
                put_record(txn.kv, HEADER + b"large", bytes(size))
                txn.kv.delete(HEADER + b"large")
        os._exit(0 if path.stat().st_size < store._file.opened.used() else 2)

    Child(lambda say: leave_short()).join()
    with eav.connect(path) as db:
        assert numbers(db) == []
    assert problems(path) == []


def test_a_value_that_shrank_within_a_transaction_is_no_damage(path):
    with closing(Store(path)) as store, store.write() as txn:
        for size in (20_000, 10):
            put_record(txn.kv, HEADER + b"shrinking", bytes(size))
    assert problems(path) == []


def records(path):
    with closing(Store(path, read_only=True)) as store, store.read() as txn:
        return [(key, bytes(value)) for key, value in with_prefix(txn.kv, b"")]


def is_noticed(path):
    try:
        return bool(problems(path))
    except eav.StorageError:
        return True


def test_check_finds_a_changed_byte_in_any_record(stored):
    data, rng = stored.read_bytes(), random.Random(4)
    original = records(stored)
    places = []
    for key, value in original:
        start = data.find(key + value)
        start, size = (data.index(value), len(value)) if start < 0 else (start, len(key + value))
        places += [start + rng.randrange(size) for _ in range(rounds(1, 10))]
    anywhere = [rng.randrange(len(data)) for _ in range(rounds(40, 3000))]

    def missed():
        misses = []
        for place in places + anywhere:
            changed = bytes([data[place] ^ rng.randrange(1, 256)])
            stored.write_bytes(data[:place] + changed + data[place + 1 :])
            if not is_noticed(stored) and (place in places or records(stored) != original):
                misses.append(place)
        return misses

    assert in_child(missed) == []
    print(f"{len(places)} bytes changed in records, {len(anywhere)} anywhere")


def test_check_survives_a_page_on_which_lmdb_would_crash(stored):
    data = bytearray(stored.read_bytes())
    for page in range(2 * 4096, len(data), 4096):
        if data[page + 10] in (1, 2):  # In branches and leaves, put the nodes far beyond the page.
            data[page + 16 : page + 48] = b"\xf0\xff" * 16
    stored.write_bytes(data)
    assert in_child(lambda: problems(stored))[0].startswith("pages: ")


def lose_a_datom_of_one_ordering(txn):
    run = OPEN[AVE].run
    splice.delete_rows(txn.kv, run, run.rows(txn.kv)[:1])


def lose_an_index_row(txn):
    run = audit.runs(txn)["t:b"]
    splice.delete_rows(txn.kv, run, run.rows(txn.kv)[:1])


def lose_a_block(txn):
    txn.kv.delete(next(with_prefix(txn.kv, BLOCKS))[0])


@pytest.mark.parametrize(
    ("harm", "complaint"),
    [
        (lose_a_datom_of_one_ordering, "ave and eav orderings"),
        (lose_an_index_row, "t:b disagrees"),
        (lose_a_block, "but is counted"),
        (lambda txn: txn.kv.delete(txn.kv.keys(VALUES)[0]), "dictionary lacks"),
        (lambda txn: splice.put_rows(txn.kv, Run(999, 1, 1), [(1,)]), "belongs to nothing"),
    ],
)
def test_check_finds_a_disagreement(stored, harm, complaint, capsys):
    assert main(["check", str(stored)]) == 0
    with closing(Store(stored)) as store, store.write() as txn:
        harm(txn)
    assert main(["check", str(stored)]) == 1
    assert complaint in capsys.readouterr().out


def test_damage_is_not_copied_under_new_checksums(stored):
    flip(stored, b"".join(n.to_bytes(2, "little") for n in (298, 299)))
    before, new = contents(stored.parent), stored.with_name("new")
    with eav.connect(stored) as db:
        for copy in (db.compact, lambda: db.backup(new), lambda: dump(stored, new)):
            with refused("damaged"):
                copy()
    assert contents(stored.parent) == before


MARK = 0x5A6B7C8D9EAF1
NUMBER = MARK.to_bytes(8, "little")


@pytest.fixture
def marked(path):
    with eav.connect(path, sync=False) as db:
        db.run("?[k, v] <- [[1, $v], [2, 0], [3, 'marked']] :create t {k => v}", {"v": MARK})
        db.run("::describe t 'described'")
        db.transact([("add", 1, "n", MARK), ("add", 1, "n", 0), ("add", 2, "n", 1)])
        db.compact()
    return path


def flip(path, target):
    """Changes a bit of every copy of some bytes."""
    data = path.read_bytes()
    assert target in data
    path.write_bytes(data.replace(target, target[:-1] + bytes([target[-1] ^ 1])))


@pytest.mark.parametrize(
    ("target", "write"),
    [
        (NUMBER, "?[k, v] <- [[4, 7]] :put t {k => v}"),
        (NUMBER, "?[k, v] := k in int_range(4, 2000), v = 0 :put t {k => v}"),
        (NUMBER, "?[k] <- [[2]] :rm t {k}"),
        (NUMBER, "?[k, v] := *t[k, v] :create copy {k => v}"),
        (NUMBER, "?[e, v] := *datoms{e, v} :create copy {e, v}"),
        (NUMBER, "::index create t:v {v}"),
        (NUMBER, lambda db: db.transact([("add", 3, "n", 3)])),
        (NUMBER, lambda db: db.load([(e, "n", e) for e in range(3, 2000)])),
        (NUMBER, lambda db: db.define({"n": {}})),
        (NUMBER, lambda db: db.erase(2)),
        (b"marked", "?[k, v] <- [[4, 'new']] :put t {k => v}"),
        (b"marked", "?[v] := *t[3, s], v = concat(s, '!') :create copy {v}"),
        (b"marked", "?[k] <- [['marked']] :create copy {k}"),
        (b"described", "::access_level protected t"),
        (b"#run\x41", ":create other {k}"),
        (b"$\0\0\0\x40\3", "?[k, v] <- [[4, 7]] :put t {k => v}"),
    ],
)
def test_a_write_refuses_to_build_on_damage(marked, target, write):
    flip(marked, target)
    before = records(marked)
    with eav.connect(marked) as db:
        with suppress(eav.StorageError):
            db.run("?[k] := *t{k}")  # A reader's caches must not carry the damage to a writer.
        with refused("damaged"):
            write(db) if callable(write) else db.run(write)
    assert records(marked) == before


def test_damage_is_not_imported_from_a_backup(marked):
    flip(marked, NUMBER)
    with cozoscript.Client(dataframe=False) as client:
        with pytest.raises(cozoscript.QueryException, match="damaged"):
            client.restore(marked)
        client.run(":create t {k => v}")
        with pytest.raises(cozoscript.QueryException, match="damaged"):
            client.import_from_backup(marked, ["t"])


def test_a_damaged_relation_can_be_removed(path):
    with eav.connect(path, sync=False) as db:
        db.run("?[k] <- [[0], [$k]] :create t {k}", {"k": MARK})
        db.compact()
    flip(path, NUMBER)
    with eav.connect(path) as db:
        db.run("::remove t")
    assert problems(path) == []


def test_a_broken_tree_is_an_error_of_ours(stored):
    data = stored.read_bytes()
    leaf = data.index(b"text 17") // 4096 * 4096
    stored.write_bytes(data[:leaf] + b"\xff" * 4096 + data[leaf + 4096 :])

    def read():
        with refused("damaged"), eav.connect(stored) as db:
            db.query('(find ?e) (where (?e :s "text 17"))')

    in_child(read)
