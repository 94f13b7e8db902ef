"""Makes a transitive closure linear, so that it derives each pair once per edge, not per node.

r[a, b] := e[a, b];  r[a, c] := r[a, b], r[b, c]
r[a, b] := step[a, b];  r[a, c] := r[a, b], step[b, c];  step[a, b] := e[a, b]
"""

from __future__ import annotations

from attrs import evolve

from lang.ir import Apply, Rule, Var
from lang.ir.walk import calls, head_terms
from lang.plan.scope import Rules, Scope
from lang.plan.stratify import stratify


def linearize(rules: Rules, scope: Scope) -> Rules:
    result = dict(rules)
    for stratum in stratify(rules, scope):
        name = stratum.names[0]
        if not stratum.recursive or len(stratum.names) > 1:
            continue
        bases = [rule for rule in rules[name] if all(c.name != name for c in calls(rule.body))]
        if bases and len(bases) + 1 == len(rules[name]):
            [closing] = [rule for rule in rules[name] if all(rule is not base for base in bases)]
            if halves := _halves(closing):
                first, second = halves
                step = scope.fresh_name(name, "step")
                result[step] = [evolve(base, name=step) for base in bases]
                result[name] = [
                    evolve(closing, body=(Apply(step, head_terms(closing)),)),
                    evolve(closing, body=(first, Apply(step, second.args))),
                ]
    return result


def _halves(rule: Rule) -> tuple[Apply, Apply] | None:
    """The atoms `r[a, b]` and `r[b, c]`, if the clause says just that they give `r[a, c]`."""
    match rule.head, rule.body:
        case (Var() as a, Var() as c), (Apply() as one, Apply() as other):
            for first, second in ((one, other), (other, one)):
                b = first.args[-1]
                if (
                    first.name == second.name == rule.name
                    and (first.args, second.args) == ((a, b), (b, c))
                    and isinstance(b, Var)
                    and len({a, b, c}) == 3
                ):
                    return first, second
    return None
