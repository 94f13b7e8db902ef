"""A `:put` or `:rm` of one row takes a short way, which must do just what the long way does."""

import random

import pytest

from cozoscript import Client, QueryException, queries

TYPES = ["Any", "Any?", "Int", "Float?", "String", "Bool", "Uuid", "Bytes", "Json", "[Float]"]
TYPES += ["(Int, String)", "<F32; 2>", "Validity"]
VALUES = [None, True, 1, 1.0, 2.5, 2**60, 2**64, "a", "YQ==", "x" * 600, b"a", [1, 2], [1, "a"]]
VALUES += [[5, True], {"a": 1}, "00000000-0000-4000-8000-000000000001", object]
WRITES = [
    "?[k, v] <- [[$k, $v]] :put t {k => v}",
    "?[v, k] <- [[$v, 1]] :put t",
    "?[k, v] <- $one :put t {k => v}",
    "?[k] <- [[$k]] :rm t {k}",
    "?[k, v] <- $one :rm t {k}",
    "?[k] <- $one :rm t {k}",
    "?[k, v] <- $k :put t {k => v}",
    "?[k, v] <- [[$k, 1 + 1]] :put t {k => v}",
    "?[a, b] <- [[2, 3]] :put t {k = a => v = b}",
    "?[k] <- [[$k]] :put t {k}",
    "?[k, v] <- [[$k]] :put t {k => v}",
    "?[k, u] <- [[$k, $v]] :put t {k => u}",
    "?[k, v] <- [[$k, $v]] :put t {k => v} :limit 0",
    "?[k, v] <- [[$k, $v]] :put t {k => v} :returning",
]
CHANGES = [
    "::index create t:by_v {v}",
    "::index drop t:by_v",
    "::access_level read_only t",
    "::access_level normal t",
    "::set_triggers t on put {?[k] := _new[k, _, _] :put seen {k}}",
    "::set_triggers t",
]


def story(type):
    """All that some random writes and changes of definition answer, and leave behind."""
    rng, told = random.Random(type), []
    with Client(dataframe=False) as db:

        def run(script, params=None):
            try:
                told.append(db.run(script, params)["rows"])
            except QueryException as error:
                told.append(str(error))

        run(":create seen {k: Any?}")
        for step in range(300):
            if step % 30 == 0:
                run("::remove t")
                run(f":create t {{k: Any? => v: {type}, w: Float default 7}}")
            if step == 270:
                db.register_callback("t", lambda *effect: told.append(effect))
            if rng.random() < 0.1:
                run(rng.choice(CHANGES))
            k, v = rng.choices(VALUES, k=2)
            run(rng.choice(WRITES[: rng.choice([4, None])]), {"k": k, "v": v, "one": [(k, v)]})
            run("?[k, v, w] := *t[k, v, w]")
        run("?[k] := *seen[k]")
        run("?[v, k] := *t:by_v[v, k]")
    return repr(told)


@pytest.mark.parametrize("type", TYPES)
def test_the_short_way_does_what_the_long_way_does(type, monkeypatch):
    short_way, taken = queries.write_one_row, []

    def counted(*args):
        taken.append(short_way(*args))
        return taken[-1]

    monkeypatch.setattr(queries, "write_one_row", counted)
    short = story(type)
    monkeypatch.setattr(queries, "write_one_row", lambda *_: False)
    assert short == story(type)
    assert any(taken)
