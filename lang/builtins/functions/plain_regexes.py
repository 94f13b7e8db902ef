"""The regular expressions that Python's own `re` can take, since they need no timeout.

Importing `regex` takes longer than most queries, and a search with a timeout is several times
slower. A pattern is *plain* if it means the same in both, matches nothing empty, and repeats only
single characters. Its backtracking is then bounded by a power of the length of the text.
"""

from __future__ import annotations

import re
from bisect import bisect
from functools import lru_cache
from math import comb
from typing import NamedTuple

_MOST_STEPS = 200_000  # for one text
_LONGEST_PATTERN = 200
_MOST_GROUPS = 20
_ESCAPE = r"\\[dswDSW.+*?()|\[\]{}^$\\/-]"
_MEMBER = r"[^\\\[\]&~|-]"
_CLASS = rf"\[\^?+(?:{_MEMBER}-{_MEMBER}|(?:{_MEMBER}|{_ESCAPE})(?!-[^\]]))+-?\]"
_TOKEN = (
    rf"(?:[^\\\[\](){{}}|*+?^$]|{_ESCAPE}|{_CLASS})"
    r"(?:(?P<repeated>[*+]|\{\d\d?,(?:\d\d?)?\})\??|(?P<optional>\?)\??|\{\d\d?\})?"
    r"|(?P<anchor>[$^]|\\b(?!\{))|\((?:\?:)?|\)(?P<optional_group>\?)?|(?P<bar>\|)"
)


class PlainPattern(NamedTuple):
    """For texts up to the `longest`. They must be ASCII if it has `\\w` or the like, or `(?i)`."""

    compiled: re.Pattern[str]
    longest: int
    needs_ascii: bool

    def suits(self, texts: list[str]) -> bool:
        is_short = max(map(len, texts)) <= self.longest
        return is_short and (not self.needs_ascii or all(map(str.isascii, texts)))


@lru_cache(maxsize=256)
def plain(pattern: str) -> PlainPattern | None:
    body = pattern.removeprefix("(?i)")
    is_small = len(body) <= _LONGEST_PATTERN and body.count("(") <= _MOST_GROUPS
    if not is_small or (body != pattern and not body.isascii()):
        return None
    tokens = list(re.finditer(_TOKEN, body, re.ASCII))
    if "".join(token[0] for token in tokens) != body:
        return None
    flags = re.ASCII if body == pattern else re.ASCII | re.IGNORECASE
    kinds = [token.lastgroup for token in tokens]
    choices = sum(map(kinds.count, ("optional", "optional_group", "bar")))
    if 1 << choices > _MOST_STEPS:
        return None
    try:
        if re.fullmatch("".join(token[0] for token in tokens if not token["anchor"]), ""):
            return None
        compiled = re.compile("".join(r"\Z" if t[0] == "$" else t[0] for t in tokens), flags)
    except re.error:
        return None
    places = kinds.count("repeated") + 1  # those where a repetition ends, and the start

    def steps(length: int) -> int:
        return comb(length + places, places) << choices

    longest = bisect(range(_MOST_STEPS), _MOST_STEPS, key=steps) - 1
    return PlainPattern(compiled, longest, body != pattern or bool(re.search(r"\\\w", body)))
