"""Walks from a node: to the first others that meet a condition, or at random."""

from __future__ import annotations

from bisect import bisect
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import accumulate
from math import inf
from random import Random

import numpy as np

from eav.values.columns import Columns
from eav.values.types import NUMBERS
from eav.values.words import Row, to_native
from lang.builtins.fixed.graph import Adjacency, Graph
from lang.builtins.fixed.routes import path_to, path_words
from lang.builtins.fixed.rows import (
    RowsByNode,
    cancellable,
    function_over,
    variables_of,
    wrong_result,
)
from lang.builtins.fixed.signature import EDGES, NODES, STARTING, Option, fixed_rule, whole
from lang.builtins.invocation import Invocation
from lang.builtins.registry import FixedRule
from lang.ir import Expr
from lang.ir.walk import names

# Gives nodes as it reaches them, and notes in the dict the node before each. These are not
# scipy's, which cannot stop at the first answer.
Traversal = Callable[[Adjacency, int, dict[int, int]], Iterator[int]]


def _breadth_first(graph: Adjacency, start: int, before: dict[int, int]) -> Iterator[int]:
    """The start itself is no answer."""
    queue = [start]
    for node in queue:
        for target in graph.neighbours(node):
            if target not in before:
                before[target] = node
                queue.append(target)
                yield target


def _depth_first(graph: Adjacency, start: int, before: dict[int, int]) -> Iterator[int]:
    """The start comes first, and then its greatest neighbour."""
    stack, visited = [start], set()
    while stack:
        if (node := stack.pop()) in visited:
            continue
        visited.add(node)
        yield node
        for target in graph.neighbours(node):
            if target not in visited:
                before[target] = node
                stack.append(target)


def _search(name: str, traverse: Traversal) -> FixedRule:
    @fixed_rule(
        name,
        3,
        EDGES,
        NODES,
        STARTING.optional(),
        condition=Option("an expression of the columns of `nodes`"),
        limit=whole(1, 1),
    )
    def search(job: Invocation, condition: Expr, limit: int) -> Columns:
        graph = Graph(job, also=slice(-1, None))
        adjacency, meets = graph.edges().adjacency(), _test_of_nodes(graph, condition)
        paths = []
        for start in graph.nodes_in(-1).tolist():
            before = {start: -1}
            answers = filter(meets, traverse(adjacency, start, before))
            paths += [path_to(node, before) for _, node in zip(range(limit), answers)]
        ends = (graph.nodes[[path[end] for path in paths]] for end in (0, -1))
        return [*ends, path_words(graph, paths)]

    return search


def _test_of_nodes(graph: Graph, condition: Expr) -> Callable[[int], bool]:
    """A condition that asks only about the node itself needs no row for it."""
    job, words = graph.job, graph.nodes.tolist()
    evaluate = function_over(job, condition, 1)
    rows = RowsByNode(job, 1) if names([condition]) & set(variables_of(job, 1)[1:]) else None
    known: dict[int, bool] = {}
    results = job.on_columns(condition, variables_of(job, 1), job.inputs[1]) if rows else None
    verdicts = None if results is None else to_native(results)
    if verdicts is not None and verdicts.dtype == np.bool_:
        listed = np.isin(graph.nodes, job.inputs[1][0])
        meeting = np.isin(graph.nodes[listed], job.inputs[1][0][verdicts])
        known = dict(zip(np.flatnonzero(listed).tolist(), meeting.tolist()))

    def holds(row: Row) -> bool:
        if type(value := evaluate(row)) is not bool:
            raise wrong_result(job, "condition", "true or false", value)
        return value

    def meets(node: int) -> bool:
        job.token.check()
        if node not in known:
            known[node] = any(map(holds, rows[words[node]] if rows else [(words[node],)]))
        return known[node]

    return meets


@fixed_rule(
    "RandomWalk",
    3,
    EDGES,
    NODES,
    STARTING,
    steps=whole(1),
    weight=Option("an expression of the columns of `nodes` and `edges`", default=None),
    iterations=whole(1, 1),
)
def _random_walk(job: Invocation, steps: int, weight: Expr | None, iterations: int) -> Columns:
    graph = Graph(job, also=slice(2, 3))
    words = graph.nodes.tolist()
    nodes, random = RowsByNode(job, 1), Random().random
    weighted = _weighted_choices(graph, weight) if weight else None
    adjacency = graph.edges().adjacency()

    @cache
    def choices(node: int) -> tuple[Sequence[int], Sequence[float]]:
        """Where a walk may go from a node, and the running total of the weights."""
        here = nodes[words[node]][0]
        if weighted:
            return weighted(here)
        targets = adjacency.neighbours(node)
        return targets, range(1, len(targets) + 1)

    def walk(start: int) -> list[int]:
        path = [start]
        for _ in range(steps):
            job.token.check()
            targets, totals = choices(path[-1])
            if not targets:
                break
            path.append(targets[bisect(totals, random() * totals[-1], hi=len(totals) - 1)])
        return path

    paths = [walk(start) for start in graph.nodes_in(2).tolist() for _ in range(iterations)]
    starts = graph.nodes[[path[0] for path in paths]]
    return [np.arange(1, len(paths) + 1), starts, path_words(graph, paths)]


def _weighted_choices(graph: Graph, weight: Expr) -> Callable[[Row], tuple[list[int], list[float]]]:
    """A function from the row of a node to its neighbours and the running total of the weights."""
    job, numbers = graph.job, {word: node for node, word in enumerate(graph.nodes.tolist())}
    edges, evaluate = RowsByNode(job, 0), function_over(job, weight, 1, 0)

    def choices(here: Row) -> tuple[list[int], list[float]]:
        targets, weights = [], []
        for edge in cancellable(edges.get(here[0]), job.token):
            value = evaluate(here + edge)
            if type(value) not in NUMBERS or not 0 <= float(value) < inf:
                raise wrong_result(job, "weight", "a finite number, 0 or more", value)
            if float(value):
                targets.append(numbers[edge[1]])
                weights.append(float(value))
        heaviest = max(weights, default=1)
        return targets, list(accumulate(weight / heaviest for weight in weights))

    return choices


FIXED_RULES = [
    _search("BreadthFirstSearch", _breadth_first),
    _search("DepthFirstSearch", _depth_first),
    _random_walk,
]
