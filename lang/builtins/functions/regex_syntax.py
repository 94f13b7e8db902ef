"""Reads a regular expression in Cozo's syntax, which is Rust's, and writes it for `regex`.

The two look alike and differ in many details (`$`, `[[:alpha:]]`, `a++`, the precedence of set
operations), so every construct is parsed and written out in a form that has one meaning.
"""

from __future__ import annotations

import re

from eav.errors import EvaluationError
from eav.values.types import brief
from lang.builtins.functions.strings import WHITESPACE

# `regex` unrolls counted repetitions as it compiles, where no timeout applies.
_MAX_SIZE = 100_000
_MAX_NESTING = 50
_MAX_CHARACTERS = 2**15

_CONTROLS = {"a": "\a", "f": "\f", "n": "\n", "r": "\r", "t": "\t", "v": "\v"}
_HEX_DIGITS = {"x": 2, "u": 4, "U": 8}
_SHORTHANDS = {"d": ("digit", r"\d"), "s": ("space", r"\p{White_Space}"), "w": ("word", r"\w")}
_ASCII_CLASSES = {
    "alnum": "0-9A-Za-z",
    "alpha": "A-Za-z",
    "ascii": r"\x00-\x7f",
    "blank": r"\t ",
    "cntrl": r"\x00-\x1f\x7f",
    "digit": "0-9",
    "graph": r"\x21-\x7e",
    "lower": "a-z",
    "print": r"\x20-\x7e",
    "punct": r"\x21-\x2f\x3a-\x40\x5b-\x60\x7b-\x7e",
    "space": r"\t-\r ",
    "upper": "A-Z",
    "word": "0-9A-Za-z_",
    "xdigit": "0-9A-Fa-f",
}
_BOUNDARIES = {
    "b{start}": r"\m",
    "b{end}": r"\M",
    "b{start-half}": r"(?<!\w)",
    "b{end-half}": r"(?!\w)",
    "<": r"\m",
    ">": r"\M",
    "b": r"\b",
    "B": r"\B",
    "A": r"\A",
    "z": r"\Z",
}
_LINE_ENDS = {"^": r"(?<![^\n])", "$": r"(?![^\n])"}
_CRLF_LINE_ENDS = {"^": r"(?<![^\r\n])(?!(?<=\r)\n)", "$": r"(?![^\r\n])(?!(?<=\r)\n)"}

Piece = tuple[str, int]  # a translation, and its size with repetitions unrolled


def translate(pattern: str) -> tuple[str, dict[str, int]]:
    """The pattern in version 1 syntax of `regex`, and the number of each named group."""
    reader = _Reader(pattern)
    if len(pattern) > _MAX_CHARACTERS:
        raise reader.error(f"it has more than {_MAX_CHARACTERS:,} characters", "limit")
    text, _ = reader.alternatives(0)
    if reader.at < len(pattern):
        raise reader.error("this ) closes nothing")
    return text, reader.names


def _literal(char: str) -> str:
    return char if char.isalnum() else f"\\U{ord(char):08x}"


