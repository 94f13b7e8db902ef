"""The passes, in order. Joins are ordered later, when the sizes of their inputs are known."""

from __future__ import annotations

from typing import NamedTuple

from lang.ir import Program
from lang.plan.inputs import check
from lang.plan.push import push
from lang.plan.resolve import resolve
from lang.plan.scope import Choice, Rules, Scope
from lang.plan.separate import count_branches, separate
from lang.plan.stratify import Stratum, check_strata, stratify


class Plan(NamedTuple):
    """Checked and rewritten rules, their strata (the entry's is last) and fixed rules' inputs.

    By rule, `choices` has the call for which it is one of several directions, and `notes` a
    sentence on what it is restricted to. The plan is `estimated` if it depends on sizes.
    """

    rules: Rules
    strata: list[Stratum]
    fixed: dict[str, list[str]]
    choices: dict[str, Choice]
    notes: dict[str, str]
    estimated: bool


def checked_rules(program: Program, scope: Scope) -> Rules:
    """The user's own rules, with every error that needs no data already raised."""
    rules = count_branches(check(resolve(program, scope), scope), scope)
    check_strata(rules, scope)
    return rules


def plan(program: Program, scope: Scope) -> Plan:
    rules = separate(checked_rules(program, scope), scope)
    if len(rules) == 1:  # Only the entry, which nothing can call.
        rules = push(rules, scope) if "push" in scope.enabled else rules
        return Plan(rules, stratify(rules, scope), scope.fixed, {}, {}, estimated=False)
    scope.wants_top = bool(program.order) and program.limit is not None
    rules = _rewritten(rules, scope)
    if len(rules) == 1:
        return Plan(rules, stratify(rules, scope), scope.fixed, {}, scope.notes, estimated=False)
    from lang.plan.demand import demand

    rules, strata, choices, notes = demand(rules, scope)  # Rules with inputs always need it.
    return Plan(rules, strata, scope.fixed, choices, notes, estimated=True)


def _rewritten(rules: Rules, scope: Scope) -> Rules:
    """A pass runs a second time only if another has changed the rules since."""
    from lang.plan.inline import inline
    from lang.plan.linearize import linearize
    from lang.plan.specialize import specialize

    results: dict[str, Rules] = {}
    for rewrite in (inline, push, linearize, specialize, inline, push):
        if rewrite.__name__ in scope.enabled and results.get(rewrite.__name__) != rules:
            rules = results[rewrite.__name__] = rewrite(rules, scope)
    return rules
