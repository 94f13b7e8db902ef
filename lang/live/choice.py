"""Chooses how each stratum of a plan is kept up."""

from __future__ import annotations

from lang.engine.clause import CompileOptions
from lang.engine.context import Context
from lang.engine.derivation import Derivation
from lang.engine.execution import Executable
from lang.ir import ENTRY, Apply, Rule, Var
from lang.ir.walk import aggregates
from lang.live.aggregates import AggregateUpkeep
from lang.live.first_rows import FirstRowsUpkeep
from lang.live.gates import GatedUpkeep
from lang.live.lattices import LatticeUpkeep
from lang.live.monotonicity import obstacle
from lang.live.recursions import RecursionUpkeep
from lang.live.rules import CopyUpkeep, RuleUpkeep
from lang.live.stratum import PlannedStratum, Upkeep

SHOWN = f"the rows that {ENTRY} shows"


def upkeeps_of(executable: Executable, options: CompileOptions, context: Context) -> list[Upkeep]:
    """One for each stratum. If the answer is only a part of the entry, one more may keep that."""
    plan, program = executable.plan, executable.program
    stop = executable.window(context)[1]
    upkeeps = []
    for (names, recursive, deferred), stage in zip(plan.strata, executable.stages):
        rules = [rule for name in names for rule in plan.rules.get(name, ())]
        stratum = PlannedStratum(names, rules, stage, options)
        if names[0] in plan.fixed:
            upkeep = Upkeep(stratum, context, "a fixed rule", plan.fixed[names[0]])
        elif deferred or (any(map(aggregates, rules)) and any(r.speculative for r in rules)):
            upkeep = GatedUpkeep(stratum, context, _upkeep_of)
        elif names[0] == ENTRY and executable.top and stop is not None:
            upkeep = FirstRowsUpkeep(stratum, context, executable.top.sorting, stop)
        elif CopyUpkeep.original(rules):
            upkeep = CopyUpkeep(stratum, context, "the rows of another rule")
        else:
            upkeep = _upkeep_of(stratum, recursive, context)
        upkeeps.append(upkeep)
    if executable.top or executable.pages or not (width := context.tables[ENTRY].width):
        return upkeeps
    if stop is not None:
        stratum = _of_entry(width, width, options)
        upkeeps.append(FirstRowsUpkeep(stratum, context, executable.sorting(width), stop))
    elif program.hidden and program.offset is None:
        stratum = _of_entry(width, width - program.hidden, options)
        upkeeps.append(RuleUpkeep(stratum, context, "without the columns that only order them"))
    return upkeeps


def _upkeep_of(stratum: PlannedStratum, recursive: bool, context: Context) -> Upkeep:
    if not any(map(aggregates, stratum.rules)):
        if recursive:
            return RecursionUpkeep(stratum, context, "recursion, with ranks")
        return RuleUpkeep(stratum, context, "joins")
    if not recursive:
        return AggregateUpkeep(stratum, context)
    if reason := obstacle(stratum.rules):
        return Upkeep(stratum, context, reason)
    return LatticeUpkeep(stratum, context)


def _of_entry(width: int, kept: int, options: CompileOptions) -> PlannedStratum:
    """A rule that has the first columns of the entry."""
    args = tuple(Var(f"#{column}") for column in range(width))
    rules = [Rule(SHOWN, args[:kept], (Apply(ENTRY, args),))]
    return PlannedStratum([SHOWN], rules, Derivation(rules, options), options)
