"""Strings, as sequences of Unicode code points."""

from __future__ import annotations

from collections.abc import Callable

from eav.values.types import Value
from lang.builtins.functions.arguments import MAX_TEXT, check_size, expected, integer, of_type
from lang.builtins.registry import Function

# Unicode's White_Space. `str.strip` would also take the separators U+001C to U+001F.
WHITESPACE = (
    "\t\n\v\f\r \x85\xa0\u1680\u2000\u2001\u2002\u2003\u2004\u2005\u2006\u2007\u2008\u2009\u200a"
    "\u2028\u2029\u202f\u205f\u3000"
)


def join(parts: Value) -> str:
    check_size(sum(len(of_type(part, str)) for part in of_type(parts, list)), MAX_TEXT)
    return "".join(parts)


def _of_string(name: str, op: Callable[[str], Value]) -> Function:
    return Function(name, lambda text: op(of_type(text, str)), 1, 1)


def _affix(name: str, method: str) -> Function:
    def call(whole: Value, part: Value) -> Value:
        kind = bytes if type(whole) is bytes else str
        return getattr(of_type(whole, kind), method)(of_type(part, kind))

    return Function(name, call, 2, 2)


def _chars(text: str) -> list[str]:
    check_size(len(text))
    return list(text)


def _slice_string(text: Value, start: Value, end: Value) -> str:
    first = integer(start, 0)
    return of_type(text, str)[first : integer(end, first)]


def _normalize(text: Value, form: Value) -> str:
    from unicodedata import normalize

    if of_type(form, str) not in ("nfc", "nfd", "nfkc", "nfkd"):
        raise expected("'nfc', 'nfd', 'nfkc' or 'nfkd'", form)
    return normalize(form.upper(), of_type(text, str))


FUNCTIONS = [
    _of_string("lowercase", str.lower),
    _of_string("uppercase", str.upper),
    _of_string("trim", lambda text: text.strip(WHITESPACE)),
    _of_string("trim_start", lambda text: text.lstrip(WHITESPACE)),
    _of_string("trim_end", lambda text: text.rstrip(WHITESPACE)),
    _of_string("chars", _chars),
    _affix("starts_with", "startswith"),
    _affix("ends_with", "endswith"),
    Function("str_includes", lambda whole, part: of_type(part, str) in of_type(whole, str), 2, 2),
    Function("slice_string", _slice_string, 3, 3),
    Function("unicode_normalize", _normalize, 2, 2),
    Function("from_substrings", join, 1, 1),
]
