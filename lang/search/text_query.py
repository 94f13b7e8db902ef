"""The little language of full-text queries.

query   = without+
without = both ("NOT" both)*
both    = either ("AND" either)*
either  = operand (("OR" | "," | ";") operand)*
operand = "(" query ")" | "NEAR" ("/" NUMBER)? "(" phrase+ ")" | WORD* phrase
phrase  = (WORD | QUOTED) "*"? ("^" NUMBER)?
"""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from eav.errors import EvaluationError
from eav.values.types import brief

MAX_NESTING = 32
_NEAR = 10
_TOKEN = re.compile(
    r"""\s*(?: (?P<near> NEAR (?: \s*/\s* (?P<distance>[0-9]{1,18}) )? \s*\( )
             | (?P<mark> [(),;] | (?:AND|OR|NOT) (?![^\s("']) )
             | (?: (?P<quoted> "(?:\\.|[^"\\])*" | '(?:\\.|[^'\\])*' )
                 | (?P<word> [^\s(),;*^"'] [^\s(),;*^"]* ) )
               (?P<star>\s*\*)? (?: \s*\^\s* (?P<boost> [0-9]+ (?:\.[0-9]*)? ) )?
             | (?P<end> \Z ) | (?P<stray> . ) )""",
    re.VERBOSE | re.DOTALL,
)
_ESCAPE = re.compile(r"\\(u[0-9a-fA-F]{4}|.)", re.DOTALL)
_CONTROLS = {"n": "\n", "t": "\t", "r": "\r", "b": "\b", "f": "\f"}


class Phrase(NamedTuple):
    """Text whose terms must all occur, or with `prefix` the start of one term."""

    text: str
    prefix: bool
    boost: float


class Near(NamedTuple):
    phrases: list[Phrase]
    distance: int


class Combined(NamedTuple):
    """The `operator` is "AND", "OR" or "NOT", which is the first part without the others."""

    operator: str
    parts: list[Query]


Query: TypeAlias = Phrase | Near | Combined


def parse(text: str) -> Query:
    parser = _Parser(text)
    query = parser.query(0)
    if parser.token["end"] is None:
        raise parser.expected("the end")
    return query


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = _TOKEN.finditer(text)
        self.token = next(self.tokens)

    def advance(self) -> re.Match[str]:
        token, self.token = self.token, next(self.tokens)
        return token

    def expected(self, what: str) -> EvaluationError:
        rest = self.text[self.token.start() :].strip()
        where = f"at {brief(rest)}" if rest else "at its end"
        message = f"in the search {brief(self.text)}, expected {what} {where}"
        return EvaluationError(message, hint="quote text to take it as it is", code="search")

    def query(self, depth: int) -> Query:
        def either() -> Query:
            return self.joined(lambda: self.operand(depth), "OR", ",", ";")

        def without() -> Query:
            return self.joined(lambda: self.joined(either, "AND"), "NOT")

        if depth > MAX_NESTING:
            raise self.expected(f"at most {MAX_NESTING} nested parentheses")
        parts = [without()]
        while self.token["end"] is None and self.token["mark"] != ")":
            parts.append(without())
        return _combined("AND", parts)

    def joined(self, part: Callable[[], Query], *marks: str) -> Query:
        parts = [part()]
        while self.token["mark"] in marks:
            self.advance()
            parts.append(part())
        return _combined(marks[0], parts)

    def operand(self, depth: int) -> Query:
        if self.token["mark"] == "(":
            self.advance()
            return self.closed(self.query(depth + 1))
        if self.token["near"]:
            distance = int(self.advance()["distance"] or _NEAR)
            phrases = [self.phrase()]
            while self.token["word"] or self.token["quoted"]:
                phrases.append(self.phrase())
            return self.closed(Near(phrases, distance))
        parts: list[Query] = []
        while True:
            bare = self.token["word"] and not (self.token["star"] or self.token["boost"])
            parts.append(self.phrase())
            if not (bare and self.token["word"]):
                return _combined("AND", parts)

    def closed(self, inner: Query) -> Query:
        if self.token["mark"] != ")":
            raise self.expected("`)`")
        self.advance()
        return inner

    def phrase(self) -> Phrase:
        if not (self.token["word"] or self.token["quoted"]):
            raise self.expected("a word")
        token = self.advance()
        text = token["word"] or _ESCAPE.sub(_unescaped, token["quoted"][1:-1])
        return Phrase(text, bool(token["star"]), float(token["boost"] or 1))


def _combined(operator: str, parts: list[Query]) -> Query:
    return parts[0] if len(parts) == 1 else Combined(operator, parts)


def _unescaped(escape: re.Match[str]) -> str:
    code = escape[1]
    return chr(int(code[1:], 16)) if len(code) > 1 else _CONTROLS.get(code, code)
