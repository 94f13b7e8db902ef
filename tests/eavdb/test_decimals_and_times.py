"""Decimals, durations and zoned times, from a query's text to every way out and back in."""

import decimal
from datetime import UTC, date, datetime, timedelta, timezone
from decimal import Decimal as D
from uuid import UUID

import numpy as np
import pandas as pd
import pytest

import eav
from eav.values.text_forms import as_text, from_text
from eav.values.types import type_name
from eavdb.maintenance.dump import dump
from eavdb.maintenance.restore import restore
from eavdb.shell.arguments import parameters

NOON = datetime(2026, 1, 31, 12)
HOUR = timedelta(hours=1)


@pytest.fixture
def db():
    """The host's decimal context must not matter, so this one is as hostile as can be."""
    hostile = decimal.Context(prec=2, capitals=0, traps=list(decimal.Context().flags))
    with decimal.localcontext(hostile), eav.connect() as db:
        yield db


def value(db, expression):
    [(found,)] = db.query(f"(find ?x) (where (= ?x {expression}))").rows
    return found


@pytest.mark.parametrize(
    ("expression", "result"),
    [
        ("(+ 0.10M 0.2M 1)", D("1.30")),
        ("(- 12345678901234567890123456789012.5M 0.25M)", D("12345678901234567890123456789012.25")),
        ("(* -1.50M 0)", D("0.00")),
        ("(/ 10.00M 4)", D("2.50")),
        ("(/ 2 3M)", D("0.6666666666666666666666666667")),
        ("(/ 12345678901234567890123456789012M 8)", D("1543209862654320986265432098626.5")),
        ("(% -7.5M 2)", D("-1.5")),
        ("(** 1.05M 2)", D("1.1025")),
        ("(abs (- 123.45M))", D("123.45")),
        ("[(round 2.665M 2) (floor -2.5M) (ceil 2.01M 1)]", [D("2.67"), D("-3"), D("2.1")]),
        ("[(round 2.675 2) (round 1250 -2)]", [2.68, 1300]),
        ("[(= 0.1M 0.1) (= 1.50M 1.5M) (< 1 1.01M) (< 1M NaN)]", [True, True, True, False]),
        ("[(to-decimal 0.1) (int -2.9M) (float 0.5M) (str 1.50M)]", [D("0.1"), -2, 0.5, "1.50"]),
        ('(- #inst "2026-01-31T14:00+01:00" #datetime "2026-01-31T12:00")', HOUR),
        ('(- #date "2026-03-01" #date "2026-02-01")', timedelta(28)),
        ('(+ (duration 2 "weeks") #date "2026-01-31")', date(2026, 2, 14)),
        ('(- #datetime "2026-01-31T13:30" (* 1.5 #duration "PT1H"))', NOON),
        ('[(/ #duration "P1D" 24) (/ #duration "P1D" #duration "PT1H")]', [HOUR, 24.0]),
        ('(total-seconds (abs (to-duration "-1 day, 23:00:00")))', 3600.0),
        ('(hour #inst "2026-07-01T23:30Z" "Europe/Paris")', 1),
        ('(weekday #date "2026-02-01")', 6),
        ('(date-trunc "week" #date "2026-02-01")', date(2026, 1, 26)),
        ('(date-trunc "quarter" #datetime "2026-06-30T01:02")', datetime(2026, 4, 1)),
        (
            '(date-trunc "day" #inst "2026-03-29T12:00Z" "Europe/Paris")',
            datetime(2026, 3, 28, 23, tzinfo=UTC),
        ),
        (
            '(date-trunc "hour" #inst "2026-10-25T01:30Z" "Europe/Paris")',
            datetime(2026, 10, 25, 1, tzinfo=UTC),
        ),
        ('#uuid "00000000-0000-0000-0000-000000000001"', UUID(int=1)),
        ("#f32 [1 2]", np.array([1, 2], "f4")),
        ('#json "{\\"a\\": 1}"', {"a": 1}),
        ("#validity [5 false]", eav.Validity(5, False)),
    ],
)
def test_expressions(db, expression, result):
    assert repr(value(db, expression)).upper() == repr(result).upper()


