"""Small graphs go without scipy, and get the answers that it would give."""

import random
import subprocess
import sys

import numpy as np
import pytest

from eav.system import thresholds
from lang.builtins.fixed import sparse
from lang.builtins.fixed.graph import Edges
from tests.lang.builtins.fixed.test_algorithms import CALLS


@pytest.mark.parametrize("name", sorted(CALLS.keys() - {"RandomWalk", "ReorderSort"}))
def test_both_ways_agree(db, name, monkeypatch):
    rng = random.Random(name)
    edges = [[rng.randrange(40), rng.randrange(40), rng.random()] for _ in range(70)]
    script = f"""e[a, b, w] <- $e; n[i] := i in int_range(40); s[i] <- [[1], [2], [7]]
        ?[] <~ {name}({CALLS[name]})"""
    monkeypatch.setattr(sparse, "_avoids_scipy", sparse.is_small)
    without = db.run(script, {"e": edges}).rows
    monkeypatch.setattr(thresholds, "SMALL_GRAPH", 0)
    rounded = [tuple(pytest.approx(v) if type(v) is float else v for v in row) for row in without]
    assert db.run(script, {"e": edges}).rows == rounded != []


def test_no_algorithm_imports_scipy_for_a_small_graph():
    inputs = "e[a, b] <- [[1, 2], [2, 3], [3, 1]]; n[i] <- [[1], [2], [3]]; s[i] <- [[1]];"
    scripts = [f"{inputs} ?[] <~ {name}({arguments})" for name, arguments in CALLS.items()]
    code = f"import eav, sys; list(map(eav.connect().run, {scripts}))"
    code += "; assert 'scipy' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    ("size", "count", "least"), [(300, 4000, 1), (300, 4000, 0), (900, 1000, 1)]
)
def test_searches_by_rounds_find_the_trees_that_a_heap_does(size, count, least, monkeypatch):
    monkeypatch.setattr(sparse, "_avoids_scipy", sparse.is_small)
    rng = np.random.default_rng(count + least)
    weights = rng.integers(least, 5, count).astype(float)
    edges = Edges(size, *rng.integers(size, size=(2, count)), weights).lightest()
    starts = np.arange(20)
    assert sparse._bellman_ford(edges, starts) is not None
    for start, (costs, before) in enumerate(sparse.Searches(edges, 20).trees(starts)):
        assert (costs.tolist(), before.tolist()) == sparse._dijkstra(edges.adjacency(), start)


def test_a_deep_graph_is_left_to_the_heap(monkeypatch):
    monkeypatch.setattr(sparse, "_avoids_scipy", sparse.is_small)
    chain, start = Edges.unweighted(500, np.arange(499), np.arange(1, 500)), np.array([0])
    assert sparse._bellman_ford(chain, start) is None
    assert sparse.Searches(chain).distances(start).tolist() == [list(range(500))]


@pytest.mark.parametrize("small", [True, False])
def test_many_starts_and_few_goals_have_the_routes_of_each_start(db, small, monkeypatch):
    monkeypatch.setattr(thresholds, "SMALL_GRAPH", small << 20)
    rng = random.Random(1)
    edges = [[rng.randrange(40), rng.randrange(40), rng.random()] for _ in range(90)]
    script = """e[a, b, w] <- $e; s[i] := i in $starts; g[i] <- [[3], [5]]
        ?[] <~ ShortestPathDijkstra(e[], s[], g[])"""
    each = [row for i in range(40) for row in db.run(script, {"e": edges, "starts": [i]}).rows]
    assert db.run(script, {"e": edges, "starts": list(range(40))}).rows == each
    assert {0, 1, 3} <= {len(path) for *_, path in each}
