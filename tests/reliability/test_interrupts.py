"""A KeyboardInterrupt at each place where Python can raise one, with its traceback kept alive."""

import os
import random
import signal
import sys
from contextlib import suppress
from itertools import count

import pytest

import cozoscript
import eav
from eavdb.maintenance.check import problems
from tests.reliability.harness import Child, Holder, in_child, in_thread, numbers, rounds

pytestmark = pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")

NEAR_THE_LOCK = (
    "store/",
    "connection/",
    "contextlib",
    "cozoscript/transactions",
    "cozoscript/script",
)
FAR_FROM_IT = ("runs", "blocks", "splice", "kv", "dictionary", "codec", "overlay", "lmdb_map")


def interrupted(action, point, everywhere):
    """Runs an action with an interrupt at its nth point. Gives that, or None if it has fewer."""
    points, interrupt = count(), KeyboardInterrupt()

    def profile(frame, event, _):
        if event in ("call", "c_return"):
            file = frame.f_code.co_filename
            near = any(part in file for part in NEAR_THE_LOCK)
            near = near and os.path.basename(file)[:-3] not in FAR_FROM_IT
            if (near or everywhere) and next(points) == point:
                raise interrupt

    with suppress(KeyboardInterrupt):
        sys.setprofile(profile)
        try:
            action()
        finally:
            sys.setprofile(None)
    return interrupt if next(points) > point else None


def transact(db, n):
    db.transact([("add", n, "a", f"text {n}"), ("add", n, "b", n)])


def in_a_block(db, n):
    with db.transaction() as tx:
        tx.transact([("add", n, "a", f"text {n}")])
        tx.transact([("add", n, "b", n)])


def caught_in_a_block(db, n):
    with suppress(eav.StorageError), db.transaction() as tx, suppress(KeyboardInterrupt):
        transact(tx, n)


def script(db, n):
    db.run("?[e, a, v] <- [[$n, 'a', 'text'], [$n, 'b', 1]] :put datoms {e, a, v}", {"n": n})


@pytest.mark.parametrize("write", [transact, in_a_block, caught_in_a_block, script])
def test_an_interrupted_write_is_whole_or_absent_and_frees_the_lock(db, path, write):
    db.listen(lambda report: None)
    write(db, -1)
    everywhere = rounds(False, True)
    for n in count():
        kept = interrupted(lambda n=n: write(db, n), n, everywhere)
        assert set(db.pull(n)) in (set(), {"a", "b"}), n
        in_thread(db.transact, [("add", -1, "n", n)])
        if kept is None:
            break
    assert n > 30
    assert in_child(lambda: len(db.transact([("add", -1, "n", -1)]).added)) == 1
    assert problems(path) == []
    print(f"{write.__name__}: {n} places")


def test_an_interrupted_compaction_loses_nothing(db, path):
    db.transact([("add", 1, "n", 1)])
    for n in count(0, rounds(23, 1)):
        ended = db._store.read()
        ended.abort()
        kept = interrupted(db.compact, n, everywhere=False)
        in_thread(db.transact, [{"db/id": 1, "n": n}])
        assert numbers(db) == [n]
        if kept is None:
            break
    assert problems(path) == []


def test_real_signals_at_random_moments(db, path):
    def suffer():
        signal.signal(signal.SIGALRM, signal.default_int_handler)
        rng, kept = random.Random(3), []
        for n in range(rounds(150, 5000)):
            try:
                signal.setitimer(signal.ITIMER_REAL, rng.uniform(1e-5, 1e-3))
                in_a_block(db, n)
                signal.setitimer(signal.ITIMER_REAL, 0)
            except KeyboardInterrupt as interrupt:
                kept.append(interrupt)
                in_thread(db.transact, [])
        return len(kept)

    assert in_child(suffer) > 0
    assert db.datoms("aev", "a").column("e") == db.datoms("aev", "b").column("e")
    assert problems(path) == []


@pytest.mark.parametrize("holder", ["process", "thread"])
def test_a_waiting_writer_can_be_interrupted(path, holder):
    client = cozoscript.Client("lmdb", path, dataframe=False)

    def wait(say):
        db = eav.connect(path)
        if holder == "thread":
            held = Holder(db)
        signal.signal(signal.SIGALRM, signal.default_int_handler)
        signal.setitimer(signal.ITIMER_REAL, 0.05)
        with pytest.raises(KeyboardInterrupt):
            db.transact([("add", 1, "n", 1)])
        say("interrupted")
        if holder == "thread":
            held.release()
        db.transact([("add", 1, "n", 2)])

    with client, client.multi_transact(write=holder == "process") as transaction:
        waiter = Child(wait)
        assert waiter.hear() == "interrupted"
        transaction.abort()
        waiter.join()
        assert client.run("?[v] := *datoms{v}")["rows"] == [[2]]
