"""The state of one run of a query."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from typing import Any, Protocol

from eav.datoms.source import ANY_TIME, DATOMS
from eav.datoms.stretches import STRETCHES
from eav.errors import Error, EvaluationError, QueryError, suggest
from eav.store.codec import ValueCodec
from eav.store.source import Source
from eav.store.transaction import Txn
from eav.values.time import to_time
from eav.values.types import INT_MAX, INT_MIN, Value, from_python
from eav.values.words import INLINE_MAX, INLINE_MIN, Row
from lang.builtins.registry import Function
from lang.engine.scalar import compile_scalar
from lang.engine.table import Table
from lang.ir import Call, Const, Expr, Param, Scan
from lang.limits.cancellation import CancellationToken
from lang.plan.names import function_for
from lang.plan.scope import Settings


class Observer(Protocol):
    """Follows a run: see `profile`."""

    def compiled(self, clause: Any, pipeline: Any) -> None: ...

    def observed(self, steps: Sequence[Any]) -> Sequence[Any]:
        """The steps to run in place of these."""


class Trace:
    """What a live query keeps of a run: the `Executable` that answered, and how recursions grew.

    By the final table of each recursive rule, `rounds` has the table of all the rows that were
    derived for it, and the size of that after each round.
    """

    def __init__(self) -> None:
        self.executable: Any = None
        self.rounds: dict[Table, tuple[Table, list[int]]] = {}


class Context:
    """Plans are shared between runs and threads, so all that changes is here.

    `tables` has the rules computed so far, and `state` what each part of the plan keeps.
    """

    __slots__ = (
        "chunk",
        "clock",
        "codec",
        "few",
        "functions",
        "monitor",
        "observer",
        "params",
        "state",
        "tables",
        "token",
        "trace",
        "txn",
    )

    def __init__(
        self,
        txn: Txn,
        functions: Mapping[str, Function],
        params: Mapping[str, Any],
        settings: Settings,
        token: CancellationToken,
    ) -> None:
        self.txn = txn
        self.codec = ValueCodec(txn.kv, txn.decoded)
        self.functions = functions
        self.params = params
        self.few = settings.few
        self.chunk = settings.chunk
        self.token = token
        self.tables: dict[str, Table] = {}
        self.state: dict[Any, Any] = {}
        self.clock: dict[str, Value] = {}  # what each function of the present time has given
        self.observer: Observer | None = None
        self.trace: Trace | None = None
        # Told now and then of a recursion's rules, and of its rows and rounds so far.
        self.monitor: Callable[[tuple[str, ...], int, int], None] | None = None

    def restarted(self, given: Mapping[str, Table]) -> Context:
        """A context for another run of the same query, in which words keep their meaning."""
        context = copy(self)
        context.tables, context.state = dict(given), {}
        context.monitor = context.observer = None
        return context

    def with_params(self, more: Mapping[str, Any]) -> Context:
        """A run within this one. It shares the words and tables, but nothing that has been read."""
        inner = copy(self)
        inner.params, inner.state = {**self.params, **more}, {}
        return inner

    def constant(self, expr: Expr) -> Value:
        """The value of an expression without variables, which is worked out once."""
        if type(expr) is Const:
            return expr.value
        if type(expr) is Param:
            if type(given := self.params.get(expr.name)) is str:
                return given
            if type(given) is int and INT_MIN <= given <= INT_MAX:
                return given
        known = self.state.get(id(expr))
        if known is None:
            # The expression is held, so that no other takes its id.
            known = self.state[id(expr)] = self._evaluated(expr), expr
        return known[0]

    def _evaluated(self, expr: Expr) -> Value:
        if type(expr) is Param:
            return self._param(expr)
        if type(expr) is Call and expr.function == "list":
            return list(map(self.constant, expr.args))
        if type(expr) is not Call or (function := function_for(self.functions, expr)).lazy:
            return compile_scalar(expr, {}, self.functions, fold=False)((), self)
        args = map(self.constant, expr.args)  # Compiling would cost more than this one call.
        try:
            return function.call(self, *args) if function.contextual else function.call(*args)
        except EvaluationError as error:
            error.span = error.span or expr.span
            raise

    def _param(self, param: Param) -> Value:
        given = self.given(param)
        if type(given) is list:  # A list of keys needs no conversion.
            kinds = set(map(type, given))
            are_integers = kinds == {int} and min(given) >= INT_MIN and max(given) <= INT_MAX
            if are_integers or kinds == {str}:
                return given.copy()
        try:
            return from_python(given)
        except Error as error:
            error.span = error.span or param.span
            raise

    def given(self, param: Param) -> Any:
        """A parameter as the caller passed it."""
        if param.name not in self.params:
            message, hint = (
                f"no value was given for `{param.name}`",
                suggest(param.name, self.params),
            )
            raise QueryError(message, param.span, hint=hint, code="missing_parameter")
        return self.params[param.name]

    def word(self, expr: Expr) -> int:
        return self.codec.word(self.constant(expr))

    def words(self, exprs: Sequence[Expr]) -> Row:
        """`word` for each. It is written out for integers and strings, which every seek has."""
        row: Row = ()
        for expr in exprs:
            if type(expr) is Param:
                value = self.params.get(expr.name)
            else:
                value = expr.value if type(expr) is Const else None
            if type(value) is not int or not INLINE_MIN <= value <= INLINE_MAX:
                value = self.codec.word(value if type(value) is str else self.constant(expr))
            row += (value,)
        return row

    def function_of(self, expr: Expr, variables: Sequence[str]) -> Callable[[Row], Value]:
        """An expression as a function of a row of words, whose columns are these variables."""
        scalar = compile_scalar(expr, {name: i for i, name in enumerate(variables)}, self.functions)
        return lambda row: scalar(row, self)

    def source(self, scan: Scan) -> Source:
        relation = scan.relation
        if relation is DATOMS and scan.at is None:
            if (source := self.state.get(DATOMS)) is None:
                source = self.state[DATOMS] = DATOMS.open(self.txn, None)
            return source
        try:
            at = None if scan.at is None else self.time_of(scan.at, scan)
            if relation is STRETCHES:
                return STRETCHES.open(self.txn, at, self.codec)
            return relation.open(self.txn, at)
        except Error as error:
            error.span = error.span or (scan.at and scan.at.span) or scan.span
            raise

    def own_reader(self, access: Any) -> Any:
        """The reader for an `Access`, where a subclass holds those rows in a form of its own."""
        return None

    def time_of(self, at: Expr, scan: Scan) -> int:
        """A stored relation takes a whole float as microseconds, as its validities do."""
        time = self.constant(at)
        if scan.relation is DATOMS or scan.relation is STRETCHES:
            if type(time) is str and time == "ANY":
                return ANY_TIME
        elif type(time) is float and time.is_integer():
            time = int(time)
        return to_time(time, self.txn.now)
