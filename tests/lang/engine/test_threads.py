"""Queries on several threads: the same rows in the same order, and nothing else moves."""

import os
import signal
import threading

import numpy as np
import pytest

import cozoscript
import eav
from eav.store import scans
from eav.store.codec import ValueCodec
from eav.system import threads, thresholds
from eav.system.threads import ThreadPool
from eav.values.columns import to_columns
from lang.engine.hash_index import HashIndex
from lang.engine.sets import collect
from lang.engine.table import Table
from lang.plan.scope import Settings
from lang.query.evaluator import Evaluator
from tests.lang.engine.programs import Case
from tests.lang.engine.wider_programs import WiderCase

CLOSURE = "(rule (r ?a ?b) (?a :edge ?b)) (rule (r ?a ?c) (r ?a ?b) (?b :edge ?c))"
PATHS = "(?a :edge ?b) (?b :edge ?c) (?c :edge ?d)"
COUNT = f"(find (count ?d)) (where {PATHS})"
ENDLESS = f"(find (sum ?g)) (where {PATHS} (?d :edge ?e) (?e :edge ?f) (?f :edge ?g))"


@pytest.fixture
def offered(monkeypatch):
    """The pool of each job that was offered to a worker."""
    pools, offer = [], ThreadPool.offer
    monkeypatch.setattr(ThreadPool, "offer", lambda p, job: (pools.append(p), offer(p, job)))
    return pools


def graph(nodes=300, degree=20, label=1, **options):
    db, rng = eav.connect(**options), np.random.default_rng(1)
    starts, ends = rng.integers(nodes, size=(2, nodes * degree)) * label
    db.load({"e": starts, "a": "edge", "v": ends})
    return db


@pytest.mark.filterwarnings("ignore::eav.UsageWarning")
def test_random_programs_derive_the_same_words_in_the_same_order(small_thresholds, offered):
    for seed in range(3000, 3030):
        case = (WiderCase if seed % 2 else Case)(seed)
        txn, derived = case.transaction(), []
        for size in (1, 2 + seed % 3):
            evaluator = Evaluator(Settings(few=seed % 3, chunk=4))
            evaluator.pool = ThreadPool(size)
            context = evaluator.context(txn, case.program, case.params, case.tables, None)
            answer = evaluator.run(case.program, context)
            tables = {name: table.rows() for name, table in context.tables.items()}
            derived.append((tables, answer.rows(), repr(answer.result().rows)))
        assert derived[0] == derived[1], f"seed {seed}"
    assert len(offered) > 200


@pytest.mark.parametrize("label", [1, 10**12 + 39])
def test_a_closure_comes_in_the_same_order_though_threads_read_its_flags(
    label, monkeypatch, offered
):
    monkeypatch.setattr(thresholds, "SLOTS_BEFORE_FLAGS", 1)
    monkeypatch.setattr(thresholds, "ROWS_BEFORE_NARROWING", 1000)
    monkeypatch.setattr(thresholds, "ROWS_PER_TASK", 100)
    query = f"{CLOSURE} (find (sum (/ ?a (+ ?b 0.7))) (count ?a)) (where (r ?a ?b))"
    answers = []
    for size in (1, 2, 5):
        with graph(200, label=label, threads=size) as db:
            db._evaluator.settings = Settings(chunk=4000)
            answers.append(db.query(query).rows)  # A sum of floats shows the order of its terms.
    assert answers[0] == answers[1] == answers[2]
    assert answers[0][0][1] == 200 * 200
    assert {pool.size for pool in offered} == {2, 5}


@pytest.mark.parametrize("size", [1, 4])
@pytest.mark.parametrize("spread", [3, 2**20, 2**62])
def test_many_rows_lose_their_repeats_whether_or_not_they_fit_a_word(
    size, spread, small_thresholds
):
    rng = np.random.default_rng(spread)
    ranges = [2, 5, 9, spread, 4, spread]
    parts = [list(map(tuple, rng.integers(-n, n, (40, 2)).tolist())) for n in ranges]
    outputs = [iter([to_columns(part, 2) for part in parts]), [*parts[0][:3], (99, 99)]]
    with threads.using(ThreadPool(size)):
        table = collect(outputs, 2)
    assert table.rows() == sorted({(99, 99)}.union(*parts))
    assert table.visible == table.size


