"""Mutations of `datoms`, whose columns are e, a and v, and `at` for a time other than now."""

from __future__ import annotations

from cozoscript.context import Context, status
from cozoscript.filling import filled, fills
from cozoscript.parse import parse_program
from cozoscript.syntax.statements import CHECKS, Mutation
from eav.datoms import bulk
from eav.errors import DataError, QueryError
from eav.relations.admission import Admission
from eav.relations.relation import Column, Relation
from eav.store.lexicon import Lexicon
from eav.values.columns import Columns, distinct, take
from eav.values.time import to_time
from eav.values.types import brief, to_python
from lang.engine.answer import Answer
from lang.result import Result

_FACT = ("e", "a", "v")
_SHAPE = Relation("datoms", tuple(map(Column, (*_FACT, "at"))), key_width=4, number=0)

# For each mutation with a precondition, the query for facts that break it.
_HELD = "?[e, a, v] := given[e, a, v], *datoms[e, a, v @ $at] :limit 1", "already holds"
_NOT_HELD = "?[e, a, v] := given[e, a, v], not *datoms[e, a, v @ $at] :limit 1", "does not hold"
_OFFENDERS = {"insert": _HELD, "ensure_not": _HELD, "delete": _NOT_HELD, "ensure": _NOT_HELD}


def mutate(context: Context, mutation: Mutation, answer: Answer, returning: bool) -> Result:
    op, txn = mutation.op, context.txn
    if op == "update" or not {spec.name for spec in mutation.columns}.issuperset(_FACT):
        hint = "write :put datoms {e, a, v} or :rm datoms {e, a, v}"
        raise QueryError("a datom is added or retracted whole", hint=hint, code="schema")
    plan = list(fills(_SHAPE, mutation, answer.headers).values())
    admission = Admission(txn, _SHAPE.name, lasting=op not in CHECKS)
    lexicon = admission.lexicon
    *facts, times = filled(context, admission, answer.sorted(), plan).columns()
    removing = op in ("rm", "delete")
    for word in distinct(times).tolist():
        some, at = take(facts, times == word), lexicon.value(word)
        if op in _OFFENDERS:
            _require(context, op, some, lexicon, txn.now if at is None else to_time(at, txn.now))
        if op not in CHECKS:
            e, a, v = some
            (bulk.retract_columns if removing else bulk.add_columns)(txn, e, a, v, at)
    if not returning:
        return status()
    kind = "requested" if removing else "inserted"
    rows = [] if op in CHECKS else zip(*map(lexicon.values, facts))
    return Result(("_kind", *_FACT), [(kind, *map(to_python, row)) for row in rows])


def _require(context: Context, op: str, facts: Columns, lexicon: Lexicon, at: int) -> None:
    text, state = _OFFENDERS[op]
    tables = {"given": dict(zip(_FACT, map(lexicon.values, facts)))}
    program = parse_program(text)
    offenders = context.evaluator.answer(context.txn, program, {"at": at}, tables, context.watch)
    for fact in offenders.result():
        raise DataError(f":{op} failed: the datom {brief(fact)} {state}", code=op)
