import random
from contextlib import suppress

import pytest

from cozoscript import QueryException
from cozoscript.script import parse_program, parse_rules
from eav.errors import QueryError
from lang.ir import Const
from tests.cozoscript.recorded import load, same

# The script, the text that the error points at, and words from its message or hint.
ERRORS = [
    ("?[a] := a = 'open", "'", "never closed"),
    ('?[a] := a = __"open"_', '__"', '"__'),
    ("?[a] := a = 1 /* /* */", "/*", "never closed"),
    (r"?[a] := a = 'x\d'", r"\d", "raw string"),
    (r'?[a] := a = "\"x\d"', r"\d", "raw string"),
    (r'?[a] := a = "\ud83d"', r"\ud83d", "surrogate"),
    (r"?[a] := a = '\ud83d'", r"\ud83d", "surrogate"),
    ("?[a] := a = 1 ` 2", "`", "means nothing"),
    ("?[a€] := a = 1", "a€", "not a name"),
    ("?[a] := a = 0b12", "0b12", "not a number"),
    ("?[a] := a = 1 :limt 1", "limt", "did you mean limit"),
    ("?[a] := r{a}", "{", "*r{"),
    ("?[a] := a = 1, a + 1 = 2", "=", "=="),
    ("?[b] := a = 1, a = b", "b", "left"),
    ("?[a] := a = $p", "$p", "not given"),
    ("?[sum(a + 1)] := a = 1", "+", "bind an expression"),
    ("?[a] := a = 1 :sort -b", "-b", "the head has a"),
    ("r[a] <- [[1]]; ?[a] := a = 1, not r[_]", "not r[_]", "negation"),
    (":create t {a: Strng}", "Strng", "did you mean String"),
    (":create t {a: [Int; -1]}", "-1", "length"),
    ("?[count(a)] := a = 1 :create t {count(a)}", "(", "total = count"),
    ("::relation", "relation", "did you mean relations"),
    ("%loop {?[a] <- [[1]]}", "", "%loop at line 1"),
    ("%brake", "brake", "did you mean break"),
    ("{?[a] <- [[1]]} as kept", "kept", "_kept"),
    ("%if count > 10 %then %return %end", ">", "%if {?[n]"),
    ("{?[n] := n = count(*links{}) %if n > 10 %then ?[m] <- [[1]] %end}", "*", "%if {c[count(x)]"),
    ("{?[n] <- [[1]]; %if n > 10 %then ?[m] <- [[1]] %end}", "%", "%if {?[n]"),
    ("{?[n] <- [[1]]\n%if n > 10 %then ?[m] <- [[1]] %end}", "%", "%if {?[n]"),
    ("::set_triggers t on put {?[a] <- [[$p]]}", "$p", "parameters"),
    (":create a {x} ?[x] <- [[1]] :create b {x} ?[x] <- [[2]]", None, "its own braces"),
    ("?[a] := ~t:i{a | query: 'x', k: 1}", "~t:i{a | query: 'x', k: 1}", "no stored relation t"),
    ("::fts create t:i {extractor: a, filters: [Stemmer('en')]}", None, "no stored relation t"),
    ("::hnsw drop t:i", "::hnsw drop t:i", "no stored relation t"),
]


@pytest.mark.parametrize(("script", "blamed", "words"), ERRORS)
def test_errors_point_at_the_text_and_say_what_to_do(refusal, script, blamed, words):
    error = refusal(script)
    assert error.span.text == (script if blamed is None else blamed)
    assert words in f"{error.message} {error.hint}"


