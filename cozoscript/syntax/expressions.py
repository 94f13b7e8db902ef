"""Expressions, by precedence climbing."""

from __future__ import annotations

from cozoscript.syntax import literals
from cozoscript.syntax.scanner import NAME, NUMBER, PARAM, STRING, Scanner
from eav.errors import QueryError
from eav.values.types import Value
from lang.ir import Call, Const, Expr, Param, Var

MAX_OPERATORS = 128  # in a row, where each makes the expression one level deeper

_LEVELS = (
    {"||": "or"},
    {"&&": "and"},
    {"<": "lt", "<=": "le", ">": "gt", ">=": "ge"},
    {"==": "eq", "!=": "neq"},
    {"%": "mod"},
    {"+": "add", "-": "sub", "++": "concat"},
    {"*": "mul", "/": "div"},
    {"^": "pow"},
    {"~": "coalesce"},
    {"->": "maybe_get"},
)
OPERATORS = {
    mark: (power, function)
    for power, level in enumerate(_LEVELS, 1)
    for mark, function in level.items()
}
_PREFIXES = {"-": "minus", "!": "negate"}
_PREFIX_POWER = OPERATORS["->"][0]  # Only -> binds more tightly than a prefix.
_VARIADIC = frozenset({"||", "&&", "++", "~"})
_LONG_LIST = 8
_CONDITIONS = ("%if ", "%if_not ")  # A misplaced one gets a better error than a remainder would.

_COUNTING = (
    "a relation is read by an atom, and counted in a rule's head: "
    "%if {c[count(x)] := *rel{x}; ?[n] := c[n], n > 1000} %then {...} %else {...} %end"
)


def expression(s: Scanner, power: int = 0) -> Expr:
    """expression = operand (OPERATOR operand)*, of operators that bind at least this tightly."""
    start = s.start
    s.descend()
    left = _operand(s)
    if s.kind in OPERATORS:
        left = operations(s, left, start, power)
    s.depth -= 1
    return left


def operations(s: Scanner, left: Expr, start: int, least: int = 0) -> Expr:
    """The rest of an expression whose first operand has been read."""
    for _ in range(MAX_OPERATORS + 1):
        mark = s.kind
        power, function = OPERATORS.get(mark, (-1, ""))
        if power < least or (mark == "%" and s.text.startswith(_CONDITIONS, s.start)):
            return left
        s.advance()
        args = [left, expression(s, power if mark == "^" else power + 1)]
        while mark in _VARIADIC and s.accept(mark):
            args.append(expression(s, power + 1))
        left = Call(function, tuple(args), span=s.since(start))
    message = f"an expression may have at most {MAX_OPERATORS} operators in a row"
    hint = "add(...) and mul(...) take any number of arguments"
    raise QueryError(message, s.since(start), hint=hint, code="limit")


def _operand(s: Scanner) -> Expr:
    """operand = literal | NAME | call | PARAM | list | object | "(" expression ")" | prefixed"""
    kind, start = s.kind, s.start
    if kind is NAME:
        return named(s, s.name("a name"), start)
    if kind is NUMBER or kind is STRING:
        value = literals.number(s) if kind is NUMBER else literals.string(s)
        s.advance()
        return Const(value, span=s.since(start))
    if kind is PARAM:
        s.params.append(Param(s.advance()[1:], span=s.since(start)))
        return s.params[-1]
    if kind in _PREFIXES:
        s.advance()
        arg = expression(s, _PREFIX_POWER)
        if kind == "-" and type(arg) is Const and type(arg.value) in (int, float):
            return Const(-arg.value, span=s.since(start))
        return Call(_PREFIXES[kind], (arg,), span=s.since(start))
    if s.accept("["):
        return _list(s, start)
    if s.accept("{"):
        return _object(s, start)
    if s.accept("("):
        inner = expression(s)
        s.expect(")")
        return inner
    raise s.expected("an expression", _COUNTING if kind == "*" else None)


def named(s: Scanner, name: str, start: int) -> Expr:
    """What begins with a name that has been read: call = NAME "(" expression,* ")" """
    if s.kind == "(":
        s.advance()
        return Call(name, tuple([expression(s) for _ in s.until(")")]), span=s.since(start))
    if name in literals.KEYWORDS:
        return Const(literals.KEYWORDS[name], span=s.since(start))
    return Var(name, span=s.since(start))


def _list(s: Scanner, start: int) -> Expr:
    """list = "[" expression,* "]". A list of literals is one constant."""
    values: list[Value] = []
    computed: dict[int, Expr] = {}
    for _ in s.until("]"):
        if len(values) >= _LONG_LIST and (plain := literals.plain_items(s)):
            values += plain
        elif type(item := expression(s)) is Const:
            values.append(item.value)
        else:
            computed[len(values)] = item
            values.append(None)
    span = s.since(start)
    if not computed:
        return Const(values, span=span)
    args = [computed.get(i) or Const(value, span=span) for i, value in enumerate(values)]
    return Call("list", tuple(args), span=span)


def _object(s: Scanner, start: int) -> Expr:
    """object = "{" (expression ":" expression),* "}" """
    args = []
    for _ in s.until("}"):
        args.append(expression(s))
        s.expect(":")
        args.append(expression(s))
    return Call("json_object", tuple(args), span=s.since(start))
