"""Magic sets: a rule called with some arguments bound is computed for those arguments alone.

    r[a, b] := e[a, b];  r[a, c] := r[a, b], e[b, c];  ?[y] := start[x], r[x, y]

    wanted[x] := start[x];  ?[y] := start[x], r1[x, y]
    r1[a, b] := wanted[a], e[a, b];  r1[a, c] := wanted[a], r1[a, b], e[b, c]

Each call gets a copy of its own, so that what one call wants never waits for another's answer.
Inside a recursion it has to wait, and under a negation or an aggregate that needs `gates`.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable
from typing import NamedTuple

from attrs import evolve

from eav.errors import QueryError
from eav.system import thresholds
from lang.ir import (
    ENTRY,
    Aggregation,
    Apply,
    Atom,
    Bind,
    Body,
    Call,
    Expr,
    Filter,
    Not,
    Or,
    Rule,
    Var,
)
from lang.ir.show import show
from lang.ir.walk import (
    aggregates,
    bound_by,
    calls,
    head_terms,
    mentions,
    names,
)
from lang.plan import labels
from lang.plan.directions import Candidate, Directions
from lang.plan.factor import factor
from lang.plan.forecast import Forecast
from lang.plan.gates import Gates, with_negations_extracted
from lang.plan.generate import GENERATING
from lang.plan.inline import inline_rules
from lang.plan.origins import is_computed
from lang.plan.push import push
from lang.plan.scope import Choice, Direction, Rules, Scope, has_volatile
from lang.plan.sites import CallSite
from lang.plan.stratify import Stratum, is_stratified, stratify

_MOST_COPIES = 8  # of one rule; further calls share one


class _Copy(NamedTuple):
    """The rule `name`, which has the rows of `origin` for the values in the table `wanted`.

    The copies of a `family` serve one call and its recursive calls. `root` is the rule that is
    computed whole for whose sake they are there.
    """

    name: str
    wanted: str
    origin: str
    option: Candidate
    family: str
    root: str
    seeds: float


class Demanded(NamedTuple):
    """The rewritten rules and their strata, with `choices` and `notes` as a `Plan` has them."""

    rules: Rules
    strata: list[Stratum]
    choices: dict[str, Choice]
    notes: dict[str, str]


def demand(rules: Rules, scope: Scope) -> Demanded:
    strata = stratify(rules, scope)
    if len(strata) < 2:
        return Demanded(rules, strata, {}, scope.notes)
    rewriter = _rewritten(rules, strata, scope, gated=False)
    result = rewriter.result
    if rewriter.copies and not is_stratified(result, scope):
        rules = with_negations_extracted(rules, scope)
        rewriter = _rewritten(rules, stratify(rules, scope), scope, gated=True)
        result = rewriter.result
    elif constant := {
        copy.wanted
        for copy in rewriter.copies.values()
        if [rule.body for rule in result[copy.wanted]] == [()]
    }:
        result = push(inline_rules(result, scope, constant), scope)
    strata = stratify(result, scope, rewriter.gates.in_order())
    return Demanded(result, strata, rewriter.choices, rewriter.scope.notes)


def _rewritten(rules: Rules, strata: list[Stratum], scope: Scope, gated: bool) -> _DemandRewriter:
    """A rule that turns out to be needed whole serves every call, so its copies must go again."""
    forecast, whole = Forecast(rules, scope, on_demand=True), {ENTRY}
    offered: dict[str, Choice] = {}
    while True:
        rewriter = _DemandRewriter(
            rules, strata, scope.tentative(), forecast, whole, offered, gated
        )
        rewriter.rewrite()
        if not any(copy.origin in whole for copy in rewriter.copies.values()):
            return rewriter


class _DemandRewriter:
    """One attempt. It adds to the rules that are needed `whole`, and to the choices `offered`.

    Those are by family, or by rule if that is computed whole.
    """

    def __init__(
        self,
        rules: Rules,
        strata: list[Stratum],
        scope: Scope,
        forecast: Forecast,
        whole: set[str],
        offered: dict[str, Choice],
        gated: bool,
    ) -> None:
        self.rules = rules
        self.scope = scope
        self.forecast = forecast
        self.whole = whole
        self.offered = offered
        self.gated = gated
        self.cycles = {name: s.names for s in strata if s.recursive for name in s.names}
        self.directions = Directions(rules, scope, forecast)
        self.specialized = set(scope.notes)
        self.result: Rules = {}
        self.choices: dict[str, Choice] = {}  # by rule of the result
        self.gates = Gates(self.result, strata, scope)
        self.copies: dict[Hashable, _Copy] = {}
        self.counts: Counter[Hashable] = Counter()
        self.waiting: list[str | _Copy] = [ENTRY]
        # The rule whose clause is being rewritten, and the copy of it, if it is not whole.
        self.caller_name = ENTRY
        self.caller: _Copy | None = None

    def rewrite(self) -> None:
        while self.waiting:
            item = self.waiting.pop()
            self.define_whole(item) if isinstance(item, str) else self.define_copy(item)
        self.pass_choices_down()

    def pass_choices_down(self) -> None:
        """A rule that has no choice of its own is large, if it is, by the choice of its caller."""
        choices = self.choices
        for name in (waiting := list(choices)):
            for call in (call for rule in self.result[name] for call in calls(rule.body)):
                if call.name in self.result and call.name not in choices:
                    choices[call.name] = choices[name]
                    waiting.append(call.name)

    def define_whole(self, name: str) -> None:
        if name in self.result:
            return
        self.whole.update(self.cycles.get(name, (name,)))
        self.waiting += self.scope.fixed.get(name, [])
        if name in self.rules:
            self.result[name] = [self.clause(rule, None) for rule in self.rules[name]]
        if name in self.offered:
            self.choices[name] = self.offered[name]

    def define_copy(self, copy: _Copy) -> None:
        clauses, columns = self.rules[copy.origin], copy.option.direction.columns
        if copy.option.walk:
            visited = f"reached by {copy.origin} from {labels.column_names(clauses, columns)}"
            guarded = factor(copy.option.walk, copy.name, copy.wanted, visited, self.scope)
        else:
            guarded = []
            for rule in clauses:
                guard = Apply(copy.wanted, tuple(head_terms(rule)[column] for column in columns))
                guarded.append(evolve(rule, name=copy.name, body=(guard, *rule.body), inputs=()))
        for rule in guarded:
            self.result.setdefault(rule.name, []).append(self.clause(rule, copy))
        if choice := self.offered.get(copy.family):
            own = [copy.wanted, *(rule.name for rule in guarded)]
            self.choices |= dict.fromkeys(own, choice)

    def clause(self, rule: Rule, copy: _Copy | None) -> Rule:
        """Rewrites the calls of a clause. That of a copy starts with the atom that guards it."""
        called = calls(rule.body)
        if not any(self.may_restrict(call) and _may_be_bound(call, rule.body) for call in called):
            self.waiting += [call.name for call in called]
            return rule
        guard = rule.body[:1] if copy else self.leading_call(rule)
        rest = tuple(atom for atom in rule.body if not any(atom is first for first in guard))
        self.waiting += [call.name for call in calls(guard) if not copy]
        bound, rows = frozenset(bound_by(guard)), copy.seeds if copy else 1.0
        self.caller, self.caller_name = copy, copy.origin if copy else rule.name
        site = CallSite(guard, rows, dict.fromkeys(bound, rows), stored=bound)
        return evolve(rule, body=guard + self.body(rest, site))

    def leading_call(self, rule: Rule) -> Body:
        """The recursive call of a rule that starts from a few rows, and so may stay small.

        Its rows are what the other calls are wanted for, however large the estimates make it.
        """
        rows = self.forecast.base_rows(rule.name) if rule.name in self.cycles else None
        if rows is None or rows > thresholds.SMALL_RULE:
            return ()
        members = self.cycles[rule.name]
        return tuple(a for a in rule.body if isinstance(a, Apply) and a.name in members)[:1]

    def may_restrict(self, call: Apply) -> bool:
        if call.name not in self.rules or call.name in self.whole:
            return False
        if call.inputs:
            return True
        volatile = any(has_volatile(rule, self.scope.functions) for rule in self.rules[call.name])
        return "demand" in self.scope.enabled and not volatile

    def body(self, body: Body, start: CallSite) -> Body:
        """Passes bindings from atom to atom, in the order in which they would best be joined."""
        ordering = self.forecast.orderer.order(body, start.distinct, start.rows)
        rewritten: dict[int, Body] = {i: (atom,) for i, atom in enumerate(body)}
        site = start
        for at, placed in enumerate(ordering.placed):
            atom, i = placed.atom, placed.written
            if calls((atom,)):
                later = tuple(body[other.written] for other in ordering.placed[at + 1 :])
                rewritten[i] = self.atom(body[i], site._replace(later=later))
            site = site.after(
                placed, rewritten[i] if calls((atom,)) else (atom,), ordering, self.scope
            )
        return tuple(atom for atoms in rewritten.values() for atom in atoms)

    def atom(self, atom: Atom, site: CallSite) -> Body:
        match atom:
            case Not((Apply() as call,)):
                copy = self.restrict(call, site)
                negation = evolve(atom, body=(self.call_of(call, copy),))
                if copy is None or not self.gated:
                    return (negation,)
                done = self.gates.done(copy.origin, copy.wanted, len(copy.option.direction.columns))
                return Apply(done, _seeds(call, copy)), negation
            case Not(body) if calls(body):
                return (evolve(atom, body=self.body(body, site)),)
            case Or(branches) if calls((atom,)):
                return (evolve(atom, branches=tuple(self.body(b, site) for b in branches)),)
            case Apply():
                return (self.call_of(atom, self.restrict(atom, site)),)
        return (atom,)

    def call_of(self, call: Apply, copy: _Copy | None) -> Apply:
        if copy is None:
            self.waiting.append(call.name)
            return call
        name, model = copy.name, self.rules[copy.origin][0]
        if self.gated and aggregates(model) and not self.is_recursive(call):
            columns = copy.option.direction.columns
            name = self.gates.complete(model, copy.name, copy.wanted, columns)
        return evolve(call, name=name, inputs=())

    def is_recursive(self, call: Apply) -> bool:
        return self.caller is not None and self.caller.origin in self.cycles.get(call.name, ())

    def restrict(self, call: Apply, site: CallSite) -> _Copy | None:
        """The copy that serves a call, with the call's values added to what it wants."""
        if not self.may_restrict(call):
            return None
        bound = self.bound_columns(call, site)
        if self.caller and self.is_recursive(call):
            copy = self.copy_within(self.caller, call, bound, site)
        else:
            wider = site
            if call.name in self.cycles:
                shape, orderer = self.directions.whole(call.name), self.forecast.orderer
                wider = site.with_other_ends(call, shape, self.stands_alone, orderer, self.scope)
            option, choice = self.option_for(call, self.bound_columns(call, wider), wider)
            if not set(option.direction.columns) <= set(bound):
                start, added = CallSite((), 1.0, {}), wider.before[len(site.before) :]
                atoms = [
                    self.call_of(a, self.restrict(a, start)) if isinstance(a, Apply) else a
                    for a in added
                ]
                site = wider._replace(before=(*site.before, *atoms))
            copy = self.copy_for(call, option, site) if option.direction.columns else None
            if choice is not None:
                self.offered |= dict.fromkeys(
                    [copy.family] if copy else self.cycles.get(call.name, [call.name]), choice
                )
        if copy and Apply(copy.wanted, seeds := _seeds(call, copy)) not in site.before:
            seeder = Rule(copy.wanted, seeds, site.seeding(seeds), speculative=True)
            if seeder not in self.result[copy.wanted]:
                self.result[copy.wanted].append(seeder)
        return copy

    def stands_alone(self, atom: Atom) -> bool:
        """Whether an atom is cheap with nothing bound: it calls no rule, or one with constants."""
        if not isinstance(atom, Apply) or atom.name not in self.rules:
            return not any(call.name in self.rules for call in calls((atom,)))
        has_constants = atom.name in self.specialized or len(names(atom.args)) < len(atom.args)
        is_in_cycle = self.caller_name in self.cycles.get(atom.name, ())
        return has_constants and not atom.inputs and not is_in_cycle

    def bound_columns(self, call: Apply, site: CallSite) -> tuple[int, ...]:
        for column in call.inputs:
            if not names([call.args[column]]) <= site.distinct.keys():
                message = f"`{call.name}` cannot take a value that is different each time"
                hint = "compute the value in a rule of its own, or pass it as a parameter"
                raise QueryError(message, call.span, hint=hint, code="unsafe")
        if "demand" not in self.scope.enabled:
            return call.inputs
        # Demand for computed values, passed round a cycle, might never end.
        known = site.stored if self.is_recursive(call) else site.distinct.keys()
        return tuple(
            column
            for column, (arg, term) in enumerate(zip(call.args, self.rules[call.name][0].head))
            if column in call.inputs
            or (
                not isinstance(term, Aggregation)
                and names([arg]) <= known
                and not (names([arg]) & site.guessed and is_computed(self.rules, call.name, column))
            )
        )

    def option_for(
        self, call: Apply, bound: tuple[int, ...], site: CallSite
    ) -> tuple[Candidate, Choice | None]:
        """How to answer a call from outside the rule's own recursion, and how else."""
        members = self.cycles.get(call.name)
        whole, plain = (Candidate(0.0, Direction(columns, False)) for columns in ((), bound))
        if not bound:
            return whole, None
        if members:
            options = self.directions.ranked(call, members, bound, lambda c: site.values(call, c))
        elif call.inputs:
            options = [plain]
        elif self.is_small(call.name):
            options = [whole, plain]
        else:
            options = [whole if self.wants_most(call, bound, site) else plain]
        key = call.name, bound
        chosen = next((o for o in options if o.direction == self.scope.preferred.get(key)), None)
        chosen = chosen or options[0]
        others = tuple(option.direction for option in options if option is not chosen)
        return chosen, Choice(
            key, others, self.forecast.base_rows(call.name) or 0
        ) if others else None

    def is_small(self, name: str) -> bool:
        """Whether constants have narrowed a rule so far that restricting it would cost more."""
        peak = self.forecast.peak(name) if name in self.specialized else None
        return peak is not None and peak <= thresholds.SMALL_RULE

    def wants_most(self, call: Apply, bound: tuple[int, ...], site: CallSite) -> bool:
        domain = max(self.directions.whole(call.name).distinct[column] for column in bound)
        many = site.values(call, bound) > max(thresholds.FEW_SEEDS, domain / 2)
        return many and site.selects_nothing()

    def copy_for(self, call: Apply, option: Candidate, site: CallSite) -> _Copy:
        """A new copy, unless one has the same seeds, or there are too many."""
        root = self.caller.root if self.caller else self.caller_name
        seeds = tuple(call.args[column] for column in option.direction.columns)
        shared = root, call.name, option.direction
        key: Hashable = shared, seeds, site.seeding(seeds)
        if key not in self.copies and self.counts[root, call.name] >= _MOST_COPIES:
            key = shared
        if key not in self.copies:
            self.counts[root, call.name] += 1
            count = site.values(call, option.direction.columns)
            copy = self.copies[key] = self.new_copy(call.name, option, None, root, count)
            self.scope.notes[copy.name] = _note(call, copy, self.caller_name, self.rules[call.name])
        return self.copies[key]

    def copy_within(
        self, caller: _Copy, call: Apply, bound: tuple[int, ...], site: CallSite
    ) -> _Copy | None:
        """The copy for a recursive call: the caller's own, if the wanted values are passed on."""
        if call.name == caller.origin and Apply(caller.wanted, _seeds(call, caller)) in site.before:
            return caller
        if not bound:
            return None
        direction = Direction(bound, factored=False)
        for copy in self.copies.values():
            if (copy.family, copy.origin, copy.option.direction) == (
                caller.family,
                call.name,
                direction,
            ):
                return copy
        option = Candidate(0.0, direction)
        copy = self.new_copy(call.name, option, caller.family, caller.root, caller.seeds)
        self.copies[copy.name] = copy
        return copy

    def new_copy(
        self, origin: str, option: Candidate, family: str | None, root: str, seeds: float
    ) -> _Copy:
        columns = labels.column_names(self.rules[origin], option.direction.columns)
        name = self.scope.fresh_name(labels.restricted(origin, columns))
        wanted = self.scope.fresh_name(f"wanted {columns} of {origin}")
        copy = _Copy(name, wanted, origin, option, family or name, root, max(seeds, 1.0))
        self.result[wanted] = []
        self.waiting.append(copy)
        return copy


def _may_be_bound(call: Apply, body: Body) -> bool:
    """Whether a call has a constant, or a variable that some other atom could bind first."""
    variables = mentions(call)
    for atom in body:
        match atom:
            case Filter(Call(function)) if function not in GENERATING:
                pass
            case Bind(var, Call()) if var.name not in variables:
                pass
            case _ if atom is not call and not variables.isdisjoint(mentions(atom)):
                return True
    return bool(call.inputs) or set(map(type, call.args)) != {Var}


def _seeds(call: Apply, copy: _Copy) -> tuple[Expr, ...]:
    return tuple(call.args[column] for column in copy.option.direction.columns)


def _note(call: Apply, copy: _Copy, caller: str, clauses: list[Rule]) -> str:
    """Says in words what a copy is restricted to."""
    asker = "the query" if caller == ENTRY else f"`{caller}`"
    parts = []
    for column, arg in zip(copy.option.direction.columns, _seeds(call, copy)):
        value = f"each {show(arg)} that {asker} has found" if isinstance(arg, Var) else show(arg)
        parts.append(f"{labels.column_names(clauses, [column])} is {value}")
    how = ", by walking from there" if copy.option.walk else ""
    return f"`{call.name}` is computed only where {' and '.join(parts)}{how}"
