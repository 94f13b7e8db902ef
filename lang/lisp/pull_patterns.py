"""Pull patterns as users give them: as text, as Hy forms, or as lists and dicts."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

from lang.lisp.parse import read_data
from lang.pull.pattern import EVERYTHING, Pattern, compile_pattern


def read_pattern(pattern: Any) -> Pattern:
    """None is `[*]`."""
    if pattern is None:
        return EVERYTHING
    if type(pattern).__module__ == "hy.models":
        from lang.lisp.models import plain

        pattern = plain(pattern)
    if type(pattern) is list and {str}.issuperset(map(type, pattern)):
        return _from_names(tuple(pattern))
    return _from_text(str(pattern)) if isinstance(pattern, str) else compile_pattern(pattern)


_from_names = lru_cache(maxsize=256)(compile_pattern)


@lru_cache(maxsize=256)
def _from_text(text: str) -> Pattern:
    data = read_data(text)
    return EVERYTHING if data == "*" else compile_pattern(data)
