"""Whether a recursion through an aggregate derives better values from better ones."""

from __future__ import annotations

from collections.abc import Sequence

from attrs import evolve

from lang.engine.cheapest import split_by_cost
from lang.ir import Aggregation, Apply, Atom, Bind, Call, Const, Expr, Filter, Rule, Var
from lang.ir.walk import (
    aggregates,
    calls,
    expressions,
    head_terms,
    leaves,
    map_leaves,
    mentioned,
    names,
    rename_atom,
)
from lang.live.aggregates import SELECTIVE

BY_COST = frozenset({"min_cost", "shortest"})
_FALLING = frozenset({"min", "least", "and"})
_INCREASING = frozenset({"add", "min", "max", "and", "or"})  # in each argument


def obstacle(rules: Sequence[Rule]) -> str | None:
    """Why a recursion with aggregates cannot be kept up in this way, if it cannot."""
    if not all(map(aggregates, rules)):
        return "its recursion mixes rules that aggregate with others"
    places: dict[str, int] = {}
    functions, kinds = set(), set()
    for rule in rules:
        folds = [(i, term) for i, term in enumerate(rule.head) if isinstance(term, Aggregation)]
        (places[rule.name], term), *others = folds
        functions.add("min" if term.function in BY_COST else term.function)
        kinds.add(term.function in BY_COST and term.function)
        if others or len(rule.head) == 1:
            return "it recurses through several aggregates, or through one without keys"
        if term.function not in SELECTIVE | BY_COST:
            return f"the value of `{term.function}` depends on more than its best row"
    falling = functions <= _FALLING
    is_one_way = falling or functions.isdisjoint(_FALLING)
    costs = [_of_costs(rule, places) for rule in rules] if any(kinds) else rules
    if not (
        is_one_way
        and len(kinds) == 1
        and all(rule and _is_monotone(rule, places, falling) for rule in costs)
    ):
        return "a better value may not always derive a better one"
    return None


def _of_costs(rule: Rule, places: dict[str, int]) -> Rule | None:
    """A clause through `min_cost` or `shortest`, as one that passes on only the costs.

    None if anything but the cost of a recursive call decides which rows there are, or their costs.
    """
    sources = names(
        call.args[places[call.name]] for call in calls(rule.body) if call.name in places
    )
    if not sources:
        return rule
    head = [Var(f"#head{column}") for column in range(len(rule.head))]
    terms = head_terms(rule)
    head = [term if isinstance(term, Var) else var for var, term in zip(head, terms)]
    body = rule.body + tuple(Bind(var, term) for var, term in zip(head, terms) if var != term)
    if (split := split_by_cost(rule, body, head, set())) is None:
        return None
    folded = rule.head[places[rule.name]]
    is_length = isinstance(folded, Aggregation) and folded.function == "shortest"
    costs = {name: Var(f"{name}#cost") for name in sources}

    def costed(expr: Expr) -> Expr:
        match expr:
            case Call("length", (Var(name),)) if is_length and name in costs:
                return costs[name]
            case Call("last", (Var(name),)) | Call("get", (Var(name), Const(1))) if (
                not is_length and name in costs
            ):
                return costs[name]
            case Call(_, args):
                return evolve(expr, args=tuple(map(costed, args)))
        return expr

    def with_costs(atom: Atom) -> Atom:
        match atom:
            case Bind(_, value):
                return evolve(atom, value=costed(value))
            case Filter(test):
                return evolve(atom, test=costed(test))
            case Apply(name) if name in places:
                return rename_atom(atom, costs)
        return atom

    body = map_leaves(split.costing, with_costs)
    [head[places[rule.name]]] = map(Var, split.preferences)
    if sources & (mentioned(body) | names(head)):
        return None
    return evolve(rule, head=tuple(head), body=body)


def _is_monotone(rule: Rule, places: dict[str, int], falling: bool) -> bool:
    """Whether the values of the recursive calls can only improve the head, as they improve."""
    sources = [call.args[places[call.name]] for call in calls(rule.body) if call.name in places]
    improving = names(sources)
    if not all(isinstance(source, Var) for source in sources):
        return False
    atoms = list(leaves(rule.body))
    binds = [atom for atom, _ in atoms if isinstance(atom, Bind)]
    for _ in binds:
        improving |= {bind.var.name for bind in binds if names([bind.value]) & improving}

    def is_increasing(expr: Expr) -> bool:
        if not isinstance(expr, Call) or not names([expr]) & improving:
            return True
        return expr.function in _INCREASING and all(map(is_increasing, expr.args))

    bound: list[str] = []
    for atom, negated in atoms:
        if not (used := names(expressions(atom)) & improving):
            continue
        match atom:
            case _ if negated:
                return False
            case Bind(var, value) if is_increasing(value):
                bound.append(var.name)
            case Apply(name, args) if name in places and not (
                names(arg for i, arg in enumerate(args) if i != places[name]) & improving
            ):
                bound += used
            case Filter(Call("lt" | "le" | "gt" | "ge" as test, (left, right))):
                value, limit = (left, right) if (test in ("lt", "le")) == falling else (right, left)
                if names([limit]) & improving or not is_increasing(value):
                    return False
            case _:
                return False
    terms = head_terms(rule)
    keys = names(term for i, term in enumerate(terms) if i != places[rule.name])
    is_bound_once = len(set(bound)) == len(bound)
    return is_bound_once and not keys & improving and is_increasing(terms[places[rule.name]])
