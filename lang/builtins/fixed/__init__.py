"""The fixed rules of both notations, by name. docs/algorithms.md describes them."""

from lang.builtins.fixed import (
    centrality,
    communities,
    connectedness,
    readers,
    shortest_paths,
    traversals,
    utilities,
)
from lang.builtins.registry import FixedRule

_ALIASES = {
    "BFS": "BreadthFirstSearch",
    "DFS": "DepthFirstSearch",
    "SCC": "StronglyConnectedComponents",
    "StronglyConnectedComponent": "StronglyConnectedComponents",
}

FIXED_RULES: dict[str, FixedRule] = {
    rule.name: rule
    for family in (
        centrality,
        communities,
        connectedness,
        readers,
        shortest_paths,
        traversals,
        utilities,
    )
    for rule in family.FIXED_RULES
}
FIXED_RULES |= {alias: FIXED_RULES[name] for alias, name in _ALIASES.items()}