@pytest.mark.parametrize(
    "script",
    [
        "?[a] := a = " + "(" * 5000 + "1" + ")" * 5000,
        "?[a] := a = " + "[" * 5000,
        "?[a] := a = " + "-" * 5000 + "a",
        "?[a] := a = " + "2 ^ " * 5000 + "1",
        "?[a] := a = " + "1 + " * 5000 + "1",
        "?[a] := a = " + "(" * 60 + "1" + (" + 1" * 120 + ")") * 60,
        "?[a] := a = 1, " + "not " * 5000 + "a > 1",
        "?[a] := " + "(" * 5000,
        ":create t {a: " + "[" * 5000,
        "%loop " * 5000,
        ":create t {" + ", ".join(f"c{i}" for i in range(61)) + "}",
    ],
    ids=lambda script: script[:24],
)
def test_limits(refusal, script):
    assert refusal(script).code == "limit"


def test_what_is_within_the_limits_runs(rows):
    assert rows("?[a] := a = " + "(" * 60 + "1" + " + 1)" * 60) == [[61]]
    assert rows("?[a] := a = 0" + " + 1" * 128) == [[128]]
    assert rows("?[a] := a in [3, 700], " + " || ".join(f"a == {i}" for i in range(500))) == [[3]]


def test_a_long_list_reads_as_its_items_do_alone(rows):
    items = ["1", "-0", "-0.0", "007", "1e3", "1_0", "3.", "'a'", "'a\"b'", '"it\'s"', "' ,]#'"]
    items += [r"'\n'", "'a\nb'", "null", "true", "[]", "[1, 'x']", "[1,]", "[[2], 3]", "1 + 1"]
    items += ["-2 ^ 2", "/* , */ 5", "9223372036854775807", "[1, 2] ++ [3]", "nullish", "0x10"]
    values = {item: rows(f"?[a] := nullish = 4, a = {item}")[0][0] for item in items}
    chosen = random.Random(0).choices(items, k=600)
    found = rows(f"?[a] := nullish = 4, a = [{', '.join(chosen)},]")
    assert same([[[values[item] for item in chosen]]], found)


def test_literal_rows_become_one_constant():
    rows = [[i, f"n{i}", [i / 2]] if i % 100 == 0 else [i, f"n{i}", -0.5] for i in range(100_000)]
    [facts] = parse_program(f"?[a, b, c] <- {rows}").facts
    assert isinstance(facts.rows, Const)
    assert facts.rows.value == rows


def test_programs_are_cached_and_rules_cover_their_clauses():
    assert parse_program("?[a] := a = 1") is parse_program("?[a] := a = 1")
    first, second = parse_rules("p[a] := q[a], a > 1; # why\n p[a] := a = 0")
    assert (first.span.text, second.span.text) == ("p[a] := q[a], a > 1", "p[a] := a = 0")
    for text in ("?[a] := a = 1", "p[a] <- [[1]]", "p[a] := a = 1 :limit 1", ""):
        with pytest.raises(QueryError):
            parse_rules(text)
    with pytest.raises(QueryError, match="single query"):
        parse_program("{?[a] := a = 1} {?[a] := a = 2}")


def test_damaged_scripts_run_or_are_refused(client):
    areas = (
        "syntax",
        "rules",
        "mutations",
        "sysops",
        "triggers",
        "timetravel",
        "options",
        "search",
    )
    cases = [case for area in areas for case in load(area) if "stops-early" not in case["name"]]
    scripts = [step["script"] for case in cases for step in case["steps"]]
    pick, ran = random.Random(1), 0
    for _ in range(3000):
        script, donor = pick.choices(scripts, k=2)
        at, start = pick.randrange(len(script)), pick.randrange(len(donor))
        script = (
            script[:at]
            + donor[start : start + pick.randrange(6)]
            + script[at + pick.randrange(4) :]
        )
        with suppress(QueryException):
            client.run(script)
            ran += 1
    assert ran > 50


@pytest.mark.parametrize("text", [r"\d+", r"\bcat\w*\b", r"C:\new\users", r"a\\b\.c", r"\u12"])
def test_double_quotes_with_an_escape_that_json_lacks_are_read_as_typed(rows, text):
    assert rows(f'?[a] := a = "{text}"') == [[text]]


def test_an_escaped_backslash_starts_no_escape(rows):
    assert rows(r'?[a] := a = "\\d\t\u00e9"') == [["\\d\té"]]
