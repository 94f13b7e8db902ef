"""Expressions as plain data, so that a definition can store one and a call can carry one."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias

from eav.values.order import decode, encode
from lang.ir import Call, Const, Expr, Param, Var

Formula: TypeAlias = list[Any]


def to_formula(expr: Expr, leaf: Callable[[Var | Param], Expr] = lambda node: node) -> Formula:
    """`leaf` may put something else in the place of a variable or a parameter."""
    match leaf(expr) if isinstance(expr, Var | Param) else expr:
        case Var(name):
            return ["var", name]
        case Param(name):
            return ["param", name]
        case Const(value):
            return ["const", encode(value).hex()]
        case Call(function, args):
            return ["call", function, *[to_formula(arg, leaf) for arg in args]]


def to_expr(formula: Formula) -> Expr:
    kind, text, *args = formula
    if kind == "call":
        return Call(text, tuple(map(to_expr, args)))
    if kind == "const":
        return Const(decode(bytes.fromhex(text)))
    return Var(text) if kind == "var" else Param(text)
