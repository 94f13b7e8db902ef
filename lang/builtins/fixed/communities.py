"""Clustering coefficients and community detection."""

from __future__ import annotations

from random import Random

import numpy as np

from eav.values.columns import Columns, ranges, sort_order, take
from eav.values.words import Array, from_floats
from lang.builtins.fixed.graph import Edges, Graph, in_order_of_first_use, inverse
from lang.builtins.fixed.rows import cancellable
from lang.builtins.fixed.signature import EDGES, fixed_rule, flag, fraction, whole
from lang.builtins.invocation import Invocation
from lang.limits.cancellation import CancellationToken

_PAIRS_AT_ONCE = 1 << 17

Links = list[tuple[int, float]]  # the edges of a node


@fixed_rule("ClusteringCoefficients", 4, EDGES)
def _clustering(job: Invocation) -> Columns:
    """A triangle is two edges of a node whose far ends are joined, in whichever direction."""
    graph = Graph(job)
    edges = graph.edges().both_ways()
    degrees = np.bincount(edges.sources, minlength=graph.size)
    ranks = inverse(sort_order([degrees]))
    triangles = _triangles(edges.renumbered(ranks), job.token)[ranks]
    coefficients = 2 * triangles / np.maximum(degrees * (degrees - 1), 1)
    return [graph.nodes, from_floats(coefficients), triangles, degrees]


def _triangles(edges: Edges, token: CancellationToken) -> Array:
    """For each node, the pairs of its edges whose far ends are joined.

    Each triangle is found once, from its lowest node. Hubs cost little if they are the highest.
    """
    size = edges.size
    loops = np.bincount(edges.sources[edges.sources == edges.targets], minlength=size)
    triangles = loops * (np.bincount(edges.sources, minlength=size) - loops)
    upwards = edges.pick(edges.sources < edges.targets).merged(np.add)
    _, sources, targets, parallel = upwards
    keys, places = sources * size + targets, np.arange(len(sources))
    later = upwards.starts().take(sources + 1) - places - 1  # edges of the same node
    for some in np.split(places, np.flatnonzero(np.diff(later.cumsum() // _PAIRS_AT_ONCE)) + 1):
        token.check()
        ab, ac = some.repeat(later[some]), ranges(some + 1, later[some])
        sought = targets.take(ab) * size + targets.take(ac)
        bc = keys.searchsorted(sought)
        ab, ac, bc = take([ab, ac, bc], keys.take(bc, mode="clip") == sought)
        for nodes, one, other in (
            (sources[ab], ab, ac),
            (targets[ab], ab, bc),
            (targets[ac], ac, bc),
        ):
            np.add.at(triangles, nodes, (parallel[one] * parallel[other]).astype(np.int64))
    return triangles


@fixed_rule(
    "CommunityDetectionLouvain",
    2,
    EDGES,
    undirected=flag(),
    max_iter=whole(1, 10),
    delta=fraction(0.0001),
    keep_depth=whole(0, None),
)
def _louvain(
    job: Invocation, undirected: bool, max_iter: int, delta: float, keep_depth: int | None
) -> Columns:
    graph = Graph(job)
    edges, _ = graph.weighted(undirected).summable()
    membership, levels = np.arange(graph.size), []
    while edges.weights.any():
        groups = in_order_of_first_use(_move_nodes(edges, max_iter, delta, job.token))
        if (count := int(groups.max()) + 1) == edges.size:
            break
        levels.append(membership := groups[membership])
        edges = edges.renumbered(groups)._replace(size=count).merged(np.add)
    finest = levels[0] if levels else membership
    hierarchy = np.column_stack(levels[::-1] or [membership])[:, :keep_depth]
    labels = hierarchy[np.unique(finest, return_index=True)[1]].tolist()
    return [job.codec.words(labels)[finest], graph.nodes]


def _move_nodes(edges: Edges, rounds: int, delta: float, token: CancellationToken) -> Array:
    """Moves each node to the neighbouring group where it adds most to the directed modularity."""
    edges = edges._replace(weights=edges.weights / edges.weights.sum())
    links = (
        edges.pick(edges.sources != edges.targets).both_ways().merged(np.add).adjacency().listed()
    )
    leaving = np.bincount(edges.sources, edges.weights, edges.size).tolist()
    arriving = np.bincount(edges.targets, edges.weights, edges.size).tolist()
    groups, group_leaving, group_arriving = list(range(edges.size)), leaving[:], arriving[:]
    for _ in range(rounds):
        improvement = 0.0
        for node in cancellable(range(edges.size), token):
            home, out, into = groups[node], leaving[node], arriving[node]
            group_leaving[home] -= out
            group_arriving[home] -= into
            gains = {
                group: weight - out * group_arriving[group] - into * group_leaving[group]
                for group, weight in _weight_by_label(links[node], groups, {home: 0.0}).items()
            }
            best = groups[node] = max(gains, key=gains.__getitem__)
            improvement += gains[best] - gains[home]
            group_leaving[best] += out
            group_arriving[best] += into
        if improvement <= delta:
            break
    return np.array(groups)


def _weight_by_label(
    links: Links, labels: list[int], weights: dict[int, float]
) -> dict[int, float]:
    """Adds to `weights` those of a node's edges, by the label at their far ends."""
    for target, weight in links:
        label = labels[target]
        weights[label] = weights[label] + weight if label in weights else weight
    return weights


@fixed_rule("LabelPropagation", 2, EDGES, undirected=flag(), max_iter=whole(1, 10))
def _label_propagation(job: Invocation, undirected: bool, max_iter: int) -> Columns:
    graph = Graph(job)
    edges, _ = graph.weighted(undirected, negative=True).summable()
    links, incoming = edges.adjacency().listed(), edges.reversed().adjacency()
    labels, order = list(range(graph.size)), list(range(graph.size))
    unsettled = set(order)  # those with a neighbour that has changed since they last chose
    random = Random(0)  # The same graph always gets the same labels.
    for _ in range(max_iter):
        random.shuffle(order)
        for node in filter(unsettled.__contains__, cancellable(order, job.token)):
            unsettled.remove(node)
            if weights := _weight_by_label(links[node], labels, {}):
                most = max(weights.values())
                if weights.get(labels[node]) != most:
                    labels[node] = random.choice([k for k, v in weights.items() if v == most])
                    unsettled.update(incoming.neighbours(node))
        if not unsettled:
            break
    return [in_order_of_first_use(np.array(labels)), graph.nodes]


FIXED_RULES = [_clustering, _louvain, _label_propagation]
