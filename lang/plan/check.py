"""Checks that every variable is bound, and decides which unifications bind.

    ?[y] := y = x + 1, x = 2, r[x]
    ?[y] := r[x], y = x + 1, eq(x, 2)

The result is the body in its written order, except that each atom waits for the variables that it
needs. It has no `Unify` left, and each `Not`, `Or` and call of a rule knows its inputs. An `Or`
keeps a unification from binding only if every branch binds that variable.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from attrs import evolve

from eav.errors import QueryError, suggest
from lang.ir import (
    ENTRY,
    Apply,
    Atom,
    Bind,
    Body,
    Call,
    Expr,
    Filter,
    Member,
    Not,
    Or,
    Rule,
    Scan,
    Unify,
    Var,
)
from lang.ir.rules import FOUND, GROUPS
from lang.ir.show import HIDDEN, LOCAL, is_written, show
from lang.ir.walk import (
    binds,
    bound_by,
    bound_names,
    expressions,
    head_terms,
    leaves,
    mentioned,
    names,
    needs,
    variables,
    with_body,
)

MAX_ALTERNATIVES = 256
_MAX_WORK = 200_000


class Mode(NamedTuple):
    """A way to call a rule: the columns that must be bound, and the name of the rule for that."""

    name: str
    inputs: tuple[int, ...]


class Signature(NamedTuple):
    """The modes of a rule that has inputs, and what its columns are called.

    If the inputs look like a slip of the pen, `slip` is the error that says so.
    """

    modes: list[Mode]
    columns: list[str]
    slip: QueryError | None


def check_clause(rule: Rule, signatures: Mapping[str, Signature], mode: Mode | None = None) -> Rule:
    terms = head_terms(rule)
    name, inputs = mode or (rule.name, ())
    required = [var for term in terms for var in variables(term)]
    given = names(terms[column] for column in inputs)
    body = _ClauseCheck(rule, signatures).body(rule.body, given, required)
    if (name, inputs) == (rule.name, rule.inputs):
        return with_body(rule, body)
    return evolve(rule, name=name, body=body, inputs=inputs)


class _ClauseCheck:
    def __init__(self, rule: Rule, signatures: Mapping[str, Signature]) -> None:
        self.rule = rule
        self.signatures = signatures
        self.alternatives = 0
        self.work = 0

    def has_inputs(self, atom: Atom) -> bool:
        return isinstance(atom, Apply) and atom.name in self.signatures

    def scanned(self, body: Body) -> set[str]:
        """The variables of the atoms that can run with nothing bound."""
        return mentioned(a for a in body if isinstance(a, (Apply, Scan)) and not self.has_inputs(a))

    def in_mode(self, atom: Atom, bound: set[str]) -> Atom:
        """A call of a rule with inputs, in the mode of which the fewest are still unbound."""
        if not isinstance(atom, Apply) or atom.name not in self.signatures:
            return atom
        modes = self.signatures[atom.name].modes
        each = [evolve(atom, name=mode.name, inputs=mode.inputs) for mode in modes]
        return min(each, key=lambda call: len(needs(call) - bound))

    def body(self, body: Body, given: set[str], required: list[Var]) -> Body:
        """Checks a conjunction, which starts with `given` bound and must bind `required`."""
        if len(body) == 1 and isinstance(body[0], Or):
            return (self.alternatives_of(body[0], given, required),)
        bound = given | self.scanned(body)
        if (
            not self.signatures
            and {Apply, Scan}.issuperset(map(type, body))
            and names(required) <= bound
        ):
            return body
        settled = dict(enumerate(body))
        waiting = {
            i: atom
            for i, atom in settled.items()
            if isinstance(atom, _BINDERS) or self.has_inputs(atom)
        }
        while waiting and (ready := self.next_binder(body, waiting, bound, names(required))):
            i, atom = ready
            settled[i] = self.alternatives_of(atom, bound, []) if isinstance(atom, Or) else atom
            bound |= bound_names(settled[i])
            del waiting[i]
        for i, atom in waiting.items():
            if isinstance(atom, Or):
                return self.body((self.distribute(body, i, atom),), given, required)
        for atom in waiting.values():
            if isinstance(atom, Apply):
                self.require_inputs(atom, bound, waiting.values())
        for i, atom in settled.items():
            if isinstance(atom, Not):
                inner = self.body(atom.body, bound, [])
                settled[i] = Not(inner, _vars(mentioned(inner) & bound), span=atom.span)
            elif isinstance(atom, Unify):
                test = Call("eq", (atom.left, atom.right), span=atom.span)
                settled[i] = Filter(test, span=atom.span)
        self.require(list(settled.values()), bound, required)
        return _in_written_order(list(settled.values()), given)

    def next_binder(
        self, body: Body, waiting: Mapping[int, Atom], bound: set[str], required: set[str]
    ) -> tuple[int, Atom] | None:
        """The next atom to bind its variables. A unification does only what no other atom can."""
        for i, atom in waiting.items():
            if (
                not isinstance(atom, Unify | Or)
                and needs(ready := self.in_mode(atom, bound)) <= bound
            ):
                return i, ready
        choices = [(i, atom) for i, atom in waiting.items() if isinstance(atom, Or)]
        for i, choice in sorted(choices, key=lambda pair: _unifies(pair[1])):
            others = body[:i] + body[i + 1 :]
            shared = _positive([choice]) & (mentioned(others) | required)
            shared |= mentioned([choice]) & _positive(others)
            if shared <= bound or shared <= self.bindable((choice,), bound):
                return i, choice
        bindings = [
            (i, Bind(var, value, span=atom.span))
            for i, atom in waiting.items()
            if isinstance(atom, Unify)
            for var, value in _directions(atom, bound)
        ]
        if len(bindings) < 2:
            return bindings[0] if bindings else None
        # Of x = 1 and x = 1.0 the same one must bind, whichever is written first.
        reserved = _positive(atom for atom in waiting.values() if isinstance(atom, Or))
        reserved |= names(atom.item for atom in waiting.values() if isinstance(atom, Member))
        for call in (self.in_mode(a, bound) for a in waiting.values() if isinstance(a, Apply)):
            reserved |= bound_by([call]) - needs(call)
        var = min(bindings, key=lambda pair: pair[1].var.name in reserved)[1].var
        rivals = [pair for pair in bindings if pair[1].var == var]
        return rivals[0] if len(rivals) == 1 else min(rivals, key=lambda pair: show(pair[1]))

    def bindable(self, body: Body, given: set[str]) -> set[str]:
        """What is bound after a conjunction, whatever alternatives are taken."""
        self.work += len(body)
        if self.work > _MAX_WORK:
            raise self.too_intricate()
        bound, before = given | self.scanned(body), -1
        while before < len(bound):
            before = len(bound)
            for atom in body:
                if isinstance(atom, Unify):
                    bound |= {var.name for var, _ in _directions(atom, bound)}
                elif isinstance(atom, Or):
                    if atom.branches and not _positive([atom]) <= bound:
                        bound = set.intersection(*[self.bindable(b, bound) for b in atom.branches])
                elif needs(self.in_mode(atom, bound)) <= bound:
                    bound |= bound_names(atom)
        return bound

    def alternatives_of(self, choice: Or, given: set[str], required: list[Var]) -> Or:
        branches = tuple(self.body(branch, given, required) for branch in choice.branches)
        if not branches:
            return Or((), (), tuple(required), span=choice.span)
        each = [names(var for atom in branch for var in binds(atom)) for branch in branches]
        scanned = set.intersection(*map(self.scanned, branches))
        inputs = (mentioned(atom for branch in branches for atom in branch) & given) - scanned
        return Or(
            branches, _vars(inputs), _vars(set.intersection(*each) - inputs), span=choice.span
        )

    def distribute(self, body: Body, at: int, choice: Or) -> Or:
        """`(a or b), c` as `(a, c) or (b, c)`: needed where only `a` binds a variable of `c`."""
        self.alternatives += len(choice.branches) - 1
        if self.alternatives > MAX_ALTERNATIVES:
            raise self.too_intricate()
        branches = tuple((*body[:at], *branch, *body[at + 1 :]) for branch in choice.branches)
        return Or(branches, span=choice.span)

    def too_intricate(self) -> QueryError:
        return QueryError(
            f"this clause has over {MAX_ALTERNATIVES} alternatives with different variables",
            self.rule.span,
            hint="make the branches of each `or` bind the same variables, or name them as rules",
            code="limit",
        )

    def require_inputs(self, call: Apply, bound: set[str], stuck: Iterable[Atom]) -> None:
        """Raises for a call whose inputs are unbound."""
        signature, ready = self.signatures[call.name], self.in_mode(call, bound)
        if signature.slip is not None:
            raise signature.slip
        assert isinstance(ready, Apply)
        column = next(c for c in ready.inputs if not names([call.args[c]]) <= bound)
        [var] = variables(call.args[column])
        if var.name.startswith(HIDDEN):  # It may stand for an expression that lacks a value.
            self.require([atom for atom in stuck if isinstance(atom, Bind)], bound, [])
        name, wanted = "_" if var.name.startswith(HIDDEN) else var.name, signature.columns[column]
        message = f"`{call.name}` needs a value for {wanted}, but nothing binds {name} here"
        hint = f"pass a constant or a bound variable, or make the body of the rule bind {wanted}"
        raise QueryError(message, call.span or self.rule.span, hint=hint, code="unsafe")

    def require(self, body: list[Atom], bound: set[str], required: list[Var]) -> None:
        """Blames the variable at the root of the trouble: one that nothing even tries to bind."""
        stuck = [atom for atom in body if not needs(atom) <= bound]
        used = [var for atom in stuck for expr in expressions(atom) for var in variables(expr)]
        missing = [var for var in (*used, *required) if var.name not in bound]
        if not missing:
            return
        defined = names(var for atom in stuck for var in _defined(atom))
        var = min(missing, key=lambda var: (var.name in defined, var.name.startswith(HIDDEN)))
        name = "_" if var.name.startswith(HIDDEN) else var.name.partition(LOCAL)[0]
        if any(var is other for other in used):
            message = f"nothing binds {name}, so this has no value to work on"
        else:
            is_result = self.rule.name in (ENTRY, GROUPS, FOUND)
            owner = "the result" if is_result else f"the head of `{self.rule.name}`"
            message = f"{name} is in {owner} but nothing in its body binds it"
        hint = suggest(name, filter(is_written, bound))
        if LOCAL in var.name:
            hint = "to use the variable from outside, list it among those to join on"
        elif var.name in mentioned(atom for atom in body if isinstance(atom, Not)):
            hint = "a negation binds nothing: add a condition outside it that does"
        elif var.name in _positive(self.rule.body) - mentioned(body):
            hint = "every branch of an `or` must bind it"
        raise QueryError(message, var.span or self.rule.span, hint=hint, code="unsafe")


_BINDERS = (Unify, Bind, Member, Or)


def _directions(atom: Unify, bound: set[str]) -> list[tuple[Var, Expr]]:
    """The variable that a unification could bind now, and to what."""
    return [
        (var, value)
        for var, value in ((atom.left, atom.right), (atom.right, atom.left))
        if isinstance(var, Var) and var.name not in bound and names([value]) <= bound
    ]


def _defined(atom: Atom) -> list[Var]:
    if isinstance(atom, Filter) and isinstance(atom.test, Call) and atom.test.function == "eq":
        return [arg for arg in atom.test.args[:1] if isinstance(arg, Var)]
    return binds(atom)


def _positive(atoms: Iterable[Atom]) -> set[str]:
    """The variables that occur outside every negation."""
    return mentioned(atom for atom, negated in leaves(tuple(atoms)) if not negated)


def _unifies(choice: Or) -> bool:
    return any(isinstance(atom, Unify) and not negated for atom, negated in leaves((choice,)))


def _vars(some: set[str]) -> tuple[Var, ...]:
    return tuple(map(Var, sorted(some)))


def _in_written_order(atoms: list[Atom], given: set[str]) -> Body:
    ordered, bound = [], set(given)
    waiting = [(atom, needs(atom)) for atom in atoms]
    while waiting:
        at = 0
        while not waiting[at][1] <= bound:
            at += 1
        atom, _ = waiting.pop(at)
        ordered.append(atom)
        bound |= bound_names(atom)
    return tuple(ordered)
