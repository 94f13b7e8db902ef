"""Edges between values, as a graph whose nodes are numbers."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from eav.errors import QueryError
from eav.values import words as w
from eav.values.columns import ascends, distinct, factorize, firsts, sort_order
from eav.values.types import NUMBERS, brief
from eav.values.words import Array, Words
from lang.builtins.invocation import Invocation
from lang.limits.cancellation import CancellationToken

Matrix: TypeAlias = Any  # scipy's csr_array

_BATCH = 1 << 20  # nodes and edges for one call of scipy, which nothing can interrupt


class Adjacency(NamedTuple):
    """Edges for searches in Python: a node's are from `starts[node]` to the next's.

    They are views of arrays, so a search that ends early pays only for what it has read.
    """

    starts: list[int]
    targets: Sequence[int]
    weights: Sequence[float]

    def neighbours(self, node: int) -> Sequence[int]:
        return self.targets[self.starts[node] : self.starts[node + 1]]

    def edges(self, node: int) -> Iterator[tuple[int, float]]:
        start, stop = self.starts[node], self.starts[node + 1]
        return zip(self.targets[start:stop], self.weights[start:stop])

    def listed(self) -> list[list[tuple[int, float]]]:
        """The `edges` of each node, for those who go through them all many times."""
        edges = list(zip(self.targets, self.weights))
        return [edges[start:stop] for start, stop in pairwise(self.starts)]


class Edges(NamedTuple):
    """Edges among the nodes below `size`. Several may join the same two."""

    size: int
    sources: Words
    targets: Words
    weights: Array

    @classmethod
    def unweighted(cls, size: int, sources: Words, targets: Words) -> Edges:
        return cls(size, sources, targets, np.ones(len(sources)))

    def pick(self, which: Array) -> Edges:
        return Edges(self.size, self.sources[which], self.targets[which], self.weights[which])

    def reversed(self) -> Edges:
        return Edges(self.size, self.targets, self.sources, self.weights)

    def both_ways(self) -> Edges:
        ends = self.sources, self.targets
        return Edges(
            self.size, np.concatenate(ends), np.concatenate(ends[::-1]), np.tile(self.weights, 2)
        )

    def renumbered(self, numbers: Words) -> Edges:
        return Edges(self.size, numbers[self.sources], numbers[self.targets], self.weights)

    def sorted(self) -> Edges:
        ends = [self.sources, self.targets]
        return self if ascends(ends) else self.pick(sort_order(ends))

    def lightest(self) -> Edges:
        """Sorted, without loops, and with only the lightest edge from one node to another."""
        loops = self.sources == self.targets
        return (self.pick(~loops) if loops.any() else self).merged(np.minimum)

    def merged(self, combine: np.ufunc) -> Edges:
        """Sorted, with one edge in place of parallel ones, whose weights are combined."""
        edges = self.sorted()
        if not len(edges.sources):
            return edges
        first = np.flatnonzero(firsts([edges.sources, edges.targets]))
        if len(first) == len(edges.sources):
            return edges
        return edges.pick(first)._replace(weights=combine.reduceat(edges.weights, first))

    def summable(self) -> tuple[Edges, float]:
        """The edges in a unit in which no sum of weights overflows, and that unit.

        It is 1 unless the weights are huge, and always a power of two, so that nothing is rounded.
        """
        if np.abs(self.weights).max(initial=0) < 2.0**960:
            return self, 1.0
        return self._replace(weights=self.weights / 2.0**64), 2.0**64

    def matrix(self) -> Matrix:
        """A scipy matrix with sorted rows. Parallel edges add up, and zeros stay as edges."""
        from scipy.sparse import csr_array

        places = self.sources.astype(np.int32), self.targets.astype(np.int32)
        return csr_array((self.weights, places), shape=(self.size, self.size))

    def starts(self) -> Words:
        """Where each node's edges start, and where the last one's end. They must be sorted."""
        return self.sources.searchsorted(np.arange(self.size + 1))

    def adjacency(self) -> Adjacency:
        edges = self.sorted()
        return Adjacency(edges.starts().tolist(), edges.targets.data, edges.weights.data)

    def batches(self, nodes: Words, token: CancellationToken) -> Iterator[Words]:
        """Some nodes, in groups so small that a search of the graph from each is soon over."""
        step = max(1, _BATCH // (self.size + len(self.sources) + 1))
        for start in range(0, len(nodes), step):
            token.check()
            yield nodes[start : start + step]


class Graph:
    """The first input of a fixed rule. `nodes` has the word of each node, in value order.

    The nodes are the ends of the edges, and the first columns of the inputs in `also`.
    """

    def __init__(self, job: Invocation, also: slice = slice(0)) -> None:
        self.job = job
        sources, targets = job.inputs[0][:2]
        others = [columns[0] for columns in job.inputs[also]]
        self._words, codes = factorize(np.concatenate([sources, targets, *others]))
        order = sort_order([job.codec.sort_keys(self._words)])
        self.nodes = self._words[order]
        self.size = len(order)
        self._numbers = inverse(order)
        self.sources = self._numbers[codes[: len(sources)]]
        self.targets = self._numbers[codes[len(sources) : 2 * len(sources)]]
        job.token.check()

    def edges(self) -> Edges:
        """An edge of weight 1 for each row."""
        return Edges.unweighted(self.size, self.sources, self.targets)

    def weighted(self, undirected: bool = False, negative: bool = False) -> Edges:
        """The edges with the third column as their weights, if there is one."""
        edges = self.edges()
        if len(self.job.inputs[0]) > 2:
            edges = edges._replace(weights=self._weights(negative))
        return edges.both_ways() if undirected else edges

    def _weights(self, negative: bool) -> Array:
        columns, codec = self.job.inputs[0], self.job.codec
        weights = w.to_native(columns[2])
        if weights is None or weights.dtype == np.bool_:
            values = codec.values(columns[2])
            weights = np.array([float(v) if type(v) in NUMBERS else np.nan for v in values])
        weights = weights.astype(np.float64)
        bad = ~np.isfinite(weights) if negative else ~(np.isfinite(weights) & (weights >= 0))
        if bad.any():
            source, target, weight = (
                brief(codec.value(int(column[bad.argmax()]))) for column in columns[:3]
            )
            wanted = "a finite number" if negative else "a finite number, 0 or more"
            raise QueryError(
                f"the edge from {source} to {target} has the weight {weight}, but "
                f"{self.job.call.algorithm} needs {wanted}",
                self.job.call.inputs[0].span,
                hint="the third column of the edges is their weight",
                code="input",
            )
        return weights

    def nodes_in(self, i: int) -> Words:
        """The different nodes of the graph that the first column of an input has, in order."""
        words = self.job.inputs[i][0]
        known = words[np.isin(words, self._words)]
        return distinct(self._numbers[np.searchsorted(self._words, known)])

    @cached_property
    def appearance(self) -> Words:
        """The rank of each node by where the sorted edges first mention it.

        Cozo numbers nodes so, and that shows in some of its answers. Nodes on no edge come last.
        """
        edges = self.edges().sorted()
        mentions = np.column_stack([edges.sources, edges.targets]).ravel()
        first = np.full(self.size, len(mentions))
        np.minimum.at(first, mentions, np.arange(len(mentions)))
        return inverse(sort_order([first]))


def inverse(permutation: Words) -> Words:
    places = np.empty(len(permutation), np.int64)
    places[permutation] = np.arange(len(permutation))
    return places


def in_order_of_first_use(labels: Array) -> Words:
    """Labels renamed to 0, 1, 2 and so on, in the order in which they first occur."""
    _, first, codes = np.unique(labels, return_index=True, return_inverse=True)
    return inverse(np.argsort(first))[codes]
