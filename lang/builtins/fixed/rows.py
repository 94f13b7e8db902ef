"""The rows of inputs and outputs, for fixed rules that take them one at a time."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from typing import Any, TypeVar

import numpy as np

from eav.errors import QueryError
from eav.values.columns import EMPTY, Columns, all_differ, distinct, sort_order, take, to_rows
from eav.values.types import Value, brief
from eav.values.words import Array, Row, Words
from lang.builtins.invocation import Invocation
from lang.ir import WILDCARD, Expr, Var
from lang.limits.cancellation import CancellationToken

T = TypeVar("T")

_BETWEEN_CHECKS = 1024
_WORDS_AT_ONCE = 1 << 16


def cancellable(items: Iterable[T], token: CancellationToken) -> Iterator[T]:
    """Yields the items of a long loop, and checks for cancellation now and then."""
    remaining = iter(items)
    while batch := list(islice(remaining, _BETWEEN_CHECKS)):
        token.check()
        yield from batch


def column_words(job: Invocation, values: Sequence[Any] | Array) -> Words:
    """The words of a column of Python objects, however long."""
    parts = [EMPTY]
    for at in range(0, len(values), _WORDS_AT_ONCE):
        job.token.check()
        parts.append(job.codec.words(values[at : at + _WORDS_AT_ONCE]))
    return np.concatenate(parts)


def in_value_order(job: Invocation, i: int) -> Columns:
    columns = job.inputs[i]
    keys = [job.codec.sort_keys(column) for column in columns[:1]]
    if len(columns) > 1 and not all_differ(keys):
        keys += map(job.codec.sort_keys, columns[1:])
    return take(columns, sort_order(keys))


def variables_of(job: Invocation, i: int) -> list[str]:
    """The name that the call gives each column of an input."""
    written = [arg.name for arg in job.call.inputs[i].args if type(arg) is Var]
    return written + [WILDCARD] * (len(job.inputs[i]) - len(written))


def function_over(job: Invocation, expr: Expr, *inputs: int) -> Callable[[Row], Value]:
    """An expression as a function of one row of each of these inputs, end to end."""
    return job.evaluate.function_of(expr, [name for i in inputs for name in variables_of(job, i)])


def wrong_result(job: Invocation, option: str, expected: str, value: Value) -> QueryError:
    message = f"the option `{option}` of {job.call.algorithm} must give {expected}"
    span = job.call.options[option].span
    return QueryError(f"{message}, not {brief(value)}", span, code="option")


class RowsByNode:
    """The rows of an input, in value order, by the word in their first column."""

    def __init__(self, job: Invocation, i: int) -> None:
        self._job = job
        self._atom = job.call.inputs[i]
        nodes, *others = columns = job.inputs[i]
        keys = [] if all_differ([nodes]) else map(job.codec.sort_keys, others)
        self._columns = take(columns, sort_order([nodes, *keys]))
        self.words = distinct(nodes)

    def first_rows(self, nodes: Words) -> Columns | None:
        """The first row of each node, unless one has none."""
        if not len(self.words):
            return None
        places = self._columns[0].searchsorted(nodes)
        rows = [column.take(places, mode="clip") for column in self._columns]
        return rows if (rows[0] == nodes).all() else None

    def get(self, node: int) -> list[Row]:
        nodes = self._columns[0].data
        start, stop = bisect_left(nodes, node), bisect_right(nodes, node)
        return to_rows([column[start:stop] for column in self._columns])

    def __getitem__(self, node: int) -> list[Row]:
        if not (rows := self.get(node)):
            raise QueryError(
                f"{self._job.call.algorithm} reached the node "
                f"{brief(self._job.codec.value(node))}, which `{self._atom.name}` has no row for",
                self._atom.span,
                code="input",
            )
        return rows
