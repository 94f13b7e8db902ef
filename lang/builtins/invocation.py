"""What a fixed rule is given to work on."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

from eav.store.codec import ValueCodec
from eav.values.columns import Columns
from eav.values.types import Value
from eav.values.words import Row, Words
from lang.ir import Expr, FixedCall
from lang.limits.cancellation import CancellationToken
from lang.limits.permissions import Permissions


class Evaluate(Protocol):
    """Evaluates expressions with the functions and parameters of the running query."""

    def constant(self, expr: Expr) -> Value:
        """The value of an expression without variables."""

    def function_of(self, expr: Expr, variables: Sequence[str]) -> Callable[[Row], Value]:
        """An expression as a function of a row of words, whose columns are these variables."""


class Invocation(NamedTuple):
    """One use of a fixed rule. Each input is a set of rows, in no order, as columns of words."""

    call: FixedCall
    inputs: list[Columns]
    evaluate: Evaluate
    codec: ValueCodec
    token: CancellationToken
    permissions: Permissions = Permissions(files=False)
    # An expression on columns with these variables: its words, if kernels can compute them.
    on_columns: Callable[[Expr, Sequence[str], Columns], Words | None] = lambda *_: None
