"""Groups rules into strata: each is complete before any rule negates or aggregates it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from math import inf
from typing import NamedTuple

from eav.errors import QueryError
from lang.builtins.aggregates import AGGREGATES
from lang.ir import ENTRY, Aggregation, Apply, Rule
from lang.ir.walk import aggregates, calls, leaves, remembered
from lang.plan.scope import Rules, Scope


class Stratum(NamedTuple):
    """Rules that depend on each other, or a single one. Some may be `deferred`: see `gates`."""

    names: tuple[str, ...]
    recursive: bool
    deferred: tuple[str, ...] = ()


def stratify(rules: Rules, scope: Scope, deferred: Sequence[str] = ()) -> list[Stratum]:
    """The strata that the entry needs, lowest first."""
    return _strata(_graph(rules, scope), [ENTRY], deferred)


def reached(rules: Rules, scope: Scope, roots: Iterable[str] = (ENTRY,)) -> set[str]:
    """Some rules, and all that they depend on."""
    graph = _graph(rules, scope)
    return {name for members in _components(graph, roots) for name in members}


def check_strata(rules: Rules, scope: Scope) -> None:
    """Refuses rules of which one depends on itself through a negation or an ordinary aggregate."""
    graph = _graph(rules, scope)
    for stratum in _strata(graph, graph):
        if stratum.recursive:
            _check_cycle(stratum.names, rules, graph)


def is_stratified(rules: Rules, scope: Scope) -> bool:
    try:
        check_strata(rules, scope)
    except QueryError:
        return False
    return True


def _graph(rules: Rules, scope: Scope) -> dict[str, list[str]]:
    """What each rule calls, other than the relations that come with the query."""
    fixed = scope.fixed
    graph = {
        name: [n for rule in group for n in _called(rule) if n in rules or n in fixed]
        for name, group in rules.items()
    }
    for name, inputs in fixed.items():
        graph[name] = [n for n in inputs if n in rules or n in fixed]
    return graph


@remembered
def _called(rule: Rule) -> list[str]:
    return [call.name for call in calls(rule.body)]


def _strata(
    graph: dict[str, list[str]], roots: Iterable[str], deferred: Sequence[str] = ()
) -> list[Stratum]:
    strata = []
    for members in _components(graph, roots):
        if len(members) > 1 or members[0] in graph[members[0]]:
            strata.append(Stratum(members, True, tuple(filter(members.__contains__, deferred))))
        else:
            strata.append(Stratum(members, False))
    return strata


@remembered
def is_lattice(rule: Rule) -> bool:
    """Whether all that a rule aggregates can be kept up to date as rows arrive in any order."""
    return all(AGGREGATES[t.function].lattice for t in rule.head if type(t) is Aggregation)


def _uses(name: str, rules: Rules, graph: dict[str, list[str]]) -> list[tuple[Apply, bool]]:
    """The calls of a rule, or the inputs of a fixed one, and whether each is negated."""
    if name not in rules:
        return [(Apply(used, ()), False) for used in graph[name]]
    atoms = [pair for rule in rules[name] for pair in leaves(rule.body)]
    return [(atom, negated) for atom, negated in atoms if type(atom) is Apply]


def _check_cycle(component: Sequence[str], rules: Rules, graph: dict[str, list[str]]) -> None:
    members = set(component)
    folding = {name for name in component if name in rules and aggregates(rules[name][0])}
    for name in component:
        for use, negated in _uses(name, rules, graph):
            if use.name not in members:
                continue
            if negated:
                how, hint = "negation", "a rule can negate only what does not depend on it"
            elif name not in rules:
                how, hint = "a fixed rule", "a fixed rule needs its inputs complete"
            elif name in folding and not is_lattice(rules[name][0]):
                how, hint = "an aggregate", "only aggregates such as min and max can be recursive"
            elif name in folding and use.name not in folding:
                how, hint = "an aggregate", f"`{use.name}` must aggregate too, or be written inline"
            else:
                continue
            steps = [name, *_path(graph, use.name, name)]
            shown = [f"not {step}" if i == 1 and negated else step for i, step in enumerate(steps)]
            cycle = " -> ".join(step for step in shown if "input of " not in step)
            message = f"unstratifiable: `{name}` depends on itself through {how}: {cycle}"
            raise QueryError(message, use.span, hint=hint, code="unstratifiable")


def _path(graph: Mapping[str, list[str]], start: str, goal: str) -> list[str]:
    paths = {start: [start]}
    queue = [start]
    for name in queue:
        for following in graph[name]:
            if following not in paths:
                paths[following] = [*paths[name], following]
                queue.append(following)
    return paths[goal]


def _components(graph: Mapping[str, list[str]], roots: Iterable[str]) -> list[tuple[str, ...]]:
    """Tarjan's strongly connected components, callees first, without Python recursion."""
    components: list[tuple[str, ...]] = []
    open_names: list[str] = []
    lowest: dict[str, float] = {}  # the lowest place among those that a name reaches, or infinity
    trail: list[tuple[str, int, Iterator[str]]] = [("", -1, filter(graph.__contains__, roots))]
    while True:
        name, place, following = trail[-1]
        for callee in following:
            if callee not in lowest:
                lowest[callee] = len(open_names)
                trail.append((callee, len(open_names), iter(graph[callee])))
                open_names.append(callee)
                break
        else:
            if place < 0:
                return components
            trail.pop()
            lowest[name] = min([place, *map(lowest.__getitem__, graph[name])])
            if lowest[name] == place:
                components.append(tuple(open_names[place:]))
                del open_names[place:]
                for member in components[-1]:
                    lowest[member] = inf