@pytest.mark.parametrize(
    ("expression", "words"),
    [
        ("(* 1.5M 1.1)", "to_decimal"),
        ("(/ 1M 0)", "other than zero"),
        ("(* 1e999M 1e999M)", "at most 1000 digits"),
        ('(+ #date "2026-01-31" #duration "PT1H")', "to_datetime"),
        ('(+ #date "2026-01-31" 1)', "duration"),
        ('(+ #date "9999-12-31" #duration "P1D")', "out of range"),
        ('(duration 1 "month")', "'week'"),
        ('#duration "P1M"', "without months"),
        ('#date "2026-02-30"', "not a date"),
        ('#day "2026-02-01"', "no tag"),
        ('#f32 ["a"]', "numbers"),
    ],
)
def test_mistakes(db, expression, words):
    with pytest.raises(eav.Error) as caught:
        value(db, expression)
    assert words in f"{caught.value.message} {caught.value.hint}"


def test_the_present(db):
    before = datetime.now(UTC)
    first, second = (value(db, "(now-datetime)") for _ in range(2))
    assert before <= first < second <= datetime.now(UTC)


def test_the_present_is_read_anew_by_each_write(db):
    db.run(":create seen {k => at: DateTime default now_datetime(), also}")
    for k in range(4):
        db.run("?[k, also] <- [[$k, now_datetime()]] :put seen {k => also}", {"k": k})
    assert db.run("?[count_unique(a), count_unique(b)] := *seen[_, a, b]").rows == [(4, 4)]


def test_decimal_weights(db):
    script = "e[a, b, w] <- [[1, 2, $w]]; s[] <- [[1]]; ?[] <~ ShortestPathDijkstra(e[], s[])"
    assert db.run(script, {"w": D("1.5")}).rows[-1] == (1, 2, 1.5, [1, 2])


def test_a_program_keeps_its_own_function_and_rule_of_a_new_name(db):
    db.register_function("hour", lambda x: x + 1)
    assert value(db, "(hour 1)") == 2
    text = "(rule (duration ?a ?b) (= ?a 1) (= ?b 2)) (find ?b) (where (duration _ ?b))"
    assert db.query(text).rows == [(2,)]


@pytest.mark.parametrize("size", [3, 3000])
def test_sums_are_exact(db, size):
    db.load(
        [(i, "price", D("0.10")) for i in range(size)] + [(i, "took", HOUR) for i in range(size)]
    )
    total = D(f"{size * 10}E-2")
    text = "(find (sum ?p) (avg ?p) (sum ?t) (avg ?t)) (where (?e :price ?p) (?e :took ?t))"
    assert repr(db.query(text).rows) == repr([(total, D("0.10"), size * HOUR, HOUR)])
    assert db.run("?[sum(v), min(v)] := *datoms{e, a: 'price', v}").rows == [(total, D("0.1"))]


@pytest.mark.parametrize("padding", [0, 600])
@pytest.mark.parametrize(
    ("lower", "equal", "higher"),
    [
        (D("1.99"), [2, 2.0, D("2"), D("2.00")], D("2.000000000000000000000001")),
        (0, [0.1, D("0.1"), D("0.100")], 1),
        (NOON - HOUR, [NOON, NOON.replace(tzinfo=UTC)], NOON.replace(tzinfo=timezone(-HOUR))),
    ],
)
def test_equal_values_compare_alike_in_filters_seeks_and_joins(db, padding, lower, equal, higher):
    values = [lower, *equal, higher]
    db.load(
        [(e, "v", v) for e, v in enumerate(values)] + [(-1 - e, "v", lower) for e in range(padding)]
    )
    same = list(range(1, len(equal) + 1))
    below, above = [*range(-padding, 1)], [len(values) - 1]
    answers = {"=": same, "!=": below + above, "<": below, "<=": below + same}
    answers |= {">": above, ">=": same + above}
    for limit in equal:
        db.transact([{"db/id": "limit", "is": limit}])
        literal = (
            f'#{type_name(limit)} "{as_text(limit)}"' if as_text(limit) is not limit else limit
        )
        for test, entities in answers.items():
            for clauses in (
                f"({test} ?v ?x)",
                f"({test} ?v {literal})",
                f"({test} (coalesce ?v) ?x)",
                f"(_ :is ?y) ({test} ?v ?y)",
            ):
                params = {"x": limit} if "?x" in clauses else {}
                found = db.query(f"(find ?e) (where (?e :v ?v) {clauses})", params)
                assert found.column("?e") == entities, (limit, clauses)
        db.transact([("retract", "limit")])
        assert sorted(e for e, _, _ in db.datoms("ave", "v", start=limit)) == same + above
        assert sorted(e for e, _, _ in db.datoms("ave", "v", stop=limit)) == below


