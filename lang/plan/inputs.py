"""Finds the inputs of each rule: the arguments that its body cannot bind, so that its callers must.

    older[e, min] := *age[e, a], a > min          has the input `min`
    same[a, b] := a = b                           has the input `a`, or else `b`

A set of inputs that is enough, and has none to spare, is a *mode*. A rule with several modes
becomes one rule for each. The `demand` pass then computes it for the arguments of its calls.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Container, Iterator
from itertools import chain, combinations

from eav.errors import QueryError, suggest
from lang.ir import ENTRY, Rule, Scan, Var
from lang.ir.show import HIDDEN
from lang.ir.walk import calls, expressions, head_terms, leaves, mentioned, names, variables
from lang.plan import labels
from lang.plan.check import Mode, Signature, check_clause
from lang.plan.scope import Rules, Scope
from lang.plan.stratify import reached

_MOST_CANDIDATES = 8  # columns whose subsets are all tried; beyond that, all of them are inputs

Signatures = dict[str, Signature]


def check(rules: Rules, scope: Scope) -> Rules:
    """Checks every clause. Inputs are looked for only where a rule is unsafe without them."""
    safe = {name: clauses for name, group in rules.items() if (clauses := _without_inputs(group))}
    if len(safe) == len(rules):
        return safe
    # Nothing calls the entry or the input of a fixed rule, and so nothing could bind their inputs.
    uncalled = {ENTRY, *chain.from_iterable(scope.fixed.values())}
    signatures = _infer(rules, rules.keys() - safe.keys(), uncalled)
    checked: Rules = {}
    for name, group in rules.items():
        if name in safe and not _calls_any(group, signatures.keys()):
            checked[name] = safe[name]
            continue
        for mode in signatures[name].modes if name in signatures else [Mode(name, ())]:
            checked[mode.name] = [check_clause(rule, signatures, mode) for rule in group]
    for name in signatures.keys() - reached(rules, scope, [ENTRY, *scope.fixed]):
        if (slip := signatures[name].slip) and not rules[name][0].inputs:
            raise slip
    return checked


def _without_inputs(group: list[Rule]) -> list[Rule] | None:
    """The checked clauses, if they are safe as long as no rule has inputs."""
    if any(rule.inputs for rule in group):
        return None
    try:
        return [check_clause(rule, {}) for rule in group]
    except QueryError as error:
        if error.code != "unsafe":
            raise
        return None


def _calls_any(group: list[Rule], called: Container[str]) -> bool:
    return any(call.name in called for rule in group for call in calls(rule.body))


def _infer(rules: Rules, unsettled: set[str], uncalled: set[str]) -> Signatures:
    """Starts by taking every rule to need nothing, and adds inputs until all clauses agree."""
    signatures: Signatures = {}
    while unsettled:
        for name in filter(unsettled.__contains__, rules):
            unsettled.remove(name)
            known = [m.inputs for m in signatures[name].modes] if name in signatures else [()]
            if name not in uncalled and (modes := _modes(rules[name], signatures)) != known:
                signatures[name] = _signature(rules[name], modes)
                unsettled.update(n for n, group in rules.items() if _calls_any(group, [name]))
    return signatures


def _modes(group: list[Rule], signatures: Signatures) -> list[tuple[int, ...]]:
    declared = {column for rule in group for column in rule.inputs}
    candidates = [column for column in _unscanned(group) if column not in declared]
    everything = tuple(sorted([*declared, *candidates]))
    if not _error(group, signatures, tuple(sorted(declared))):
        return [tuple(sorted(declared))]
    if error := _error(group, signatures, everything):
        raise error
    modes: list[tuple[int, ...]] = []
    for size in range(1, len(candidates)) if len(candidates) <= _MOST_CANDIDATES else ():
        for some in combinations(candidates, size):
            inputs = tuple(sorted([*declared, *some]))
            is_minimal = not any(set(mode) <= set(inputs) for mode in modes)
            if is_minimal and not _error(group, signatures, inputs):
                modes.append(inputs)
    return modes or [everything]


def _unscanned(group: list[Rule]) -> Iterator[int]:
    """The columns that could be inputs: those that some clause does not read from storage."""
    scanned = [names(a for s in rule.body if isinstance(s, Scan) for a in s.args) for rule in group]
    for column, terms in enumerate(zip(*(rule.head for rule in group))):
        if any(isinstance(t, Var) and t.name not in read for t, read in zip(terms, scanned)):
            yield column


def _error(group: list[Rule], signatures: Signatures, inputs: tuple[int, ...]) -> QueryError | None:
    try:
        for rule in group:
            check_clause(rule, signatures, Mode(rule.name, inputs))
    except QueryError as error:
        if error.code != "unsafe":
            raise
        return error
    return None


def _signature(group: list[Rule], modes: list[tuple[int, ...]]) -> Signature:
    name = group[0].name
    columns = [labels.column_names(group, [column]) for column in range(len(group[0].head))]
    named = [
        Mode(labels.with_inputs(name, labels.column_names(group, inputs)), inputs)
        for inputs in modes
    ]
    is_slip = len(modes) == 1 and any(_looks_mistyped(group, column) for column in modes[0])
    slip = _error(group, {}, ()) if is_slip else None
    return Signature(named if len(modes) > 1 else [Mode(name, modes[0])], columns, slip)


def _looks_mistyped(group: list[Rule], column: int) -> bool:
    """Whether no body uses an argument, or one that ignores it has a variable to spare."""
    ignoring = [rule for rule in group if names([head_terms(rule)[column]]) - mentioned(rule.body)]
    return len(ignoring) == len(group) or any(_has_spare_variable(r, column) for r in ignoring)


def _has_spare_variable(rule: Rule, column: int) -> bool:
    """Whether a variable of the body alone occurs just once, or has nearly the argument's name."""
    exprs = [expr for atom, _ in leaves(rule.body) for expr in expressions(atom)]
    uses = Counter(var.name for expr in exprs for var in variables(expr))
    local = [name for name in uses.keys() - names(head_terms(rule)) if not name.startswith(HIDDEN)]
    [argument] = names([head_terms(rule)[column]])
    return any(uses[name] == 1 for name in local) or suggest(argument, local) is not None
