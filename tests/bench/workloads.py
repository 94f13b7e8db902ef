"""The work that is compared, in each notation that can say it."""

import random
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from tests.bench import data
from tests.bench.everyday import QUERIES


class Workload(NamedTuple):
    """`script` is a CozoScript text, or several that are each run once; None times the import.

    `calls` makes the parameters of each call, for work that is timed per call. After work that
    writes, `check` gives the answer to compare. `target` is the wanted speed-up over Cozo.
    """

    title: str
    data: Callable
    script: str | list[str] | None
    target: float | None = None
    lisp: str | None = None
    sql: str | None = None
    rayfall: str | None = None
    calls: Callable = lambda: [{}]
    check: str | None = None
    durable: bool = False
    large: bool = True  # counts in the comparisons of memory, and with DuckDB
    rounds: int = 1  # processes for each engine


def picks(count, make):
    def calls():
        rng = random.Random(2)
        return [make(rng) for _ in range(count)]

    return calls


def closure(title, label, **more):
    return Workload(
        title,
        partial(data.graph, 1000, 5000, label=label),
        "r[a, b] := *edge[a, b]; r[a, c] := r[a, b], *edge[b, c]; ?[a, b] := r[a, b]",
        lisp="""(rule (r ?a ?b) (?a :edge ?b)) (rule (r ?a ?c) (r ?a ?b) (?b :edge ?c))
                (find ?a ?b) (where (r ?a ?b))""",
        sql="""with recursive r(a, b) as (from edge union select r.a, e.b from r, edge e
               where r.b = e.a) from r""",
        target=15,
        **more,
    )


