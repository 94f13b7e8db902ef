"""What a fixed rule is given to work on."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

from eav.errors import DataError
from eav.store.lexicon import Lexicon
from eav.values.columns import Columns
from eav.values.types import Value, brief
from eav.values.words import Row
from lang.ir import Expr, FixedCall
from lang.watch import Watch


class Evaluate(Protocol):
    """Evaluates expressions with the functions and parameters of the running query."""

    def constant(self, expr: Expr) -> Value:
        """The value of an expression without variables."""

    def function_of(self, expr: Expr, variables: Sequence[str]) -> Callable[[Row], Value]:
        """An expression as a function of a row of words, whose columns are these variables."""


class Permissions(NamedTuple):
    """What the queries of a connection may read from outside the database."""

    files: bool = True
    network: bool = False

    @classmethod
    def checked(cls, files: object, network: object) -> Permissions:
        """Only bools will do: the text "false" must not allow anything."""
        if not isinstance(files, bool) or not isinstance(network, bool):
            given = f"{brief(files)} and {brief(network)}"
            raise DataError(f"`files` and `network` are True or False, not {given}", code="type")
        return cls(files, network)


class Invocation(NamedTuple):
    """One use of a fixed rule. Each input is a set of rows, in no order, as columns of words."""

    call: FixedCall
    inputs: list[Columns]
    evaluate: Evaluate
    lexicon: Lexicon
    watch: Watch
    permissions: Permissions = Permissions(files=False)
