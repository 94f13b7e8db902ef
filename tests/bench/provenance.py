"""`why` against the query that it explains, and on a long chain."""

import random

import eav
from tests.bench.report import duration, table, timed

NODES, EDGES, CHAIN = 1000, 5000, 10_000
CLOSINGS = {
    "left": "(reach ?a ?b) (edge ?b ?c)",
    "right": "(edge ?a ?b) (reach ?b ?c)",
    "double": "(reach ?a ?b) (reach ?b ?c)",
}
QUERY = """(rule (edge ?a ?b) (?a :edge ?b))
           (rule (reach ?a ?b) (edge ?a ?b))
           (rule (reach ?a ?c) {})
           (find ?a ?b) (where (reach ?a ?b))"""


def rows():
    rng = random.Random(1)
    pairs = rng.sample(range(NODES * NODES), EDGES)
    with eav.connect() as graph, eav.connect() as chain:
        graph.load([(pair // NODES, "edge", pair % NODES) for pair in pairs])
        chain.load([(node, "edge", node + 1) for node in range(CHAIN)])
        for name, closing in CLOSINGS.items():
            text = QUERY.format(closing)
            query, result = min(
                (timed(graph.query, text) for _ in range(3)), key=lambda run: run[0]
            )
            some = rng.sample(result.to_numpy().tolist(), 5)
            why = max(timed(graph.why, text, row)[0] for row in some)
            deep, _ = timed(chain.why, text, (0, CHAIN))
            yield name, duration(query), duration(why), f"{why / query:.2f}", duration(deep)


def main():
    headers = [
        "Recursion",
        "Closure",
        "Slowest `why` of 5",
        "Ratio",
        f"`why` on a chain of {CHAIN:,}",
    ]
    table(headers, rows())
