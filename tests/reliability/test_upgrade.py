"""A file and a dump that were made by the release of format 1."""

import json
import lzma
import os
import random
import resource
import time
from contextlib import closing

import pytest

import cozoscript
import eav
from eav.store.environment import Store
from eav.store.format import FORMAT_VERSION
from eavdb.command.main import main
from eavdb.maintenance.check import problems
from eavdb.maintenance.restore import restore
from tests.fixtures.make_format_1 import ANSWERS, DATABASE, answers
from tests.reliability.harness import TIMEOUT, Child, in_child, refused, rounds, started

ORIGINAL = lzma.decompress(DATABASE.read_bytes())
EXPECTED = json.loads(ANSWERS.read_text())


@pytest.fixture
def old(path):
    path.write_bytes(ORIGINAL)
    return path


def version(path):
    with closing(Store(path, read_only=True, accept_older=True)) as store:
        return store.format_version


def assert_untouched(path):
    assert path.read_bytes() == ORIGINAL
    assert os.listdir(path.parent) == [path.name]


def assert_whole(path):
    with eav.connect(path) as db:
        assert answers(db) == EXPECTED
    assert version(path) == FORMAT_VERSION
    assert os.listdir(path.parent) == [path.name]


def test_a_writer_upgrades_the_file_and_keeps_its_permissions(old, monkeypatch, capsys):
    monkeypatch.setattr("eav.migration.format1._BATCH_WORDS", 500)
    old.chmod(0o640)
    assert_whole(old)
    assert old.stat().st_mode & 0o777 == 0o640
    assert problems(old) == []
    assert capsys.readouterr() == ("", "")


def test_a_reader_changes_nothing(old):
    with eav.connect(old, read_only=True) as db:
        assert answers(db) == EXPECTED
        with refused("read_only"):
            db.transact([("add", 1, "n", 1)])
    with refused("closed"):
        db.pull(1)
    assert_untouched(old)


def test_a_reader_sees_what_is_written_after_an_upgrade(old):
    with eav.connect(old, read_only=True) as reader, eav.connect(old) as writer:
        live = reader.live("(find ?name) (where (1 :name ?name))")
        for n in (1, 2):
            writer.transact([{"db/id": 1, "name": f"name {n}"}])
            assert reader.pull(1)["name"] == f"name {n}"
            assert live.changes().added == [(f"name {n}",)]


def test_a_dump_of_format_1_is_restored(path):
    dump = path.with_name("old.jsonl")
    dump.write_bytes(lzma.decompress(DATABASE.with_name("format-1.jsonl.xz").read_bytes()))
    restore(dump, path)
    dump.unlink()
    assert_whole(path)


def test_a_client_reads_old_backups_and_upgrades_its_own_file(old):
    count = "?[count(a)] := *edge{a}"
    with cozoscript.Client(dataframe=False) as client:
        client.restore(old)
        client.run("?[a] := *edge{a} :rm edge {a}")
        client.import_from_backup(old, ["edge"])
        assert client.run(count)["rows"] == [[400]]
    assert_untouched(old)
    with cozoscript.Client("sqlite", old, dataframe=False) as client:
        assert client.run(count)["rows"] == [[400]]
    assert version(old) == FORMAT_VERSION


def test_the_command_upgrades_only_to_write_and_shows_progress(old, capsys, monkeypatch):
    assert main(["info", str(old)]) == main(["check", str(old)]) == 0
    assert_untouched(old)
    capsys.readouterr()
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    assert main(["upgrade", str(old)]) == 0
    shown = capsys.readouterr().err
    assert all(part in shown for part in ("Upgrading", "50%", "100%"))
    assert version(old) == FORMAT_VERSION


def test_an_upgrade_is_refused_while_another_process_has_the_file(old, monkeypatch):
    monkeypatch.setattr("eav.migration.upgrade._LONGEST_PAUSE", 0.001)

    def hold(say):
        with closing(Store(old, accept_older=True)):
            say("open")
            time.sleep(60)

    holder = Child(hold)
    holder.hear()
    with refused("busy", "another process has it open"):
        eav.connect(old)
    with eav.connect(old, read_only=True) as db:
        assert db.pull(1)["name"] == "Eve"
    assert old.read_bytes() == ORIGINAL
    holder.kill()
    assert_whole(old)


def test_processes_and_threads_that_open_it_at_once_share_one_upgrade(old):
    def write(n):
        with eav.connect(old) as db:
            db.transact([("add", "writers", "n", n)])

    children = [Child(lambda say, n=n: write(n)) for n in range(3)]
    for thread in [started(write, n) for n in (3, 4)]:
        thread.result(TIMEOUT)
    for child in children:
        child.join()
    with eav.connect(old) as db:
        assert db.pull("writers") == {"n": [0, 1, 2, 3, 4]}


def test_a_killed_upgrade_leaves_the_old_file_or_the_new(old):
    def upgrade(say):
        say("starting")
        eav.connect(old)
        say("done")
        time.sleep(60)

    child, rng = Child(upgrade), random.Random(5)
    child.hear()
    start = time.monotonic()
    child.hear()
    duration = time.monotonic() - start
    child.kill()
    for _ in range(rounds(3, 200)):
        old.write_bytes(ORIGINAL)
        child = Child(upgrade)
        child.hear()
        time.sleep(rng.uniform(0, 1.1 * duration))
        child.kill()
        assert old.read_bytes() == ORIGINAL or version(old) == FORMAT_VERSION
        assert_whole(old)


@pytest.mark.parametrize("limit", [100, 10_000, 60_000])
def test_an_upgrade_without_room_leaves_the_old_file(old, limit, monkeypatch):
    # With few readers, the lock file is smaller than the database.
    monkeypatch.setattr("eav.store.mapping.READERS", 8)
    monkeypatch.setattr("eav.store.file_locks._LOCK_FILE_BYTES", 64 * (8 + 3))

    def upgrade():
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, resource.RLIM_INFINITY))
        with refused("full"):
            eav.connect(old)

    in_child(upgrade)
    assert old.read_bytes() == ORIGINAL
    assert_whole(old)


def test_damage_is_not_upgraded(old):
    damaged = ORIGINAL.replace((499 * 499).to_bytes(8, "little"), bytes(8))
    old.write_bytes(damaged)
    for read_only in (False, True):
        with refused("damaged"):
            eav.connect(old, read_only=read_only)
    assert "fails its checksum" in problems(old)[0]
    assert old.read_bytes() == damaged
    assert os.listdir(old.parent) == [old.name]
