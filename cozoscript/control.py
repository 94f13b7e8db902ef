"""Control flow: running blocks and directives in order."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache
from time import time

from cozoscript import running
from cozoscript.context import Outcome, ScriptContext, status
from cozoscript.parse import too_deep
from cozoscript.queries import run_query
from cozoscript.syntax.statements import Block, Directive, QueryStatement, Script, Statement
from cozoscript.system import run_op, shape_of
from eav.errors import Error, StorageError
from eav.relations import changes, definitions
from eav.relations.batch import Batch
from eav.relations.coercion import Coercion
from eav.relations.relation import Column
from lang.engine.answer import Answer
from lang.ir import ENTRY, Const, Program, Rule, Stored, Var
from lang.limits.cancellation import current, exhausted
from lang.results.result import Result


class Chain(Result):
    """The first of several relations that `%return` gave, and the `rest` of them."""

    __slots__ = ("rest",)

    def __init__(self, first: Result, *rest: Result) -> None:
        super().__init__(first.headers, first.rows)
        self.rest = rest


class _Jump(Exception):
    """Unwinds to the loop that a `%break` or `%continue` means."""

    def __init__(self, directive: Directive) -> None:
        self.directive = directive


class _Return(Exception):
    def __init__(self, results: list[Result]) -> None:
        self.results = results


def execute(context: ScriptContext, script: Script, as_lists: bool = False) -> Result:
    """The result of a script's last statement, or of a `%return`. `::running` sees it meanwhile."""
    token, number = context.token, next(running.ids)
    running.scripts[number] = context.evaluator, token, time()
    outer = current.set(token)  # so that building an index can be stopped
    try:
        outcome = _run_sequence(context, script.statements)
        return outcome.result(as_lists) if isinstance(outcome, Answer) else outcome
    except _Return as returned:
        results = returned.results or [_nothing()]
        return results[0] if len(results) == 1 else Chain(*results)
    except RecursionError:
        raise too_deep() from None
    except MemoryError as cause:
        raise exhausted(cause) from None
    finally:
        current.reset(outer)
        del running.scripts[number]


def _run_sequence(context: ScriptContext, statements: Sequence[Statement]) -> Outcome:
    outcome = None
    for statement in statements:
        if isinstance(statement, Block):
            outcome = _block(context, statement)
            continue
        try:
            outcome = _DIRECTIVES[statement.word](context, statement)
        except Error as error:
            error.span = error.span or statement.span
            raise
    return _nothing() if outcome is None else outcome


def _block(context: ScriptContext, block: Block) -> Outcome:
    for step in block.steps:
        context.token.check()
        outcome = (
            run_query(context, step) if isinstance(step, QueryStatement) else run_op(context, step)
        )
    if block.alias is not None:
        _store_ephemeral(context, block.alias, outcome)
    return outcome


def _store_ephemeral(context: ScriptContext, name: str, outcome: Outcome) -> None:
    """Makes an outcome an ephemeral relation, in which `count(x)` is the column `count_x`."""
    txn = context.txn
    columns = [Column(header.replace("(", "_").replace(")", "")) for header in outcome.headers]
    relation = definitions.replace(txn, name, columns, len(columns))
    coercion = Coercion(txn, name, lasting=True)
    if isinstance(outcome, Result):
        words = [coercion.values(c, [row[i] for row in outcome]) for i, c in enumerate(columns)]
    else:
        words = [coercion.words(*pair, outcome.codec) for pair in zip(columns, outcome.columns())]
    changes.put(txn, relation, Batch.of_columns(words).last_per_key(len(columns)))


def _operand(context: ScriptContext, operand: Block | str, most: int | None = None) -> Outcome:
    if isinstance(operand, Block):
        return _block(context, operand)
    return read_relation(context, operand, most)


def read_relation(context: ScriptContext, name: str, most: int | None = None) -> Answer:
    """The rows of a relation or an index: all, or the first few."""
    headers = tuple(column.name for column in shape_of(context, name)[0])
    return context.evaluator.answer(
        context.txn, _scan_program(name, headers, most), {}, {}, context.token
    )


@lru_cache(maxsize=64)
def _scan_program(relation: str, headers: tuple[str, ...], most: int | None) -> Program:
    row = tuple(Var(f"column{i}") for i in range(len(headers)))
    limit = None if most is None else Const(most)
    return Program((Rule(ENTRY, row, (Stored(relation, row),)),), headers, limit=limit)


def _if(context: ScriptContext, directive: Directive) -> Outcome:
    has_rows = len(_operand(context, directive.operands[0], most=1)) > 0
    holds = has_rows == (directive.word == "if")
    return _run_sequence(context, directive.body if holds else directive.otherwise)


def _loop(context: ScriptContext, loop: Directive) -> None:
    while True:
        context.token.check()
        try:
            _run_sequence(context, loop.body)
        except _Jump as jump:
            if jump.directive.operands not in ((), loop.operands):
                raise
            if jump.directive.word == "break":
                return


def _jump(context: ScriptContext, directive: Directive) -> None:
    raise _Jump(directive)


def _return(context: ScriptContext, directive: Directive) -> None:
    raise _Return([_decoded(_operand(context, operand)) for operand in directive.operands])


def _debug(context: ScriptContext, directive: Directive) -> None:
    from lang.results.display import boxed

    [operand] = directive.operands
    title = f"{operand}:\n" if isinstance(operand, str) else ""
    print(title + boxed(_decoded(_operand(context, operand))))


def _swap(context: ScriptContext, directive: Directive) -> None:
    definitions.swap(context.txn, *map(str, directive.operands))


def _ignore_error(context: ScriptContext, directive: Directive) -> Outcome:
    try:
        with context.savepoint():
            return _operand(context, directive.operands[0])
    except StorageError:
        raise
    except Error:
        context.token.check()  # The script's own timeout, or a kill, is not the block's error.
        return status("FAILED")


def _decoded(outcome: Outcome) -> Result:
    return outcome if isinstance(outcome, Result) else outcome.result()


def _nothing() -> Result:
    return Result((), [])


_DIRECTIVES: dict[str, Callable[[ScriptContext, Directive], Outcome | None]] = {
    "if": _if,
    "if_not": _if,
    "loop": _loop,
    "break": _jump,
    "continue": _jump,
    "return": _return,
    "debug": _debug,
    "swap": _swap,
    "ignore_error": _ignore_error,
}
