"""A first run does no work twice, and none for each row where once would do."""

from itertools import pairwise, product

import eav


def test_a_negated_join_runs_once_for_each_different_binding():
    db = eav.connect()
    db.run("?[k, c] := k in int_range(3000), c = k % 10 :create place {k => c}")
    db.run("?[a, b] := a in int_range(3000), b = (a + 1) % 4 :create link {a, b}")
    script = """?[k] := *place[k, c],
        not (*place[a, c], *link[a, b], *place[b, d], d == c + 1)"""
    places, links = {k: k % 10 for k in range(3000)}, {a: (a + 1) % 4 for a in range(3000)}
    served = {places[a] for a, b in links.items() if places[b] == places[a] + 1}
    assert db.run(script).rows == [(k,) for k, c in places.items() if c not in served] != []
    actual = [row[-2] for row in db.explain(script, analyze=True) if row[-2] is not None]
    assert max(actual) <= 3000


def test_a_recursion_that_cannot_be_restricted_is_not_raced_against_itself():
    db, built = eav.connect(), []
    db.register_function("build", lambda path, b: built.append(b) or [*path, b])
    db.run("?[a, b] := a in int_range(30), b in int_range(30), a != b :create edge {a, b}")
    script = """t[b, path] := *edge[0, b], path = [b]
        t[b, path] := t[_, before], length(before) < 3, a = last(before), *edge[a, b],
            path = build(before, b)
        ?[count(path)] := t[7, path]"""
    walks = [(0, *way, 7) for stops in range(3) for way in product(range(30), repeat=stops)]
    assert db.run(script).rows == [(sum(all(a != b for a, b in pairwise(w)) for w in walks),)]
    assert len(built) < 1.5 * (29**2 + 29**3)
