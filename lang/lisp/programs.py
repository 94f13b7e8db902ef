"""Datalog programs that are put together step by step, from tables and rules."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from typing import TYPE_CHECKING, Any

from attrs import evolve

from eav import View
from eav.errors import DataError, QueryError, suggest
from eav.store.decoder import objects
from eav.values.types import brief, from_python
from eav.values.words import to_native
from lang.engine.answer import Answer
from lang.ir import ENTRY, Apply, Const, Facts, Param, Program, Rule, Var
from lang.ir.rules import AS_GIVEN
from lang.lisp.facts import empty_view, view_of
from lang.lisp.models import plain
from lang.lisp.rulebook import Rulebook, uses
from lang.lisp.rules import Definition
from lang.lisp.sections import Query
from lang.results.result import Coded, Result

if TYPE_CHECKING:
    from lang.provenance.proof import Proof, Proofs


class DatalogProgram:
    """Tables and rules over a database, and the `answers` for them as last evaluated."""

    def __init__(self, view: View) -> None:
        self.view = view
        self.tables: dict[str, list[Any]] = {}
        self.arities: dict[str, int] = {}
        self.rules = Rulebook()
        self.answers: dict[str, Result] = {}

    def add_rules(self, definitions: Iterable[Definition]) -> DatalogProgram:
        for definition in definitions:
            self.rules.add([definition])
            arity = len(definition.head) if isinstance(definition, Rule) else definition.arity
            self.arities.setdefault(definition.name, arity or 0)
        self.answers = {}
        return self

    def evaluate(self) -> None:
        """Answers every predicate that has rules, each from the rows of those below it."""
        below = {name: self.rules.reached_from(name) for name in self.rules.clauses}
        answers: dict[str, Result] = {}
        solved: dict[str, Result] = {}
        with self.view._read() as txn:
            for name in sorted(below, key=lambda name: len(below[name])):
                lower = [other for other in solved if name not in below[other]]
                query, tables = self.query_for(name, lower)
                answer = self.view._evaluator.answer(txn, query.program, solved, tables)
                answers[name] = answer.result()
                is_used = any(name in names for other, names in below.items() if other != name)
                if is_used and self.arities[name]:
                    solved[name] = _with_values_as_they_are(answer)
        self.answers = answers

    def query_for(
        self, name: str, solved: Collection[str] = ()
    ) -> tuple[Query, dict[str, list[Any]]]:
        """The query whose answer is a whole predicate, and the tables that it needs.

        It takes the rows of each `solved` predicate from the parameter of that name.
        """
        if name not in self.arities:
            hint = suggest(name, self.arities) or "add rows by dl-add-edb, and rules by dl-add-rule"
            raise QueryError(f"the program has no `{name}`", hint=hint, code="unknown_rule")
        head = self._columns(name) or (Const(True),)
        rules = [Rule(ENTRY, head, (Apply(name, self._columns(name)),))]
        tables = {}
        for table_name, rows in self.tables.items():
            if table_name in self.rules.clauses:  # Its rows are one more clause of the rule.
                args, given = self._columns(table_name), table_name + AS_GIVEN
                self.rules.add([Rule(table_name, args, (Apply(given, args),), distinct=True)])
                tables[given] = rows
            else:
                tables[table_name] = rows
        headers = tuple(f"{name}__c{i}" for i in range(len(head)))
        facts = [Facts(other, self.arities[other], Param(other)) for other in solved]
        program = self.rules.link(Program(tuple(rules), headers, facts=tuple(facts)))
        reached: list[Definition] = [*program.rules, *program.fixed]
        used = {other for definition in reached for other in uses(definition)}
        program = evolve(program, facts=tuple(given for given in facts if given.name in used))
        return Query(program), {other: tables[other] for other in used & tables.keys()}

    def _columns(self, name: str) -> tuple[Var, ...]:
        return tuple(Var(f"?c{i}") for i in range(self.arities[name]))

    def __repr__(self) -> str:
        return f"<dl-program of {', '.join(self.arities) or 'nothing'}>"


def table(names: Any, columns: Any) -> Result:
    """A table, from the names of its columns and a list of values for each."""
    headers = _listed(names, "the names of the columns")
    values = [_listed(column, "a column") for column in _listed(columns, "the columns")]
    if len(headers) != len(values):
        message = f"the table has {len(headers)} names for {len(values)} columns"
        raise DataError(message, code="arity")
    if len(set(map(len, values))) > 1:
        lengths = ", ".join(f"{name} has {len(column)}" for name, column in zip(headers, values))
        raise DataError(f"the columns must have the same number of values: {lengths}")
    return Result(list(map(str, headers)), list(zip(*values)))


def dl_program(db: Any = None) -> DatalogProgram:
    """A program without tables or rules. Its patterns read `db`, if there is one."""
    return DatalogProgram(empty_view() if db is None else view_of(db))


def dl_add_edb(
    program: DatalogProgram, name: Any, rows: Any, arity: int | None = None
) -> DatalogProgram:
    """Adds base facts to a predicate: a table, or a list of rows."""
    program, name = program_of(program), _name(name)
    listed = [tuple(_listed(row, "a row")) for row in _listed(rows, "the rows")]
    widths = {len(rows.headers)} if isinstance(rows, Result) else set(map(len, listed))
    wanted = program.arities.get(name, arity)
    widths |= {number for number in (arity, wanted) if number is not None}
    if len(widths) != 1:
        found = " and ".join(sorted(map(str, widths))) or "an unknown number of"
        raise DataError(f"`{name}` is given with {found} columns", code="arity")
    checked = [tuple(map(from_python, row)) for row in listed]
    program.arities[name] = widths.pop()
    program.tables.setdefault(name, []).extend(checked)
    program.answers = {}
    return program


def dl_stratify(program: DatalogProgram) -> DatalogProgram:
    """Checks that every rule is safe, and that none depends on itself through a negation."""
    program = program_of(program)
    for name in list(program.rules.clauses):
        query, tables = program.query_for(name)
        program.view.explain(query, tables=tables)
    return program


def dl_eval(program: DatalogProgram) -> DatalogProgram:
    """Evaluates every rule to its fixpoint."""
    program = program_of(program)
    program.evaluate()
    return program


def dl_query(program: DatalogProgram, name: Any) -> Result:
    """The rows of a predicate. It is evaluated now, if the program has changed since `dl-eval`."""
    program, name = program_of(program), _name(name)
    if name not in program.answers:
        query, tables = program.query_for(name)
        program.answers[name] = program.view.query(query, tables=tables)
    return program.answers[name]


def dl_provenance(program: DatalogProgram, name: Any, row: Any = None) -> Proof | Proofs:
    """The proof of each row of a predicate, in the order of `dl-query`; or that of one row."""
    from lang.provenance.proof import Proofs
    from lang.provenance.why import prove

    program = program_of(program)
    query, tables = program.query_for(_name(name))
    if row is not None:
        return program.view.why(query, plain(row), tables=tables).premises[0]
    with program.view._question(query, None, tables, None) as question:
        return Proofs(proof.premises[0] for proof in prove(question))


def _with_values_as_they_are(answer: Answer) -> Result:
    """Rows to query again. An ordinary result would show the JSON `[1]` as the list."""
    codec, columns = answer.codec, []
    for words in answer.columns():
        native = to_native(words)
        columns.append(Coded(objects(codec.values(words)) if native is None else native))
    return Result._of_columns(answer.headers, columns)


def program_of(thing: Any) -> DatalogProgram:
    if not isinstance(thing, DatalogProgram):
        raise DataError(f"{brief(thing)} is not a program", hint="make one with (dl-program)")
    return thing


def _name(thing: Any) -> str:
    name = plain(thing)
    if not isinstance(name, str):
        raise DataError(f"a predicate is named by a symbol or a string, not {brief(thing)}")
    return name


def _listed(thing: Any, what: str) -> list[Any]:
    if hasattr(thing, "itertuples"):
        thing = thing.itertuples(index=False, name=None)
    if isinstance(thing, str | bytes | dict) or not isinstance(thing, Iterable):
        raise DataError(f"expected a list for {what}, not {brief(thing)}", code="type")
    return [plain(item) for item in thing]
