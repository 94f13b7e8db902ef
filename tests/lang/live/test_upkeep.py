"""Each way of keeping up a stratum is right, is the one that runs, and reads little."""

import os
import random
from itertools import pairwise

import pytest

from eav.system import thresholds
from lang.live.budget import Budget, RecomputeInstead

STEPS = 600 if os.environ.get("EAV_SOAK") else 24
EDGE = "e[a, b, w] := *edge[a, b, w];"
LEFT = "r[a, b] := e[a, b, _]; r[a, c] := r[a, b], e[b, c, _];"
INCREMENTAL = {
    "left": LEFT + "?[a, b] := r[a, b]",
    "right, from one": "r[a, b] := e[a, b, _]; r[a, c] := e[a, b, _], r[b, c]; ?[b] := r[0, b]",
    "same generation": """s[a, b] := e[p, a, _], e[p, b, _]
        s[a, b] := s[p, q], e[p, a, _], e[q, b, _]; ?[a, b] := s[a, b]""",
    "two calls": """r[a, b] := e[a, b, 1]; r[a, d] := r[a, b], e[b, c, 2], r[c, d]
        ?[a, b] := r[a, b]""",
    "mutual": """even[a] := a = 0; odd[b] := even[a], e[a, b, _]; even[b] := odd[a], e[a, b, _]
        ?[a] := even[a], not odd[a]""",
    "unreached": LEFT + "?[a] := e[a, _, _], not r[a, a]",
    "negation in recursion": """r[a] := a = 0; r[b] := r[a], e[a, b, _], not e[b, a, _]
        ?[a] := r[a]""",
    "nested negation": "?[a] := *edge[a, _, _], not (*edge[a, b, _], not *edge[b, _, 1])",
    "comparison": "?[a, c] := e[a, 0, w], e[c, _, v], w < v",
    "count and max": "?[b, count(a), max(w), min(a)] := *edge[a, b, w]",
    "sums": "?[b, sum(x)] := *edge[a, b, w], x = w - 2, not *edge[b, a, _]",
    "mean": "?[a, mean(w), collect(b), count_unique(w)] := *edge[a, b, w]",
    "count of a closure": LEFT + "?[a, count(b)] := r[a, b]",
    "count of all": "?[count(a)] := *edge[a, b, _], *edge[b, c, _]",
    "distance": """d[a, min(n)] := a = 0, n = 0; d[b, min(n)] := d[a, m], e[a, b, w], n = m + w
        ?[a, n] := d[a, n]""",
    "distance within": """d[a, b, min(n)] := e[a, b, n]
        d[a, c, min(n)] := d[a, b, m], e[b, c, w], n = m + w, n < 6; ?[a, b, n] := d[a, b, n]""",
    "widest": """d[a, max(n)] := e[0, a, n]; d[b, max(n)] := d[a, m], e[a, b, w], n = min(m, w)
        ?[a, n] := d[a, n]""",
    "components": """c[a, min(b)] := e[a, b, _]; c[a, min(n)] := e[a, b, _], c[b, n]
        ?[n, count(a)] := c[a, n]""",
    "a value that feeds itself": """d[a, min(n)] := e[0, a, w], n = w + 3
        d[b, min(n)] := d[a, m], e[a, b, _], n = max(m + -1, 0); ?[a, n] := d[a, n]""",
    "mean of all": "?[mean(w), sum(b)] := *edge[a, b, w]",
    "first rows": LEFT + "?[a, b] := r[a, b] :order -b, a :limit 3",
    "first rows of a join": "?[a, c] := *edge[a, b, w], *edge[b, c, _] :order -c, a :limit 2",
    "offset": LEFT + "?[a, count(b)] := r[a, b] :order -count(b) :limit 3 :offset 1",
}
FOREST = [[a, a // 2, a % 3 + 1] for a in range(200, 4000)]  # too large to compute whole
WALK = "r[a] := a = 0; ?[a] := r[a]; r[b] := r[a], e[a, b, _],"
DENIED = "denied[a] := e[a, _, 3], e[a, _, 1]; denied[a] := e[a, b, 3], denied[b];"
GATED = {
    "a deny list": DENIED + WALK + "not denied[b]",
    "with exceptions": DENIED
    + """shut[a] := e[a, b, 2], not denied[b]; shut[a] := e[a, b, 1], shut[b], not denied[a];"""
    + WALK
    + "not shut[b]",
    "a count": "out[a, count(b)] := e[a, b, _];" + WALK + "out[b, n], n < 4",
    "a distance": """d[a, min(n)] := e[a, _, 3], n = 1
        d[a, min(n)] := e[a, b, _], d[b, m], n = m + 1;"""
    + WALK
    + "d[b, n], n < 3",
}
PATHS = {
    "min_cost": """p[b, min_cost(r)] := e[0, b, w], r = [[0, b], w]
        p[b, min_cost(r)] := p[a, q], e[a, b, w], r = [append(first(q), b), last(q) + w]
        ?[b, path, cost] := p[b, r], path = first(r), cost = last(r)""",
    "shortest": """p[b, shortest(path)] := e[0, b, _], path = [0, b]
        p[b, shortest(path)] := p[a, q], e[a, b, _], length(q) < 5, path = append(q, b)
        ?[b, path, cost] := p[b, path], cost = length(path)""",
}
RECOMPUTED = {
    "a path that decides where to go": """p[b, min_cost(r)] := e[0, b, w], r = [[0, b], w]
        p[b, min_cost(r)] := p[a, q], e[a, b, w], !is_in(3, first(q)),
            r = [append(first(q), b), last(q) + w]; ?[b, r] := p[b, r]""",
    "a filter that is not monotone": """d[a, min(n)] := a = 0, n = 0
        d[b, min(n)] := d[a, m], e[a, b, w], m != 2, n = m + w; ?[a, n] := d[a, n]""",
    "fixed rule": "?[a, c] <~ ConnectedComponents(*edge[])",
    "any rows": LEFT + "?[a, b] := r[a, b] :limit 3",
}


@pytest.fixture
def db(db, monkeypatch):
    monkeypatch.setattr(thresholds, "LIVE_LEAST_SECONDS", 1000)
    db.run(":create edge {a, b => w}")
    return db


def put(db, rows):
    db.run("?[a, b, w] <- $rows :put edge {a, b => w}", {"rows": rows})


def remove(db, rows):
    db.run("?[a, b] <- $rows :rm edge {a, b}", {"rows": [row[:2] for row in rows]})


def follow(db, text, steps):
    """Changes a small graph at random, and gives the plan's upkeep afterwards."""
    rng = random.Random(1)

    def edges(number):
        return [[rng.randrange(8), rng.randrange(8), rng.randint(1, 3)] for _ in range(number)]

    put(db, edges(12))
    live, changed = db.live(text), 0
    held = set(map(repr, live.rows))
    for _ in range(steps):
        with db.transaction():
            present = db.run("?[a, b] := *edge[a, b, _], a < 8").rows
            remove(db, rng.sample(present, rng.choice([0, 1, 1, 2]) * (len(present) > 9)))
            put(db, edges(rng.choice([0, 1, 1, 2])))
        change = live.changes()
        changed += bool(change)
        assert live.rows == db.run(text).rows
        added, removed = set(map(repr, change.added)), set(map(repr, change.removed))
        assert held >= removed and held.isdisjoint(added)
        held = held - removed | added
        assert held == set(map(repr, live.rows))
    assert changed > 1
    return live.explain()


@pytest.mark.parametrize("name", INCREMENTAL)
def test_it_is_kept_up_without_recomputing(db, name):
    upkeep = follow(db, EDGE + INCREMENTAL[name], STEPS)
    assert set(upkeep.column("upkeep")) == {"incremental"}
    assert max(upkeep.column("updates")) > 10
    # A mean must learn the size of its group, and the reserve beyond a limit can run out.
    allowed = {"mean of all": 1, "first rows of a join": STEPS // 100}.get(name, 0)
    assert sum(upkeep.column("recomputations")) <= allowed


@pytest.mark.parametrize("name", GATED)
def test_so_is_what_a_recursion_negates_or_aggregates_on_demand(db, name):
    put(db, FOREST)
    upkeep = follow(db, EDGE + GATED[name], STEPS)
    assert "recursion that calls rules on demand" in upkeep.column("detail")
    assert set(upkeep.column("upkeep")) == {"incremental"}
    assert not any(upkeep.column("recomputations"))


@pytest.mark.parametrize("name", PATHS)
def test_few_paths_are_just_those_of_a_new_query(db, name):
    assert "recomputed while" in str(follow(db, EDGE + PATHS[name], STEPS).column("detail"))


@pytest.mark.parametrize("name", PATHS)
def test_many_are_kept_up_and_are_as_cheap(db, name, monkeypatch):
    monkeypatch.setattr(thresholds, "LIVE_EXACT_ROWS", -1)
    rng = random.Random(4)
    put(db, [[rng.randrange(9), rng.randrange(9), rng.randint(1, 3)] for _ in range(25)])
    live = db.live(text := EDGE + PATHS[name])
    for _ in range(STEPS):
        remove(db, [rng.choice(db.run("?[a, b] := *edge[a, b, _]").rows)])
        put(db, [[rng.randrange(9), rng.randrange(9), rng.randint(1, 3)] for _ in "ab"])
        weights = {(a, b): w for a, b, w in db.run("?[a, b, w] := *edge[a, b, w]")}
        assert [row[::2] for row in live.rows] == [row[::2] for row in db.run(text)]
        for end, path, cost in live.rows:
            total = sum(map(weights.__getitem__, pairwise(path)))
            assert (path[0], path[-1], cost) == (0, end, total if name == "min_cost" else len(path))
    assert not any(live.explain().column("recomputations"))


def test_a_large_sum_of_floats_is_adjusted_while_that_is_accurate(db, monkeypatch):
    monkeypatch.setattr(thresholds, "LIVE_EXACT_ROWS", 5)
    put(db, [[a, 0, 0.1 * a + 0.003] for a in range(20)])
    live = db.live(text := "?[sum(w), mean(w)] := *edge[_, _, w]")
    for weight in 0.25, 0.5, 7, 1e20, 0.125, float("inf"), 0.75, 0.3:
        put(db, [[0, 0, weight]])
        assert live.rows[0] == pytest.approx(db.run(text).rows[0], rel=1e-12)
    assert live.explain().column("updates") == [3]


def test_the_first_rows_are_found_again_when_the_reserve_runs_out(db):
    put(db, [[a, 0, a // 2] for a in range(100)])
    live = db.live(text := "?[a, w] := *edge[a, _, w] :order -w, a :limit 3")
    for a in range(99, 59, -1):
        remove(db, [[a, 0]])
        assert live.rows == db.run(text).rows
    put(db, [[a, 0, a] for a in range(100, 200)])
    assert live.rows == db.run(text).rows
    assert live.explain().column("recomputations") == [2]


@pytest.mark.parametrize("name", RECOMPUTED)
def test_explain_says_what_is_recomputed(db, name):
    assert "recomputed" in follow(db, EDGE + RECOMPUTED[name], 20).column("upkeep")


@pytest.mark.parametrize(
    "name",
    ["left", "mutual", "distance within", "mean", "count and max", "first rows", "a deny list"],
)
def test_an_update_can_be_given_up_at_any_point(db, name, monkeypatch):
    rng = random.Random(3)

    def require(budget, rows):
        if rng.random() < 0.08:
            raise RecomputeInstead

    monkeypatch.setattr(Budget, "require", require)
    if name in GATED:
        put(db, FOREST)
    upkeep = follow(db, EDGE + (INCREMENTAL | GATED)[name], STEPS + 16)
    assert any(upkeep.column("updates")) and any(upkeep.column("recomputations"))


def test_removed_rows_and_old_changes_are_dropped(db, monkeypatch):
    monkeypatch.setattr(thresholds, "LIVE_FEW_ROWS", 2)
    put(db, [[0, 1, 1]])
    live = db.live(text := EDGE + LEFT + "?[a, b] := r[a, b]")
    for node in range(2, 60):
        with db.transaction():
            remove(db, [[node - 2, node - 1]])
            put(db, [[node - 1, node, 1]])
        assert live.rows == db.run(text).rows
    assert len(live._query._log) < 3
    assert all(table.size < 9 for table in live._query._state.tables._tables.values())
    change = live.changes()
    assert (change.added, change.removed) == ([(58, 59)], [(0, 1)])


@pytest.mark.parametrize("name", ["right, from one", "count and max", "distance"])
def test_a_small_change_reads_few_rows(db, name, rows_read):
    rng = random.Random(2)
    put(db, edges := [[a, rng.randrange(1000), rng.randint(1, 9)] for a in [*range(1000)] * 5])
    live, read = db.live(text := EDGE + INCREMENTAL[name]), []
    for edge in rng.sample(edges, 9):
        remove(db, [edge])
        read.append(rows_read(live.changes)[1])
    assert live.rows == db.run(text).rows
    assert sorted(read)[4] < 50
