"""Rules, and the programs made of them."""

from __future__ import annotations

from typing import NamedTuple

from attrs import field, frozen

from eav.errors import Span
from lang.ir.atoms import Apply, Body, Stored
from lang.ir.expressions import Expr, Var, span_field

ENTRY = "?"
GROUPS = "groups of find"  # the rule that aggregates, where `find` computes with aggregates
FOUND = "rows to aggregate"  # the set of rows that an aggregate sees, in Datomic's form
AS_GIVEN = " as given"  # ends the name of the table of a predicate that has rules too


@frozen(slots=False)
class Aggregation:
    """A head column that aggregates `value`. `options` are constants, as in `collect(x, 2)`."""

    function: str
    value: Expr
    options: tuple[Expr, ...] = ()
    span: Span | None = span_field()


@frozen(slots=False)
class Rule:
    """One clause of a rule. The clauses that share a name are its alternatives.

    Aggregates see a row for each way of satisfying the body, as in CozoScript: an item listed
    twice counts twice, as does a row that two branches of an `or` admit. With `distinct`, as in
    Lisp, they see each different binding of the body's variables once, in value order.
    `inputs` are columns that every call must bind. The planner adds those that the body needs.
    The planner sets `sequence`: the variables by which an aggregate that minds the order sorts.
    It also marks as `speculative` a clause that only says which rows of another rule are wanted:
    that may derive too much, and raises no error of its own.
    """

    name: str
    head: tuple[Expr | Aggregation, ...]
    body: Body
    distinct: bool = False
    sequence: tuple[Var, ...] = ()
    speculative: bool = False
    inputs: tuple[int, ...] = ()
    span: Span | None = span_field()


@frozen(eq=False, slots=False)
class Facts:
    """A rule given as its rows: a constant expression for a list of lists.

    An `arity` of None is taken from the rows.
    """

    name: str
    arity: int | None
    rows: Expr
    span: Span | None = span_field()


@frozen(eq=False, slots=False)
class FixedCall:
    """A rule computed by an algorithm of the registry, from whole relations.

    An input without arguments has all its columns. An `arity` of None is the algorithm's own.
    """

    name: str
    arity: int | None
    algorithm: str
    inputs: tuple[Apply | Stored, ...]
    options: dict[str, Expr] = field(factory=dict)
    span: Span | None = span_field()


class SortKey(NamedTuple):
    column: int
    descending: bool = False


@frozen(eq=False, slots=False)
class Program:
    """A query: the answer is the rule named ENTRY. Its plans are cached by its identity.

    Without `headers` the columns are `_0`, `_1` and so on. The options are constant expressions.
    The entry's last `hidden` columns are there to `order` by, and are left out of the answer.
    """

    rules: tuple[Rule, ...]
    headers: tuple[str, ...] = ()
    facts: tuple[Facts, ...] = ()
    fixed: tuple[FixedCall, ...] = ()
    order: tuple[SortKey, ...] = ()
    hidden: int = field(default=0, kw_only=True)
    limit: Expr | None = None
    offset: Expr | None = None
    timeout: Expr | None = None
    span: Span | None = span_field()