@pytest.mark.parametrize("in_order", [False, True])
def test_many_rows_of_few_scattered_words_lose_their_repeats(in_order, small_thresholds):
    rng = np.random.default_rng(1)
    words, tables = rng.integers(-(2**62), 2**62, 30), []
    rows = [tuple(words[rng.integers(3 + n // 20, size=3)].tolist()) for n in range(500)]
    rows = sorted(rows) if in_order else rows
    for size in (1, 3):
        with threads.using(ThreadPool(size)):
            batches = (to_columns(rows[start : start + 25], 3) for start in range(0, 500, 25))
            tables.append(collect([batches], 3).rows())
    assert tables[0] == tables[1]
    assert sorted(tables[0]) == sorted(set(rows))


@pytest.mark.parametrize("label", [1, 10**12 + 39])
@pytest.mark.parametrize("width", [1, 2])
def test_a_snapshot_of_an_index_finds_only_the_rows_that_it_had(label, width):
    rng, index = np.random.default_rng(1), HashIndex(Table(width))
    early, late = (list(rng.integers(60, size=(width, n)) * label) for n in (40, 500))
    index.codes([np.append(column, [0, 59 * label]) for column in early])
    snapshot, expected = index.snapshot(), index.find(late)
    assert index.codes(late).min() >= 0 > expected.min()
    assert snapshot.find(late).tolist() == expected.tolist()


@pytest.mark.parametrize("keys", ["", "?a", "?c", "?a ?c"])
@pytest.mark.parametrize("more", ["", "(sum ?f) (mean ?b)"])
def test_groups_that_threads_fold_are_those_of_one_batch(keys, more, monkeypatch, offered):
    folds = f"(count ?b) (sum ?b) (min ?f) (max ?b) {more}"
    query = f"(find {keys} {folds}) (where (?a :edge ?b) (?b :edge ?c) (= ?f (/ ?b 7)))"
    with graph(20, 30, threads=3) as db:
        expected = db.query(query).rows
    monkeypatch.setattr(thresholds, "ROWS_PER_TASK", 100)
    with graph(20, 30, threads=3) as db:
        db._evaluator.settings = Settings(chunk=500)
        assert db.query(query).rows == expected
    assert offered


def test_small_queries_and_one_thread_offer_no_work(offered):
    with graph(100, 5, threads=4) as db:
        db.query(COUNT)
        db.query(f"{CLOSURE} (find ?b) (where (r 1 ?b))")
    with graph(threads=1) as db:
        db.query(COUNT)
    assert not offered


def test_storage_values_and_functions_stay_on_the_calling_thread(monkeypatch, offered):
    seen = {}

    def noting(name, function):
        def noted(*args, **kwargs):
            seen.setdefault(name, set()).add(threading.get_ident())
            return function(*args, **kwargs)

        return noted

    with graph(threads=3) as db:
        monkeypatch.setattr(scans, "gather_whole", noting("storage", scans.gather_whole))
        monkeypatch.setattr(ValueCodec, "words", noting("codec", ValueCodec.words))
        db.register_function("name", noting("function", lambda n: f"node {n}"))
        assert len(db.query(f"(find ?a ?n) (where {PATHS} (= ?n (name ?d)))")) == 300 * 300
    assert offered
    assert seen == {name: {threading.get_ident()} for name in ("storage", "codec", "function")}


def test_a_timeout_the_memory_limit_and_ctrl_c_stop_a_query_on_threads(monkeypatch):
    limited = graph(2000, threads=2, memory_limit=30 * 2**20)
    with limited, pytest.raises(eav.QueryStopped, match="memory"):
        limited.query(f"(find ?a ?b ?c ?d ?f) (where {PATHS} (?d :edge ?f))")
    with graph(threads=2) as db:
        expected, offer, offers = db.query(COUNT).rows, ThreadPool.offer, []
        with pytest.raises(eav.QueryStopped, match="ran for more"):
            db.query(ENDLESS, timeout=0.05)

        def interrupting(pool, job):
            offer(pool, job)
            offers.append(job)
            if len(offers) == 5:
                signal.raise_signal(signal.SIGINT)

        monkeypatch.setattr(ThreadPool, "offer", interrupting)
        with pytest.raises(KeyboardInterrupt):
            db.query(ENDLESS)
        assert db.query(COUNT).rows == expected


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_starts_workers_of_its_own():
    with graph(threads=2) as db:
        expected = db.query(COUNT).rows
        if not (child := os.fork()):
            status = 1
            try:
                signal.alarm(30)
                status = int(db.query(COUNT).rows != expected or threading.active_count() != 2)
            finally:
                os._exit(status)
        assert os.waitpid(child, 0)[1] == 0


def test_a_task_that_fails_raises_in_its_turn():
    def work(n):
        return thresholds.ROWS_PER_TASK, lambda: 1 // (7 - n)

    results = []
    with threads.using(ThreadPool(3)), pytest.raises(ZeroDivisionError):
        for result in threads.Stream(map(work, range(20))):
            results.append(result)
    assert results == [0] * 6 + [1]


def test_the_caller_does_all_the_work_if_no_thread_can_start(monkeypatch):
    def refuse(thread):
        raise RuntimeError("can't start new thread")

    with graph(threads=1) as one, graph(threads=2) as two:
        monkeypatch.setattr(threading.Thread, "start", refuse)
        assert two.query(COUNT).rows == one.query(COUNT).rows


def test_the_default_is_the_cores_of_the_process(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: {0, 2, 5}, raising=False)
    with eav.connect() as db:
        assert db._evaluator.pool.size == 3


def test_a_client_takes_threads_as_an_option(small_thresholds, offered):
    client = cozoscript.Client(options={"threads": 3}, dataframe=False)
    rows = client.run("r[a, b] := a in int_range(60), b = a % 2; ?[count(c)] := r[a, b], r[c, b]")
    client.close()
    assert list(map(list, rows["rows"])) == [[1800]]
    assert {pool.size for pool in offered} == {3}


@pytest.mark.parametrize("bad", [0, -1, 1.5, True, "2"])
def test_a_bad_number_of_threads_is_refused_before_a_file_is_made(bad, tmp_path):
    with pytest.raises(eav.DataError, match="`threads` is a whole number"):
        eav.connect(tmp_path / "new.eav", threads=bad)
    with pytest.raises(eav.Error, match="`threads` is a whole number"):
        cozoscript.Client("lmdb", tmp_path / "new.eav", {"threads": bad})
    assert not list(tmp_path.iterdir())
