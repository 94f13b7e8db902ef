"""Finds what every name means, and leaves only variables and constants as arguments.

r[x + 1] := *person{age: x}, s[x * 2, _]
r[_1]    := *person[_2, x], _3 = x * 2, s[_3, _4], _1 = x + 1
"""

from __future__ import annotations

from collections.abc import Iterable

from attrs import evolve

from eav.datoms.layout import SINCE
from eav.datoms.source import DATOMS
from eav.datoms.stretches import STRETCHES, TIME_COLUMNS
from eav.errors import QueryError, Span, suggest
from eav.store.source import Readable
from lang.builtins.aggregates import AGGREGATES
from lang.ir import (
    ENTRY,
    WILDCARD,
    Aggregation,
    Apply,
    Atom,
    Bind,
    Body,
    Call,
    Const,
    Expr,
    Filter,
    FixedCall,
    Member,
    Not,
    Or,
    Program,
    Rule,
    Scan,
    Stored,
    Unify,
    Var,
)
from lang.ir.show import is_written
from lang.ir.walk import variables
from lang.plan.names import (
    RULE_AT_A_TIME,
    check_arity,
    find_function,
    find_relation,
    function_for,
    function_names,
    relation_names,
    stored_rule_names,
)
from lang.plan.scope import CLOCK, NOW, VALID_AT, Rules, Scope
from lang.plan.shorthands import expand_shorthands

MAX_ATOMS = 200  # in one alternative of a clause
_UNIT = (Const(True),)  # the one column of a rule that has none


def resolve(program: Program, scope: Scope) -> Rules:
    program = expand_shorthands(program, scope)
    resolver = _Resolver(program, scope)
    rules: Rules = {}
    for rule in program.rules:
        rules.setdefault(rule.name, []).append(resolver.rule(rule))
    for call in program.fixed:
        inputs = scope.fixed[call.name] = []
        for atom in call.inputs:
            if type(atom) is Apply and not atom.args and scope.given.get(atom.name):
                inputs.append(atom.name)
            else:
                rule = resolver.whole(call, atom)
                inputs.append(rule.name)
                rules[rule.name] = [rule]
    return rules


def _arities(program: Program, scope: Scope) -> dict[str, int | None]:
    """The arity of every name that the query defines, once its definitions are seen to agree."""
    first: dict[str, Rule] = {}
    for rule in program.rules:
        if rule.name in scope.given:
            raise QueryError(
                f"`{rule.name}` is given as rows, so it cannot have clauses too",
                rule.span,
                hint="give the rows another name, and add a clause that reads them",
                code="redefined",
            )
        model = first.setdefault(rule.name, rule)
        if len(rule.head) != len(model.head):
            raise QueryError(
                f"`{rule.name}` has {len(rule.head)} columns here but {len(model.head)} before",
                rule.span,
                hint="every clause of a rule needs the same number",
                code="arity",
            )
        if _aggregations(rule) != _aggregations(model):
            message = f"the clauses of `{rule.name}` must aggregate the same columns the same way"
            raise QueryError(message, rule.span, code="aggregate")
    arities = {**scope.given, **{name: len(rule.head) for name, rule in first.items()}}
    if ENTRY not in arities:
        raise QueryError(f"the query has no entry rule `{ENTRY}`", program.span, code="no_entry")
    if not arities[ENTRY]:
        raise QueryError("the query asks for no columns", program.span, code="arity")
    return arities


def _aggregations(rule: Rule) -> list[object]:
    return [isinstance(term, Aggregation) and (term.function, term.options) for term in rule.head]


