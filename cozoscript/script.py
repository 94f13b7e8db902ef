"""Running a script as one transaction."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import AbstractContextManager
from typing import Any, Protocol

from cozoscript.callbacks import Callbacks
from cozoscript.context import ScriptContext
from cozoscript.control import execute
from cozoscript.parse import parse_program, parse_rules, parse_script
from cozoscript.syntax.statements import Block, QueryStatement, Script
from eav.errors import QueryError, Span, StorageError, suggest, warn
from eav.relations import ephemeral
from eav.store.transaction import Txn
from eav.values.types import brief
from lang.ir import Program
from lang.limits.cancellation import CancellationToken
from lang.query.evaluator import Evaluator
from lang.results.result import Result

__all__ = ["Host", "parse_program", "parse_query", "parse_rules", "run_script"]


class Host(Protocol):
    """A database to run scripts on. If it also has `compact()`, then `::compact` calls that."""

    @property
    def evaluator(self) -> Evaluator: ...

    def read(self) -> AbstractContextManager[Txn]: ...

    def write(self) -> AbstractContextManager[Txn]: ...


def run_script(
    host: Host,
    text: str | Script,
    params: Mapping[str, Any] | None = None,
    immutable: bool = False,
    timeout: float | None = None,
    callbacks: Callbacks | None = None,
    as_lists: bool = False,
) -> Result:
    """Runs all of a script or none of it. One that stores nothing takes no write lock.

    `as_lists` is for a result that goes straight to `response`: see `Answer.result`.
    """
    script = text if isinstance(text, Script) else parse_script(text)
    params = checked_params(script, params)
    if immutable and script.write:
        raise read_only(script.write)
    token = CancellationToken(timeout)
    with host.write() if script.write else host.read() as txn:
        if script.scratch and not script.write:
            txn = txn.branch()
        context = ScriptContext(host.evaluator, txn, params, token, callbacks or ())
        result = execute(context, script, as_lists)
        if script.write:
            ephemeral.discard(txn)
        if context.compact and getattr(host, "compact", None) is None:
            raise QueryError("::compact cannot run in a transaction or a view", code="nested")
        if context.compact and immutable:
            raise read_only(None)
    if context.effects and callbacks:
        callbacks.notify(context.effects)
    if context.compact and (compact := getattr(host, "compact", None)):
        try:
            compact()
        except StorageError as error:
            error.message += "; the rest of the script is committed" * bool(script.write)
            raise
    return result


def checked_params(script: Script, params: Mapping[str, Any] | None) -> Mapping[str, Any]:
    """The parameters. One that is missing is an error, and one that is unused gets a warning."""
    if params is None:
        params = {}
    elif type(params) is not dict and not isinstance(params, Mapping):
        raise QueryError(f"parameters are a dict by name, not {brief(params)}", code="type")
    for name in script.params:
        if name not in params:
            hint = suggest(name, map(str, params))
            message = f"the parameter ${name} was not given"
            raise QueryError(message, script.params[name], hint=hint, code="missing_parameter")
    if len(params) > len(script.params):
        _warn_of_unused(script, params)
    return params


def parse_query(text: str, params: Mapping[str, Any]) -> Program:
    """The program of a single query that is to be explained."""
    program = parse_program(text)
    _warn_of_unused(parse_script(text), params)
    return program


def require_plain_query(text: str) -> None:
    """Refuses a script that does more than give rows."""
    match parse_script(text).statements:
        case (Block((QueryStatement(Program(), None, _, None, None),)),):
            return
    hint = "a live query has no mutation, :assert, :sleep, system op or second block"
    raise QueryError("this takes a single query that only reads", hint=hint, code="read_only")


def is_plain_query(text: str) -> bool:
    """Whether a script is one query, with nothing to do but give its rows."""
    match parse_script(text).statements:
        case (Block((QueryStatement(Program()) as query,)),):
            return query.mutation is None and query.assertion is None and query.sleep is None
    return False


def _warn_of_unused(script: Script, params: Mapping[str, Any]) -> None:
    for name in params:
        if name not in script.params:
            hint = f"write ${name} to use it: without the $ it is a variable"
            warn(f"the script does not use the parameter {name}", hint=hint)


def read_only(span: Span | None) -> QueryError:
    return QueryError("this script may only read", span, code="read_only")