def test_a_computed_decimal_equals_an_integer(db):
    db.load([(e, "price", D(f"{e}.5")) for e in range(100)])
    text = "(find ?e) (where (?e :price ?p) (= ?x (* ?p 2.000M)) (= ?y ?x) (== ?y 7))"
    assert db.query(text).rows == [(3,)]
    db.load([(e, "price", D(f"{e}.5")) for e in range(100, 3000)] + [(3, "next", 9)])
    text = """(rule (cost ?e ?x) (?e :price ?p) (= ?x (* ?p 2.000M)))
        (rule (cost ?e ?x) (cost ?f ?x) (?f :next ?e))
        (find ?e) (where (cost ?e ?x) (== ?x 7))"""
    assert db.query(text).rows == [(3,), (9,)]


def test_a_seek_among_stored_decimals_runs_once(db):
    db.load([(e, "n", e) for e in range(3000)] + [(0, "price", D("1.50"))])
    calls = []
    db.register_function("note", lambda e: calls.append(e) or e)
    assert db.query("(find ?x) (where (?e :n ?n) (== ?n 7) (= ?x (note ?e)))").rows == [(7,)]
    assert calls == [7]


def test_declared_types(db):
    db.define({"price": {"type": D}, "took": {"type": "duration"}})
    db.transact([{"price": D("1.5"), "took": HOUR}])
    db.transact([{"price": 2}])
    db.load([(9, "price", 3)])
    assert repr(db.query("(find ?p) (where (_ :price ?p))").column("?p")) == repr(
        [D("1.5"), D(2), D(3)]
    )
    for wrong in ({"price": 0.5}, {"took": 3}, {"price": D("Infinity")}):
        with pytest.raises(eav.DataError):
            db.transact([wrong])
    db.run(":create bill {on: Date, at: DateTime => price: Decimal, took: Duration?}")
    put = "?[on, at, price, took] <- [$row] :put bill {on, at => price, took}"
    db.run(put, {"row": ["2026-01-31", "2026-01-31T12:00", 19.9, "PT1H"]})
    found = db.run("?[a, b, c, d] := *bill[a, b, c, d]").rows
    assert found == [(NOON.date(), NOON, D("19.9"), HOUR)]
    with pytest.raises(eav.DataError, match="expected Date"):
        db.run(put, {"row": [NOON, NOON, 1, None]})


@pytest.mark.parametrize(
    "duration", [timedelta(), -HOUR, timedelta(1, 61, 5), timedelta.max, timedelta.min]
)
def test_the_texts_of_a_duration(duration):
    assert (
        from_text("duration", as_text(duration)) == from_text("duration", str(duration)) == duration
    )


ROWS = [(1, D("19.90"), HOUR), (2, D("-0.05"), timedelta(-3, 0, 1))]
FIND = "(find ?k ?price ?took) (where (?e :k ?k) (?e :price ?price) (?e :took ?took))"


@pytest.mark.parametrize("way", ["pandas", "arrow", "parquet", "csv", "jsonl", "dump"])
def test_out_and_back_in(way, tmp_path):
    with eav.connect(tmp_path / "a.eav") as db, eav.connect() as other:
        db.transact([dict(zip(("k", "price", "took"), row)) for row in ROWS])
        result, path = db.query(FIND), tmp_path / f"rows.{way}"
        assert "19.90" in repr(result) and "PT1H" in repr(result)
        if way == "dump":
            dump(tmp_path / "a.eav", path)
            restore(path, tmp_path / "b.eav")
            other = eav.connect(tmp_path / "b.eav")
        elif way in ("pandas", "arrow"):
            other.import_data(getattr(result, f"to_{way}")())
        else:
            db.export(path, FIND)
            types = {} if way == "parquet" else {"price": "decimal", "took": "duration"}
            other.import_data(path, types=types)
        with other:
            assert repr(other.query(FIND).rows) == repr(ROWS)


def test_durations_from_numpy_and_pandas(db):
    given = [np.timedelta64(60, "m"), np.timedelta64(3600 * 10**9, "ns"), pd.Timedelta(hours=1)]
    assert repr(db.run("?[x] := x = $x", {"x": given}).rows) == repr([([HOUR] * 3,)])
    for inexact in (
        np.timedelta64(1, "ns"),
        pd.Timedelta(1),
        np.timedelta64(1, "M"),
        np.timedelta64(1),
    ):
        with pytest.raises(eav.DataError):
            db.run("?[x] := x = $x", {"x": inexact})


