import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pandas
import pytest

import eav
from cozoscript import Client, QueryException

ALL = "?[k, v] := *t[k, v]"


@pytest.fixture
def table(rows):
    rows("?[k, v] <- [[1, 'a'], [2, 'b']] :create t {k: Int => v: String default '-'}")
    rows("::index create t:v {v}")


@pytest.mark.parametrize("engine", ["lmdb", "sqlite", "rocksdb"])
def test_durable_engines_keep_definitions_and_rows(tmp_path, engine):
    path = tmp_path if engine == "rocksdb" else tmp_path / "data.db"
    with Client(engine, str(path), {"sync": False}) as first:
        first.run("{:create t {k: [Int; 1] => v default 5}} {:create log {k}}")
        first.run("::set_triggers t on put {?[k] := _new[k, _] :put log {k}}")
    with Client(engine, path, dataframe=False) as second:
        second.put("t", {"k": [1.0]})
        assert second.run("?[k, v] := *t[k, v], *log[k]")["rows"] == [[[1], 5]]


def test_rocksdb_makes_a_folder_but_still_opens_a_file(tmp_path):
    Client("rocksdb", tmp_path / "state" / "graph").close()
    assert (tmp_path / "state" / "graph" / "data.eav").is_file()
    with Client("lmdb", tmp_path / "file") as client:
        client.create("t", "k")
    with Client("rocksdb", tmp_path / "file") as client:
        assert list(client.columns()) == ["t"]
    with pytest.raises(QueryException, match="cannot create"):
        Client("rocksdb", tmp_path / "file" / "below")


def test_an_empty_file_becomes_a_database(tmp_path):
    (tmp_path / "new.db").touch()
    with Client("sqlite", tmp_path / "new.db", dataframe=False) as client:
        assert client.relations()["rows"] == []


def test_a_database_of_cozo_is_refused_untouched(tmp_path):
    with closing(sqlite3.connect(tmp_path / "old.db")) as old:
        old.execute("create table cozo (k, v)")
    (tmp_path / "rocks" / "data").mkdir(parents=True)
    before = (tmp_path / "old.db").read_bytes(), sorted(tmp_path.rglob("*"))
    for engine, name in (("sqlite", "old.db"), ("rocksdb", "rocks")):
        with pytest.raises(QueryException, match="import-cozo"):
            Client(engine, tmp_path / name)
    assert ((tmp_path / "old.db").read_bytes(), sorted(tmp_path.rglob("*"))) == before


@pytest.mark.parametrize("args", [("tikv",), ("sqlite",), ("sqlite", 5), ("lmdb", "x", "{")])
def test_bad_constructor_arguments(args):
    with pytest.raises(QueryException):
        Client(*args)


def test_errors_are_also_data(client, refusal):
    error = refusal("?[x] := *ghost[x]")
    assert isinstance(error, eav.Error)
    assert error.resp["code"] == error.code == "unknown_relation"
    assert error.resp["labels"] == [{"span": {"offset": 8, "length": 9}}]
    assert "^^^^^^^^^" in repr(error)
    client.close()
    client.close()
    assert refusal("?[x] <- [[1]]").code == "closed"


@pytest.mark.parametrize("size", [1, 500])
def test_results_are_plain_and_share_nothing(rows, size):
    script = """?[i, u, at, v, j] := i in int_range($n), at = validity(3), v = vec([1]),
        u = to_uuid('0f0e0d0c-0b0a-4908-8706-050403020100'), j = {'a': [1]}"""
    expected = ["0f0e0d0c-0b0a-4908-8706-050403020100", [3, True], [1.0], {"a": [1]}]
    for _ in range(2):
        found = rows(script, n=size)
        assert found[-1] == [size - 1, *expected]
        found[0][4]["a"].clear()
        assert size == 1 or found[-1][4] == {"a": [1]}


