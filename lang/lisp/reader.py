"""Reads text as s-expressions. The syntax is Hy's, with commas as white space; nothing is run."""

from __future__ import annotations

import re
import unicodedata
from math import inf, nan

from eav.errors import Origin, QueryError, Span
from eav.values.types import INT_MAX, INT_MIN, brief
from lang.lisp.syntax import (
    CLOSERS,
    FORM,
    KEYWORD,
    LITERAL,
    MAX_NESTING,
    QUOTE,
    SYMBOL,
    VECTOR,
    Node,
    too_deep,
)
from lang.lisp.tags import TAGS, tagged

MAX_CHARACTERS = 10_000_000

_TOKEN = re.compile(
    r"""(?:[\s,\ufeff]++|;[^\r\n]*+)*+
    (?: (?P<open>[(\[{']|\#[_{]|\#[a-z][a-z0-9]*+(?=\s*+["\[]))
      | (?P<close>[)\]}])
      | (?P<string>(?:\#|[A-Za-z]{0,2})"(?:[^"\\]++|\\.)*+")
      | (?P<word>[^\s,;()\[\]{}"'`~\#][^\s,;()\[\]{}"'`~]*+)
      | (?P<stray>.)
      | (?P<end>\Z) )""",
    re.VERBOSE | re.DOTALL,
)
_NUMBER = re.compile(
    r"[-+]?(?:(?P<whole>\d[\d_]*+)|(?P<based>0[xob][\da-f_]++)"
    r"|(?:\d[\d_]*+\.?[\d_]*+|\.\d[\d_]*+)(?:e[-+]?\d++)?)",
    re.IGNORECASE | re.ASCII,
)
_THOUSANDS = re.compile(r"[-+]?\d{1,3},\d{3}\b")
_ESCAPE = re.compile(r"\\(x\w\w|u\w{4}|U\w{8}|N\{[^}]{1,99}\}|[0-7]{1,3}|.)", re.DOTALL)
_ESCAPED = dict(zip("abfnrtv\\'\"", "\a\b\f\n\r\t\v\\'\"")) | {"\n": ""}
_CONSTANTS = {
    **dict.fromkeys(["None", "nil", "null"]),
    "True": True,
    "true": True,
    "False": False,
    "false": False,
    "NaN": nan,
    "Inf": inf,
    "-Inf": -inf,
}
_DISCARD, _SET = "#_", "#{"
_UNTAGGED = frozenset({"", *CLOSERS, _DISCARD, _SET})
_DOUBLE_QUOTES = "a string takes double quotes, and a symbol one quote before it: 'Alice"


def read(text: str, name: str = "<query>") -> list[Node]:
    """All the forms of a text."""
    if not isinstance(text, str):
        raise QueryError(f"a query is a string, not {brief(text)}", code="type")
    if len(text) > MAX_CHARACTERS:
        hint = "pass data as a parameter or a table"
        message = f"a query has at most {MAX_CHARACTERS:,} characters"
        raise QueryError(message, hint=hint, code="limit")
    return read_span(Span(Origin(name, text), 0, len(text)))


def read_span(whole: Span) -> list[Node]:
    """All the forms in a part of a text."""
    items: list[Node] = []
    opened: list[tuple[Span, list[Node]]] = []  # Each opener, and the items before it.
    origin, text = whole.origin, whole.origin.text
    inside = [""]  # The text of each opener.
    for token in _TOKEN.finditer(text, whole.start, whole.end):
        kind = token.lastgroup or ""
        span = Span(origin, token.start(kind), token.end())
        if kind == "end":
            break
        if kind == "open":
            if len(opened) >= MAX_NESTING:
                raise too_deep(span)
            if token[kind] == QUOTE and items and _touches(items[-1], span):
                raise _error("this quote is in the middle of a word", span, _DOUBLE_QUOTES)
            if token[kind] not in _UNTAGGED and span.text[1:] not in TAGS:
                hint = f"the tags are #{', #'.join(TAGS)}"
                raise _error(f"there is no tag {span.text}", span, hint)
            opened.append((span, items))
            inside.append(token[kind])
            items = []
            continue
        if kind == "close":
            if CLOSERS.get(inside[-1]) != token[kind]:
                _check_closer(span, opened)
            (opener, before), brackets = opened.pop(), inside.pop()
            span = Span(origin, opener.start, span.end)
            node, items = Node(VECTOR if brackets == _SET else brackets, tuple(items), span), before
        elif kind == "word":
            if inside[-1] == FORM and _THOUSANDS.match(text, span.start):
                hint = "group digits with underscores, as in 80_000, or part numbers with spaces"
                raise _error("this comma could be inside a number or between two", span, hint)
            node = word(token[kind], span, quoted=inside[-1] == QUOTE)
        elif kind == "string":
            node = Node(LITERAL, _string(span), span)
        else:
            raise _stray(span)
        if inside[-1] not in _UNTAGGED:
            opener, items = opened.pop()
            node = tagged(inside.pop()[1:], node, opener._replace(end=span.end))
        while inside[-1] == QUOTE:
            opener, items = opened.pop()
            node = Node(inside.pop(), (node,), opener._replace(end=span.end))
        if inside[-1] == _DISCARD:
            inside.pop()
            items = opened.pop()[1]
        else:
            items.append(node)
    if opened:
        raise _unfinished(opened[-1][0])
    return items


