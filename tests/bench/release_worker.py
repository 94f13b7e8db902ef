"""The work that `release` times. It uses only what both versions have.

For each name on its input, it prints the time of one call and a digest of some calls' answers.
"""

import random
import sys
from itertools import count
from time import perf_counter
from zlib import crc32

import eav

SIZE = 200_000
PUT = "?[id, name, balance] <- $rows :put account {id => name, balance}"
EVERYTHING = "Everything"

rng, new_ids = random.Random(0), count(SIZE)


def any_id():
    return rng.randrange(SIZE)


def accounts(keys):
    return {"rows": [[key, f"name {key % 100}", rng.randrange(10**6)] for key in keys]}


def person(e):
    return {"db/id": e, "email": f"{e * 7919 % 10**6}@example.org", "age": e % 99, "boss": any_id()}


def query(text, params=dict):
    return lambda db: db.query(text, params()).rows


def script(text, params=dict):
    return lambda db: db.run(text, params()).rows


def transact(operation):
    return lambda db: db.transact([operation()]).added


# For each, how many calls make a turn, and the call. Reads come first, and see the loaded file.
WORK = {
    "A row by its key": (100, script("?[n, b] := *account[$k, n, b]", lambda: {"k": any_id()})),
    "A value by its entity": (
        100,
        query("(find ?m) (where (e :email ?m))", lambda: {"e": any_id()}),
    ),
    "An entity by a string": (
        100,
        query("(find ?e) (where (?e :email m))", lambda: {"m": person(any_id())["email"]}),
    ),
    "Pull an entity": (100, lambda db: sorted(db.pull(any_id()).items())),
    "Count a range of 5,000": (5, query("(find (count ?e)) (where (?e :boss ?b) (< ?b 5000))")),
    "Sum an attribute": (2, query("(find (sum ?a)) (where (?e :age ?a))")),
    "Sum a column of a relation": (2, script("?[sum(b)] := *account{balance: b}")),
    "Count all datoms": (1, query("(find (count ?e)) (where (?e ?a ?v))")),
    "`:put` a new row": (50, script(PUT, lambda: accounts([next(new_ids)]))),
    "`:put` over a row": (50, script(PUT, lambda: accounts([any_id()]))),
    "`:put` over 5 rows": (20, script(PUT, lambda: accounts(rng.sample(range(SIZE), 5)))),
    "`:put` 100 new rows": (5, script(PUT, lambda: accounts([next(new_ids) for _ in range(100)]))),
    "`:rm` a row": (50, script("?[id] <- [[$k]] :rm account {id}", lambda: {"k": any_id()})),
    "Add one datom": (50, transact(lambda: ("add", any_id(), "tag", any_id()))),
    "Change one datom": (50, transact(lambda: ("add", any_id(), "age", any_id()))),
    "Add an entity": (20, transact(lambda: person(next(new_ids)))),
}


def everything(db):
    texts = "?[k, n, b] := *account[k, n, b]", "?[e, a, v] := *datoms[e, a, v]"
    return [db.run(text).rows for text in texts]


def main():
    with eav.connect() as db:
        db.define({"email": {"unique": True}, "age": {}, "boss": {"ref": True}})
        people = list(map(person, range(SIZE)))
        db.load({column: [each[column] for each in people] for column in people[0]})
        del people
        db.run(":create account {id: Int => name: String, balance: Int}")
        db.run(PUT, accounts(range(SIZE)))
        for name in map(str.strip, sys.stdin):
            calls, call = (1, everything) if name == EVERYTHING else WORK[name]
            start = perf_counter()
            answers = [call(db) for _ in range(calls)]
            print((perf_counter() - start) / calls, crc32(repr(answers).encode()), flush=True)


if __name__ == "__main__":
    main()
