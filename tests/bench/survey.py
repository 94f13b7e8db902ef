"""Each function on strings and lists, run once on every row of a large relation, beside Cozo."""

import random
import re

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


# The relation, its rows, and the expressions. Cozo compiles a regular expression for each row.
PARTS = {
    "strings": (
        titles,
        ROWS,
        """length(s); lowercase(s); uppercase(s); trim(s); trim_start(s); trim_end(s);
        starts_with(s, 'Ba'); ends_with(s, '7 '); str_includes(s, word); slice_string(s, 2, 9);
        concat(word, ': ', s); unicode_normalize(s, 'nfd'); chars(digits);
        from_substrings([word, digits]); to_string(id); to_int(digits); to_float(digits)""",
    ),
    "regexes": (
        titles,
        ROWS // 4,
        """regex_matches(s, 'a [0-9]+5 $'); regex_extract_first(s, '[0-9]+');
        regex_extract(s, '[A-Z][a-z]+'); regex_replace(s, '[0-9]+', '#');
        regex_replace_all(s, ' +', '-'); regex_replace(s, '([a-z])+ ', '$1')""",
    ),
    "items": (
        tagged,
        ROWS,
        """length(l); first(l); last(ns); get(l, 1); maybe_get(ns, 2); is_in(word, l); [id, word];
        int_range(id % 5)""",
    ),
    "lists": (
        tagged,
        ROWS,
        "slice(l, 0, 2); append(l, word); prepend(ns, id); concat(l, ns); reverse(l); sorted(ns)",
    ),
    "sets": (
        tagged,
        ROWS,
        """union(l, [word]); intersection(ns, [1, 2, 3]); difference(l, [word]); chunks(l, 2);
        chunks_exact(ns, 2); windows(l, 2)""",
    ),
}


def run(engine, text):
    """The rows go at once, or the collector would go through them while the other engine runs."""
    seconds, rows = timed(engine.run, text, {})
    return seconds, hash(repr(rows))


def compared(relation, expressions):
    both = [engines.filled(name, {"t": relation}) for name in ("eavdb", "cozo")]
    for expression in expressions:
        used = set(re.findall(r"\w+", expression)).intersection(relation.columns) | {"id"}
        text = f"?[id, x] := *t{{{', '.join(sorted(used))}}}, x = {expression}"
        (ours, answer), (theirs, expected) = (run(engine, text) for engine in both)
        assert answer == expected, expression
        yield f"`{expression}`", duration(ours), duration(theirs), f"{theirs / ours:.2f}"


def main(part):
    make, rows, expressions = PARTS[part]
    headers = [f"On {rows:,} rows", "eavdb", "Cozo", "Times as fast"]
    table(headers, compared(make(rows), map(str.strip, expressions.split(";"))))
