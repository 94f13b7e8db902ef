"""Vector and full-text search beside Cozo, in processor time. Cozo's build takes many minutes.

python -m tests.bench.search [VECTORS [ENGINE ...]]
"""

import sys
from time import process_time

import numpy as np

from tests.bench.report import duration, table

VECTORS, DIMENSIONS, CLUSTERS, QUERIES = 100_000, 64, 100, 200
DOCUMENTS, WORDS, VOCABULARY = 20_000, 50, 20_000
WRITES = 2000
ENGINES = ("eavdb", "cozo")


def connect(engine):
    if engine == "cozo":
        from pycozo.client import Client
    else:
        from cozoscript import Client
    return Client(dataframe=False)


def each(client, script, calls):
    """The mean time of a script, and its rows for each set of parameters."""
    start = process_time()
    answers = [client.run(script, params)["rows"] for params in calls]
    return duration((process_time() - start) / len(calls)), answers


def vector_row(engine, size):
    """Clusters that overlap: a point is half as far from its centre as that is from the origin."""
    rng = np.random.default_rng(1)
    total = size + WRITES + QUERIES
    points = rng.normal(size=(CLUSTERS, DIMENSIONS))[rng.integers(CLUSTERS, size=total)]
    points = (points + rng.normal(0, 0.5, points.shape)).astype(np.float32)
    rows = list(map(list, enumerate(points.tolist())))
    client = connect(engine)
    create = f"?[id, v] <- $rows :create pt {{id: Int => v: <F32; {DIMENSIONS}>}}"
    client.run(create, {"rows": rows[:size]})
    options = f"dim: {DIMENSIONS}, m: 16, ef_construction: 64, fields: [v]"
    build, _ = each(client, f"::hnsw create pt:near {{{options}}}", [{}])
    search = "?[id] := ~pt:near{id | query: vec($q), k: 10, ef: 64}"
    query, answers = each(client, search, [{"q": q} for _, q in rows[-QUERIES:]])
    right = 0
    for q, found in zip(points[-QUERIES:], answers):
        exact = ((points[:size] - q) ** 2).sum(axis=1).argsort()[:10]
        right += len(set(exact.tolist()) & {id for [id] in found})
    calls = [{"row": row} for row in rows[size:-QUERIES]]
    write, _ = each(client, "?[id, v] <- [$row] :put pt {id => v}", calls)
    client.close()
    return engine, build, query, f"{right / 10 / QUERIES:.3f}", write


def text_rows(engines):
    rng = np.random.default_rng(2)
    numbers = rng.zipf(1.2, (DOCUMENTS + QUERIES, WORDS)) % VOCABULARY
    rows = [[i, " ".join(f"w{n}" for n in row)] for i, row in enumerate(numbers.tolist())]
    queries = [{"q": f"w{a} OR w{b}"} for a, b in rng.integers(10, 1000, (QUERIES, 2)).tolist()]
    scores = []
    for engine in engines:
        client = connect(engine)
        client.run("?[id, body] <- $rows :create doc {id => body}", {"rows": rows[:DOCUMENTS]})
        build, _ = each(client, "::fts create doc:w {extractor: body, tokenizer: Simple}", [{}])
        search = "?[s, id] := ~doc:w{id | query: $q, k: 10, bind_score: s}"
        query, answers = each(client, search, queries)
        scores.append([score for found in answers for score, _ in found])
        assert np.allclose(scores[0], scores[-1])
        calls = [{"row": row} for row in rows[DOCUMENTS:]]
        write, _ = each(client, "?[id, body] <- [$row] :put doc {id => body}", calls)
        client.close()
        yield engine, build, query, write


def main(size=VECTORS, engines=ENGINES):
    table([f"{DOCUMENTS:,} texts", "Build", "Search", "One-row write"], text_rows(engines))
    headers = [f"{size:,} vectors", "Build", "Search", "Recall@10", "One-row write"]
    table(headers, (vector_row(engine, size) for engine in engines))


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else VECTORS, sys.argv[2:] or ENGINES)
