"""`why` against the query that it explains, and on chains: python -m tests.bench.provenance"""

import random
from time import process_time

import eav

NODES, EDGES, CHAIN = 1000, 5000, 100_000
CLOSINGS = {
    "left": "(reach ?a ?b) (edge ?b ?c)",
    "right": "(edge ?a ?b) (reach ?b ?c)",
    "double": "(reach ?a ?b) (reach ?b ?c)",
}
QUERY = """(rule (edge ?a ?b) (?a :edge ?b))
           (rule (reach ?a ?b) (edge ?a ?b))
           (rule (reach ?a ?c) {})
           (find ?a ?b) (where (reach ?a ?b))"""


def timed(work, *args):
    start = process_time()
    result = work(*args)
    return process_time() - start, result


def closure():
    rng = random.Random(1)
    pairs = rng.sample(range(NODES * NODES), EDGES)
    with eav.connect(sync=False) as db:
        db.load([(pair // NODES, "edge", pair % NODES) for pair in pairs])
        for name, closing in CLOSINGS.items():
            text = QUERY.format(closing)
            query, result = min((timed(db.query, text) for _ in range(3)), key=lambda run: run[0])
            rows = rng.sample(result.to_numpy().tolist(), 5)
            why = max(timed(db.why, text, row)[0] for row in rows)
            times = f"query {query * 1e3:.0f} ms, slowest why of 5 {why * 1e3:.0f} ms"
            print(f"{name}: {len(result):,} rows, {times}, ratio {why / query:.2f}")


def chain():
    for length in (CHAIN // 10, CHAIN):
        with eav.connect(sync=False) as db:
            db.load([(node, "edge", node + 1) for node in range(length)])
            for name, closing in CLOSINGS.items():
                why, proof = timed(db.why, QUERY.format(closing), (0, length))
                times = f"why {why:.2f} s, printing {timed(str, proof)[0]:.2f} s"
                print(f"{name}: chain of {length:,}, height {proof.height:,}, {times}")


if __name__ == "__main__":
    closure()
    chain()
