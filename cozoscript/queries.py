"""Running one query: its program, then its assertion, its mutation and the triggers on that."""

from __future__ import annotations

import time
from collections.abc import Mapping
from typing import Any

from cozoscript.context import Effect, Outcome, ScriptContext, status
from cozoscript.direct_writes import write_directly
from cozoscript.filling import declared
from cozoscript.parse import parse_trigger
from cozoscript.syntax.statements import DEFINITIONS, Block, Mutation, QueryStatement
from eav.errors import DataError, Error, QueryError, Span
from eav.relations import catalog, definitions
from eav.relations.relation import Relation
from eav.values.types import brief, to_python
from lang.engine.answer import Answer
from lang.ir import Expr
from lang.results.result import Result

_NO_TABLES: Mapping[str, Any] = {}
_KINDS = {"put": ("inserted", "replaced"), "rm": ("requested", "deleted")}
_SLEEP_SLICE = 0.02


def run_query(
    context: ScriptContext, query: QueryStatement, tables: Mapping[str, Any] | None = None
) -> Outcome:
    """Only a trigger's query has `tables`. It sets off no triggers itself."""
    program, mutation = query.program, query.mutation
    if mutation is not None and tables is None and write_directly(context, query):
        return status()
    outcome: Outcome
    answer = None
    if program is not None:
        outcome = answer = context.evaluator.answer(
            context.txn, program, context.params, tables or _NO_TABLES, context.token
        )
        if query.assertion is not None:
            _check_assertion(query.assertion, answer, program.span)
            outcome = Result(answer.headers, [])
    if mutation is not None:
        try:
            outcome = _apply(context, mutation, answer, query.returning, triggering=tables is None)
        except Error as error:
            error.span = error.span or mutation.span
            raise
    if query.sleep is not None:
        _sleep(context, query.sleep)
    return outcome


def _check_assertion(assertion: str, answer: Answer, span: Span | None) -> None:
    if assertion == "some" and not len(answer):
        raise DataError(":assert some failed: there are no rows", span, code="assert")
    if assertion == "none" and len(answer):
        row = brief(list(answer.result()._first(1)[0]))
        raise DataError(f":assert none failed: there is the row {row}", span, code="assert")


def _apply(
    context: ScriptContext,
    mutation: Mutation,
    answer: Answer | None,
    returning: bool,
    triggering: bool,
) -> Result:
    if mutation.op in DEFINITIONS:
        relation = _define(context, mutation, triggering)
    elif mutation.relation == definitions.RESERVED and answer is not None:
        from cozoscript import datoms

        return datoms.mutate(context, mutation, answer, returning)
    else:
        relation = catalog.get(context.txn, mutation.relation)
    triggering = triggering and bool(relation.triggers)
    observed = relation.name in context.observed
    effect = None
    if answer is not None:
        from cozoscript.mutations import mutate

        effect = mutate(context, mutation, relation, answer, returning or triggering or observed)
    if effect is not None and observed:
        context.effects.append(effect)
    if effect is not None and triggering:
        _run_triggers(context, relation, effect.event, _trigger_tables(relation, effect))
    return _returned(relation, effect) if returning else status()


def _define(context: ScriptContext, mutation: Mutation, triggering: bool) -> Relation:
    name, columns = mutation.relation, [declared(spec, context.params) for spec in mutation.columns]
    if mutation.op == "create":
        return definitions.create(context.txn, name, columns, mutation.key_width)
    if triggering and (old := catalog.find(context.txn, name)) is not None:
        _run_triggers(context, old, "replace", _NO_TABLES)
    return definitions.replace(context.txn, name, columns, mutation.key_width)


def _run_triggers(
    context: ScriptContext, relation: Relation, event: str, tables: Mapping[str, Any]
) -> None:
    for trigger in relation.triggers:
        if trigger.event == event:
            [block] = parse_trigger(trigger.text).statements
            assert isinstance(block, Block)
            for query in block.steps:
                assert isinstance(query, QueryStatement)
                run_query(context, query, tables)


def _trigger_tables(relation: Relation, effect: Effect) -> dict[str, Any]:
    """As columns, so that a table without rows still has its width."""
    names = relation.column_names
    new, old = zip(*effect.new), zip(*effect.old) if effect.old else [()] * len(names)
    return {"_new": dict(zip(names, map(list, new))), "_old": dict(zip(names, map(list, old)))}


def _returned(relation: Relation, effect: Effect | None) -> Result:
    rows: list[tuple[Any, ...]] = []
    if effect is not None:
        for kind, some in zip(_KINDS[effect.event], (effect.new, effect.old)):
            padding = [None] * (len(relation.columns) - len(some[0])) if some else []
            rows += [(kind, *map(to_python, row), *padding) for row in some]
    return Result(("_kind", *relation.column_names), rows)


def _sleep(context: ScriptContext, duration: Expr) -> None:
    seconds = context.evaluator.constant(duration, context.params)
    if type(seconds) not in (int, float) or not seconds > 0:
        message = f":sleep takes a positive number of seconds, not {brief(seconds)}"
        raise QueryError(message, duration.span, code="option")
    deadline = time.monotonic() + seconds
    while (left := deadline - time.monotonic()) > 0:
        context.token.check()
        time.sleep(min(left, _SLEEP_SLICE))