def test_data_frames_go_in_and_come_out():
    with Client() as client:
        client.run(":create t {k: Int => v: Float?}")
        frame = pandas.DataFrame({"k": [2**60, 1], "v": pandas.array([0.5, None], "Float64")})
        assert client.put("t", frame)["status"].tolist() == ["OK"]
        assert client.run(ALL)["k"].tolist() == [1, 2**60]
        assert client.run("?[k] := *t{k, v: null}")["k"].tolist() == [1]
        assert list(client.columns()) == client.relations()["name"].tolist() == ["t"]


def test_the_convenience_methods(client, rows, table):
    client.put("t", [{"k": 3, "v": "c"}, {"v": "d", "k": 4}])
    client.put("t", [])
    client.insert("t", {"k": 5})
    client.update("t", {"k": 1, "v": "A"})
    client.rm("t", [{"k": 2}, {"k": 4}])
    assert rows(ALL) == [[1, "A"], [3, "c"], [5, "-"]]
    client.create("u", "a", "b")
    assert [row[0] for row in client.columns("u")["rows"]] == ["a", "b"]
    client.remove("u")
    bad = [("t", [{"k": 1}, {"v": 1}]), ("t", [[1]]), ("t", {"k}": 1}), ("t {k}", {"k": 1})]
    for relation, data in [*bad, ("u", [])]:
        with pytest.raises(QueryException):
            client.put(relation, data)


def test_create_takes_columns_as_a_script_writes_them_and_nothing_more(client):
    client.create("t", "a: Int", "b => c: String default '}'")
    assert client.columns("t")["rows"] == [
        ["a", True, 0, "Int", False],
        ["b", True, 1, "Any?", False],
        ["c", False, 2, "String", True],
    ]
    for column in ("a} ?[a] <- [[1]] :put t {a", "a: Nothing", ["a"]):
        with pytest.raises(QueryException):
            client.create("u", column)
    assert list(client.columns()) == ["t"]


def test_relations_by_name():
    with Client() as client:
        for name in ("t", "tu", "u"):
            client.create(name, "k")
        assert client.relations("tu")["name"].tolist() == ["tu"]
        assert client.relations(name=["u", "t", "ghost"])["name"].tolist() == ["t", "u"]
        assert client.relations("ghost").empty
        for call in (client.relations, client.export_relations):
            with pytest.raises(QueryException, match="not a name"):
                call(5)


def test_immutable_refuses_every_write(client, table):
    for script in ("?[k] <- [[1]] :rm t {k}", "::index drop t:v", "{:create u {k}}", "::compact"):
        with pytest.raises(QueryException, match="only read"):
            client.run(script, immutable=True)
    assert client.run(ALL, immutable=True)["rows"] == [[1, "a"], [2, "b"]]


def test_import_and_export(client, rows, table):
    rows("::set_triggers t on put {?[k] := _new[k, _] :assert none}")
    many = [[f"v{k}", float(k), "ignored"] for k in range(2, 100)]
    client.import_relations(
        {
            "t": {"headers": ["v", "k", "other"], "rows": [*many, ["last", 2, None]]},
            "-t": {"headers": ["k"], "rows": [(k,) for k in range(4, 200)]},
        }
    )
    client.import_relations({"t": {"headers": ["k"], "rows": [[9]]}})
    exported = client.export_relations(["t", "t:v"])
    assert exported["t"]["headers"] == ["k", "v"]
    assert exported["t"]["rows"] == [[1, "a"], [2, "last"], [3, "v3"], [9, "-"]]
    assert exported["t:v"]["rows"] == [["-", 9], ["a", 1], ["last", 2], ["v3", 3]]


@pytest.mark.parametrize(
    "bad",
    [
        {"headers": ["k", "v"], "rows": [[7, "x"], [8]]},
        {"headers": ["k", "v"], "rows": [[7, 8]]},
        {"headers": ["k", "v"], "rows": [[object(), "x"]]},
        {"headers": ["k", "v"], "rows": ["ab"]},
        {"headers": ["k", "k"], "rows": [[7, 8]]},
        {"headers": ["v"], "rows": [["x"]]},
        {"rows": []},
        [[7, "x"]],
    ],
)
def test_a_bad_import_changes_nothing(client, rows, table, bad):
    with pytest.raises(QueryException):
        client.import_relations({"-t": {"headers": ["k"], "rows": [[1]]}, "t": bad})
    assert rows(ALL) == [[1, "a"], [2, "b"]]


