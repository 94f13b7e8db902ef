"""Answers programs: plans each once, runs it, and keeps what a user registered."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from functools import partial
from types import MappingProxyType
from typing import Any

from eav.errors import QueryError
from eav.store.overlay import Overlay
from eav.store.transaction import Txn
from eav.system import threads
from eav.values.types import Value, brief
from lang.builtins.functions import FUNCTIONS, REPLACEABLE
from lang.builtins.registry import Function
from lang.engine.answer import Answer
from lang.engine.clause import CompileOptions
from lang.engine.context import Context
from lang.engine.execution import Algorithm, Executable
from lang.engine.failures import FAILURES
from lang.engine.given import load_given
from lang.engine.internal import INTERNAL
from lang.engine.statistics import Statistics
from lang.engine.time_functions import TIME_FUNCTIONS
from lang.ir import Const, Expr, Program
from lang.limits import cancellation
from lang.limits.cancellation import CancellationToken
from lang.limits.permissions import Permissions
from lang.plan.pipeline import plan
from lang.plan.scope import ChoiceKey, Direction, Scope, Settings
from lang.query.adaptive import AdaptivePlan
from lang.query.fixed_rules import FixedRules
from lang.query.lookup_refs import LOOKUP_FUNCTIONS
from lang.query.python_functions import PARAMETER_FUNCTIONS, guarded
from lang.query.references import References
from lang.results.result import Result
from lang.search.hooks import SEARCH_FUNCTIONS, link_searches

Link = Callable[[Txn, Program], Program]

_NONE: Mapping[str, Any] = MappingProxyType({})
_PLANS_KEPT = 512


class Evaluator:
    """`link`, if given, adds to a program the rules that it takes from the database."""

    def __init__(
        self,
        settings: Settings | None = None,
        link: Link | None = None,
        permissions: Permissions | None = None,
    ) -> None:
        self.settings = settings or Settings()
        self.link = link
        self.connection = object()  # its copies, such as one for a cluster, keep this identity
        self.functions: dict[str, Function] = {
            **FUNCTIONS,
            **INTERNAL,
            **FAILURES,
            **TIME_FUNCTIONS,
            **SEARCH_FUNCTIONS,
            **LOOKUP_FUNCTIONS,
            **PARAMETER_FUNCTIONS,
        }
        self.fixed_rules = FixedRules(permissions or Permissions())
        self.memory_limit: float | None = None  # as a `CancellationToken` takes it
        self.pool = threads.ONE_THREAD
        self.registrations = 0  # counts the changes to its functions and fixed rules
        self._plans: dict[Hashable, AdaptivePlan] = {}
        self._references: dict[Program, References] = {}

    def register_function(
        self, name: str, function: Callable[..., Any], volatile: bool = False
    ) -> None:
        if not isinstance(name, str) or not callable(function):
            raise QueryError(
                f"expected a name and a function, not {brief(name)} and {brief(function)}"
            )
        if name in FUNCTIONS.keys() - REPLACEABLE or name.startswith("#"):
            raise QueryError(f"`{name}` is a built-in function", hint="choose another name")
        call = guarded(name, function)
        self.functions = {**self.functions, name: Function(name, call, 0, None, volatile=volatile)}
        self.forget_plans()

    def register_fixed_rule(self, name: str, arity: int, function: Callable[..., Any]) -> None:
        self.fixed_rules.register(name, arity, function)
        self.forget_plans()

    def unregister_fixed_rule(self, name: str) -> bool:
        known = self.fixed_rules.unregister(name)
        self.forget_plans()
        return known

    def forget_plans(self) -> None:
        self._plans = {}
        self.registrations += 1

    def answer(
        self,
        txn: Txn,
        program: Program,
        params: Mapping[str, Any] | None = None,
        tables: Mapping[str, Any] | None = None,
        token: CancellationToken | None = None,
    ) -> Answer:
        found = self._references.get(program)
        if found is None or found.stamp != txn.catalog.stamp:
            program, params, tables = self.resolve_references(txn, program, params, tables)
        elif found.is_needed:
            program, params, tables = found.resolve(txn, params or _NONE, tables or _NONE)
        return self.run(program, self.context(txn, program, params, tables, token))

    def resolve_references(
        self,
        txn: Txn,
        program: Program,
        params: Mapping[str, Any] | None,
        tables: Mapping[str, Any] | None,
    ) -> tuple[Program, Mapping[str, Any], Mapping[str, Any]]:
        """A call with its lookup refs and reverse attributes resolved. It comes before planning."""
        found = self._references.get(program)
        if found is None or found.stamp != txn.catalog.stamp:
            if len(self._references) >= _PLANS_KEPT:
                self._references = dict(list(self._references.items())[_PLANS_KEPT // 2 :])
            linked = self.link(txn, program) if self.link else program
            found = self._references[program] = References(txn, program, linked)
        return found.resolve(txn, params or _NONE, tables or _NONE)

    def run(self, program: Program, context: Context) -> Answer:
        """Runs a program's cached plan. Afterwards the context has the tables that it derived."""
        key = self._key(program, context)
        outer_token = cancellation.current.set(context.token)
        outer_pool = threads.current.set(self.pool)
        try:
            return (self._plans.get(key) or self._cached(program, context, key)).run(context)
        except (MemoryError, RecursionError) as cause:
            raise cancellation.exhausted(cause) from None
        finally:
            threads.current.reset(outer_pool)
            cancellation.current.reset(outer_token)

    def explain(
        self,
        txn: Txn,
        program: Program,
        params: Mapping[str, Any] | None = None,
        tables: Mapping[str, Any] | None = None,
        token: CancellationToken | None = None,
        analyze: bool = False,
    ) -> Result:
        """The plan that the next run would use. With `analyze`, it is run and measured."""
        from lang.query.explaining import analyzed, estimated

        program, params, tables = self.resolve_references(txn, program, params, tables)
        context = self.context(txn, program, params, tables, token)
        plan = self._plans.get(self._key(program, context))
        build = partial(self.prepare, program)
        if not analyze:
            executable = plan.rebuilt(context) if plan else build(context)
            return estimated(executable, self.scope(program, context, careful=False))
        return analyzed(plan or AdaptivePlan(build, context), context)

    def constant(self, expr: Expr, params: Mapping[str, Any] | None = None) -> Value:
        """The value of an expression without variables."""
        if type(expr) is Const:
            return expr.value
        nowhere = Txn(Overlay(), writable=False)
        token = cancellation.current.get()
        return Context(nowhere, self.functions, params or _NONE, self.settings, token).constant(
            expr
        )

    def context(
        self,
        txn: Txn,
        program: Program,
        params: Mapping[str, Any] | None,
        tables: Mapping[str, Any] | None,
        token: CancellationToken | None,
    ) -> Context:
        """The start of a run, with the relations that come with the query."""
        token = token or CancellationToken()
        if self.memory_limit:
            token.memory_limit = token.memory_limit or self.memory_limit
        context = Context(txn, self.functions, params or _NONE, self.settings, token)
        if program.timeout is not None:
            seconds = context.constant(program.timeout)
            if type(seconds) not in (int, float):
                message = f"a timeout is a number of seconds, not {brief(seconds)}"
                raise QueryError(message, program.timeout.span, code="option")
            context.token = CancellationToken(seconds if seconds > 0 else None, token)
        if tables or program.facts:
            load_given(program, tables or _NONE, context)
        return context

    def scope(self, program: Program, context: Context, careful: bool) -> Scope:
        given = {name: table.width or None for name, table in context.tables.items()}
        for call in program.fixed:
            if call.name in given:
                raise QueryError(f"`{call.name}` is defined twice", call.span, code="redefined")
            given[call.name] = self.fixed_rules.arity(call, context)
        return Scope(
            context.txn, self.functions, given, Statistics(context), self.settings, careful
        )

    def _key(self, program: Program, context: Context) -> Hashable:
        """All that a plan depends on. The values of parameters and the data are not part of it."""
        stamp = context.txn.catalog.stamp
        if not context.tables and not program.fixed:
            return program, stamp
        widths = tuple([(name, table.width) for name, table in context.tables.items()])
        return (
            program,
            stamp,
            widths,
            tuple([self.fixed_rules.arity(call, context) for call in program.fixed]),
        )

    def _cached(self, program: Program, context: Context, key: Hashable) -> AdaptivePlan:
        if len(self._plans) >= _PLANS_KEPT:
            self._plans = dict(list(self._plans.items())[_PLANS_KEPT // 2 :])
        plan = self._plans[key] = AdaptivePlan(partial(self.prepare, program), context)
        return plan

    def prepare(
        self,
        program: Program,
        context: Context,
        careful: bool = False,
        preferred: Mapping[ChoiceKey, Direction] | None = None,
    ) -> Executable:
        """Plans a program, for a context in which nothing has run."""
        if self.link is not None:
            program = self.link(context.txn, program)
        program = link_searches(context.txn, program)
        scope = self.scope(program, context, careful)
        scope.preferred = preferred or {}
        planned = plan(program, scope)
        algorithms = {
            call.name: Algorithm(
                call,
                self.fixed_rules.find(call),
                planned.fixed[call.name],
                self.fixed_rules.arity(call, context),
            )
            for call in program.fixed
        }
        options = CompileOptions(self.functions, self.settings, careful, {})
        return Executable(program, planned, options, algorithms)
