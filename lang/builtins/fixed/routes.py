"""Paths through a graph: following them back, finding the cheapest, and making values of them."""

from __future__ import annotations

from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from heapq import heappop, heappush
from math import inf
from typing import NamedTuple, TypeAlias

import numpy as np

from eav.values.order import encode
from eav.values.order_columns import encode_items
from eav.values.types import Value
from eav.values.words import NULL, Array, Words
from lang.builtins.fixed.graph import Adjacency, Edges, Graph
from lang.builtins.fixed.rows import cancellable
from lang.builtins.fixed.sparse import Searches
from lang.limits.cancellation import CancellationToken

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


def all_paths(
    start: int, goal: int, incoming: Adjacency, token: CancellationToken
) -> Iterator[Path]:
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
            token.check()
            trail[node] = None
            choices.append(iter(incoming.neighbours(node)))


def a_star(
    graph: Adjacency,
    start: int,
    goal: int,
    estimate: Callable[[int], float],
    token: CancellationToken,
    closed: Container[int] = (),
    not_next: Container[int] = (),
) -> Route:
    """The cheapest route that avoids the `closed` nodes, and whose second is not in `not_next`.

    The estimate of what remains need only never be too high: a node may be visited again.
    """
    costs, before = {start: 0.0}, {start: -1}
    queue = [(0.0, -0.0, start)]  # Of equally promising nodes, the furthest goes first.
    while queue:
        token.check()
        _, negated, node = heappop(queue)
        if node == goal:
            return Route(costs[goal], path_to(goal, before))
        if -negated > costs[node]:
            continue
        for target, weight in graph.edges(node):
            cost = weight - negated
            if cost >= costs.get(target, inf):
                continue
            barred = target in closed or (node == start and target in not_next)
            if not barred and (rest := estimate(target)) < inf:
                costs[target], before[target] = cost, node
                heappush(queue, (cost + rest, -cost, target))
    return NO_ROUTE


def path_words(graph: Graph, paths: Sequence[Path | None]) -> Words:
    """The word of each path as a list of values, and null for None."""
    token = graph.job.token
    keys = [None if path is None else tuple(path) for path in cancellable(paths, token)]
    different = [key for key in dict.fromkeys(keys) if key is not None]
    values, items = _as_items(graph, list(set().union(*different)))
    lists = [list(map(values.__getitem__, path)) for path in cancellable(different, token)]
    encoded = [b"".join(map(items.__getitem__, path)) for path in cancellable(different, token)]
    words: dict[Path | None, int] = dict(zip(different, _list_words(graph, lists, encoded)))
    words[None] = NULL
    return np.fromiter(map(words.__getitem__, keys), np.int64, len(keys))


def tree_words(graph: Graph, start: int, before: Array) -> Words:
    """The word of the path to every node, or of an empty list. Each path extends an earlier one."""
    reached = np.flatnonzero(before >= 0)
    tree = Edges.unweighted(graph.size, before[reached].astype(np.int64), reached)
    order, _ = Searches(tree).breadth_first(start)
    places = np.zeros(graph.size, np.int64)  # among the lists, of which the first is empty
    places[order] = np.arange(1, len(order) + 1)
    parents = [0, *places[before[order[1:]]].tolist()]
    values, items = _as_items(graph, order.tolist())
    lists: list[list[Value]] = [[]]
    encoded = [b""]
    for parent, value, item in zip(
        cancellable(parents, graph.job.token), values.values(), items.values()
    ):
        lists.append([*lists[parent], value])
        encoded.append(encoded[parent] + item)
    return np.array(_list_words(graph, lists, encoded), np.int64)[places]


def _as_items(graph: Graph, nodes: list[int]) -> tuple[dict[int, Value], dict[int, bytes]]:
    """The values of some nodes, and their encodings in a list, which all paths share."""
    values = graph.job.codec.values(graph.nodes[nodes])
    return dict(zip(nodes, values)), dict(zip(nodes, encode_items(values)))


def _list_words(graph: Graph, lists: list[list[Value]], items: list[bytes]) -> list[int]:
    """The words of different lists, given the encodings of their items."""
    opening, closing = encode([])[:1], encode([])[1:]
    words = []
    for at in range(0, len(lists), _AT_ONCE):
        graph.job.token.check()
        encoded = [opening + joined + closing for joined in items[at : at + _AT_ONCE]]
        words += graph.job.codec.ids_of(lists[at : at + _AT_ONCE], encoded)
    return words