class _Reader:
    def __init__(self, pattern: str) -> None:
        self.pattern = pattern
        self.at = 0
        self.flags = frozenset("u")
        self.groups = 0
        self.names: dict[str, int] = {}

    def error(self, problem: str, code: str | None = None) -> EvaluationError:
        return EvaluationError(
            f"expected a regular expression, got {brief(self.pattern)}: {problem}", code=code
        )

    def take(self, syntax: str) -> re.Match[str] | None:
        match = re.compile(syntax, re.DOTALL).match(self.pattern, self.at)
        if match:
            self.at = match.end()
        return match

    def peek(self) -> str:
        """The next character that counts, or nothing at the end."""
        if "x" in self.flags:
            self.take(f"(?:[{WHITESPACE}]|#[^\n]*)*")
        return self.pattern[self.at : self.at + 1]

    def next(self, missing: str) -> str:
        if not (char := self.peek()):
            raise self.error(missing)
        self.at += 1
        return char

    def check_limits(self, depth: int, size: int = 0) -> None:
        if depth > _MAX_NESTING or size > _MAX_SIZE:
            raise self.error("it is too large or too deeply nested", "limit")

    def alternatives(self, depth: int) -> Piece:
        """alternatives = (flags | "|" | atom repetition*)*"""
        self.check_limits(depth)
        parts, total = [], 0
        while self.peek() not in ("", ")"):
            if self.take(r"\|"):
                parts.append("|")
                total += 1
            elif match := self.take(r"\(\?([-a-zA-Z]+)\)"):
                self.set_flags(match[1])
            else:
                text, size = self.repetitions(self.atom(depth), depth)
                parts.append(text)
                total += size
                self.check_limits(depth, total)
        return "".join(parts), total

    def set_flags(self, text: str) -> None:
        if not re.fullmatch(r"[imsuxRU]*(-[imsuxRU]+)?", text) or len(set(text)) < len(text):
            raise self.error(f"{text} is not a choice among the flags i, m, s, u, x, R and U")
        on, _, off = text.partition("-")
        self.flags = self.flags.union(on).difference(off)

    def repetitions(self, piece: Piece, depth: int) -> Piece:
        """repetition = ("*" | "+" | "?" | "{" n ["," [m]] "}") ["?"]"""
        text, size = piece
        while self.peek() in ("*", "+", "?", "{"):
            match = self.take(r"[*+?]|\{\s*([0-9]{1,9})\s*(?:,\s*([0-9]{1,9})?\s*)?\}")
            if not match or (match[2] and int(match[2]) < int(match[1])):
                raise self.error("a count is written {n}, {n,} or {n,m}, with n at most m")
            lazy = bool(self.take(r"\?")) != ("U" in self.flags)
            text = f"(?:{text}){''.join(match[0].split())}{'?' * lazy}"
            size = max(size, 1) * (int(match[1] or match[0] == "+") + 1)
            depth += 1
            self.check_limits(depth, size)
        return text, size

    def atom(self, depth: int) -> Piece:
        """atom = group | class | "." | "^" | "$" | escape | character"""
        char = self.next("it ends too soon")
        if char == "(":
            return self.group(depth + 1)
        if char in "*+?{":
            raise self.error(f"there is nothing for {char} to repeat")
        if char in "^$":
            if "m" not in self.flags:
                return r"\A" if char == "^" else r"\Z", 1
            return (_CRLF_LINE_ENDS if "R" in self.flags else _LINE_ENDS)[char], 1
        if char == ".":
            return "(?s:.)" if "s" in self.flags else r"[^\r\n]" if "R" in self.flags else ".", 1
        if char == "\\" and (match := self.take(r"b\{(?:start|end)(?:-half)?\}|[<>bBAz]")):
            return f"(?{'' if 'u' in self.flags else 'a'}:{_BOUNDARIES[match[0]]})", 1
        text = self.character_class(depth + 1) if char == "[" else self.character(char)
        text = _literal(text) if len(text) == 1 else text
        return f"(?i-f:{text})" if "i" in self.flags else text, 1 + len(text) // 100

    def group(self, depth: int) -> Piece:
        """group = "(" ["?" flags ":" | "?" ["P"] "<" name ">"] alternatives ")" """
        outer, opening = self.flags, "("
        if match := self.take(r"\?([-a-zA-Z]*):"):
            self.set_flags(match[1])
            opening = "(?:"
        else:
            self.groups += 1
            if match := self.take(r"\?P?<([^\W\d][\w.\[\]]*)>"):
                if self.names.setdefault(match[1], self.groups) != self.groups:
                    raise self.error(f"two groups are named {match[1]}")
            elif self.take(r"\?"):
                raise self.error("this kind of group is not supported, nor is any look-around")
        text, size = self.alternatives(depth)
        self.next("a ( is never closed")
        self.flags = outer
        return f"{opening}{text})", size + 1

    def character_class(self, depth: int) -> str:
        """class = "[" ["^"] members (("&&" | "--" | "~~") members)* "]" """
        self.check_limits(depth)
        negated = self.peek() == "^" and self.take(r"\^")
        leading = self.take(r"\]|-+")
        text = self.members(depth, _literal(leading[0][0]) if leading else "")
        while operation := self.take("&&|--|~~"):
            depth += 1
            self.check_limits(depth)
            text = f"[{text}{operation[0]}{self.members(depth, '')}]"
        self.next("a [ is never closed")
        return f"[^{text}]" if negated else text

    def members(self, depth: int, text: str) -> str:
        """members = ("[:" ["^"] name ":]" | class | character ["-" character])*"""
        while self.peek() != "]" and not self.pattern.startswith(("&&", "--", "~~"), self.at):
            if match := self.take(rf"\[:(\^?)({'|'.join(_ASCII_CLASSES)}):\]"):
                text += f"[{match[1]}{_ASCII_CLASSES[match[2]]}]"
            elif self.take(r"\["):
                text += self.character_class(depth + 1)
            else:
                text += self.character_range()
        return f"[{text}]" if text else r"[^\x00-\U0010ffff]"

    def character_range(self) -> str:
        low = self.character(self.next("a [ is never closed"))
        if not (self.peek() == "-" and self.take(r"-(?![-\]])")):
            return _literal(low) if len(low) == 1 else low
        high = self.character(self.next("a [ is never closed"))
        if len(low) > 1 or len(high) > 1 or low > high:
            raise self.error("a range must go from one character up to another")
        return f"{_literal(low)}-{_literal(high)}"

    def character(self, char: str) -> str:
        """The one character that `char` begins, or the longer translation of a class like `\\d`."""
        if char != "\\":
            return char
        if not (match := self.take(".")):
            raise self.error("it ends in a backslash")
        letter = match[0]
        if letter in "dswDSW":
            ascii_name, unicode = _SHORTHANDS[letter.lower()]
            members = unicode if "u" in self.flags else _ASCII_CLASSES[ascii_name]
            return f"[{'^' * letter.isupper()}{members}]"
        if letter in "pP" and (match := self.take(r"\{([-\w =:!]+)\}|([a-zA-Z])")):
            name = match[1] or match[2]
            negated = (letter == "P") != ("!=" in name)
            return f"\\{'P' if negated else 'p'}{{{name.replace('!=', '=')}}}"
        if letter in _HEX_DIGITS:
            match = self.take(rf"\{{([0-9a-fA-F]+)\}}|([0-9a-fA-F]{{{_HEX_DIGITS[letter]}}})")
            if match and (code := int(match[1] or match[2], 16)) <= 0x10FFFF:
                return chr(code)
        if letter in _CONTROLS or (letter.isascii() and not letter.isalnum()):
            return _CONTROLS.get(letter, letter)
        if letter.isdigit():
            raise self.error("backreferences are not supported")
        raise self.error(f"\\{letter} does not begin an escape here")
