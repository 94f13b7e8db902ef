"""Atoms: the conditions in the body of a rule."""

from __future__ import annotations

from typing import TypeAlias

from attrs import field, frozen

from eav.errors import Span
from eav.store.source import Readable
from lang.ir.expressions import Expr, Var, span_field


@frozen(slots=False)
class Apply:
    """The rows of a rule, or of a table given with the query.

    With `open`, a name that is neither may be a stored relation, or a function used as a filter.
    The planner sets `inputs`: the columns whose arguments must be bound before the call.
    """

    name: str
    args: tuple[Expr, ...]
    open: bool = False
    inputs: tuple[int, ...] = ()
    span: Span | None = span_field()


@frozen(slots=False)
class Stored:
    """The rows of a stored relation, or of `datoms` (e, a, v), perhaps as they were `at` a time.

    The arguments go by position, unless `columns` names the column of each.
    """

    name: str
    args: tuple[Expr, ...]
    columns: tuple[str, ...] | None = None
    at: Expr | None = None
    span: Span | None = span_field()


@frozen(slots=False)
class Filter:
    """Holds where an expression is true. Any value but a bool is an error."""

    test: Expr
    span: Span | None = span_field()


@frozen(slots=False)
class Unify:
    """Binds a variable, on either side, that nothing else binds. Else it is the filter `==`."""

    left: Expr
    right: Expr
    span: Span | None = span_field()


@frozen(slots=False)
class Member:
    """Holds once for each item of a list that is the same value as `item`, which it may bind.

    The planner asks for the item's `position` where an aggregate depends on the order.
    """

    item: Expr
    items: Expr
    position: Var | None = None
    span: Span | None = span_field()


@frozen(slots=False)
class Not:
    """Holds where its body cannot. Variables that nothing outside binds are local to it.

    The planner sets `inputs`: the other variables.
    """

    body: Body
    inputs: tuple[Var, ...] = ()
    span: Span | None = span_field()


@frozen(slots=False)
class Or:
    """Holds once for each branch that does.

    The planner sets `inputs`, which must be bound first, and `outputs`, which every branch binds.
    An `or-join` lists its `shared` variables: an aggregate counts only those.
    """

    branches: tuple[Body, ...]
    inputs: tuple[Var, ...] = ()
    outputs: tuple[Var, ...] = ()
    shared: tuple[Var, ...] | None = field(default=None, kw_only=True)
    span: Span | None = span_field()


@frozen(slots=False)
class Scan:
    """What the passes make of `Stored`: a variable or constant for each column of the relation."""

    relation: Readable = field(eq=lambda relation: relation.name)
    args: tuple[Expr, ...]
    at: Expr | None = None
    span: Span | None = span_field()


@frozen(slots=False)
class Bind:
    """What the passes make of a `Unify` that binds: the variable is this very value."""

    var: Var
    value: Expr
    span: Span | None = span_field()


Atom: TypeAlias = Apply | Stored | Filter | Unify | Member | Not | Or | Scan | Bind
Body: TypeAlias = tuple[Atom, ...]
