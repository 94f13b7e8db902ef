"""Tries other directions for a recursion that has derived many rows, and keeps one that wins.

Each time the work on a recursive call has grown fourfold, the query is started afresh for each
other direction, with a quarter of that work as its budget. One that gets past the call within its
budget runs to the end, gives the answer, and is used from then on. A plan that was right pays a
fraction of its own work for this, and only for sizes that it has not reached before.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping
from math import inf

from eav.errors import EvaluationError
from eav.system import thresholds
from lang.engine.answer import Answer
from lang.engine.context import Context
from lang.engine.execution import Executable
from lang.engine.table import Table
from lang.plan.scope import Choice, ChoiceKey, Direction

_GROWTH = 4
_MOST_RIVALS = 3
_ROUND_IN_ROWS = 30  # a round of a recursion costs at least as much as deriving this many rows

Preferred = Mapping[ChoiceKey, Direction]


class Runner:
    """A plan with the `preferred` directions, and what is known of its rivals."""

    def __init__(
        self,
        build: Callable[[Context, Preferred], Executable],
        context: Context,
        preferred: Preferred | None = None,
        relatives: dict[frozenset[object], Runner] | None = None,
    ) -> None:
        self._build = build
        self._preferred = preferred or {}
        self._relatives = {frozenset(): self} if relatives is None else relatives
        self.executable = build(context, self._preferred)
        self.raced: dict[ChoiceKey, float] = {}  # the work at which the rivals were last tried
        self.needed: dict[ChoiceKey, int] = {}  # the work that the latest run took
        self.spent: Counter[ChoiceKey] = Counter()  # and all runs together

    def rebuilt(self, context: Context) -> Executable:
        """The same plan, of which no clause has been compiled yet."""
        return self._build(context, self._preferred)

    def rival(self, key: ChoiceKey, direction: Direction, context: Context) -> Runner:
        preferred = {**self._preferred, key: direction}
        identity = frozenset[object](preferred.items())
        if identity not in self._relatives:
            self._relatives[identity] = Runner(self._build, context, preferred, self._relatives)
        return self._relatives[identity]

    def run(
        self, context: Context, on_trial: ChoiceKey | None = None, budget: float = inf
    ) -> tuple[Answer, Runner]:
        """The answer, and the runner that gave it."""
        if not self.executable.plan.choices or self.executable.pages:
            return self.executable.run(context), self
        race = _Race(self, context, on_trial, budget)
        context.monitor = race.check
        try:
            answer = self.executable.run(context)
        except _Overtaken as overtaken:
            context.tables = overtaken.tables
            return overtaken.answer, overtaken.winner
        finally:
            context.monitor = None
        self.needed = race.work
        self.spent.update(race.work)
        return answer, self


class _OverBudget(Exception):
    pass


class _Overtaken(Exception):
    def __init__(self, answer: Answer, winner: Runner, tables: dict[str, Table]) -> None:
        self.answer, self.winner, self.tables = answer, winner, tables


class _Race:
    """Follows one run. A run that is on trial has a budget, until it has got past that call."""

    def __init__(
        self, runner: Runner, context: Context, on_trial: ChoiceKey | None, budget: float
    ) -> None:
        self.runner = runner
        self.context = context
        self.given = dict(context.tables)
        self.budget = budget
        self.rounds: dict[tuple[str, ...], int] = {}
        self.work: dict[ChoiceKey, int] = {}
        plan = runner.executable.plan
        self.choices = plan.choices
        self.budgeted: set[str] = set()
        if on_trial is not None:
            names = [name for stratum in plan.strata for name in stratum.names]
            tried = [i for i, name in enumerate(names) if self._key_of(name) == on_trial]
            self.budgeted = set(names[: max(tried, default=len(names)) + 1])

    def _key_of(self, name: str) -> ChoiceKey | None:
        return self.choices[name].key if name in self.choices else None

    def check(self, names: tuple[str, ...], rows: int, rounds: int) -> None:
        """Called by a recursion, with what it has done so far."""
        self.rounds[names] = rounds
        if names[0] in self.budgeted:
            if self._all_work() > self.budget:
                raise _OverBudget
            return
        work = rows + _ROUND_IN_ROWS * rounds
        if work < thresholds.LEAST_WORK_TO_RACE:
            return
        for choice in dict.fromkeys(self.choices[name] for name in names if name in self.choices):
            self.work[choice.key] = work
            if self.runner.spent[choice.key] + work < thresholds.WORK_BEFORE_RACING:
                continue
            raced, needed = (d.get(choice.key, 0) for d in (self.runner.raced, self.runner.needed))
            is_last_chance = work >= needed > 1.5 * raced
            if (work >= _GROWTH * raced or is_last_chance) and 2 * work >= self._all_work():
                self.runner.raced[choice.key] = work
                self._try_rivals(choice, work)

    def _all_work(self) -> float:
        derived = sum(t.size for name, t in self.context.tables.items() if name not in self.given)
        return derived + _ROUND_IN_ROWS * sum(self.rounds.values())

    def _try_rivals(self, choice: Choice, work: float) -> None:
        budget = self._all_work() / _GROWTH
        hopeful = [other for other in choice.others if other.columns or choice.base_rows < budget]
        for direction in hopeful[:_MOST_RIVALS]:
            context = self.context.restarted(self.given)
            rival = self.runner.rival(choice.key, direction, context)
            if rival.executable.plan.strata == self.runner.executable.plan.strata:
                continue  # That direction came to nothing, and the rule is computed whole again.
            try:
                answer, winner = rival.run(context, choice.key, budget)
            except (_OverBudget, EvaluationError):
                continue
            winner.raced[choice.key] = work / _GROWTH
            raise _Overtaken(answer, winner, context.tables)
