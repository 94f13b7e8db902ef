"""A short way for the commonest write: `?[k, v] <- [[$k, $v]] :put relation {k => v}`.

One row of constants and parameters needs no plan, table or scratch ids, which are a third of what
it would cost to store it. Any other query takes the long way, as does this one if it is faulty.
"""

from __future__ import annotations

from typing import NamedTuple
from weakref import WeakKeyDictionary

from cozoscript.context import Context
from cozoscript.filling import Fill, defaults, fills
from cozoscript.syntax.statements import Mutation, Query
from eav.errors import Error
from eav.relations import catalog, changes
from eav.relations.admission import Admission
from eav.relations.batch import Batch
from eav.relations.relation import Relation
from eav.store.transaction import Transaction
from eav.values.types import from_python
from lang.ir import Call, Const, Expr, Param, Program
from lang.search.upkeep import follow


class _Put(NamedTuple):
    """What a query comes to, for as long as the catalog has this `stamp`."""

    stamp: bytes
    relation: Relation
    cells: list[Const | Param]
    plan: list[Fill]


_PREPARED: WeakKeyDictionary[Program, _Put] = WeakKeyDictionary()


def put_one_row(context: Context, query: Query) -> bool:
    """Runs the query if it is such a `:put`, and tells whether it was."""
    program, mutation, returning, assertion, sleep = query
    if mutation is None or program is None or program.rules or returning or assertion or sleep:
        return False
    txn, params = context.txn, context.params
    put = _PREPARED.get(program)
    try:
        if put is None or put.stamp != txn.catalog.stamp:
            if (put := _prepared(txn, program, mutation)) is None:
                return False
            _PREPARED[program] = put
        values = [
            c.value if isinstance(c, Const) else from_python(params[c.name]) for c in put.cells
        ]
    except (Error, KeyError):
        return False
    relation = put.relation
    if relation.name in context.observed:
        return False
    admit = Admission(txn, relation.name, lasting=True).value
    try:
        row = [
            admit(column, next(defaults(context.evaluator, column)) if at is None else values[at])
            for column, at in put.plan
        ]
        changes.put(txn, relation, Batch([tuple(row)], len(row)), follow)
    except Error as error:
        error.span = error.span or mutation.span
        raise
    return True


def _prepared(txn: Transaction, program: Program, mutation: Mutation) -> _Put | None:
    options = program.fixed or program.order or program.limit or program.offset or program.timeout
    if mutation.op != "put" or options or len(program.facts) != 1:
        return None
    row = _only_row(program.facts[0].rows)
    cells = [cell for cell in row if isinstance(cell, Const | Param)]
    if not 0 < len(program.headers) == len(row) == len(cells):
        return None
    relation = catalog.find(txn, mutation.relation)
    if relation is None or relation.triggers:
        return None
    relation.require("protected", "change")
    plan = list(fills(relation, mutation, program.headers).values())
    return _Put(txn.catalog.stamp, relation, cells, plan)


def _only_row(rows: Expr) -> tuple[Expr, ...]:
    """The cells of a single row that is written out. Anything else has none."""
    match rows:
        case Call("list", (Call("list", cells),)):
            return cells
        case Const([list(values)]):
            return tuple(map(Const, values))
    return ()
