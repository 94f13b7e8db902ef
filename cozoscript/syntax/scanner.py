"""Splits a script into tokens, one at a time, as the parser asks for them."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from typing import TypeVar

from eav.errors import Origin, QueryError, Span
from lang.ir import Param

MAX_CHARACTERS = 256 * 2**20
MAX_NESTING = 64

# The kind of a punctuation token is its own text.
NAME, NUMBER, STRING, PARAM, END = "a name", "a number", "a string", "a parameter", "the end"

_LETTER = r"(?:[\w.]|[^\x00-\x7f\s])"
_TOKEN = re.compile(
    rf"""(?:\s++|\#[^\n]*+)*+(?:
      ([][(){{}},;@?^~%*]|:[:=]?|[<>!]=?|=[=>]?|\+\+?|->?|&&|\|\|?|/(?!\*))
    | ((?!_+")[^\W\d]{_LETTER}*+)
    | (0[xob]\w*+|[0-9][0-9_]*+(?:\.[0-9_]*+)?(?:[eE][-+]?[0-9][0-9_]*+)?)
    | ('(?:[^'\\]++|\\.)*+'|"(?:[^"\\]++|\\.)*+")
    | (\${_LETTER}++)
    | (\Z)
    | (/\*|_++"|.)
    )""",
    re.VERBOSE | re.DOTALL,
)
_KINDS = (None, None, NAME, NUMBER, STRING, PARAM, END)
_IRREGULAR = len(_KINDS)
_COMMENT_MARK = re.compile(r"/\*|\*/")
_new = tuple.__new__

T = TypeVar("T")


class Scanner:
    """The next token is `kind` and `token`, at `start:end`. The one before ended at `last`.

    `params` lists every parameter that has been read.
    """

    __slots__ = ("depth", "end", "kind", "last", "origin", "params", "start", "text", "token")

    def __init__(self, text: str, name: str = "<script>") -> None:
        if len(text) > MAX_CHARACTERS:
            hint = "pass large data as a parameter, or use import_relations"
            message = f"a script may have at most {MAX_CHARACTERS} characters"
            raise QueryError(message, hint=hint, code="limit")
        self.text = text
        self.origin = Origin(name, text)
        self.params: list[Param] = []
        self.depth = self.start = self.end = self.last = 0
        self.kind = self.token = ""
        self.advance()

    def advance(self) -> str:
        """Moves on, and returns the token that it leaves behind."""
        passed = self.token
        self.last = at = self.end
        while True:
            found = _TOKEN.match(self.text, at)
            assert found is not None and found.lastindex is not None
            group = found.lastindex
            self.token = token = found[group]
            self.start, self.end = found.span(group)
            if group != _IRREGULAR:
                self.kind = _KINDS[group] or token
                return passed
            if token != "/*":
                self._raw_string()
                return passed
            at = self._comment_end()

    def resume(self, at: int) -> None:
        """Goes on from another place in the text."""
        self.end = at
        self.advance()

    def _comment_end(self) -> int:
        depth = 0
        for mark in _COMMENT_MARK.finditer(self.text, self.start):
            depth += 1 if mark[0] == "/*" else -1
            if not depth:
                return mark.end()
        raise self.error("this comment is never closed", hint="end it with */")

    def _raw_string(self) -> None:
        if self.token in ("'", '"'):
            raise self.error("this string is never closed", hint=f"end it with {self.token}")
        if not self.token.endswith('"'):
            raise self.error(f"the character {self.token!r} means nothing here")
        closing = self.token[::-1]
        stop = self.text.find(closing, self.end)
        if stop < 0:
            raise self.error("this string is never closed", hint=f"end it with {closing}")
        self.kind, self.end = STRING, stop + len(closing)
        self.token = self.text[self.start : self.end]

    def accept(self, token: str) -> bool:
        """Moves past a keyword or a punctuation mark, if it is next."""
        if self.token != token:
            return False
        self.advance()
        return True

    def expect(self, token: str, hint: str | None = None) -> None:
        if self.token != token:
            raise self.expected(f"`{token}`", hint)
        self.advance()

    def name(self, what: str) -> str:
        if self.kind is not NAME:
            raise self.expected(what)
        if not (self.token.isascii() or self.token.replace(".", "_").isidentifier()):
            raise self.error(f"`{self.token}` is not a name", hint="use letters, digits, _ and .")
        return self.advance()

    def relation_name(self) -> str:
        """relation = NAME (":" NAME ":inv"?)?, without spaces."""
        name = self.name("the name of a relation")
        touching = self.start == self.last and self.text[self.end : self.end + 1].isidentifier()
        if self.kind == ":" and touching:
            self.advance()
            name += f":{self.name('the name of an index')}"
            if self.start == self.last and self.text.startswith(":inv", self.start):
                name += self.advance() + self.advance()
        return name

    def until(self, closing: str) -> Iterator[None]:
        """Yields where each item of a list begins, and moves past its commas and its end."""
        while self.token != closing:
            yield
            if self.token == ",":
                self.advance()
            elif self.token != closing:
                raise self.expected(f"`,` or `{closing}`")
        self.advance()

    def separated(self, item: Callable[[], T]) -> list[T]:
        """One or more items with commas between them."""
        items = [item()]
        while self.accept(","):
            items.append(item())
        return items

    def descend(self) -> None:
        """Counts one more level of nesting. The caller lowers `depth` again."""
        self.depth += 1
        if self.depth > MAX_NESTING:
            message = f"this is nested more than {MAX_NESTING} deep"
            raise QueryError(message, self.here(), code="limit")

    def since(self, start: int) -> Span:
        """From a place to the end of the last token passed."""
        return _new(Span, (self.origin, start, self.last))

    def here(self) -> Span:
        return Span(self.origin, self.start, self.end)

    def error(self, message: str, hint: str | None = None) -> QueryError:
        return QueryError(message, self.here(), hint=hint, code="syntax")

    def expected(self, what: str, hint: str | None = None) -> QueryError:
        found = "the script ends" if self.kind is END else f"found `{self.token[:40]}`"
        return self.error(f"expected {what}, but {found}", hint)
