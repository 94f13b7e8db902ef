"""One small adapter per engine. `run` gives the rows as Python data, and is what gets timed."""

import tempfile
from pathlib import Path


class CozoScript:
    """Anything with the interface of pycozo's client."""

    def __init__(self, client):
        self.client = client

    def create(self, relations):
        for name, relation in relations.items():
            self.run(f":create {name} {{{relation.spec}}}", {})

    def fill(self, relations):
        data = {name: {"headers": r.columns, "rows": r.rows} for name, r in relations.items()}
        self.client.import_relations(data)

    def run(self, text, params):
        return self.client.run(text, params)["rows"]


def scratch_file(holder):
    holder.append(tempfile.TemporaryDirectory())
    return str(Path(holder[-1].name) / "bench.db")


FOLDERS = []


def eavdb(durable):
    from cozoscript import Client

    return CozoScript(Client("lmdb", scratch_file(FOLDERS), {"sync": durable}, dataframe=False))


def cozo(durable):
    from pycozo.client import Client

    where = ("sqlite", scratch_file(FOLDERS)) if durable else ("mem",)
    return CozoScript(Client(*where, dataframe=False))


class Mnestic(CozoScript):
    def __init__(self, durable):
        from mnestic import CozoDbPy

        where = ("sqlite", scratch_file(FOLDERS)) if durable else ("mem", "")
        super().__init__(CozoDbPy(*where, "{}"))

    def run(self, text, params):
        return self.client.run_script(text, params, False)["rows"]


class Lisp:
    """eavdb over datoms: two columns are an attribute, and a wider row is an entity."""

    def __init__(self, durable):
        import eav

        self.db = eav.connect(scratch_file(FOLDERS), sync=durable)

    def create(self, relations):
        pass

    def fill(self, relations):
        for name, relation in relations.items():
            columns = [list(column) for column in zip(*relation.rows)]
            names = [f"{name}/{column}" for column in relation.columns]
            if len(columns) == 2:
                self.db.load({"e": columns[0], "a": name, "v": columns[1]})
            elif "=>" in relation.spec and "," not in relation.spec.split("=>")[0]:
                self.db.load(dict(zip(["db/id", *names[1:]], columns)))
            else:
                self.db.load({"db/id": range(len(relation.rows)), **dict(zip(names, columns))})

    def run(self, text, params):
        return self.db.query(text, params).rows


class DuckDB:
    def __init__(self, durable):
        import duckdb

        self.db = duckdb.connect()

    def create(self, relations):
        pass

    def fill(self, relations):
        import pyarrow

        for name, relation in relations.items():
            table = pyarrow.table(dict(zip(relation.columns, map(list, zip(*relation.rows)))))
            self.db.from_arrow(table).create(name)

    def run(self, text, params):
        return self.db.execute(text, params).fetchall()


class Rayforce:
    """Its rules are statements of their own, so a workload's text for it is one expression."""

    def __init__(self, durable):
        import rayforce

        self.evaluate = rayforce.eval_str

    def create(self, relations):
        self.evaluate("(do (set db (datoms)) 0)")

    def fill(self, relations):
        for a, b in relations["edge"].rows:
            self.evaluate(f"(do (set db (assert-fact db {a} 'edge {b})) 0)")
        self.evaluate("(do (rule (reach ?a ?b) (?a :edge ?b)) 0)")
        self.evaluate("(do (rule (reach ?a ?c) (reach ?a ?b) (?b :edge ?c)) 0)")

    def run(self, text, params):
        return list(zip(*self.evaluate(text).to_dict().values()))


ENGINES = {
    "eavdb": eavdb,
    "lisp": Lisp,
    "cozo": cozo,
    "mnestic": Mnestic,
    "duckdb": DuckDB,
    "rayforce": Rayforce,
}
NOTATIONS = {"lisp": "lisp", "duckdb": "sql", "rayforce": "rayfall"}


def filled(name, relations):
    engine = ENGINES[name](durable=False)
    engine.create(relations)
    engine.fill(relations)
    return engine
