"""Every function on strings, beside Cozo."""

from tests.bench.function_survey import survey, titles

EXPRESSIONS = [
    "length(s)",
    "lowercase(s)",
    "uppercase(s)",
    "trim(s)",
    "trim_start(s)",
    "trim_end(s)",
    "starts_with(s, 'Ba')",
    "ends_with(s, '7 ')",
    "str_includes(s, word)",
    "slice_string(s, 2, 9)",
    "concat(word, ': ', s)",
    "unicode_normalize(s, 'nfd')",
    "chars(digits)",
    "from_substrings([word, digits])",
    "to_string(id)",
    "to_int(digits)",
    "to_float(digits)",
    "regex_matches(s, 'a [0-9]+5 $')",
    "regex_extract_first(s, '[0-9]+')",
    "regex_extract(s, '[A-Z][a-z]+')",
    "regex_replace(s, '[0-9]+', '#')",
    "regex_replace_all(s, ' +', '-')",
]


def main():
    survey("Strings", titles, EXPRESSIONS)
