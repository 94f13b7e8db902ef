"""The fixed rules that are not graph algorithms: Constant and ReorderSort."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from eav.errors import QueryError
from eav.values.columns import Columns, firsts, sort_order, take, to_rows
from eav.values.types import Value
from eav.values.words import Words
from lang.builtins.fixed.rows import (
    cancellable,
    column_words,
    function_over,
    in_value_order,
    variables_of,
)
from lang.builtins.fixed.signature import Input, Option, fixed_rule, flag, whole
from lang.builtins.invocation import Invocation
from lang.ir import Call, Const, Expr, FixedCall, Var


def _are_rows(data: Value) -> bool:
    return type(data) is list and all(
        type(row) is list and 0 < len(row) == len(data[0]) for row in data
    )


def _width_of_data(call: FixedCall, options: Mapping[str, Any]) -> int:
    width = len(options["data"][0]) if options["data"] else call.arity
    if width is None:
        raise QueryError("without rows, the head must name the columns", call.span, code="arity")
    return width


@fixed_rule("Constant", _width_of_data, data=Option("a list of rows of one length", _are_rows))
def _constant(job: Invocation, data: list[list[Value]]) -> Columns:
    return [job.codec.words(column) for column in zip(*data)]


def _items(expr: Expr) -> list[Expr] | None:
    """The expressions of a list that is written out."""
    if type(expr) is Const and type(expr.value) is list:
        return [Const(item) for item in expr.value]
    return list(expr.args) if type(expr) is Call and expr.function in ("list", "vector") else None


def _width_of_out(call: FixedCall, options: Mapping[str, Any]) -> int:
    if (out := _items(options["out"])) is None:
        message = (
            f"the option `out` of {call.algorithm} must be a list of expressions, as in [a, b]"
        )
        raise QueryError(message, options["out"].span or call.span, code="option")
    return 1 + len(out)


@fixed_rule(
    "ReorderSort",
    _width_of_out,
    Input("rows", ("column",)),
    out=Option("a list of expressions"),
    sort_by=Option("a list of expressions", default=Const([])),
    descending=flag(),
    break_ties=flag(),
    skip=whole(0, 0),
    take=whole(0, 0),
)
def _reorder_sort(
    job: Invocation, out: Expr, sort_by: Expr, descending: bool, break_ties: bool, **page: int
) -> Columns:
    columns = in_value_order(job, 0)
    by = [_column(job, key, columns) for key in _items(sort_by) or [sort_by]]
    keys = [~key if descending else key for key in map(job.codec.sort_keys, by)]
    order = sort_order(keys)
    ranks = np.arange(1, len(order) + 1)
    if not break_ties:
        ranks = np.maximum.accumulate(ranks * firsts(take(keys, order)))
    kept = slice(page["skip"], page["skip"] + page["take"] if page["take"] else None)
    columns = take(columns, order[kept])
    return [ranks[kept], *(_column(job, expr, columns) for expr in _items(out) or ())]


def _column(job: Invocation, expr: Expr, columns: Columns) -> Words:
    """An expression's value for each row."""
    variables = variables_of(job, 0)[: len(columns)]
    if type(expr) is Var and expr.name in variables:
        return columns[variables.index(expr.name)]
    if type(expr) is Const:
        return np.full(len(columns[0]), job.codec.word(expr.value))
    evaluate = function_over(job, expr, 0)
    if (words := job.on_columns(expr, variables, columns)) is not None:
        return words
    return column_words(job, [evaluate(row) for row in cancellable(to_rows(columns), job.token)])


FIXED_RULES = [_constant, _reorder_sort]
