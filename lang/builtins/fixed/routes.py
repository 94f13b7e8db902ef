"""Paths through a graph: following them back, finding the cheapest, and making values of them."""

from __future__ import annotations

from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from heapq import heappop, heappush
from math import inf
from typing import NamedTuple, TypeAlias

import numpy as np

from eav.values.order import encode
from eav.values.words import NULL, Array, Words
from lang.builtins.fixed.graph import Adjacency, Edges, Graph
from lang.builtins.fixed.rows import watched
from lang.watch import Watch

Path: TypeAlias = Sequence[int]

_ROUNDING = 2.0**-46  # so that 0.1 + 0.2 ties with 0.3
_AT_ONCE = 8192


class Route(NamedTuple):
    cost: float
    path: Path


NO_ROUTE = Route(inf, ())


def path_to(node: int, before: Mapping[int, int] | Sequence[int]) -> list[int]:
    """The path to a node, given the node before each, which is negative for the start."""
    path = []
    while node >= 0:
        path.append(node)
        node = before[node]
    return path[::-1]


def on_shortest_paths(edges: Edges, distances: Array) -> Array:
    """Marks the edges that some cheapest path takes, for each row of distances from a start."""
    arrivals = distances[..., edges.sources] + edges.weights
    tight: Array = (arrivals <= distances[..., edges.targets] * (1 + _ROUNDING)) & (arrivals < inf)
    return tight


def all_paths(start: int, goal: int, incoming: Adjacency, watch: Watch) -> Iterator[Path]:
    """Every path that repeats no node, found backwards along the edges into each."""
    trail: dict[int, None] = {}
    choices = [iter([goal])]
    while choices:
        node = next(choices[-1], None)
        if node is None:
            choices.pop()
            if trail:
                trail.popitem()
        elif node == start:
            yield [start, *reversed(trail)]
        elif node not in trail:
            watch.check()
            trail[node] = None
            choices.append(iter(incoming.neighbours(node)))


def a_star(
    graph: Adjacency,
    start: int,
    goal: int,
    estimate: Callable[[int], float],
    watch: Watch,
    closed: Container[int] = (),
    not_next: Container[int] = (),
) -> Route:
    """The cheapest route that avoids the `closed` nodes, and whose second is not in `not_next`.

    The estimate of what remains need only never be too high: a node may be visited again.
    """
    costs, before = {start: 0.0}, {start: -1}
    queue = [(0.0, -0.0, start)]  # Of equally promising nodes, the furthest goes first.
    while queue:
        watch.check()
        _, negated, node = heappop(queue)
        if node == goal:
            return Route(costs[goal], path_to(goal, before))
        if -negated > costs[node]:
            continue
        for target, weight in graph.edges(node):
            cost = weight - negated
            barred = target in closed or (node == start and target in not_next)
            if cost < costs.get(target, inf) and not barred and (rest := estimate(target)) < inf:
                costs[target], before[target] = cost, node
                heappush(queue, (cost + rest, -cost, target))
    return NO_ROUTE


def path_words(graph: Graph, paths: Sequence[Path | None]) -> Words:
    """The word of each path as a list of values, and null for None.

    Paths share their nodes, so each node is encoded once, and a list's encoding put together.
    """
    lexicon, watch = graph.job.lexicon, graph.job.watch
    keys = [None if path is None else tuple(path) for path in watched(paths, watch)]
    different = [key for key in dict.fromkeys(keys) if key is not None]
    nodes = list(set().union(*different))
    values = dict(zip(nodes, lexicon.values(graph.nodes[nodes])))
    items = {node: encode([value])[1:-1] for node, value in watched(values.items(), watch)}
    opening, closing = encode([])[:1], encode([])[1:]
    words: dict[Path | None, int] = {None: NULL}
    for at in range(0, len(different), _AT_ONCE):
        watch.check()
        batch = different[at : at + _AT_ONCE]
        lists = [list(map(values.__getitem__, path)) for path in batch]
        encoded = [opening + b"".join(map(items.__getitem__, path)) + closing for path in batch]
        words.update(zip(batch, lexicon._ids_of(lists, encoded)))
    return np.fromiter(map(words.__getitem__, keys), np.int64, len(keys))
