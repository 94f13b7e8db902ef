"""Searching and replacing by regular expression.

The `regex` package matches. RE2 would do so in linear time, but its `\\b` knows only ASCII, and it
lacks operations on classes. `regex` backtracks, so a search checks the cancellation token.
The simplest patterns go without it: see `plain_regexes`.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from itertools import islice
from math import inf
from typing import Any, NamedTuple

from eav.errors import QueryStopped
from eav.values.types import Value, brief
from lang.builtins.functions.arguments import (
    LARGE_RESULT,
    MAX_TEXT,
    are_all,
    check_size,
    expected,
    of_type,
)
from lang.builtins.functions.plain_regexes import plain
from lang.builtins.registry import Function
from lang.limits import cancellation

_FIRST_TRY = 0.05  # seconds
_LONGEST_TRY = 3  # seconds for one try, in a query without a timeout
_SLOWEST_SCAN = 1e6  # characters a second
_TEXTS_BETWEEN_CHECKS = 256
_REFERENCE = r"\$(?:(\$)|\{([^}]*)\}|([0-9a-zA-Z_]+))"


class _Pattern(NamedTuple):
    compiled: Any
    names: dict[str, int]


@lru_cache(maxsize=256)
def _compile(pattern: str) -> _Pattern:
    import regex

    from lang.builtins.functions.regex_syntax import translate

    text, names = translate(pattern)
    try:
        return _Pattern(regex.compile(text, regex.VERSION1, cache_pattern=False), names)
    except (regex.error, RecursionError) as cause:
        raise expected("a regular expression", pattern, getattr(cause, "msg", None)) from None


def _plain_for(texts: list[Value], pattern: Value) -> re.Pattern[str] | None:
    """The pattern for `re`, if that can search all these texts."""
    found = plain(pattern) if type(pattern) is str else None
    return found.compiled if found and are_all(texts, str) and found.suits(texts) else None


def _pattern_for(text: Value, pattern: Value) -> _Pattern:
    compiled = _plain_for([text], pattern)
    return _Pattern(compiled, {}) if compiled else _compile(of_type(pattern, str))


def search(text: Value, pattern: Value, start: int = 0) -> Any:
    """The first match from `start`, or None.

    A search cannot be resumed. To notice a kill, it starts again with twice the time.
    """
    compiled, token = _pattern_for(text, pattern).compiled, cancellation.current.get()
    of_type(text, str)
    if isinstance(compiled, re.Pattern):
        token.check()
        return compiled.search(text, start)
    seconds = _FIRST_TRY
    while True:
        token.check()
        try:
            return compiled.search(text, start, timeout=seconds)
        except TimeoutError:
            if token.remaining() == inf and seconds > _LONGEST_TRY + len(text) / _SLOWEST_SCAN:
                message = f"the regular expression {brief(pattern)} takes too long on {brief(text)}"
                hint = "make it backtrack less, or give the query a timeout that allows for it"
                raise QueryStopped(message, hint=hint, code="timeout") from None
            seconds = max(min(2 * seconds, token.remaining()), _FIRST_TRY)


def matches(text: Value, pattern: Value) -> Iterator[Any]:
    """Matches from left to right. Unlike in Python, an empty one never touches the one before."""
    if compiled := _plain_for([text], pattern):
        cancellation.current.get().check()
        yield from compiled.finditer(text)
        return
    start, last_end = 0, -1
    while start <= len(of_type(text, str)) and (match := search(text, pattern, start)):
        if match.end() != last_end:
            yield match
        last_end = match.end()
        start = last_end + (match.start() == last_end)


def _test(text: Value, pattern: Value) -> bool:
    return search(text, pattern) is not None


def _extract(text: Value, pattern: Value) -> list[str]:
    return [match[0] for match in matches(text, pattern)]


def _extract_first(text: Value, pattern: Value) -> Value:
    match = search(text, pattern)
    return match[0] if match else None


def _template(replacement: str, pattern: _Pattern) -> list[str | int]:
    """A replacement as texts and numbers of groups. A group that does not exist is left out."""
    first, *rest = re.split(_REFERENCE, replacement)
    parts: list[str | int] = [first]
    for dollar, braced, bare, text in zip(*[iter(rest)] * 4):
        name = braced or bare or ""
        group = int(name) if re.fullmatch("[0-9]{1,9}", name) else pattern.names.get(name)
        if group is not None and group <= pattern.compiled.groups:
            parts.append(group)
        parts.append((dollar or "") + text)
    return parts


def _replace(most: int | None, text: Value, pattern: Value, replacement: Value) -> str:
    template = _template(of_type(replacement, str), _pattern_for(text, pattern))
    pieces: list[str] = []
    end = size = 0
    for match in islice(matches(text, pattern), most):
        pieces.append(text[end : match.start()])
        for part in template:
            pieces.append(part if isinstance(part, str) else match[part] or "")
            size += len(pieces[-1])
            check_size(size, MAX_TEXT)
        end = match.end()
    return "".join([*pieces, text[end:]])


def _kernel(each: Callable[..., list[Value]]) -> Callable[..., list[Value] | None]:
    """A list kernel for one plain pattern, and perhaps one short replacement without references."""

    def kernel(texts: list[Value], *columns: list[Value]) -> list[Value] | None:
        if not all(are_all(column, str) and len(set(column)) == 1 for column in columns):
            return None
        pattern, *rest = (column[0] for column in columns)
        if any(len(text) > LARGE_RESULT or "$" in text or "\\" in text for text in rest):
            return None
        if (compiled := _plain_for(texts, pattern)) is None:
            return None
        results = []
        for at in range(0, len(texts), _TEXTS_BETWEEN_CHECKS):
            cancellation.current.get().check()
            results += each(compiled, texts[at : at + _TEXTS_BETWEEN_CHECKS], *rest)
        return results

    return kernel


def _test_each(compiled: re.Pattern[str], texts: list[str]) -> list[Value]:
    return list(map(bool, map(compiled.search, texts)))


def _extract_each(compiled: re.Pattern[str], texts: list[str]) -> list[Value]:
    if not compiled.groups:
        return list(map(compiled.findall, texts))
    return [[match[0] for match in compiled.finditer(text)] for text in texts]


def _extract_first_each(compiled: re.Pattern[str], texts: list[str]) -> list[Value]:
    return [match and match[0] for match in map(compiled.search, texts)]


def _replacing(name: str, most: int | None) -> Function:
    def each(compiled: re.Pattern[str], texts: list[str], replacement: str) -> list[Value]:
        return [compiled.sub(replacement, text, most or 0) for text in texts]

    return Function(name, partial(_replace, most), 3, 3, list_kernel=_kernel(each))


FUNCTIONS = [
    Function("regex_matches", _test, 2, 2, list_kernel=_kernel(_test_each)),
    Function("regex_extract", _extract, 2, 2, list_kernel=_kernel(_extract_each)),
    Function("regex_extract_first", _extract_first, 2, 2, list_kernel=_kernel(_extract_first_each)),
    _replacing("regex_replace", 1),
    _replacing("regex_replace_all", None),
]
