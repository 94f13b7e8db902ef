"""Seeded data sets, and the air routes."""

import csv
import os
import random
from pathlib import Path
from typing import NamedTuple


class Relation(NamedTuple):
    """`spec` is as in CozoScript, with every type declared."""

    spec: str
    rows: list

    @property
    def columns(self):
        fields = self.spec.replace("=>", ",").split(",")
        return [field.split(":")[0].strip() for field in fields]


def graph(nodes, edges, seed=1, label=int):
    rng = random.Random(seed)
    pairs = set()
    while len(pairs) < edges:
        pairs.add((rng.randrange(nodes), rng.randrange(nodes)))
    return edge_relation(sorted(pairs), label, rng)


def skewed_graph(nodes, edges, seed=1):
    """A few nodes have most of the edges."""
    rng = random.Random(seed)
    pairs = set()
    while len(pairs) < edges:
        pairs.add((int(nodes * rng.random() ** 3), int(nodes * rng.random() ** 3)))
    return edge_relation(sorted(pairs), int, rng)


def edge_relation(pairs, label, rng):
    rng.shuffle(pairs)
    kind = "String" if label is named else "Int"
    return {"edge": Relation(f"a: {kind}, b: {kind}", [[label(a), label(b)] for a, b in pairs])}


def sparse(node):
    return node * 0x9E3779B97F4A7C15 % 10**15


def hashed(node):
    """Too large to be inline."""
    return node * 0x9E3779B97F4A7C15 % 2**63


def named(node):
    return f"node-{sparse(node):x}"


def chain(length):
    return edge_relation([(i, i + 1) for i in range(length)], int, random.Random(1))


def tree(nodes):
    """Each node and its parent."""
    rng = random.Random(1)
    return edge_relation(
        [(i, rng.randrange(i // 4, i // 3 + 1)) for i in range(1, nodes)], int, rng
    )


def program_facts(variables):
    """The statements of a made-up program: v = new, v = w, v = w.f and v.f = w."""
    rng = random.Random(1)

    def rows(count, *ranges):
        return [
            list(row) for row in sorted({tuple(map(rng.randrange, ranges)) for _ in range(count)})
        ]

    n = variables
    return {
        "alloc": Relation("v: Int, h: Int", rows(n // 4, n, n // 4)),
        "assign": Relation("v: Int, w: Int", rows(n * 9 // 10, n, n)),
        "load": Relation("v: Int, w: Int, f: Int", rows(n // 4, n, n, 10)),
        "store": Relation("v: Int, f: Int, w: Int", rows(n // 4, n, 10, n)),
    }


def events(count):
    rng = random.Random(1)
    return {
        "event": Relation("id: Int => kind: Int", [[i, rng.randrange(1000)] for i in range(count)])
    }


def members(count):
    rng = random.Random(1)
    return {
        "member": Relation("id: Int => club: Int", [[i, rng.randrange(100)] for i in range(count)]),
        "paid": Relation(
            "id: Int => year: Int", [[i, 2026] for i in range(count) if rng.random() < 0.9]
        ),
    }


def shop(sales):
    rng = random.Random(1)
    customers = [[f"customer-{i}", f"country-{rng.randrange(50)}"] for i in range(sales // 8)]
    products = [[f"product-{i}", f"aisle-{rng.randrange(20)}"] for i in range(sales // 80)]
    rows = [
        [i, rng.choice(customers)[0], rng.choice(products)[0], rng.uniform(1, 100)]
        for i in range(sales)
    ]
    return {
        "customer": Relation("id: String => country: String", customers),
        "product": Relation("id: String => aisle: String", products),
        "sale": Relation("id: Int => customer: String, product: String, amount: Float", rows),
    }


def accounts(count):
    rows = [[f"user-{i}", i] for i in range(count)]
    return {"account": Relation("name: String => balance: Int", rows)}


def staff(count):
    rng = random.Random(1)
    rows = [
        [i, f"person-{i}", rng.randrange(18, 70), f"city-{rng.randrange(200)}", rng.randrange(2000)]
        for i in range(count)
    ]
    return {"person": Relation("id: Int => name: String, age: Int, city: String, boss: Int", rows)}


def air_routes_folder():
    folder = Path(os.environ.get("AIR_ROUTES", ""))
    return folder if (folder / "edges.csv").exists() else None


def air_routes():
    def read(name, label):
        with (air_routes_folder() / name).open(encoding="utf-8", newline="") as file:
            return [row for row in csv.DictReader(file) if row["~label"] == label]

    kinds = {"string": str, "int": int, "double": float}
    fields = ["code:string", "city:string", "desc:string", "region:string", "country:string"]
    fields += ["runways:int", "longest:int", "elev:int", "lat:double", "lon:double"]
    nodes = read("nodes.csv", "airport")
    code = {node["~id"]: node["code:string"] for node in nodes}
    airports = [[kinds[field.split(":")[1]](node[field]) for field in fields] for node in nodes]
    routes = [
        [code[e["~from"]], code[e["~to"]], int(e["dist:int"])] for e in read("edges.csv", "route")
    ]
    spec = "code: String => city: String, desc: String, region: String, country: String, "
    spec += "runways: Int, longest: Int, elev: Int, lat: Float, lon: Float"
    return {
        "airport": Relation(spec, airports),
        "route": Relation("fr: String, to: String => dist: Int", routes),
    }
