"""Strings, as sequences of Unicode code points."""

from __future__ import annotations

from collections.abc import Callable
from itertools import chain
from operator import contains, le, methodcaller

from eav.values.types import Value
from lang.builtins.functions.arguments import (
    LARGE_RESULT,
    MAX_TEXT,
    are_all,
    check_size,
    expected,
    integer,
    mapped,
    of_type,
)
from lang.builtins.registry import Function

# Unicode's White_Space. `str.strip` would also take the separators U+001C to U+001F.
WHITESPACE = (
    "\t\n\v\f\r \x85\xa0\u1680\u2000\u2001\u2002\u2003\u2004\u2005\u2006\u2007\u2008\u2009\u200a"
    "\u2028\u2029\u202f\u205f\u3000"
)
_FORMS = frozenset({"nfc", "nfd", "nfkc", "nfkd"})


def join(parts: Value) -> str:
    check_size(sum(len(of_type(part, str)) for part in of_type(parts, list)), MAX_TEXT)
    return "".join(parts)


def _of_string(name: str, op: Callable[[str], Value]) -> Function:
    return Function(name, lambda text: op(of_type(text, str)), 1, 1, list_kernel=mapped(op, str))


def _affix(name: str, method: str) -> Function:
    def call(whole: Value, part: Value) -> Value:
        kind = bytes if type(whole) is bytes else str
        return getattr(of_type(whole, kind), method)(of_type(part, kind))

    return Function(name, call, 2, 2, list_kernel=mapped(getattr(str, method), str, str))


def _chars(text: Value) -> list[str]:
    check_size(len(of_type(text, str)))
    return list(text)


def _chars_each(texts: list[Value]) -> list[Value] | None:
    is_short = are_all(texts, str) and max(map(len, texts)) <= LARGE_RESULT
    return list(map(list, texts)) if is_short else None


def _join_each(lists: list[Value]) -> list[Value] | None:
    if not are_all(lists, list) or not are_all(parts := list(chain.from_iterable(lists)), str):
        return None
    is_short = max(map(len, lists)) * max(map(len, parts), default=0) <= LARGE_RESULT
    return list(map("".join, lists)) if is_short else None


def _split(text: Value, separator: Value = None) -> list[str]:
    """Without a separator, at runs of white space."""
    whole = of_type(text, str)
    if separator is None:
        check_size(len(whole) // 2)
        return whole.split()
    if not of_type(separator, str):
        raise expected("a separator that is not empty", separator, "`chars` gives the characters")
    check_size(whole.count(separator))
    return whole.split(separator)


def _split_each(texts: list[Value], *separators: list[Value]) -> list[Value] | None:
    if not (are_all(chain(texts, *separators), str) and all(chain(*separators))):
        return None
    return (
        list(map(str.split, texts, *separators)) if max(map(len, texts)) <= LARGE_RESULT else None
    )


def _slice_string(text: Value, start: Value, end: Value) -> str:
    first = integer(start, 0)
    return of_type(text, str)[first : integer(end, first)]


def _slice_strings(texts: list[Value], starts: list[Value], ends: list[Value]) -> Value:
    if not (are_all(texts, str) and are_all(starts + ends, int)):
        return None
    if min(starts) < 0 or not all(map(le, starts, ends)):
        return None
    return [text[start:end] for text, start, end in zip(texts, starts, ends)]


def _includes(whole: Value, part: Value) -> bool:
    return of_type(part, str) in of_type(whole, str)


def _normalize(text: Value, form: Value) -> str:
    from unicodedata import normalize

    if of_type(form, str) not in _FORMS:
        raise expected("'nfc', 'nfd', 'nfkc' or 'nfkd'", form)
    return normalize(form.upper(), of_type(text, str))


def _normalize_each(texts: list[Value], forms: list[Value]) -> list[Value] | None:
    from unicodedata import normalize

    is_valid = are_all(texts + forms, str) and _FORMS.issuperset(forms)
    return [normalize(form.upper(), text) for text, form in zip(texts, forms)] if is_valid else None


FUNCTIONS = [
    _of_string("lowercase", str.lower),
    _of_string("uppercase", str.upper),
    _of_string("trim", methodcaller("strip", WHITESPACE)),
    _of_string("trim_start", methodcaller("lstrip", WHITESPACE)),
    _of_string("trim_end", methodcaller("rstrip", WHITESPACE)),
    Function("chars", _chars, 1, 1, list_kernel=_chars_each),
    _affix("starts_with", "startswith"),
    _affix("ends_with", "endswith"),
    Function("str_includes", _includes, 2, 2, list_kernel=mapped(contains, str, str)),
    Function("split", _split, 1, 2, list_kernel=_split_each),
    Function("slice_string", _slice_string, 3, 3, list_kernel=_slice_strings),
    Function("unicode_normalize", _normalize, 2, 2, list_kernel=_normalize_each),
    Function("from_substrings", join, 1, 1, list_kernel=_join_each),
]