def word(text: str, span: Span | None, *, quoted: bool = False) -> Node:
    """The keyword, constant, number or symbol that a run of characters is."""
    if text[0] == "?":
        return Node(SYMBOL, text, span)
    if text[0] == ":":
        if text == ":":
            raise _error("a colon needs a name after it", span, "write a map as {:key value}")
        return Node(KEYWORD, text[1:], span)
    if text in _CONSTANTS and not quoted:
        return Node(LITERAL, _CONSTANTS[text], span)
    number = _NUMBER.fullmatch(text)
    if number is None:
        if text[-1] == "M" and (number := _NUMBER.fullmatch(text[:-1])) and not number["based"]:
            return tagged("decimal", Node(LITERAL, text[:-1].replace("_", "")), span)
        return Node(SYMBOL, text, span)
    digits = text.replace("_", "")
    if number.lastgroup is None:
        return Node(LITERAL, float(digits), span)
    try:
        value = int(digits, 10 if number.lastgroup == "whole" else 0) if len(digits) < 99 else inf
    except ValueError:
        raise _error("this is not a number", span) from None
    if not INT_MIN <= value <= INT_MAX:
        raise QueryError("this number does not fit in a 64-bit integer", span, code="overflow")
    return Node(LITERAL, value, span)


def _string(span: Span) -> str | bytes:
    prefix, _, body = span.text[:-1].partition('"')
    if prefix == "#":  # Clojure's regular expression
        return body
    if prefix not in ("", "r", "b", "rb", "br"):
        hint = "query text is never evaluated: pass the value as a parameter"
        raise _error(f"a string cannot start with {prefix}", span, hint if "f" in prefix else None)

    def unescape(match: re.Match[str]) -> str:
        code = match[1]
        if code in _ESCAPED:
            return _ESCAPED[code]
        try:
            if code[0] == "N":
                return unicodedata.lookup(code[2:-1])
            return chr(int(code, 8) if code[0].isdigit() else int(code[1:], 16))
        except (KeyError, ValueError, OverflowError):
            start = span.start + len(prefix) + 1 + match.start()
            where = Span(span.origin, start, start + len(match[0]))
            hint = 'double the backslash, or write a raw string: r"..."'
            raise _error(f"{match[0]} is not an escape", where, hint) from None

    text = body if "r" in prefix else _ESCAPE.sub(unescape, body)
    if "b" not in prefix:
        return text
    if not body.isascii() or max(text, default="") > "\xff":
        raise _error("bytes are written in ASCII, with \\x escapes", span)
    return text.encode("latin-1")


def _touches(before: Node, quote: Span) -> bool:
    return before.kind in (SYMBOL, QUOTE) and bool(before.span and before.span.end == quote.start)


def _check_closer(closer: Span, opened: list[tuple[Span, list[Node]]]) -> None:
    if not opened:
        raise _error(f"this {closer.text} closes nothing", closer)
    opener = opened[-1][0]
    expected = "}" if opener.text == _SET else CLOSERS.get(opener.text)
    if not expected:
        raise _unfinished(opener)
    if closer.text != expected:
        raise _error(f"expected {expected} to close the {opener.text} at {opener.place}", closer)


def _unfinished(opener: Span) -> QueryError:
    if opener.text in (QUOTE, _DISCARD):
        hint = _DOUBLE_QUOTES if opener.text == QUOTE else None
        return _error(f"nothing follows this {opener.text}", opener, hint)
    return _error(f"this {opener.text} is never closed", opener)


def _stray(span: Span) -> QueryError:
    if span.text == '"':
        return _error("this string is never closed", span)
    hint = "query text is never evaluated: pass the value as a parameter"
    if span.text == "#":
        hint = "a comment starts with a semicolon, and a list is written [1 2 3]"
    return _error(f"{span.text} has no meaning in query text", span, hint)


def _error(message: str, span: Span | None, hint: str | None = None) -> QueryError:
    return QueryError(message, span, hint=hint, code="syntax")
