import random
import subprocess
import sys

import pytest

from eav.errors import EvaluationError, QueryStopped
from lang.builtins.functions import FUNCTIONS, regexes
from lang.builtins.functions.plain_regexes import plain
from lang.limits import cancellation
from tests.lang.builtins.oracle import agree, cozo_call
from tests.lang.builtins.pool import call, outcome

ATOMS = r"""
    a a a b b A é ß . ^ $ - ] } \d \D \w \W \s \S \b \B \A \z \< \> \b{start} \b{end-half} \n \. \-
    \x61 \u{e9} \pL \PL \p{Greek} \p{Lu} \p{sc=Latin} [ab] [^a] [a-c] []a] [a-] [-a] [^\w] [\d\s]
    [[:alpha:]] [[:^digit:]] [a[^ab]] [a-z&&[^b]] [\w--a] [a-b~~b-c] [a-z--a&&a-c] [^a-c&&b-z]
    (?i) (?m) (?s) (?U) (?x) (?mR) (?-i)
""".split()  # noqa: SIM905
REPEATS = ["", "", "", "", "*", "+", "?", "*?", "+?", "??", "{2}", "{0,2}", "{1,}?", "++"]
GROUPS = ["(", "(?:", "(?i:", "(?<n>", "(?P<m>"]
TEXTS = ["", "aab", "baac\n", "Ab é\r\nß ss", "a-1 ٣]\x1cβ.", "abab\nba"]
BAD = r"""
    ( ) [ [] [a [b-a] [\d-a] * a{ a{,2} a{2,1} \ \1 \Z \q \xg \x{110000} \p{Nothing} (?=a) (?<!a)
    (?>a) (?#a) (?z) (?ii) (?i-) (?<n>a)(?<n>b) (?<1>a) (?P=n) [\b] a{1000}{1000} (?i)*
""".split()  # noqa: SIM905


def draw_pattern(rng, depth=0):
    parts = []
    for _ in range(rng.randint(1, 3)):
        if depth < 2 and rng.random() < 0.25:
            # A group that is repeated takes a character: engines differ on empty rounds.
            inner = draw_pattern(rng, depth + 1)
            parts.append(f"{rng.choice(GROUPS)}(?:{inner})\\w){rng.choice(REPEATS)}")
        else:
            atom = rng.choice(ATOMS)
            parts.append(atom + rng.choice(REPEATS) * (atom[0] != "("))
        parts.append(rng.choice(["", "", "", "", "|", " "]))
    return "".join(parts)


def check(name, *args):
    ours, theirs = outcome(call, name, *args), cozo_call(name, *args)
    assert agree(ours, theirs), (name, args, ours, theirs)


def test_random_patterns_agree_with_cozo():
    rng = random.Random(1)
    for _ in range(400):
        check("regex_replace_all", " ".join(rng.sample(TEXTS, 2)), draw_pattern(rng), "<$0|$1|$n>")


@pytest.mark.parametrize("name", ["regex_matches", "regex_extract", "regex_extract_first"])
def test_searches_agree_with_cozo(name):
    for pattern in ["", "a*", "|a", "a*?", "b$", "^a", r"\b\w+\b", "(a)(b)", 1]:
        for text in [*TEXTS, None]:
            check(name, text, pattern)


def test_replacements_agree_with_cozo():
    for replacement in [
        "$2:$1",
        "${key}x",
        "$1x",
        r"\1",
        "$$1",
        "$",
        "${",
        "${}",
        "${2}0",
        "$9",
        1,
    ]:
        check("regex_replace", "k=v k=w", r"(?P<key>\w)=(\w)", replacement)


@pytest.mark.parametrize("pattern", [*BAD, "(" * 1000 + ")" * 1000, "[" * 1000])
def test_bad_patterns_are_refused_as_by_cozo(pattern):
    with pytest.raises(EvaluationError, match="expected a regular expression"):
        call("regex_matches", "a", pattern)
    check("regex_matches", "a", pattern)


class KilledSoon(cancellation.CancellationToken):
    checks = 0

    def check(self):
        self.checks += 1
        if self.checks == 2:
            self.kill()
        super().check()


@pytest.mark.parametrize(
    ("make", "code"),
    [(lambda: cancellation.CancellationToken(0.05), "timeout"), (KilledSoon, "killed")],
)
def test_endless_backtracking_stops_with_its_query(make, code):
    token = cancellation.current.set(make())
    try:
        with pytest.raises(QueryStopped) as stopped:
            call("regex_matches", "a" * 200 + "!", "^(a|aa)+$")
    finally:
        cancellation.current.reset(token)
    assert stopped.value.code == code


def answers(texts, pattern):
    names = [name for name in FUNCTIONS if name.startswith("regex_")]
    for function in map(FUNCTIONS.get, names):
        columns = [texts, *([arg] * len(texts) for arg in (pattern, "-")[: function.least - 1])]
        yield function.list_kernel(*columns) or list(map(function.call, *columns))
    yield [call("regex_replace_all", text, pattern, "<$0|$1>") for text in texts]


@pytest.mark.filterwarnings("error")
def test_a_plain_pattern_finds_what_it_would_with_a_timeout(monkeypatch):
    rng = random.Random(2)
    pieces = [*ATOMS, *BAD, *REPEATS, *"(())|||aab[]", "(?:", "(a|b)", "[a\\]]", "[A-z]", "[+--]"]
    drawn = ("".join(rng.choices(pieces, k=rng.randint(1, 5))) for _ in range(1500))
    patterns = [p for p in (rng.choice(["", "", "(?i)"]) + p for p in drawn) if plain(p)]
    groups = [[t for t in TEXTS if t.isascii()] + ["a-1 ]\x1c.\vB"], [*TEXTS, "\u212a\u017f"]]
    found = [list(answers(texts, pattern)) for pattern in patterns for texts in groups]
    monkeypatch.setattr(regexes, "_plain_for", lambda texts, pattern: None)
    assert len(patterns) > 100
    assert found == [list(answers(texts, pattern)) for pattern in patterns for texts in groups]


def test_a_pattern_that_can_backtrack_far_is_not_plain():
    assert plain("(a+)+b") is plain("(a|aa)*b") is plain("a?" * 30 + "b") is None
    assert plain("a*a*a*a*b").longest < 30 < 500 < plain("a*b").longest


def test_a_plain_pattern_does_not_import_regex():
    script = "?[x] := x = regex_extract('a bc', '[a-z]+')"
    code = f"import eav, sys; eav.connect().run({script!r}); assert 'regex' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)
