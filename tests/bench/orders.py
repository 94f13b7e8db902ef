"""Every order of a rule's clauses, against the best one."""

from functools import partial
from itertools import permutations

from tests.bench import data
from tests.bench.engines import eavdb
from tests.bench.report import best_in_turns, duration, table

GRAPH = partial(data.graph, 10_000, 100_000)
CLOSURE = "r[a, b] := *edge[a, b]; r[a, d] := {}; ?[count(a)] := r[a, d]"
CASES = [
    (
        "Three hops from one node",
        GRAPH,
        "?[d] := {}",
        ["*edge[7, b]", "*edge[b, c]", "*edge[c, d]"],
    ),
    (
        "Triangles",
        GRAPH,
        "?[count(a)] := {}",
        ["*edge[a, b]", "*edge[b, c]", "*edge[c, a]", "a < b"],
    ),
    (
        "A star with two filters",
        partial(data.shop, 200_000),
        "?[aisle, sum(amount)] := {}",
        [
            "*sale{customer, product, amount}",
            "*customer[customer, 'country-7']",
            "*product[product, aisle]",
            "amount > 20",
        ],
    ),
    (
        "Negation",
        partial(data.members, 200_000),
        "?[id] := {}",
        ["*member[id, club]", "not *paid{id}", "club == 3"],
    ),
    (
        "Recursion",
        partial(data.graph, 500, 1500),
        CLOSURE,
        ["r[a, b]", "*edge[b, c]", "*edge[c, d]"],
    ),
]


def rows():
    for title, make, template, clauses in CASES:
        engine, relations = eavdb(durable=False), make()
        engine.create(relations)
        engine.fill(relations)
        texts = [template.format(", ".join(order)) for order in permutations(clauses)]
        assert len({repr(engine.run(text, {})) for text in texts}) == 1, title
        times = best_in_turns([partial(engine.run, text, {}) for text in texts], rounds=7)
        fastest, slowest = min(times), max(times)
        yield (
            title,
            str(len(texts)),
            duration(fastest),
            duration(slowest),
            f"{slowest / fastest:.2f}",
        )


def main():
    table(["Rule", "Orders", "Best", "Worst", "Ratio"], rows())
