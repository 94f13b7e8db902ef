"""The values of numbers and strings, and of long stretches of plain data."""

from __future__ import annotations

import json
import re
from functools import cache

from cozoscript.syntax.scanner import Scanner
from eav.errors import QueryError, Span
from eav.values.types import INT_MAX, Value

KEYWORDS = {"null": None, "true": True, "false": False}

_RADIXES = {"0x": 16, "0o": 8, "0b": 2}
_ESCAPES = dict(zip("'\"\\/bfnrt", "'\"\\/\b\f\n\r\t"))
_ESCAPE = r"(?s)(?:\\u[0-9a-fA-F]{4})+|\\."
_JSON_ESCAPES_ONLY = r"""(?:[^\\]|\\['"\\/bfnrt]|\\u[0-9a-fA-F]{4})*+"""
_JSON = json.JSONDecoder(strict=False)


def number(s: Scanner) -> int | float:
    """The value of the next token, a number."""
    digits = s.token.replace("_", "")
    radix = _RADIXES.get(s.token[:2], 10)
    if radix == 10 and not digits.isdigit():
        return float(digits)
    try:
        value = int(digits, radix) if radix != 10 else int(digits.lstrip("0")[:20] or "0")
    except ValueError:
        raise s.error(f"`{s.token[:40]}` is not a number") from None
    if value > INT_MAX:
        raise s.error("this does not fit in a 64-bit integer", hint="a float has a decimal point")
    return value


def string(s: Scanner) -> str:
    """The value of the next token, a string."""
    token = s.token
    if token[0] == "_":
        fence = token.index('"') + 1
        return token[fence:-fence]
    if "\\" not in token or _is_as_typed(token):
        return token[1:-1]

    def unescaped(escape: re.Match[str]) -> str:
        if len(escape[0]) > 2:
            units = bytes.fromhex(escape[0].replace("\\u", ""))
            try:
                return units.decode("utf-16-be")
            except UnicodeDecodeError:
                hint = "half of a surrogate pair needs its other half"
        elif escape[0][1] in _ESCAPES:
            return _ESCAPES[escape[0][1]]
        else:
            hint = 'write \\\\ for a backslash, or use a raw string: _"\\d+"_'
        span = Span(s.origin, s.start + 1 + escape.start(), s.start + 1 + escape.end())
        raise QueryError("this escape means nothing", span, hint=hint, code="syntax")

    return re.sub(_ESCAPE, unescaped, token[1:-1])


def _is_as_typed(token: str) -> bool:
    """Cozo reads no escapes between double quotes, so its users write patterns and paths there.

    An escape that JSON lacks shows that the others in that string were not meant either.
    """
    return token[0] == '"' and token.count('"') == 2 and not re.fullmatch(_JSON_ESCAPES_ONLY, token)


@cache
def _plain_items() -> re.Pattern[str]:
    """Items of a list that JSON reads the same way, once their quotes are double."""
    number = r"-?(?:0|[1-9][0-9]{0,17})(?:\.[0-9]++)?(?:[eE][-+]?[0-9]++)?"
    scalar = rf"""(?:{number}|'[^'"\\]*+'|"[^'"\\]*+"|null|true|false)"""
    space = r"[ \t\r\n]*+"
    row = rf"\[{space}{scalar}(?:{space},{space}{scalar})*+{space}\]"
    item = f"(?:{row}|{scalar})"
    return re.compile(rf"{item}(?={space},)(?:{space},{space}{item}(?={space},))*+")


def plain_items(s: Scanner) -> list[Value]:
    """Moves past as many plain scalars and rows as come next in a list, and returns them.

    This is only a short cut, many times faster than reading them token by token.
    """
    found = _plain_items().match(s.text, s.start)
    if found is None:
        return []
    s.resume(found.end())
    items: list[Value] = _JSON.decode("[" + found[0].replace("'", '"') + "]")
    return items
