"""One function at a time on every row of a large relation, beside Cozo."""

import random

from tests.bench import engines
from tests.bench.data import Relation
from tests.bench.report import duration, table, timed

ROWS = 200_000
SYLLABLES = [consonant + vowel for consonant in "bdfgklmnprst" for vowel in "aeiou"]


def vocabulary(rng):
    return ["".join(rng.choices(SYLLABLES, k=rng.randrange(2, 5))) for _ in range(5000)]


def titles(count):
    """`s` differs in every row, `word` recurs, and `digits` is the text of a number."""
    rng = random.Random(1)
    words = vocabulary(rng)
    rows = [
        [i, f"{' '.join(rng.choices(words, k=3)).title()} {i} ", rng.choice(words), str(7 * i)]
        for i in range(count)
    ]
    return Relation("id: Int => s: String, word: String, digits: String", rows)


def tagged(count):
    """`l` is a list of three to six words, and `ns` one of four numbers."""
    rng = random.Random(1)
    words = vocabulary(rng)
    rows = [
        [
            i,
            rng.choices(words, k=rng.randrange(3, 7)),
            rng.choices(range(1000), k=4),
            rng.choice(words),
        ]
        for i in range(count)
    ]
    return Relation("id: Int => l: [String], ns: [Int], word: String", rows)


def compared(relation, expressions):
    both = [engines.filled(name, {"t": relation}) for name in ("eavdb", "cozo")]
    for expression in expressions:
        used = [column for column in relation.columns[1:] if mentions(expression, column)]
        text = f"?[id, x] := *t{{{', '.join(['id', *used])}}}, x = {expression}"
        (ours, answer), (theirs, expected) = (timed(engine.run, text, {}) for engine in both)
        assert answer == expected, expression
        del answer, expected
        yield f"`{expression}`", duration(ours), duration(theirs), f"{theirs / ours:.2f}"


def mentions(expression, variable):
    return variable in "".join(c if c.isalnum() or c == "_" else " " for c in expression).split()


def survey(title, make, expressions):
    headers = [f"{title}, {ROWS:,} rows", "eavdb", "Cozo", "Times as fast"]
    table(headers, compared(make(ROWS), expressions))