class _Resolver:
    def __init__(self, program: Program, scope: Scope) -> None:
        self.scope = scope
        self.arities = _arities(program, scope)
        self.atoms = 0

    def rule(self, rule: Rule) -> Rule:
        self.atoms = 0
        body = list(self.body(rule.body))
        head = tuple(
            self.aggregation(term, body) if isinstance(term, Aggregation) else self.term(term, body)
            for term in rule.head
        )
        return evolve(rule, head=head or _UNIT, body=tuple(body), sequence=())

    def whole(self, call: FixedCall, atom: Apply | Stored) -> Rule:
        """A rule with the rows of one input of a fixed rule."""
        if isinstance(atom, Apply) and atom.name not in self.arities and atom.open:
            atom = Stored(atom.name, atom.args, span=atom.span)
        # Each variable is a column. A repeated one selects rows too, and a constant only does that.
        args = tuple(self.expr(arg) if isinstance(arg, Var) else arg for arg in atom.args)
        if not (isinstance(atom, Stored) and atom.columns):
            args += tuple(self.scope.fresh() for _ in range(self.width(atom) - len(args)))
        if isinstance(atom, Stored):
            atom = Stored(atom.name, args, atom.columns or None, atom.at, span=atom.span)
        else:
            atom = Apply(atom.name, args, span=atom.span)
        head = tuple(arg for arg in args if isinstance(arg, Var))
        return self.rule(Rule(self.scope.fresh_name(f"input of {call.name}"), head, (atom,)))

    def width(self, atom: Apply | Stored) -> int:
        if isinstance(atom, Stored):
            return len(self.relation(atom).column_names)
        return self.arities.get(atom.name) or 0

    def aggregation(self, term: Aggregation, body: list[Atom]) -> Aggregation:
        aggregate = AGGREGATES.get(term.function)
        if aggregate is None:
            message = f"there is no aggregate `{term.function}`"
            hint = suggest(term.function, AGGREGATES)
            raise QueryError(message, term.span, hint=hint, code="unknown_aggregate")
        check_arity(term.function, 1, 1 + aggregate.options, 1 + len(term.options), term.span)
        options = tuple(self.constant(option, "this option") for option in term.options)
        return Aggregation(term.function, self.variable(term.value, body), options, span=term.span)

    def body(self, body: Iterable[Atom]) -> Body:
        resolved: list[Atom] = []
        for atom in body:
            self.atoms += 1
            if self.atoms > MAX_ATOMS:
                message = f"a clause may have at most {MAX_ATOMS} conditions"
                raise QueryError(message, atom.span, code="limit")
            self.atom(atom, resolved)
        return tuple(resolved)

    def atom(self, atom: Atom, into: list[Atom]) -> None:
        match atom:
            case Apply():
                self.apply(atom, into)
            case Stored():
                self.stored(atom, self.relation(atom), into)
            case Filter(Call("and", tests)):
                into += self.body(Filter(test, span=test.span or atom.span) for test in tests)
            case Filter(test):
                into.append(Filter(self.expr(test), span=atom.span))
            case Unify(left, right):
                into.append(Unify(self.expr(left), self.expr(right), span=atom.span))
            case Bind(var, value):
                into.append(Bind(var, self.expr(value), span=atom.span))
            case Member(item, items):
                into.append(Member(self.variable(item, into), self.expr(items), span=atom.span))
            case Not(body):
                into.append(Not(self.body(body), span=atom.span))
            case Or((only,)):
                into += self.body(only)
            case Or(branches):
                into.append(Or(tuple(map(self.branch, branches)), span=atom.span))

    def branch(self, body: Body) -> Body:
        before = self.atoms
        resolved = self.body(body)
        self.atoms = before
        return resolved

    def apply(self, atom: Apply, into: list[Atom]) -> None:
        name, scope = atom.name, self.scope
        if name == ENTRY:
            raise QueryError(f"no rule can use the entry `{ENTRY}`", atom.span, code="unknown_rule")
        if name in self.arities:
            if (arity := self.arities[name]) is not None:
                check_arity(name, arity, arity, len(atom.args), atom.span)
            args = tuple(self.term(arg, into) for arg in atom.args)
            into.append(Apply(name, args or _UNIT, span=atom.span))
        elif atom.open and (relation := find_relation(scope.txn, name)):
            self.stored(Stored(name, atom.args, span=atom.span), relation, into)
        elif atom.open and find_function(scope.functions, name):
            self.atom(Filter(Call(name, atom.args, span=atom.span), span=atom.span), into)
        else:
            stored = relation_names(scope.txn)
            others = [*stored, *function_names(scope.functions)] if atom.open else []
            hint = f"a stored relation is written *{name}" if name in stored else None
            rules = [*filter(is_written, self.arities), *stored_rule_names(scope.txn)]
            hint = hint or suggest(name, [*rules, *others])
            raise QueryError(
                f"there is no rule `{name}`", atom.span, hint=hint, code="unknown_rule"
            )

    def relation(self, atom: Stored) -> Readable:
        relation = find_relation(self.scope.txn, atom.name, atom.span)
        if relation is None and atom.name in (*self.arities, *stored_rule_names(self.scope.txn)):
            message = f"`{atom.name}` is a rule, not a stored relation"
            advice = RULE_AT_A_TIME if atom.at else "give its arguments by position, without a *"
            raise QueryError(message, atom.span, hint=advice, code="unknown_relation")
        if relation is None:
            hint = suggest(atom.name, relation_names(self.scope.txn))
            message = f"there is no stored relation `{atom.name}`"
            raise QueryError(message, atom.span, hint=hint, code="unknown_relation")
        return relation

    def stored(self, atom: Stored, relation: Readable, into: list[Atom]) -> None:
        columns = relation.column_names
        if atom.columns is None:
            check_arity(atom.name, len(columns), len(columns), len(atom.args), atom.span)
        allowed = (*columns, *TIME_COLUMNS) if relation is DATOMS else columns
        args: dict[str, Expr] = {}
        for column, arg in zip(atom.columns or columns, atom.args):
            _check_column(atom, column, allowed, args, arg.span)
            args[column] = self.term(arg, into)
        if relation is DATOMS and atom.at is not None and any(variables(atom.at)):
            self.at_variable_time(atom, self.expr(atom.at), args, into)
            return
        if not args.keys() <= set(columns):
            relation = STRETCHES
        at = atom.at and self.constant(atom.at, "the time of a stored relation")
        into.append(Scan(relation, self.terms(relation, args), at, span=atom.span))

    def at_variable_time(
        self, atom: Stored, time: Expr, args: dict[str, Expr], into: list[Atom]
    ) -> None:
        """Reads every stretch of the datoms, and keeps those that contain the time."""
        terms = self.terms(STRETCHES, args)
        bounds = (terms[SINCE], terms[-1], Call(NOW, ()))
        into.append(Scan(STRETCHES, terms, Const("ANY"), span=atom.span))
        into.append(Filter(Call(VALID_AT, (time, *bounds), span=time.span), span=atom.span))

    def terms(self, relation: Readable, args: dict[str, Expr]) -> tuple[Expr, ...]:
        return tuple(args.get(column) or self.scope.fresh() for column in relation.column_names)

    def term(self, expr: Expr, into: list[Atom]) -> Expr:
        return self.variable(expr, into) if isinstance(expr, Call) else self.expr(expr)

    def variable(self, expr: Expr, into: list[Atom]) -> Var:
        resolved = self.expr(expr)
        if isinstance(resolved, Var):
            return resolved
        var = self.scope.fresh()
        into.append(Bind(var, resolved, span=expr.span))
        return var

    def constant(self, expr: Expr, what: str) -> Expr:
        for var in variables(expr):
            message = f"{what} must be a constant or a parameter, not the variable {var.name}"
            raise QueryError(message, var.span, code="not_constant")
        return self.expr(expr)

    def expr(self, expr: Expr) -> Expr:
        if isinstance(expr, Var) and expr.name == WILDCARD:
            return Var(self.scope.fresh().name, span=expr.span)
        if isinstance(expr, Call):
            function = function_for(self.scope.functions, expr)
            if function.clock:
                return Call(CLOCK, (Const(function.name),), span=expr.span)
            return Call(function.name, tuple(map(self.expr, expr.args)), span=expr.span)
        return expr


def _check_column(
    atom: Stored, column: str, columns: tuple[str, ...], seen: dict[str, Expr], span: Span | None
) -> None:
    if column not in columns:
        hint = suggest(column, columns) or f"its columns are {', '.join(columns)}"
        message = f"`{atom.name}` has no column `{column}`"
        raise QueryError(message, span or atom.span, hint=hint, code="unknown_column")
    if column in seen:
        message = f"the column `{column}` is named twice"
        raise QueryError(message, span or atom.span, code="unknown_column")
