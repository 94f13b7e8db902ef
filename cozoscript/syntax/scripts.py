"""Whole scripts: one query, one system op, or blocks in braces with directives between them."""

from __future__ import annotations

from cozoscript.syntax.queries import CONDITION_FORM, queries
from cozoscript.syntax.scanner import END, NAME, Scanner
from cozoscript.syntax.statements import (
    CHECKS,
    Block,
    Directive,
    QueryStatement,
    Script,
    Statement,
    SystemOp,
)
from cozoscript.syntax.system_ops import WRITING, system_op
from eav.errors import QueryError, Span, suggest
from eav.relations.relation import is_ephemeral

_OPENERS = ("if", "if_not", "loop", "mark", "break", "continue", "return", "debug", "swap")
_DIRECTIVES = (*_OPENERS, "ignore_error")
_CLOSERS = ("then", "else", "end")


def script(s: Scanner) -> Script:
    """script = statement+ | op | queries"""
    reader = _ScriptParser(s)
    statements = reader.statements() if s.kind in ("{", "%") else (Block(reader.steps()),)
    if s.kind is not END:
        raise s.expected("the end of the script", "to run several things, give each its own braces")
    params = {param.name: param.span for param in reversed(s.params)}
    return Script(statements, reader.write, reader.scratch, params)


class _ScriptParser:
    """Reads statements, and notes what they may change. `marks` has one for each open loop."""

    def __init__(self, s: Scanner) -> None:
        self.s = s
        self.write: Span | None = None
        self.scratch = False
        self.marks: list[str | None] = []

    def steps(self) -> tuple[QueryStatement | SystemOp, ...]:
        if self.s.kind == "::":
            op = system_op(self.s)
            if op.name in WRITING:
                self.write = self.write or op.span
            return (op,)
        found = queries(self.s)
        for query in found:
            if query.mutation is not None and query.mutation.op not in CHECKS:
                if is_ephemeral(query.mutation.relation):
                    self.scratch = True
                else:
                    self.write = self.write or query.mutation.span
        return tuple(found)

    def block(self) -> Block:
        """block = "{" (op | queries) "}" ("as" NAME)?"""
        s = self.s
        s.expect("{")
        steps = self.steps()
        s.expect("}")
        alias = self.ephemeral() if s.accept("as") else None
        s.accept(";")
        return Block(steps, alias)

    def ephemeral(self) -> str:
        if self.s.kind is NAME and not is_ephemeral(self.s.token):
            raise self.s.expected("an ephemeral relation", f"write _{self.s.token}")
        self.scratch = True
        return self.s.name("an ephemeral relation")

    def statements(self) -> tuple[Statement, ...]:
        """statement = block | directive"""
        s = self.s
        found: list[Statement] = []
        s.descend()
        while s.kind == "{" or (s.kind == "%" and self.upcoming() not in _CLOSERS):
            found.append(self.block() if s.kind == "{" else self.directive())
            s.accept(";")
        s.depth -= 1
        return tuple(found)

    def upcoming(self) -> str | None:
        """The word of the directive that is next, if one is."""
        s = self.s
        if s.kind != "%":
            return None
        start, last = s.start, s.last
        s.advance()
        word = s.token
        s.resume(start)
        s.last = last
        return word

    def accept(self, word: str) -> bool:
        if self.upcoming() != word:
            return False
        self.s.advance()
        self.s.advance()
        return True

    def close(self, opened: Span) -> None:
        if not self.accept("end"):
            raise self.s.expected("`%end`", f"it closes the {opened.text} at line {opened.line}")

    def directive(self) -> Directive:
        """directive = condition | loop | ("%break" | "%continue") NAME? | "%return" operand,*
        | "%debug" operand | "%swap" NAME NAME | "%ignore_error" block
        """
        s, start = self.s, self.s.start
        s.advance()
        if s.token not in _DIRECTIVES:
            raise s.expected("a directive", suggest(s.token, _DIRECTIVES))
        word = s.advance()
        span = s.since(start)
        operands: list[Block | str] = []
        if word in ("if", "if_not"):
            return self.condition(word, span)
        if word in ("loop", "mark"):
            return self.loop(word, span)
        if word in ("break", "continue"):
            mark = s.advance() if s.kind is NAME else None
            if not self.marks or (mark is not None and mark not in self.marks):
                where = "a loop" if mark is None else f"a loop after `%mark {mark}`"
                raise QueryError(f"%{word} must be inside {where}", s.since(start), code="syntax")
            operands = [mark] if mark else []
        elif word == "swap":
            operands = [self.ephemeral(), self.ephemeral()]
        elif word == "return":
            operands = s.separated(self.operand) if s.kind in ("{", NAME) else []
        else:
            operands = [self.operand() if word == "debug" else self.block()]
        return Directive(word, tuple(operands), s.since(start))

    def operand(self) -> Block | str:
        """operand = block | relation"""
        return self.block() if self.s.kind == "{" else self.s.relation_name()

    def condition(self, word: str, span: Span) -> Directive:
        """condition = ("%if" | "%if_not") operand "%then"? statement* ("%else" statement*)?
        "%end"
        """
        s = self.s
        test = self.operand() if s.kind in ("{", NAME) else None
        if test is None or not (s.kind == "{" or self.upcoming() in (*_DIRECTIVES, *_CLOSERS)):
            raise s.error("a condition is a query in braces, or a relation", CONDITION_FORM)
        self.accept("then")
        body = self.statements()
        otherwise = self.statements() if self.accept("else") else ()
        self.close(span)
        return Directive(word, (test,), span, body, otherwise)

    def loop(self, word: str, span: Span) -> Directive:
        """loop = ("%mark" NAME)? "%loop" statement+ "%end" """
        mark = self.s.name("a name for the loop") if word == "mark" else None
        if mark is not None and not self.accept("loop"):
            raise self.s.expected("`%loop`")
        self.marks.append(mark)
        body = self.statements()
        if not body:
            raise self.s.expected("something to repeat")
        self.marks.pop()
        self.close(span)
        return Directive("loop", (mark,) if mark else (), span, body)
