"""Rules whose callers bind some of their arguments."""

import pytest

import eav

OLDER = "(rule (older ?e ?min) (?e :age ?a) (> ?a ?min))"
WITHIN = {
    "right": """(rule (within ?a ?b ?n) (?a :next ?b) (> ?n 0))
                (rule (within ?a ?c ?n) (> ?n 1) (?a :next ?b) (within ?b ?c (- ?n 1)))""",
    "left": """(rule (within ?a ?b ?n) (?a :next ?b))
               (rule (within ?a ?c ?n) (within ?a ?b ?m) (?b :next ?c) (= ?m (- ?n 1)) (> ?n 1))""",
}
REACH = "(rule (reach ?a ?b) (= ?a ?b)) (rule (reach ?a ?c) (reach ?a ?b) (?b :next ?c))"


@pytest.fixture
def people(db):
    """0 to 5 in a ring, each ten years older than the one before."""
    db.transact([{"db/id": i, "age": 10 * i, "next": (i + 1) % 6} for i in range(6)])
    return db


def found(db, text, **params):
    return [row[0] for row in db.query(text, params).rows]


@pytest.mark.parametrize(
    ("where", "expected"),
    [
        ("(older ?e 30)", [4, 5]),
        ("(older ?e ?m) (3 :age ?m)", [4, 5]),
        ("(older ?e ?m) (= ?m 30)", [4, 5]),
        ("(older ?e (* 3 ?a)) (1 :age ?a)", [4, 5]),
        ("(in ?m [30 40]) (older ?e ?m)", [4, 5]),
        ("(?e :age _) (not (older ?e 10))", [0, 1]),
        ("(or (older ?e 40) (?e :age 0))", [0, 5]),
        ("(older ?e 10) (not (older ?e 30))", [2, 3]),
    ],
)
@pytest.mark.parametrize("more", ["", "(rule (older ?e ?min) (?e :born ?b) (< ?b ?min))"])
def test_a_call_binds_the_input(people, where, expected, more):
    assert found(people, f"{OLDER} {more} (find ?e) (where {where})") == expected


@pytest.mark.parametrize("rules", WITHIN.values(), ids=WITHIN)
def test_a_hop_budget(people, rules):
    assert found(people, f"{rules} (find ?b) (where (within 4 ?b n))", n=3) == [0, 1, 5]
    assert found(people, f"{rules} (find ?a) (where (within ?a 0 2))") == [4, 5]
    assert len(people.query(f"{rules} (find ?a ?b) (where (within ?a ?b 2))")) == 12
    assert people.why(f"{rules} (find ?b) (where (within 4 ?b 3))", (1,)).height == 4


def test_a_recursion_on_numbers_alone(db):
    fib = """(rule (fib 0 0)) (rule (fib 1 1))
             (rule (fib ?n (+ ?a ?b)) (> ?n 1) (fib (- ?n 1) ?a) (fib (- ?n 2) ?b))"""
    # Nothing binds ?n but the caller.
    assert found(db, f"{fib} (find ?f) (where (fib 50 ?f))") == [12586269025]


def test_either_of_two_arguments_may_be_the_input(db):
    db.transact([("add", i, "next", i + 1) for i in range(4)])
    assert found(db, f"{REACH} (find ?b) (where (reach 2 ?b))") == [2, 3, 4]
    assert found(db, f"{REACH} (find ?a) (where (reach ?a 2))") == [0, 1, 2]
    assert db.why(f"{REACH} (find ?a) (where (reach ?a 2))", (1,)).premises[0].name == "reach"


def test_an_aggregate_has_a_group_for_each_input(people):
    rules = f"{OLDER} (rule (elders ?min (count ?e)) (or (older ?e ?min) (?e :boss ?min)))"
    text = f"{rules} (find ?m ?n) (where (in ?m [0 30 90]) (elders ?m ?n))"
    assert people.query(text).rows == [(0, 5), (30, 2)]


def test_a_negation_alone_in_cozoscript(db):
    db.run("?[n] <- [['rex'], ['tom']] :create pet {n}")
    db.run("?[n, at] <- [['rex', 'vet']] :create visit {n, at}")
    script = "overdue[n] := not *visit[n, 'vet']; ?[n] := overdue[n], *pet[n]"
    assert db.run(script).rows == [("tom",)]
    assert "not *visit" in str(db.why(script, ("tom",)))


def test_stored_rules_take_inputs(people):
    people.store_rules(OLDER + WITHIN["right"] + "(rule (adult ?e) (older ?e 17))")
    people.store_rules("(rule (senior ?e ?by) (older ?e (+ 30 ?by)))")
    assert found(people, "(find ?e) (where (senior ?e 10) (within 4 ?e 1) (adult ?e))") == [5]
    assert people.run("?[e] := older[e, 40]").rows == [(5,)]
    proof = people.why("(find ?e) (where (older ?e 40))", (5,))
    assert proof.premises[0].fact == (5, 40)
    assert "(> ?a ?min) fails" in str(people.why_not("(find ?e) (where (older ?e 40))", (1,)))


@pytest.mark.parametrize("call", ["(older ?e ?limit)", "(older ?e _)", "(outer ?e ?limit)"])
def test_a_call_that_leaves_an_input_unbound_is_the_error(people, call):
    outer = "(rule (outer ?e ?min) (older ?e ?min))"
    with pytest.raises(eav.QueryError, match=r"needs a value for \?min") as raised:
        people.query(f"{OLDER} {outer} (find ?e) (where {call})")
    assert (raised.value.code, raised.value.span.text) == ("unsafe", call)


@pytest.mark.parametrize(
    ("body", "complaint"), [("b = a + 1", "needs a value for a"), ("a in [1]", "b is in the head")]
)
def test_a_fixed_rule_binds_no_input_of_a_rule(people, body, complaint):
    with pytest.raises(eav.QueryError, match=complaint):
        people.run(f"e[a, b] := {body}; ?[node, group] <~ SCC(e[])")


def test_a_mistyped_variable_is_still_blamed_on_the_head(people):
    typo = "(rule (above ?e ?boss) (?e :next ?bos))"
    for attempt in (
        people.store_rules,
        lambda r: people.query(f"{r} (find ?b) (where (above 1 ?b))"),
    ):
        with pytest.raises(eav.QueryError, match=r"did you mean \?bos") as raised:
            attempt(typo)
        assert raised.value.span.text == "?boss"
