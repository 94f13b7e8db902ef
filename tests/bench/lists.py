"""Every function on lists, beside Cozo."""

from tests.bench.function_survey import survey, tagged

EXPRESSIONS = [
    "[id, word]",
    "length(l)",
    "first(l)",
    "last(ns)",
    "get(l, 1)",
    "maybe_get(ns, 2)",
    "is_in(word, l)",
    "slice(l, 0, 2)",
    "append(l, word)",
    "prepend(ns, id)",
    "concat(l, ns)",
    "reverse(l)",
    "sorted(ns)",
    "chunks(l, 2)",
    "chunks_exact(ns, 2)",
    "windows(l, 2)",
    "int_range(id % 5)",
    "union(l, [word])",
    "intersection(ns, [1, 2, 3])",
    "difference(l, [word])",
]


def main():
    survey("Lists", tagged, EXPRESSIONS)
