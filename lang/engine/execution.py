"""Runs a plan, stratum by stratum, and applies the query's options to its entry."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

from eav.errors import Error, QueryError
from eav.values.columns import sort_unique, to_columns
from eav.values.types import brief
from lang.builtins.invocation import Invocation
from lang.builtins.registry import FixedRule
from lang.engine.answer import Answer
from lang.engine.clause import CompileOptions
from lang.engine.context import Context
from lang.engine.derivation import Derivation
from lang.engine.fixpoint import Recursion
from lang.engine.ordering import Sorting
from lang.engine.table import Table
from lang.engine.vector import words_of
from lang.ir import ENTRY, Apply, Expr, FixedCall, Program
from lang.ir.walk import aggregates, leaves
from lang.plan.pipeline import Plan

if TYPE_CHECKING:
    from lang.engine.paging import Pages


class Algorithm:
    """A fixed rule."""

    def __init__(self, call: FixedCall, rule: FixedRule, inputs: list[str], width: int) -> None:
        self.call = call
        self.rule = rule
        self.inputs = inputs
        self.width = width

    def run(self, context: Context) -> None:
        inputs = [context.tables[name].columns() for name in self.inputs]
        try:
            job = Invocation(self.call, inputs, context, context.codec, context.token)
            columns = self.rule.run(job._replace(on_columns=partial(words_of, context)))
        except Error as error:
            error.span = error.span or self.call.span
            raise
        columns = sort_unique(columns or to_columns([], self.width))
        context.tables[self.call.name] = Table.of_columns(columns)


class Executable:
    """A plan with its clauses prepared. It is cached, and shared between runs."""

    def __init__(
        self,
        program: Program,
        plan: Plan,
        options: CompileOptions,
        algorithms: dict[str, Algorithm],
    ) -> None:
        self.program = program
        self.plan = plan
        self.careful = options.careful
        self.stages: list[Derivation | Recursion | Algorithm] = [
            Recursion(stratum, plan.rules, options)
            if stratum.recursive
            else algorithms.get(stratum.names[0])
            or Derivation(plan.rules[stratum.names[0]], options)
            for stratum in plan.strata
        ]
        self._is_windowed = any((program.order, program.offset, program.limit, program.hidden))
        # If the entry can give its first rows without computing all, one of these finds them.
        self.top: Top | None = None
        self.pages: Pages | None = None
        entry = self.stages[-1] if self.stages else None
        if program.limit is not None and isinstance(entry, Derivation) and not entry.grouping:
            from lang.engine.paging import Pages
            from lang.engine.top import Top

            if program.order:
                self.top = Top(plan.rules[ENTRY], self.sorting(entry.width), options)
            else:
                self.pages = Pages(plan.rules[ENTRY], options)
        # Which rows such a plan finds first depends on the direction of its recursion.
        self.stops_recursion = bool(self.pages) and any(s.recursive for s in plan.strata)

    def run(self, context: Context) -> Answer:
        """A seek for `x == 7` tries the decimals of each known exponent, such as 7.0.

        If the query afterwards computes one of a new exponent, such as 7.00, it runs again.
        """
        codec, given = context.codec, context.tables.copy()
        try:
            if self._is_windowed:
                table, ordered = self._run_for_window(context)
            else:
                for stage in self.stages:
                    stage.run(context)
                table, ordered = context.tables[ENTRY], False
        finally:
            context.state.clear()  # Readers refer back to the context, and can be large.
        if codec.listed_exponents is None or codec.scratch_exponents <= codec.listed_exponents:
            headers = self.program.headers or [f"_{i}" for i in range(table.width)]
            return Answer(headers, table, codec, ordered)
        codec.listed_exponents, context.tables = None, given
        return self.run(context)

    def _run_for_window(self, context: Context) -> tuple[Table, bool]:
        """The rows that the query's options ask for, and whether they are in their final order."""
        program = self.program
        offset, stop = self.window(context)
        ordered = True
        if stop is not None and self.pages:
            table, ordered = self._run_for_pages(self.pages, stop, context), False
        elif stop is not None and self.top:
            for stage in self.stages[:-1]:
                stage.run(context)
            table = self.top.first(stop, context)
        else:
            for stage in self.stages:
                stage.run(context)
            table = context.tables[ENTRY]
            if ordered := bool(program.order or offset or program.limit):
                table = self.sorting(table.width).sort(table, context.codec, stop)
        if offset or program.hidden:
            table = table.part(offset, table.size).narrowed(table.width - program.hidden)
        return table, ordered

    def window(self, context: Context) -> tuple[int, int | None]:
        """The position of the first row that the query asks for, and that after its last."""
        program = self.program
        offset = 0 if program.offset is None else _whole(program.offset, "an offset", context)
        stop = None if program.limit is None else offset + _whole(program.limit, "a limit", context)
        return offset, stop

    def sorting(self, width: int) -> Sorting:
        return Sorting.of(self.program.order, width, width - self.program.hidden)

    def _run_for_pages(self, pages: Pages, stop: int, context: Context) -> Table:
        """A recursion stops once it has enough rows. Those found at each check precede the rest."""
        found = Table(pages.width)

        def has_enough() -> bool:
            nonlocal found
            found = pages.extend(found, stop, context)
            return found.size >= stop

        for stage in self.stages[:-1]:
            if isinstance(stage, Recursion) and stage is self.stoppable:
                stage.run(context, enough=has_enough)
            else:
                stage.run(context)
        return pages.extend(found, stop, context)

    @property
    def stoppable(self) -> Recursion | None:
        """The recursion that can stop once the entry has enough rows for its limit."""
        last = self.stages[-2] if self.pages and len(self.stages) > 1 else None
        return last if isinstance(last, Recursion) and self._only_grows(last) else None

    def _only_grows(self, stage: Recursion) -> bool:
        """Whether every row of the entry from a part of this stratum is also one from the whole."""
        atoms = [pair for rule in self.plan.rules[ENTRY] for pair in leaves(rule.body)]
        negated = {atom.name for atom, negated in atoms if negated and isinstance(atom, Apply)}
        return negated.isdisjoint(stage.heads) and not any(map(aggregates, stage.heads.values()))


def _whole(expr: Expr, what: str, context: Context) -> int:
    value = context.constant(expr)
    if type(value) is float and value.is_integer():
        value = int(value)
    if type(value) is not int or value < 0:
        message = f"{what} must be a whole number, 0 or more, not {brief(value)}"
        raise QueryError(message, expr.span, code="option")
    return value
