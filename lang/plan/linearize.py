"""Makes a transitive closure linear, so that it derives each pair once per edge, not per node.

    r[a, b] := e[a, b];  r[a, c] := r[a, b], r[b, c]
    r[a, b] := step[a, b];  r[a, c] := r[a, b], step[b, c];  step[a, b] := e[a, b]

Other columns may be carried along unchanged, and one may be a cost, such as the `min` of a sum.
"""

from __future__ import annotations

from attrs import evolve

from lang.ir import Aggregation, Apply, Bind, Call, Rule, Var
from lang.ir.walk import calls, head_terms
from lang.plan.scope import Rules, Scope
from lang.plan.stratify import stratify

# Under these aggregates, these associative functions can be applied to the best values alone.
EXTREMA = ("min", "max", "least", "greatest")
MONOTONE = ("add", "min", "max")


def linearize(rules: Rules, scope: Scope) -> Rules:
    if not any(_calls_itself_twice(rule) for group in rules.values() for rule in group):
        return rules
    result = dict(rules)
    for stratum in stratify(rules, scope):
        if stratum.recursive and len(stratum.names) == 1:
            result |= as_linear(rules[stratum.names[0]], scope)
    return result


def _calls_itself_twice(rule: Rule) -> bool:
    return [call.name for call in calls(rule.body)].count(rule.name) == 2


def as_linear(clauses: list[Rule], scope: Scope) -> Rules:
    """The linear form of a rule, and the rule for its steps. Nothing, if it is no closure."""
    name = clauses[0].name
    bases = [rule for rule in clauses if all(call.name != name for call in calls(rule.body))]
    mirrors = list(filter(_is_symmetry, clauses))
    others = [rule for rule in clauses if rule not in bases and rule not in mirrors]
    if not bases or len(others) != 1 or clauses[0].inputs or not (found := _halves(others[0])):
        return {}
    closing, step = others[0], scope.fresh_name(f"one step of {name}")
    linear = [evolve(call, name=step) if call is found[1] else call for call in calls(closing.body)]
    costs = [atom for atom in closing.body if not isinstance(atom, Apply)]
    steps = [evolve(base, name=step) for base in bases]
    steps += [evolve(rule, head=rule.head[::-1]) for rule in steps if mirrors]
    return {
        step: steps,
        name: [
            evolve(closing, body=(Apply(step, head_terms(closing)),)),
            evolve(closing, body=(*linear, *costs)),
        ],
    }


def _is_symmetry(rule: Rule) -> bool:
    """Whether a clause is `r[a, b] := r[b, a]`. Then every step can be taken backwards too."""
    match rule.head, rule.body:
        case (Var() as a, Var() as b), (Apply(name, args),):
            return name == rule.name and args == (b, a) and a != b
    return False


def _halves(rule: Rule) -> tuple[Apply, Apply] | None:
    """The atoms `r[a, b]` and `r[b, c]`, if the clause says just that they give `r[a, c]`."""
    own = [atom for atom in rule.body if isinstance(atom, Apply) and atom.name == rule.name]
    if len(own) != 2:
        return None
    columns = list(zip(rule.head, own[0].args, own[1].args))
    costs = [column for column in columns if isinstance(column[0], Aggregation)]
    others = [atom for atom in rule.body if not (isinstance(atom, Apply) and atom in own)]
    match costs, others:
        case [], []:
            pass
        case [(Aggregation(best, total), x, y)], [Bind(var, Call(function, args))]:
            combines = var == total and args in ((x, y), (y, x))
            if not (combines and best in EXTREMA and function in MONOTONE):
                return None
        case _:
            return None
    keys = [column for column in columns if column not in costs]
    moving = [(head, x, y) for head, x, y in keys if not head == x == y]
    terms = {term for column in columns for term in column}
    all_differ = len(terms) == len(keys) + 1 + 3 * len(costs)
    if len(moving) != 2 or not all_differ:
        return None
    if not all(isinstance(term, Var | Aggregation) for term in terms):
        return None
    (a, x1, y1), (c, x2, y2) = moving
    if (x1, y2, x2) == (a, c, y1):
        return own[0], own[1]
    return (own[1], own[0]) if (y1, x2, y2) == (a, c, x1) else None
