"""Stored relations beyond the recorded cases: looser spellings, history, seeks and datoms."""

import pytest

import eav


def test_looser_type_names_and_a_timestamp_without_a_zone(rows, refusal):
    rows(":create t {k: Int => tags: List, nothing: Null, v: Vec, made: Validity}")
    put = "?[k, tags, nothing, v, made] <- [$row] :put t :returning"
    stored = rows(put, row=[1, [1, None], None, [1, 2, 3], "2024-01-15T00:00:00"])
    assert stored == [["inserted", 1, [1, None], None, [1.0, 2.0, 3.0], [1705276800000000, True]]]
    for row in ([1, 5, None, [1], "ASSERT"], [1, [], 0, [1], "ASSERT"], [1, [], None, 1, "ASSERT"]):
        assert refusal(put, row=row).code == "coercion"


def test_a_misspelt_column_shows_the_right_one(rows, refusal):
    rows(":create links {source, from_id, to_id => weight}")
    error = refusal("?[x] := *links{source, to: x}")
    assert "to_id" in error.hint
    error = refusal("?[source, wieght] <- [[1, 2]] :put links {source => wieght}")
    assert (error.span.text, error.hint) == ("wieght", "did you mean weight")


@pytest.mark.parametrize("size", [3, 300])
def test_defaults_keep_their_parameters_and_vary_by_row(rows, size):
    rows(":create t {k => v default [$p, 1 + 1], u default rand_uuid_v4(), w: Int?}", p=b"x")
    rows("?[k] := k in int_range($n) :put t {k}", n=size, p="other")
    assert rows("?[v, w, count_unique(u)] := *t{v, u, w}") == [[[b"x", 2], None, size]]


@pytest.mark.parametrize("size", [3, 300])
def test_of_rows_with_one_key_the_last_in_value_order_wins(rows, size):
    rows("?[s] <- [['z'], ['m']] :create older_words {s}")
    rows("{:create t {k => s, n default 0}} {::index create t:s {s}}")
    for op, words, winner in (("put", ["z", "a"], "z"), ("update", ["m", "b"], "m")):
        rows(f"?[k, s] := k in int_range($n), s in $words :{op} t {{k, s}}", n=size, words=words)
        assert rows("?[s, count(k)] := *t:s{s, k}") == [[winner, size]]


def test_a_refused_mutation_names_the_key(rows, refusal):
    rows("?[k, v] := k in int_range(50), v = 'a' :create t {k => v}")
    for op, keys, key in [
        ("insert", "int_range(49, 99)", "[49]"),
        ("update", "int_range(51)", "[50]"),
        ("delete", "int_range(51)", "[50]"),
        ("ensure", "int_range(51)", "[50]"),
        ("ensure_not", "int_range(49, 99)", "[49]"),
    ]:
        error = refusal(f"?[k, v] := k in {keys}, v = 'a' :{op} t {{k => v}}")
        assert (error.code, error.message[-4:], error.span.text) == (op, key, f":{op} t {{k => v}}")
    assert rows("?[count(k)] := *t{k}") == [[50]]


def test_the_planner_reads_along_an_index(rows):
    rows("?[k, v, w] := k in int_range(5000), v = k % 1000, w = -k :create t {k => v, w}")
    rows("::index create t:by_v {v}")
    query = "?[w] := *t{v: 7, w}"
    assert "t:by_v" in str(rows(f"::explain {{{query}}}"))
    assert rows(query) == [[-4007], [-3007], [-2007], [-1007], [-7]]


def test_an_old_version_never_shows_through_an_index(rows):
    versions = [[1, [-20, True], "one"], [1, [-10, True], "two"], [2, [-20, True], "one"]]
    rows("?[k, at, v] <- $versions :create t {k, at: Validity => v}", versions=versions)
    rows("::index create t:v {v}")
    for relation in ("t", "t:v"):
        query = f"?[k] := *{relation}{{k, v: 'one' @ $at}}"
        assert [rows(query, at=at) for at in (-21, -11, -10)] == [[], [[1], [2]], [[2]]]
    assert rows("?[k] := *t{k: 2, at}, *t{k, at @ 0}") == [[2]]


def test_an_index_that_ends_in_a_validity_has_a_history_of_its_own(rows):
    rows("?[at, k] <- [[[1, true], 'a'], [[5, false], 'a']] :create t {at: Validity, k}")
    rows("::index create t:by_k {k, at}")
    assert [rows("?[k] := *t:by_k{k @ $at}", at=at) for at in (4, 5)] == [[["a"]], []]


def test_datoms_and_relations_share_a_transaction():
    with eav.connect() as db:
        db.transact([{"db/id": 1, "name": "Ada"}], at=10)
        db.run("""{?[e, a, v] <- [[2, 'name', 'Bo']] :put datoms {e, a, v}}
            {?[id, pay] := *datoms{e: id, a: 'name'}, pay = id * 10 :create pay {id => pay}}""")
        joined = "(find ?name ?pay) (where (?e :name ?name) (pay ?e ?pay))"
        assert db.query(joined).rows == [("Ada", 10), ("Bo", 20)]
        with pytest.raises(eav.Error):
            db.run("{?[e, a, v] := *datoms[e, a, v] :rm datoms} {?[x] <- [[1]] :assert none}")
        assert db.run("?[v] := *datoms{v}").rows == [("Ada",), ("Bo",)]
        assert db.run("::relations").column("name") == ["pay"]


def test_datoms_are_written_and_read_at_a_time(rows):
    rows("?[e, a, v, at] <- [[1, 'is', 'x', 10], [1, 'is', 'y', 20]] :put datoms")
    rows("?[e, a, v, at] <- [[1, 'is', 'x', 30]] :rm datoms")
    found = [rows("?[v] := *datoms{v @ $at}", at=at) for at in (9, 10, 20, "NOW")]
    assert found == [[], [["x"]], [["x"], ["y"]], [["y"]]]


def test_the_strict_mutations_of_datoms(rows, refusal):
    change = "?[e, a, v] <- [[1, 'is', 'x']] :{} datoms {{e, a, v}} :returning".format
    assert [refusal(change(op)).code for op in ("delete", "ensure")] == ["delete", "ensure"]
    assert rows(change("ensure_not")) == []
    assert rows(change("insert")) == [["inserted", 1, "is", "x"]]
    assert [refusal(change(op)).code for op in ("insert", "ensure_not")] == ["insert", "ensure_not"]
    assert rows(change("delete")) == [["requested", 1, "is", "x"]]
    assert {refusal(change(op)).code for op in ("create", "replace")} == {"exists"}
    assert refusal("?[e, a] <- [[1, 'is']] :rm datoms").code == "schema"
