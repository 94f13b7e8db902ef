"""The cheapest routes from some nodes to others."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from heapq import heappop, heappush
from itertools import pairwise
from math import inf
from typing import NamedTuple

import numpy as np

from eav.values.columns import Columns, concatenate
from eav.values.types import NUMBERS
from eav.values.words import Array, Row, Words, from_floats, to_native
from lang.builtins.fixed.graph import Adjacency, Edges, Graph
from lang.builtins.fixed.routes import (
    NO_ROUTE,
    Path,
    Route,
    a_star,
    all_paths,
    on_shortest_paths,
    path_to,
    path_words,
    tree_words,
)
from lang.builtins.fixed.rows import (
    RowsByNode,
    cancellable,
    function_over,
    variables_of,
    wrong_result,
)
from lang.builtins.fixed.signature import (
    EDGES,
    GOALS,
    NODES,
    STARTING,
    Option,
    fixed_rule,
    flag,
    whole,
)
from lang.builtins.fixed.sparse import Searches
from lang.builtins.invocation import Invocation
from lang.ir import Expr
from lang.limits.cancellation import CancellationToken

_BELOW_ROUNDING = 1 - 1e-9
_STARTS_PER_GOAL = 4  # With more, it pays to search from the goals.


def _columns(graph: Graph, found: Iterable[tuple[int, int, Route]], unit: float) -> Columns:
    """The rows (start, goal, cost, path), of routes whose costs are in some unit."""
    starts, goals, costs, paths = [], [], [], []
    for start, goal, (cost, path) in found:
        starts.append(start)
        goals.append(goal)
        costs.append(cost * unit)
        paths.append(path)
    ends = graph.nodes[starts], graph.nodes[goals]
    return [*ends, from_floats(np.array(costs)), path_words(graph, paths)]


@fixed_rule("ShortestPathBFS", 3, EDGES, STARTING, GOALS)
def _fewest_edges(job: Invocation) -> Columns:
    graph = Graph(job, also=slice(1, 3))
    starts, goals = graph.nodes_in(1), graph.nodes_in(2)
    searches = Searches(graph.edges(), len(starts))
    paths: list[Path | None] = []
    for start in starts.tolist():
        job.token.check()
        before = searches.breadth_first(start)[1].tolist()
        for goal in cancellable(goals.tolist(), job.token):
            paths.append(path_to(goal, before) if goal == start or before[goal] >= 0 else None)
    ends = np.repeat(graph.nodes[starts], len(goals)), np.tile(graph.nodes[goals], len(starts))
    return [*ends, path_words(graph, paths)]


@fixed_rule(
    "ShortestPathDijkstra",
    4,
    EDGES,
    STARTING,
    GOALS.optional(),
    undirected=flag(),
    keep_ties=flag(),
)
def _dijkstra(job: Invocation, undirected: bool, keep_ties: bool) -> Columns:
    graph = Graph(job)
    edges, unit = graph.weighted(undirected).lightest().summable()
    every_start = graph.nodes_in(1)
    goals = graph.nodes_in(2) if len(job.inputs) > 2 else np.arange(graph.size)
    if not keep_ties and _STARTS_PER_GOAL * len(goals) < len(every_start):
        return _columns(graph, _backwards(edges, every_start, goals, job.token), unit)
    searches, parts = Searches(edges, len(every_start)), []
    for starts in edges.batches(every_start, job.token):
        for start, (distances, before) in zip(starts.tolist(), searches.trees(starts)):
            if keep_ties:
                ties = _ties(edges, start, goals, distances, job.token)
                parts.append(_columns(graph, ties, unit))
            else:
                paths = _paths_in_tree(graph, start, goals, before)
                ends = np.full(len(goals), graph.nodes[start]), graph.nodes[goals]
                with np.errstate(over="ignore"):
                    parts.append([*ends, from_floats(distances[goals] * unit), paths])
    return concatenate(parts, 4)


def _backwards(
    edges: Edges, starts: Words, every_goal: Words, token: CancellationToken
) -> Iterator[tuple[int, int, Route]]:
    """Searches from each goal against the edges. Costs are still summed from the start."""
    searches, adjacency = Searches(edges.reversed(), len(every_goal)), edges.adjacency()
    for goals in edges.batches(every_goal, token):
        for goal, (_, following) in zip(goals.tolist(), searches.trees(goals)):
            for start in cancellable(starts.tolist(), token):
                path = path_to(start, following.data)[::-1]
                route = Route(_cost(path, adjacency), path) if path[-1] == goal else NO_ROUTE
                yield start, goal, route


def _cost(path: Path, graph: Adjacency) -> float:
    total = 0.0
    for node, following in pairwise(path):
        at = bisect_left(graph.targets, following, graph.starts[node], graph.starts[node + 1])
        total += graph.weights[at]
    return total


def _paths_in_tree(graph: Graph, start: int, goals: Words, before: Array) -> Words:
    if len(goals) == graph.size:
        return tree_words(graph, start, before)
    previous = before.data
    paths = [
        path_to(goal, previous) if goal == start or previous[goal] >= 0 else ()
        for goal in cancellable(goals.tolist(), graph.job.token)
    ]
    return path_words(graph, paths)


def _ties(
    edges: Edges, start: int, goals: Words, distances: Array, token: CancellationToken
) -> Iterator[tuple[int, int, Route]]:
    incoming = edges.pick(on_shortest_paths(edges, distances)).reversed().adjacency()
    for goal, cost in zip(goals.tolist(), distances[goals].tolist()):
        for path in all_paths(start, goal, incoming, token) if cost < inf else [()]:
            yield start, goal, Route(cost, path)


@fixed_rule("KShortestPathYen", 4, EDGES, STARTING, GOALS, k=whole(1), undirected=flag())
def _yen(job: Invocation, k: int, undirected: bool) -> Columns:
    graph = Graph(job)
    edges, unit = graph.weighted(undirected).lightest().summable()
    starts, goals = graph.nodes_in(1).tolist(), graph.nodes_in(2).tolist()
    adjacency, backwards = edges.adjacency(), Searches(edges.reversed(), len(goals))

    def routes() -> Iterator[tuple[int, int, Route]]:
        for goal in goals:
            job.token.check()
            remaining = backwards.distances(np.array([goal]))[0].tolist().__getitem__
            for start in starts:
                cheapest = _cheapest_first(adjacency, start, goal, remaining, job.token)
                yield from ((start, goal, route) for _, route in zip(range(k), cheapest))

    return _columns(graph, routes(), unit)


class _Candidate(NamedTuple):
    """The cheapest route that follows a `path` up to its `fork`, and then goes to no node `tried`.

    Until it `is_whole`, its cost is only a lower bound. `spent` is the cost up to the fork.
    """

    cost: float
    is_whole: bool
    path: tuple[int, ...]
    fork: int
    tried: frozenset[int]
    spent: float


def _cheapest_first(
    graph: Adjacency,
    start: int,
    goal: int,
    remaining: Callable[[int], float],
    token: CancellationToken,
) -> Iterator[Route]:
    """Yen's algorithm: each next route leaves an earlier one somewhere, by an edge not yet tried.

    scipy's cannot be interrupted. Here the true distances to the goal guide every detour, and a
    detour is searched for only when a lower bound on its cost is the least in the queue.
    """
    queue = [_Candidate(remaining(start), False, (start,), 0, frozenset(), 0.0)]
    while queue and queue[0].cost < inf:
        cost, is_whole, path, fork, tried, spent = heappop(queue)
        if not is_whole:
            detour = a_star(graph, path[fork], goal, remaining, token, set(path[:fork]), tried)
            route = (*path[:fork], *detour.path)
            heappush(queue, _Candidate(spent + detour.cost, True, route, fork, tried, spent))
            continue
        yield Route(cost, path)
        closed = set(path[:fork])
        for at in range(fork, len(path) - 1):
            token.check()
            weights = dict(graph.edges(path[at]))
            not_next = frozenset({path[at + 1], *(tried if at == fork else ())})
            allowed = weights.keys() - not_next - closed
            least = spent + min((weights[node] + remaining(node) for node in allowed), default=inf)
            heappush(queue, _Candidate(least * _BELOW_ROUNDING, False, path, at, not_next, spent))
            spent += weights[path[at + 1]]
            closed.add(path[at])


@fixed_rule(
    "ShortestPathAStar",
    4,
    EDGES,
    NODES,
    STARTING,
    GOALS,
    heuristic=Option("an expression of the columns of `nodes` and `goals`"),
)
def _a_star(job: Invocation, heuristic: Expr) -> Columns:
    graph = Graph(job, also=slice(2, 4))
    edges, unit = graph.weighted().lightest().summable()
    adjacency, words = edges.adjacency(), graph.nodes.tolist()
    nodes, goals = RowsByNode(job, 1), RowsByNode(job, 3)
    evaluate = function_over(job, heuristic, 1, 3)

    few_goals = len(goals.words) * graph.size <= len(edges.sources)

    def estimator(goal: Row) -> Callable[[int], float]:
        if few_goals and (estimates := _estimates(graph, heuristic, nodes, goal)) is not None:
            listed: list[float] = np.maximum(estimates / unit, 0).tolist()
            return listed.__getitem__

        @cache
        def estimate(node: int) -> float:
            value = evaluate(nodes[words[node]][0] + goal)
            if type(value) not in NUMBERS or value != value:
                raise wrong_result(job, "heuristic", "a number", value)
            return max(float(value) / unit, 0.0)

        return estimate

    def routes() -> Iterator[tuple[int, int, Route]]:
        starts = graph.nodes_in(2).tolist()
        for goal in graph.nodes_in(3).tolist():
            estimate = estimator(goals[words[goal]][0])
            for start in starts:
                yield start, goal, a_star(adjacency, start, goal, estimate, job.token)

    return _columns(graph, routes(), unit)


def _estimates(graph: Graph, heuristic: Expr, nodes: RowsByNode, goal: Row) -> Array | None:
    """The heuristic of all nodes at once, if each has a row and kernels give a number for each."""
    job, columns = graph.job, nodes.first_rows(graph.nodes)
    if columns is None:
        return None
    columns += [np.full(graph.size, word) for word in goal]
    words = job.on_columns(heuristic, variables_of(job, 1) + variables_of(job, 3), columns)
    estimates = None if words is None else to_native(words)
    if estimates is None or estimates.dtype == np.bool_ or np.isnan(estimates).any():
        return None
    return estimates


FIXED_RULES = [_fewest_edges, _dijkstra, _yen, _a_star]
