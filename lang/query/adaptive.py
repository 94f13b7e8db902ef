"""The plan of one program, which is replaced when running it shows that it was wrong.

Three things can show that. An expression fails, and may only have run ahead of its guard. The data
has grown far past what the plan was made for. Or a recursion derives many rows, and another
direction turns out to need far fewer: see `racing`.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TypeAlias

from attrs import evolve

from eav.errors import EvaluationError
from eav.system import thresholds
from lang.engine.answer import Answer
from lang.engine.context import Context
from lang.engine.execution import Executable
from lang.engine.statistics import stored_size
from lang.ir import WILDCARD, Const, Scan, Var
from lang.ir.walk import leaves
from lang.plan.access import choose_path
from lang.plan.scope import ChoiceKey, Direction
from lang.query.racing import Runner

# Plans the program for a run that has not begun: carefully or not, and with some directions.
Build: TypeAlias = Callable[[Context, bool, Mapping[ChoiceKey, Direction]], Executable]

_OUTGROWN = 8  # times the rows that a relation had


class AdaptivePlan:
    __slots__ = ("_build", "_runner", "_sizes")

    def __init__(self, build: Build, context: Context) -> None:
        self._build = build
        self._plan(context, careful=False)

    @property
    def executable(self) -> Executable:
        return self._runner.executable

    def rebuilt(self, context: Context) -> Executable:
        return self._runner.rebuilt(context)

    def _plan(self, context: Context, careful: bool) -> None:
        runner = Runner(lambda start, preferred: self._build(start, careful, preferred), context)
        plan = runner.executable.plan
        clauses = [rule for group in plan.rules.values() for rule in group if plan.estimated]
        atoms = [atom for rule in clauses for atom, _ in leaves(rule.body)]
        scans = dict.fromkeys(_for_any_parameters(a) for a in atoms if isinstance(a, Scan))
        self._runner, self._sizes = runner, [(scan, _size(scan, context)) for scan in scans]

    def run(self, context: Context) -> Answer:
        """Afterwards the context has the tables of the plan that answered."""
        runner, given = self._runner, context.tables.copy()
        if self._sizes and runner.executable.pages:  # Every page must come from the same plan.
            runner = self._renewed(context, exactly=runner.executable.stops_recursion)
        try:
            if runner.executable.plan.choices:
                answer, runner = runner.run(context)
                self._runner = runner
            else:
                answer = runner.executable.run(context)
            if context.trace:
                context.trace.executable = runner.executable
        except EvaluationError:
            if runner.executable.careful:
                raise
            context.tables, context.state = given, {}
            fast = self._runner
            self._plan(context, careful=True)
            try:
                return self.run(context)
            except EvaluationError:  # The error is real, and the next run may not have it.
                self._runner = fast
                raise
        if self._sizes:
            derived = sum([table.size for table in context.tables.values()])
            if derived > thresholds.ROWS_BEFORE_REPLANNING:
                self._renewed(context.restarted(given))
        return answer

    def _renewed(self, context: Context, exactly: bool = False) -> Runner:
        """Plans again if the data has grown far, or with `exactly` if its sizes differ at all."""
        sizes = [(_size(scan, context), before) for scan, before in self._sizes]
        if any(now != old if exactly else now > _OUTGROWN * (old + 1) for now, old in sizes):
            self._plan(context, self._runner.executable.careful)
        return self._runner


def _for_any_parameters(scan: Scan) -> Scan:
    args = tuple(arg if isinstance(arg, Const) else Var(WILDCARD) for arg in scan.args)
    return evolve(scan, args=args, at=scan.at if isinstance(scan.at, Const) else None)


def _size(scan: Scan, context: Context) -> int:
    return stored_size(scan, choose_path(scan, (), {}), context)