def test_a_backup_fills_an_empty_file(client, rows, tmp_path):
    rows("?[k] <- [['a']] :create kept {k}")
    path = tmp_path / "made-by-tempfile"
    path.touch()
    client.backup(path)
    with Client(dataframe=False) as other:
        other.restore(path)
        assert other.run("?[k] := *kept[k]")["rows"] == [["a"]]


def test_backup_restore_and_import_from_backup(client, rows, table, tmp_path):
    path = tmp_path / "backup.db"
    client.backup(path)
    rows("?[k, v] <- [[1, 'changed'], [3, 'c']] :put t")
    for refused in (client.backup, client.restore):
        with pytest.raises(QueryException, match="already"):
            refused(path)
    with Client(dataframe=False) as fresh:
        with pytest.raises(QueryException, match="no database"):
            fresh.restore(tmp_path / "missing.db")
        fresh.restore(path)
        fresh.put("t", {"k": 0, "v": "new"})
        assert fresh.run("?[v, k] := *t:v[v, k]")["rows"] == [["a", 1], ["b", 2], ["new", 0]]
    client.import_from_backup(path, ["t"])
    assert rows("?[v, k] := *t:v[v, k]") == [["a", 1], ["b", 2], ["c", 3]]


def test_a_multi_transaction_is_isolated_and_survives_a_failed_statement(client, rows, table):
    reader, writer = client.multi_transact(), client.multi_transact(True)
    writer.run("?[k, v] <- [[3, 'c']] :create _pending {k, v}")
    with pytest.raises(QueryException):
        writer.run("?[k, v] <- [[0, 'lost'], [1, 'taken']] :insert t")
    writer.run("?[k, v] := *_pending[k, v] :put t")
    assert len(writer.run(ALL)["rows"]) == 3
    assert len(rows(ALL)) == 2
    writer.commit()
    assert rows(ALL) == [[1, "a"], [2, "b"], [3, "c"]]
    reader.run(f"{{{ALL}}} as _seen")
    assert reader.run("%return _seen")["rows"] == [[1, "a"], [2, "b"]]
    for transaction in (reader, writer):
        with pytest.raises(QueryException):
            transaction.run("?[k] <- [[1]] :rm t {k}")
    reader.commit()


def test_a_multi_transaction_that_is_not_committed_is_aborted(client, rows, table):
    remove = "?[k] <- [[1]] :rm t {k}"
    with client.multi_transact(True) as transaction:
        transaction.run(remove)
        with pytest.raises(QueryException, match="already has a write transaction"):
            client.run(remove)
        with ThreadPoolExecutor() as pool, pytest.raises(QueryException, match="thread"):
            pool.submit(transaction.commit).result()
    client.multi_transact(True).run(remove)
    client.put("t", {"k": 3})
    assert rows("?[k] := *t{k}") == [[1], [2], [3]]


def test_callbacks_hear_only_of_what_is_committed(client, rows, refusal, table, caplog):
    heard = []
    client.register_callback("t", lambda *change: 1 / 0)
    number = client.register_callback("t", lambda *change: heard.append(change))
    refusal("{?[k] <- [[1]] :rm t {k}} {?[k] <- [[1]] :assert none}")
    rows("%ignore_error {?[k] <- [[1]] :rm t {k} ?[k] <- [[2]] :insert t {k}}")
    with client.multi_transact(True) as transaction:
        transaction.run("?[k, v] <- [[2, 'B'], [3, 'c']] :put t")
        assert heard == []
        transaction.commit()
    client.rm("t", [{"k": 1}, {"k": 9}])
    client.unregister_callback(number)
    client.rm("t", {"k": 2})
    assert heard == [("Put", [[2, "B"], [3, "c"]], [[2, "b"]]), ("Rm", [[1], [9]], [[1, "a"]])]
    assert "ZeroDivisionError" in caplog.text
