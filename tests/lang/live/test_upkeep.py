"""Each way of keeping up a stratum is right, is the one that runs, and reads little."""

import os
import random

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
RECOMPUTED = {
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
    held = set(live.rows) if "collect" not in text else None
    for _ in range(steps):
        with db.transaction():
            present = db.run("?[a, b] := *edge[a, b, _], a < 8").rows
            remove(db, rng.sample(present, rng.choice([0, 1, 1, 2]) * (len(present) > 9)))
            put(db, edges(rng.choice([0, 1, 1, 2])))
        change = live.changes()
        changed += bool(change)
        assert live.rows == db.run(text).rows
        if held is not None:
            assert held.issuperset(change.removed) and held.isdisjoint(change.added)
            held = held.difference(change.removed).union(change.added)
            assert held == set(live.rows)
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
    assert "negation or aggregates within a recursion" in upkeep.column("detail")
    assert set(upkeep.column("upkeep")) == {"incremental"}
    assert not any(upkeep.column("recomputations"))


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
