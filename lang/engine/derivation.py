"""Evaluates a rule that does not depend on itself."""

from __future__ import annotations

from eav.values.columns import concatenate
from lang.engine.clause import Clause, CompileOptions
from lang.engine.context import Context
from lang.engine.groups import aggregate, as_columns
from lang.engine.ordering import sort_columns
from lang.engine.reduce import Grouping
from lang.engine.sets import collect
from lang.engine.table import Output, Table
from lang.ir import Rule, SortKey
from lang.ir.walk import aggregates


class Derivation:
    """A rule that does not depend on itself."""

    def __init__(self, clauses: list[Rule], options: CompileOptions) -> None:
        self.name = clauses[0].name
        self.width = len(clauses[0].head)
        self.clauses = [Clause(rule, options) for rule in clauses]
        self.grouping = Grouping.of(clauses[0]) if aggregates(clauses[0]) else None
        self.extremes = None
        if self.grouping:
            from lang.engine.extremes import Extremes

            self.extremes = Extremes.of(clauses, self.grouping, options)

    def run(self, context: Context) -> None:
        if self.grouping is not None:
            table = self._aggregated(self.grouping, context)
        elif len(self.clauses) == 1:
            output, unique = self.clauses[0].run(context)
            if unique and isinstance(output, list):
                table = Table(self.width, output)
            else:
                table = collect([output], self.width, unique)
        else:
            table = collect(self.outputs(context), self.width)
        context.tables[self.name] = table

    def outputs(self, context: Context) -> list[Output]:
        return [clause.run(context)[0] for clause in self.clauses]

    def _aggregated(self, grouping: Grouping, context: Context) -> Table:
        """`min` and `max` read an ordering, unless the body turns out to have few rows."""
        extremes = self.extremes
        try_first = extremes and extremes.stopped_early
        if extremes and try_first and (table := extremes.run(context)):
            return table
        outputs = [self._in_sequence(clause, context) for clause in self.clauses]
        if extremes and not try_first and not all(isinstance(out, list) for out in outputs):
            return extremes.run(context) or aggregate(grouping, outputs, context)
        return aggregate(grouping, outputs, context)

    def _in_sequence(self, clause: Clause, context: Context) -> Output:
        output, _ = clause.run(context)
        if not (extra := len(clause.rule.sequence)):
            return output
        columns = concatenate(list(as_columns([output])), self.width + extra)
        keys = [SortKey(self.width + i) for i in range(extra)]
        ordered = sort_columns(columns, context.codec, keys)[: self.width]
        return iter([ordered] if len(ordered[0]) else [])
