"""Delta rules start from changed rows, and find the derivations that those make or break.

    r[a] := e[a, b], not (f[b, c], g[c])

    from e[a, b]:  r[a] := not (f[b, c], g[c])
    from f[b, x]:  r[a] := e[a, b], not (f[b, c], g[c])
    from g[x]:     r[a] := f[b, x], e[a, b], not (f[b, c], g[c])

A new derivation uses an added row, or has lost a row that stood in its way, so the delta rules
find it in the state after the change. They find a lost one in the state before, the other way
round. Under a negation a delta rule keeps only the atoms before its own: those hold in both
states, if it is the first to have changed.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import chain, count, islice

from attrs import evolve

from eav.values.row_batch import RowBatch
from lang.engine.clause import Clause, CompileOptions, Pipeline
from lang.engine.comparison_join import ComparisonJoin
from lang.engine.context import Context
from lang.engine.frame import slices
from lang.engine.joins import Semijoin
from lang.engine.sets import collect
from lang.engine.table import Output
from lang.ir import Apply, Atom, Body, Expr, Member, Not, Or, Rule, Scan, Var
from lang.ir.walk import bound_by, leaves, mentioned, names, needs, rename_atom
from lang.live.dependencies import constants_of, source_of
from lang.live.update import Update

_RUNS_BETWEEN_ORDERS = 256


class SeededClause:
    """A clause that is given rows for its `start`, and is compiled when it first runs.

    Its caller looks up the atoms `rechecked` itself. So one of those is left out where it would be
    the last step, and only test the rows.
    """

    def __init__(
        self,
        rule: Rule,
        start: tuple[Expr, ...],
        options: CompileOptions,
        rechecked: Sequence[Apply] = (),
    ) -> None:
        self.name, self.width = rule.name, len(rule.head)
        self._rule, self._start, self._options = evolve(rule, sequence=()), start, options
        self._rechecked = rechecked
        self._clauses: dict[Atom | None, Clause] = {}  # by the atom that is left out
        self._pipeline: Pipeline
        self._compares = False
        self._runs = self._next_order = 0

    def run(self, update: Update, context: Context, start: RowBatch) -> RowBatch:
        """The rows of its head, which may repeat."""
        update.budget.require(start.size)
        if self._runs == self._next_order:
            self._order(update)
        self._runs += 1
        output: Output
        if start.tuples is None:
            output = self._pipeline.run_columns(context, slices(start.columns(), context.chunk))
        else:
            output = self._pipeline.run(context, start.tuples)
        if isinstance(output, list):
            found = RowBatch(output, self.width)
        elif len(parts := list(islice(output, 2))) > 1:
            found = RowBatch.of_columns(collect([chain(parts, output)], self.width).columns())
        else:
            found = RowBatch.of_columns(parts[0]) if parts else RowBatch([], self.width)
        if self._compares:  # A comparison join indexes its inner side, which may yet change.
            for step in [key for key in context.state if type(key) is ComparisonJoin]:
                del context.state[step]
        return found

    def _order(self, update: Update) -> None:
        """Looking at sizes takes as long as a small run, so it is done ever more seldom."""
        with update.budget.paused():
            context = update.for_planning()
            self._pipeline = self._without(None).pipeline(context)
            for _, step, atom, _ in self._pipeline.notes[-1:]:
                if isinstance(step, Semijoin) and not step.negated and atom in self._rechecked:
                    self._pipeline = self._without(atom).pipeline(context)
        self._compares = any(type(note.step) is ComparisonJoin for note in self._pipeline.notes)
        self._next_order = self._runs + min(3 * self._runs + 1, _RUNS_BETWEEN_ORDERS)

    def _without(self, left_out: Atom | None) -> Clause:
        if left_out not in self._clauses:
            rule = evolve(self._rule, body=tuple(a for a in self._rule.body if a != left_out))
            clause = Clause(rule, self._options, self._start, (rule.name,), start_rows=1)
            self._clauses[left_out] = clause
        return self._clauses[left_out]


class DeltaRule:
    """A clause that starts from the changed rows of a `source`, as one of its atoms reads them.

    That atom is `negated` if it is under an odd number of `not`s.
    """

    def __init__(
        self, atom: Apply | Scan, negated: bool, clause: SeededClause, context: Context
    ) -> None:
        self.clause = clause
        self.source = source_of(atom, context)
        self._negated = negated
        self._constants = constants_of(atom, context)
        given = _given_columns(atom)
        self._given = given if len(given) < len(atom.args) else None

    def run(self, update: Update, gained: bool) -> RowBatch | None:
        """Heads that hold after the update and may be new, or held before it and may be lost."""
        if (delta := update.changed.get(self.source)) is None:
            return None
        start = delta.added if gained != self._negated else delta.removed
        for column, word in self._constants:
            start = start.having(column, word)
        if not start.size:
            return None
        context = update.after if gained else update.before
        found = self.clause.run(update, context, start.only(self._given) if self._given else start)
        return found if found.size else None


def delta_rules_of(
    rule: Rule,
    head: tuple[Expr, ...],
    options: CompileOptions,
    context: Context,
    carried: tuple[Var, ...] = (),
) -> list[DeltaRule]:
    """A delta rule with this head for each atom of a clause that reads a relation.

    Their clauses take some more columns, which are `carried` to the end of the head.
    """
    delta_rules = []
    for atom, negated, rest in _starts(rule.body, count()):
        start = (*(atom.args[column] for column in _given_columns(atom)), *carried)
        clause = SeededClause(evolve(rule, head=head + carried, body=rest), start, options)
        delta_rules.append(DeltaRule(atom, negated, clause, context))
    return delta_rules


def changed_heads(
    delta_rules: Sequence[DeltaRule], update: Update, gained: bool
) -> RowBatch | None:
    """The different rows that some delta rules give, if any."""
    parts = [
        found
        for rule in delta_rules
        if rule.source in update.changed and (found := rule.run(update, gained))
    ]
    return RowBatch.joined(parts).distinct() if parts else None


def _given_columns(atom: Apply | Scan) -> Sequence[int]:
    """The constants of a scan need no check, as only rows that have them are given."""
    variables = [column for column, arg in enumerate(atom.args) if isinstance(arg, Var)]
    return variables if variables and isinstance(atom, Scan) else range(len(atom.args))


def is_simple(atom: Atom) -> bool:
    """Whether an atom holds once for a binding, and its delta rule finds only real changes."""
    if isinstance(atom, Not):
        reading = [inner for inner, _ in leaves(atom.body) if isinstance(inner, Apply | Scan)]
        return not reading or list(atom.body) == reading[:1]
    return not isinstance(atom, Or | Member)


_Starts = Iterator[tuple[Apply | Scan, bool, Body]]


def _starts(body: Body, numbers: Iterator[int]) -> _Starts:
    """Each atom that reads a relation, whether it is negated, and the rest of its delta rule."""
    for i, atom in enumerate(body):
        if isinstance(atom, Apply | Scan):
            yield atom, False, body[:i] + body[i + 1 :]
        elif isinstance(atom, Or):
            for branch in atom.branches:
                for start, negated, rest in _starts(branch, numbers):
                    yield start, negated, body[:i] + rest + body[i + 1 :]
        elif isinstance(atom, Not):
            for start, negated, path in _inside(atom, numbers):
                yield start, negated, body + path


def _inside(negation: Not, numbers: Iterator[int]) -> _Starts:
    given, number = names(negation.inputs), next(numbers)
    fresh = {name: Var(f"{name}#not{number}") for name in mentioned(negation.body) - given}
    body = tuple(rename_atom(atom, fresh) for atom in negation.body)
    for start, negated, path in _paths(body, given, numbers):
        yield start, not negated, path


def _paths(body: Body, given: set[str], numbers: Iterator[int]) -> _Starts:
    """`_starts` under a negation, where only the atoms that lead up to each are kept."""
    waiting, path = list(body), Body()
    while waiting:
        bound = given | bound_by(path)
        ready = [atom for atom in waiting if needs(atom) <= bound]
        atom = next((atom for atom in ready if mentioned([atom]) & bound), ready[0])
        waiting.remove(atom)
        if isinstance(atom, Apply | Scan):
            yield atom, False, path
        elif isinstance(atom, Not):
            yield from ((a, negated, path + rest) for a, negated, rest in _inside(atom, numbers))
        elif isinstance(atom, Or):
            for branch in atom.branches:
                inner = _paths(branch, bound, numbers)
                yield from ((a, negated, path + rest) for a, negated, rest in inner)
        path += (atom,)
