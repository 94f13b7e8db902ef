"""The classic graph algorithms: by scipy on large graphs, and without it on the others.

Importing scipy takes longer than a search of a million edges. Where both ways give the very same
answer, scipy is also used for small graphs once something else has imported it.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from functools import cached_property
from heapq import heappop, heappush
from math import inf
from typing import Any

import numpy as np

from eav.system import thresholds
from eav.values.columns import factorize, ranges
from eav.values.words import Array, Words
from lang.builtins.fixed.graph import Adjacency, Edges, Matrix

_ROUNDS = 200  # of substitution, after which a triangular system is left to scipy

# What a shortest-path search costs, in edges followed.
_NODE_IN_EDGES = 8
_PYTHON_IN_NUMPY = 6
_ROUND_IN_EDGES = 2000


def _csgraph() -> Any:
    from scipy.sparse import csgraph

    return csgraph


def is_small(edges: Edges, passes: int = 1) -> bool:
    size = edges.size + len(edges.sources)
    return size <= thresholds.SMALL_GRAPH and passes * size <= thresholds.SMALL_GRAPH_WORK


def _avoids_scipy(edges: Edges, passes: int = 1) -> bool:
    return is_small(edges, passes) and "scipy.sparse.csgraph" not in sys.modules


class Searches:
    """A graph that is to be searched `count` times. A missing predecessor is negative."""

    def __init__(self, edges: Edges, count: int = 1) -> None:
        self.edges = edges
        self.count = count

    @cached_property
    def _sorted(self) -> Edges:
        return self.edges.sorted()

    @cached_property
    def _adjacency(self) -> Adjacency:
        return self._sorted.adjacency()

    @cached_property
    def _matrix(self) -> Matrix:
        return self.edges.matrix()

    def breadth_first(self, start: int) -> tuple[Array, Array]:
        """The nodes in the order in which they are reached, and the predecessor of each node."""
        if not _avoids_scipy(self.edges, self.count):
            order, before = _csgraph().breadth_first_order(self._matrix, start)
            return order, before
        queue, before, neighbours = [start], [-1] * self.edges.size, self._adjacency.neighbours
        before[start] = start
        for node in queue:
            for target in neighbours(node):
                if before[target] < 0:
                    before[target] = node
                    queue.append(target)
        before[start] = -1
        return np.array(queue), np.array(before)

    def distances(self, starts: Words) -> Array:
        """A row of the least costs from each start. There must be no parallel edges."""
        if not _avoids_scipy(self.edges, self.count):
            return np.asarray(_csgraph().dijkstra(self._matrix, indices=starts))
        if (distances := _bellman_ford(self._sorted, starts)) is not None:
            return distances
        return np.array([_dijkstra(self._adjacency, start)[0] for start in starts.tolist()])

    def trees(self, starts: Words) -> list[tuple[Array, Array]]:
        """For each start, its `distances` and the predecessor of each node on a cheapest path."""
        if is_small(self.edges, self.count):  # scipy may break ties in another way.
            rows = zip(starts.tolist(), self.distances(starts))
            return [(costs, self._predecessors(start, costs)) for start, costs in rows]
        dijkstra = _csgraph().dijkstra
        return list(zip(*dijkstra(self._matrix, indices=starts, return_predecessors=True)))

    def _predecessors(self, start: int, costs: Array) -> Array:
        """Of several, the nearest to the start and then the least, as `_dijkstra` finds them."""
        _, sources, targets, weights = self._sorted
        near, far = costs.take(sources), costs.take(targets)
        tight = np.flatnonzero((near + weights == far) & (far < inf))
        if (near.take(tight) == far.take(tight)).any():  # Edges without cost may form a cycle.
            return np.array(_dijkstra(self._adjacency, start)[1])
        tight = tight.take(near.take(tight).argsort(kind="stable"))
        reached, first = np.unique(targets.take(tight), return_index=True)
        before = np.full(len(costs), -1)
        before[reached] = sources.take(tight.take(first))
        return before


def _bellman_ford(edges: Edges, starts: Words) -> Array | None:
    """`distances`, by following in each round the edges of all nodes that have just come nearer.

    A deep graph takes many rounds, so this gives up once it has cost as much as `_dijkstra` would.
    """
    size, firsts = edges.size, edges.starts()
    budget = len(starts) * (_NODE_IN_EDGES * size + len(edges.sources)) * _PYTHON_IN_NUMPY
    degrees, costs = np.diff(firsts), np.full(len(starts) * size, inf)
    nearer = np.arange(len(starts)) * size + starts  # Each start has a copy of the nodes.
    costs[nearer] = 0
    while len(nearer):
        nodes = nearer % size
        counts = degrees.take(nodes)
        budget -= _ROUND_IN_EDGES + int(counts.sum())
        if budget < 0:
            return None
        followed = ranges(firsts.take(nodes), counts)
        targets = edges.targets.take(followed) + (nearer - nodes).repeat(counts)
        offers = edges.weights.take(followed) + costs.take(nearer).repeat(counts)
        better = np.flatnonzero(offers < costs.take(targets))
        targets = targets.take(better)
        np.minimum.at(costs, targets, offers.take(better))
        nearer = factorize(targets)[0]
    return costs.reshape(len(starts), size)


def _dijkstra(graph: Adjacency, start: int) -> tuple[list[float], list[int]]:
    size = len(graph.starts) - 1
    costs, before, queue = [inf] * size, [-1] * size, [(0.0, start)]
    costs[start] = 0.0
    while queue:
        cost, node = heappop(queue)
        if cost == costs[node]:
            for target, weight in graph.edges(node):
                if cost + weight < costs[target]:
                    costs[target], before[target] = cost + weight, node
                    heappush(queue, (cost + weight, target))
    return costs, before


def components(edges: Edges, strong: bool = False) -> Array:
    """A label for each node, which only the nodes of its component share."""
    if not _avoids_scipy(edges):
        connection = "strong" if strong else "weak"
        return np.asarray(_csgraph().connected_components(edges.matrix(), connection=connection)[1])
    return np.array(_kosaraju(edges) if strong else _union_find(edges)[0], np.int64)


def _kosaraju(edges: Edges) -> list[int]:
    """Searches backwards from each node, starting with the last that a search finished."""
    forwards, backwards = edges.adjacency(), edges.reversed().adjacency()
    seen, finished = [False] * edges.size, []
    stack = [(-1, iter(range(edges.size)))]
    while stack:
        for target in stack[-1][1]:
            if not seen[target]:
                seen[target] = True
                stack.append((target, iter(forwards.neighbours(target))))
                break
        else:
            finished.append(stack.pop()[0])
    labels = [-1] * edges.size
    for root in reversed(finished[:-1]):
        if labels[root] < 0:
            labels[root], members = root, [root]
            for node in members:
                for source in backwards.neighbours(node):
                    if labels[source] < 0:
                        labels[source] = root
                        members.append(source)
    return labels


def _union_find(edges: Edges) -> tuple[list[int], list[int]]:
    """The component of each node, and the positions of the edges that joined two components."""
    labels, members = list(range(edges.size)), [[node] for node in range(edges.size)]
    joining = []
    for at, (source, target) in enumerate(zip(edges.sources.tolist(), edges.targets.tolist())):
        if (large := labels[source]) != (small := labels[target]):
            if len(members[large]) < len(members[small]):
                large, small = small, large
            for node in members[small]:
                labels[node] = large
            members[large] += members[small]
            joining.append(at)
    return labels, joining


def spanning_forest(edges: Edges) -> Edges:
    """The edges that Kruskal's algorithm keeps, of edges that come lightest first."""
    if _avoids_scipy(edges):
        return edges.pick(np.array(_union_find(edges)[1], np.int64))
    # scipy is given the ranks of the weights: it would drop a zero, and break ties its own way.
    ranked = edges._replace(weights=np.arange(1.0, len(edges.weights) + 1))
    return edges.pick(_csgraph().minimum_spanning_tree(ranked.matrix()).data.astype(np.int64) - 1)


def flow(edges: Edges, amounts: Array) -> Array:
    """What each node receives, if each edge carries its weight times the amount at its source."""
    return np.bincount(edges.targets, edges.weights * amounts.take(edges.sources), edges.size)


def triangular_solver(edges: Edges, ascending: bool = True) -> Callable[[Array], Array]:
    """A function from a vector to the x for which `x = vector + flow(edges, x)`.

    Every edge leads to a higher node, or if not `ascending` to a lower one.
    """
    systems: list[Matrix] = []

    def solve(vector: Array) -> Array:
        solved = vector
        for _ in range(_ROUNDS if is_small(edges) and not systems else 0):
            before, solved = solved, vector + flow(edges, solved)
            if (before == solved).all():
                return solved
        from scipy.sparse import eye_array
        from scipy.sparse.linalg import spsolve_triangular

        if not systems:
            systems.append(eye_array(edges.size, format="csr") - edges.reversed().matrix())
        return np.asarray(spsolve_triangular(systems[0], vector, ascending, unit_diagonal=True))

    return solve