def reachable(title, label, edges=10**6):
    return Workload(
        title,
        partial(data.graph, edges // 5, edges, label=label),
        "r[b] := *edge[$start, b]; r[c] := r[b], *edge[b, c]; ?[count(b)] := r[b]",
        lisp="""(rule (r ?b) (start :edge ?b)) (rule (r ?c) (r ?b) (?b :edge ?c))
                (find (count ?b)) (where (r ?b))""",
        sql="""with recursive r(b) as (select b from edge where a = $start union
               select e.b from r, edge e where r.b = e.a) select count(*) from r""",
        calls=lambda: [{"start": label(1)}],
        target=10,
    )


def triangles(title, graph, target=10):
    return Workload(
        title,
        graph,
        "?[count(a)] := *edge[a, b], *edge[b, c], *edge[c, a]",
        lisp="(find (count ?a)) (where (?a :edge ?b) (?b :edge ?c) (?c :edge ?a))",
        sql="select count(*) from edge x, edge y, edge z where x.b = y.a and y.b = z.a "
        "and z.b = x.a",
        target=target,
    )


def two_hops(title, label):
    return Workload(
        title,
        partial(data.graph, 20_000, 200_000, label=label),
        "?[c] := *edge[$a, b], *edge[b, c]",
        lisp="(find ?c) (where (?a :edge ?b) (?b :edge ?c))",
        calls=picks(1000, lambda rng: {"a": label(rng.randrange(20_000))}),
        target=1.5,
        rounds=3,
        large=False,
    )


def people(title, script, lisp, make):
    return Workload(
        title,
        partial(data.staff, 200_000),
        f"?[name, age, city] := *person{{name, age, city, boss}}, {script}",
        lisp=f"""(find ?name ?age ?city)
                 (where (?e :person/name ?name) (?e :person/age ?age) (?e :person/city ?city)
                        {lisp})""",
        calls=picks(10, make),
        large=False,
    )


def put(title, calls, target, durable):
    return Workload(
        title,
        partial(data.accounts, 10_000),
        "?[name, balance] <- [[$name, $balance]] :put account {name => balance}",
        calls=picks(calls, lambda rng: {"name": f"user-{rng.randrange(10**5)}", "balance": 1}),
        check="?[name, balance] := *account[name, balance]",
        target=target,
        durable=durable,
        rounds=3,
        large=False,
    )


def algorithm(title, script):
    return Workload(title, partial(data.graph, 200_000, 10**6), script, target=1, large=False)


WORKLOADS = {
    "closure": closure(
        "Closure, 1,000 nodes and 5,000 edges",
        int,
        rayfall="(query db (find ?a ?b) (where (reach ?a ?b)))",
    ),
    "closure-sparse": closure("The same with sparse ids", data.sparse),
    "closure-strings": closure("The same with string ids", data.named),
    "generation": Workload(
        "Same generation, 2,000 nodes",
        partial(data.tree, 2000),
        """sg[a, b] := *edge[a, p], *edge[b, p], a != b
           sg[a, b] := *edge[a, p], sg[p, q], *edge[b, q]
           ?[count(a)] := sg[a, b]""",
        lisp="""(rule (sg ?a ?b) (?a :edge ?p) (?b :edge ?p) (!= ?a ?b))
                (rule (sg ?a ?b) (?a :edge ?p) (sg ?p ?q) (?b :edge ?q))
                (find (count ?a)) (where (sg ?a ?b))""",
        sql="""with recursive sg(a, b) as (select x.a, y.a from edge x, edge y
               where x.b = y.b and x.a != y.a union select x.a, y.a from edge x, sg, edge y
               where x.b = sg.a and y.b = sg.b) select count(*) from sg""",
        target=15,
    ),
    "points-to": Workload(
        "Points-to analysis, mutually recursive",
        partial(data.program_facts, 1500),
        """pt[v, h] := *alloc[v, h]
           pt[v, h] := *assign[v, w], pt[w, h]
           pt[v, h] := *load[v, w, f], pt[w, o], heap[o, f, h]
           heap[o, f, h] := *store[v, f, w], pt[v, o], pt[w, h]
           ?[count(v)] := pt[v, h]""",
        lisp="""(rule (pt ?v ?h) (?v :alloc ?h))
                (rule (pt ?v ?h) (?v :assign ?w) (pt ?w ?h))
                (rule (pt ?v ?h) (?s :load/v ?v) (?s :load/w ?w) (?s :load/f ?f)
                                 (pt ?w ?o) (heap ?o ?f ?h))
                (rule (heap ?o ?f ?h) (?s :store/v ?v) (?s :store/f ?f) (?s :store/w ?w)
                                      (pt ?v ?o) (pt ?w ?h))
                (find (count ?v)) (where (pt ?v ?h))""",
        target=15,
    ),
    "reachable": reachable("Reachable from one node, a million edges", int),
    "reachable-sparse": reachable("The same with sparse ids", data.sparse),
    "reachable-hashes": reachable("The same with 63-bit ids", data.hashed),
    "bound-start": Workload(
        "Right-recursive rule with a bound start, 3,000 edges",
        partial(data.graph, 1000, 3000),
        "r[a, b] := *edge[a, b]; r[a, c] := *edge[a, b], r[b, c]; ?[b] := r[1, b]",
        lisp="""(rule (r ?a ?b) (?a :edge ?b)) (rule (r ?a ?c) (?a :edge ?b) (r ?b ?c))
                (find ?b) (where (r 1 ?b))""",
        target=100,
        large=False,
    ),
    "chain": Workload(
        "A chain 20,000 deep",
        partial(data.chain, 20_000),
        "r[b] := *edge[0, b]; r[c] := r[b], *edge[b, c]; ?[b] := r[b]",
        lisp="""(rule (r ?b) (0 :edge ?b)) (rule (r ?c) (r ?b) (?b :edge ?c))
                (find ?b) (where (r ?b))""",
        target=1,
        large=False,
    ),
    "group": Workload(
        "Group and count, a million rows",
        partial(data.events, 10**6),
        "?[kind, count(id)] := *event[id, kind]",
        lisp="(find ?kind (count ?id)) (where (?id :event ?kind))",
        sql="select kind, count(*) from event group by kind",
        target=20,
    ),
    "triangles": triangles("Triangles, 200,000 edges", partial(data.graph, 10_000, 200_000)),
    "triangles-skewed": triangles(
        "Triangles, 50,000 skewed edges", partial(data.skewed_graph, 10_000, 50_000)
    ),
    "join": Workload(
        "Three-way join on strings, filter and mean, 400,000 rows",
        partial(data.shop, 400_000),
        """?[country, aisle, mean(amount)] := *sale{customer, product, amount}, amount > 20,
           *customer[customer, country], *product[product, aisle]""",
        lisp="""(find ?country ?aisle (mean ?amount))
                (where (?s :sale/customer ?c) (?s :sale/product ?p) (?s :sale/amount ?amount)
                       (> ?amount 20) (?c :customer ?country) (?p :product ?aisle))""",
        sql="""select country, aisle, avg(amount) from sale s, customer c, product p
               where s.customer = c.id and s.product = p.id and amount > 20 group by all""",
        target=8,
    ),
    "negation": Workload(
        "Negation over a million rows",
        partial(data.members, 10**6),
        "?[id] := *member{id}, not *paid{id}",
        lisp="(find ?id) (where (?id :member _) (not (?id :paid _)))",
        sql="select id from member anti join paid using (id)",
        target=8,
    ),
    "worst-order": Workload(
        "A selective three-way join in its worst order",
        partial(data.graph, 20_000, 200_000),
        "?[d] := *edge[c, d], *edge[b, c], *edge[7, b]",
        lisp="(find ?d) (where (?c :edge ?d) (?b :edge ?c) (7 :edge ?b))",
        sql="select distinct z.b from edge z, edge y, edge x "
        "where x.a = 7 and x.b = y.a and y.b = z.a",
        target=50,
        large=False,
    ),
    "shortest": Workload(
        "Shortest distances by recursive `min`, air routes",
        data.air_routes,
        """d[to, min(n)] := *route['AUS', to, n]
           d[to, min(n)] := d[via, m], *route[via, to, k], n = m + k
           ?[to, n] := d[to, n]""",
        target=5,
        large=False,
    ),
    "paths": Workload(
        "The same with their paths, by `min_cost` of lists",
        data.air_routes,
        """d[to, min_cost(r)] := *route['AUS', to, n], r = [['AUS', to], n]
           d[to, min_cost(r)] := d[via, p], *route[via, to, k],
                                 r = [append(first(p), to), last(p) + k]
           ?[to, n] := d[to, r], n = last(r)""",
        large=False,
    ),
    "point": Workload(
        "Point lookup by string key",
        partial(data.accounts, 100_000),
        "?[balance] := *account{name: $name, balance}",
        lisp="(find ?balance) (where (?name :account ?balance))",
        calls=picks(5000, lambda rng: {"name": f"user-{rng.randrange(100_000)}"}),
        target=2,
        large=False,
        rounds=3,
    ),
    "in-list": Workload(
        "Twenty rows by `in $list`",
        partial(data.accounts, 100_000),
        "?[name, balance] := name in $names, *account{name, balance}",
        calls=picks(
            500, lambda rng: {"names": [f"user-{rng.randrange(10**5)}" for _ in range(20)]}
        ),
        target=1,
        large=False,
        rounds=3,
    ),
    "page": Workload(
        "A page of twenty by `:limit`, after a string key",
        partial(data.accounts, 100_000),
        "?[name, balance] := *account{name, balance}, name > $last :limit 20",
        calls=picks(500, lambda rng: {"last": f"user-{rng.randrange(100_000)}"}),
        target=1,
        large=False,
        rounds=3,
    ),
    "page-integers": Workload(
        "The same after an integer key",
        partial(data.staff, 100_000),
        "?[id, name, age] := *person{id, name, age}, id > $last :limit 20",
        calls=picks(500, lambda rng: {"last": rng.randrange(100_000)}),
        target=1,
        large=False,
        rounds=3,
    ),
    "page-offset": Workload(
        "The sixth page, by `:offset`",
        partial(data.staff, 100_000),
        "?[id, name, age] := *person{id, name, age} :limit 20 :offset 100",
        calls=picks(500, lambda rng: {}),
        target=1,
        large=False,
        rounds=3,
    ),
    "two-hops": two_hops("Two hops from one node", int),
    "two-hops-strings": two_hops("The same with string ids", data.named),
    "import": Workload(
        "`import_relations`, a million rows",
        partial(data.graph, 200_000, 10**6),
        None,
        check="?[count(a), sum(a), sum(b)] := *edge[a, b]",
        target=2,
        large=False,
    ),
    "import-strings": Workload(
        "The same, with a different string in each row",
        partial(data.accounts, 10**6),
        None,
        check="?[count(a), sum(b)] := *account[a, b]",
        target=2,
        large=False,
    ),
    "put": put("One-row `:put`, no fsync", 3000, 0.7, durable=False),
    "put-durable": put("One-row `:put`, fsync (Cozo on SQLite)", 200, 1, durable=True),
    "everyday": Workload(
        f"{len(QUERIES)} everyday queries on the air routes, first runs",
        data.air_routes,
        QUERIES,
        target=3,
        large=False,
    ),
    "by-value": people(
        "Entities by value, among 200,000",
        "city == $c",
        "(?e :person/city ?c)",
        lambda rng: {"c": f"city-{rng.randrange(200)}"},
    ),
    "by-range": people(
        "Entities by range",
        "age >= $low, age < $low + 1",
        "(>= ?age ?low) (< ?age (+ ?low 1))",
        lambda rng: {"low": rng.randrange(18, 70)},
    ),
    "by-reference": people(
        "Entities by reference",
        "boss == $b",
        "(?e :person/boss ?b)",
        lambda rng: {"b": rng.randrange(2000)},
    ),
    "dijkstra": algorithm(
        "Dijkstra, a million edges",
        """s[a] <- [[1]]; g[a] <- [[2], [3], [4]]
           p[a, b, cost, path] <~ ShortestPathDijkstra(*edge[], s[], g[])
           ?[b, c] := p[_, b, c, _]""",
    ),
    "components": algorithm(
        "Connected components, a million edges",
        "c[n, k] <~ ConnectedComponents(*edge[]); ?[count(n), count_unique(k)] := c[n, k]",
    ),
    "pagerank": algorithm(
        "PageRank, a million edges", "p[n, r] <~ PageRank(*edge[]); ?[count(n)] := p[n, r]"
    ),
}
