"""Expressions: variables, constants, parameters and calls."""

from __future__ import annotations

from typing import Any, TypeAlias

from attrs import field, frozen

from eav.errors import Span
from eav.values.order import encode
from eav.values.types import Value

WILDCARD = "_"


def span_field() -> Any:
    """Where a node was written. It plays no part in equality."""
    return field(default=None, eq=False, repr=False, kw_only=True)


@frozen(slots=False)
class Var:
    """A variable, named as the user wrote it (`?x` or `x`). Each `_` is a different one."""

    name: str
    span: Span | None = span_field()


@frozen(slots=False)
class Const:
    value: Value = field(eq=encode)
    span: Span | None = span_field()


@frozen(slots=False)
class Param:
    """A value that is given with each run of the query, by this name."""

    name: str
    span: Span | None = span_field()


@frozen(slots=False)
class Call:
    """A function of the registry, by its canonical name: `add`, not `+`."""

    function: str
    args: tuple[Expr, ...]
    span: Span | None = span_field()


Expr: TypeAlias = Var | Const | Param | Call