def test_parameters_in_the_shell():
    given = ["a:decimal=1.50", "b:duration=PT1H", 'c=#date "2026-01-31"', 'd=b"\\x00"', "e=#1"]
    assert repr(list(parameters(given).values())) == repr(
        [D("1.50"), HOUR, NOON.date(), b"\0", "#1"]
    )


def test_arrow_widens_decimals_but_merges_no_rows(db):
    def column(*values):
        return db.run("?[x] := x in $xs", {"xs": values}).to_arrow()["x"].to_pylist()

    assert repr(column(1, D("1.5"), D("2.25"))) == repr([D("1.00"), D("1.50"), D("2.25")])
    for values in ([D("1.5"), D("1.50")], [timedelta.max], [D("1E+100")]):
        with pytest.raises(eav.DataError):
            column(*values)


@pytest.mark.parametrize("direction", ["asc", "desc"])
def test_pages_of_a_column_of_every_kind_of_number_and_time(db, direction):
    values = [v for i in range(150) for v in (i, i + 0.5, D(f"{i}.25"), 2**60 + i, -1e-300 * i)]
    values += [v for i in range(150) for v in (NOON + i * HOUR, i * HOUR, timedelta(10**6 + i))]
    db.load([(e, "v", v) for e, v in enumerate(values)])
    text = f"(find ?v) (where (_ :v ?v)) (order ({direction} ?v))"
    pages = [db.query(f"{text} (limit 50) (offset k)", {"k": k}) for k in range(0, 1200, 50)]
    assert repr([row for page in pages for row in page]) == repr(db.query(text).rows)


def texts(db, attribute):
    return [str(value) for _, _, value in db.datoms("aev", attribute).rows]


@pytest.mark.parametrize("how", ["asked", "declared", "stored"])
def test_the_numbers_of_json_keep_their_digits_as_decimals(db, tmp_path, how):
    prices = ["19.90", "12345678901234567.89", "1.000000000000000001", "0.5", "7"]
    rows = (
        f'{{"id": {n}, "price": {x}, "fees": [{x}], "size": {x}, "note": {{"x": [{x}]}}}}\n'
        for n, x in enumerate(prices)
    )
    (path := tmp_path / "rows.jsonl").write_text("".join(rows))
    types = {"fees": "decimal[]"} | ({"price": "decimal"} if how == "asked" else {})
    if how == "declared":
        db.define({"price": {"type": "decimal"}})
    elif how == "stored":
        db.transact([{"db/id": 0, "price": D(1)}])
    db.import_data(path, key="id", types=types)
    assert texts(db, "price")[-5:] == texts(db, "fees") == prices
    entity = db.pull(("id", 0))
    assert (entity["size"], entity["note"]) == (19.9, {"x": [19.9]})
    assert type(entity["size"]) is type(entity["note"]["x"][0]) is float


@pytest.mark.parametrize(
    ("first", "then"), [("decimal", D("5.10")), ("duration", -timedelta(hours=1.5))]
)
def test_a_later_import_keeps_a_type_that_text_alone_does_not_show(db, tmp_path, first, then):
    text = {"decimal": "5.10", "duration": "-1:30:00"}[first]
    for key, types in ((1, {"x": first}), (2, {})):
        (path := tmp_path / "rows.csv").write_text(f"id,x\n{key},{text}\n")
        db.import_data(path, key="id", types=types)
    assert texts(db, "x") == [str(then)] * 2


def test_parquet_has_a_column_of_decimals_and_gives_back_their_places(db, tmp_path):
    prices = [D("19.90"), D("0.125"), D("500"), D("1E+3"), D("-0.5")]
    db.transact([{"db/id": n, "price": x, "fees": [x, D("2.25")]} for n, x in enumerate(prices)])
    db.transact([{"db/id": 9, "name": "free"}])
    db.export(path := tmp_path / "prices.parquet")
    assert pd.read_parquet(path)["price"].dropna().tolist() == prices
    with eav.connect() as other:
        other.import_data(path)
        for attribute in ("price", "fees"):
            assert texts(other, attribute) == texts(db, attribute)
