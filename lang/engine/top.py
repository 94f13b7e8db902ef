"""The first rows of a clause in some order, found without computing the others.

One atom, the driver, is read in the order of the first sort key, a batch at a time. The rest of
the clause runs on each batch, until enough rows have come out. Where many rows tie, the key is
fixed at that value and the clause is asked again, in the order of the next key.

A selective filter could make this read the whole driver, where the ordinary plan would have
started from the filter. So once the batches have cost as much as that plan would, it runs instead.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from itertools import product
from math import ceil, inf

from attrs import evolve

from eav.errors import EvaluationError
from eav.store.value_order import Batches
from eav.system import thresholds
from eav.values.columns import Columns
from eav.values.types import Value
from eav.values.words import Row
from lang.engine.clause import Clause, CompileOptions
from lang.engine.context import Context
from lang.engine.driver import ROW_COST, DriverReader
from lang.engine.ordering import Sorting
from lang.engine.sets import collect
from lang.engine.table import Output, Table
from lang.ir import Call, Expr, Param, Rule, SortKey, Var
from lang.ir.walk import head_terms, names
from lang.plan.order import SEEK_COST
from lang.plan.scope import EQUALS, has_volatile
from lang.plan.sorting import (
    choose_driver,
    equalities_before,
    origin,
    pinned,
    split_alternatives,
)

_PIN_COST = 30 * SEEK_COST
_LARGEST_FIRST_BATCH = 1024
_RUNS_BEFORE_RETRYING = 3


class Top:
    """The first rows of some clauses, which have the same columns."""

    def __init__(self, rules: Sequence[Rule], sorting: Sorting, options: CompileOptions) -> None:
        self.sorting = sorting
        self.clauses: list[_OrderedClause] = []
        for rule in rules:
            exact = has_volatile(rule, options.functions)
            parts = [rule] if exact else split_alternatives(rule, sorting.keys[0].column)
            self.clauses += [_OrderedClause(part, sorting, options) for part in parts]

    def first(self, count: int, context: Context) -> Table:
        """The first `count` rows, in order."""
        tables = [clause.first(count, inner) for clause, inner in self._runs(context)]
        return self._merged(tables, count, context)

    def first_by_driver(self, count: int, context: Context) -> Table | None:
        """`first`, or None if the ordinary plan would be no dearer."""
        tables = []
        for clause, inner in self._runs(context):
            if (table := clause.first_by_driver(count, inner)) is None:
                return None
            tables.append(table)
        return self._merged(tables, count, context)

    def describe(self) -> list[str]:
        """For `explain`, the stored orderings that it reads."""
        return [text for clause in self.clauses if (text := clause.describe())]

    def _runs(self, context: Context) -> list[tuple[_OrderedClause, Context]]:
        return [run for clause in self.clauses for run in clause.runs(context)]

    def _merged(self, tables: list[Table], count: int, context: Context) -> Table:
        if len(tables) == 1:
            return tables[0]
        return self.sorting.first([table.output() for table in tables], count, context)


class _OrderedClause:
    """`var` is the first sort key that is not constant, if it is a variable.

    The clause is shared between runs. What it remembers of the last one affects only its speed.
    """

    def __init__(self, rule: Rule, sorting: Sorting, options: CompileOptions) -> None:
        self.rule = rule
        self.sorting = sorting
        self.options = options
        self.whole = Clause(rule, options)
        varying: dict[Expr, SortKey] = {}
        for key in sorting.keys:
            if names([term := origin(head_terms(rule)[key.column], rule.body)]):
                varying.setdefault(term, key)
        first = next(iter(varying), None)
        self.var = first if isinstance(first, Var) else None
        self.column, self.descending = next(iter(varying.values()), SortKey(0))
        self.has_ties = len(varying) > 1
        self._equal: dict[Var, Expr] = {}
        if self.var and not self.whole.exact:
            equal = equalities_before(rule.body, self.var)
            self._equal = {var: Call(EQUALS, (value,)) for var, value in equal.items()}
        self._pinned: dict[tuple[Var, ...], _OrderedClause] = {}
        self._rows_per_result = 0.0  # read from the driver, if the last run stopped early
        self._read_few = False  # whether it also met no long tie, and could have used tuples
        self._runs_without_tuples = 0  # still to come, since trying them was in vain

    @cached_property
    def reader(self) -> DriverReader | None:
        """A clause that calls a volatile function keeps its driver before the call."""
        rule, options = self.rule, self.options
        if self.var is None or "order" not in options.settings.optimisations:
            return None
        driver = choose_driver(rule.body, self.var)
        if not driver or has_volatile(
            evolve(rule, body=rule.body[: driver.position]), options.functions
        ):
            return None
        return DriverReader(rule, self.var, self.descending, driver, options)

    def runs(self, context: Context) -> list[tuple[_OrderedClause, Context]]:
        """This clause, or a copy for each value that `==` allows before `var`, as 1 and 1.0."""
        if self._equal:
            with suppress(EvaluationError):  # The filter raises it again, if a row gets that far.
                choices = product(*map(context.constant, self._equal.values()))
                return [self._with_values(tuple(self._equal), each, context) for each in choices]
        return [(self, context)]

    def _with_values(
        self, variables: tuple[Var, ...], values: Sequence[Value], context: Context
    ) -> tuple[_OrderedClause, Context]:
        """The clause with parameters in place of some variables, and a context that gives them."""
        params = {f"#{var.name}": value for var, value in zip(variables, values)}
        return self._pinning(variables), context.with_params(params)

    def _pinning(self, variables: tuple[Var, ...]) -> _OrderedClause:
        if variables not in self._pinned:
            rule = pinned(self.rule, {var: Param(f"#{var.name}") for var in variables})
            self._pinned[variables] = _OrderedClause(rule, self.sorting, self.options)
        return self._pinned[variables]

    def describe(self) -> str | None:
        reader = (self._pinning(tuple(self._equal)) if self._equal else self).reader
        return reader.describe() if reader else None

    def first(self, count: int, context: Context) -> Table:
        """A small answer is found by the ordinary plan sooner than that plan's cost is known."""
        if not count:
            return Table(self.sorting.width)
        output = None if self._rows_per_result or self.whole.exact else self.whole.run(context)[0]
        if not isinstance(output, list) and (found := self.first_by_driver(count, context)):
            return found
        output = self.whole.run(context)[0] if output is None else output
        return self.sorting.first([output], count, context)

    def first_by_driver(self, count: int, context: Context) -> Table | None:
        if not (reader := self.reader):
            return None
        usual, self._rows_per_result = self._rows_per_result, 0.0
        size = max(count, min(_batch_size(count, usual), _LARGEST_FIRST_BATCH))
        if self._read_few and self._runs_without_tuples <= 0:
            if few := self._first_as_tuples(reader, count, size, context):
                return few
            self._runs_without_tuples = _RUNS_BEFORE_RETRYING
        self._read_few, self._runs_without_tuples = False, self._runs_without_tuples - 1
        found, batches, read, made = Table(self.sorting.width), None, 0, 0
        spent, budget = reader.opening_cost(context), inf if self.whole.exact else None
        # As long as it goes about as the last run did, no cost needs to be estimated.
        trusted = 2 * min(size, _LARGEST_FIRST_BATCH) if usual and not spent else 0
        while found.size < count:
            if read + size > trusted:
                if budget is None:
                    budget = self.whole.cost(context) - thresholds.SMALL_PLAN_COST
                if spent + (read + size) * reader.row_cost(made / read if read else 1) > budget:
                    return None
            batches = batches or reader.open(size, context)
            if (batch := self._peek(batches, size)) is None:
                break
            rows = len(batch[0])
            if rows and (more := self._collected(reader.run(batch, context), count)):
                batches.skip(rows)
                read, made = read + rows, made + more.size
                if more.size < count and self._skip_repeats(batches, batch[0].item(-1), more):
                    read, spent = read - rows + more.size, spent + _PIN_COST / 4
            else:
                more = self._first_of_tie(batches, count, context)
                trusted -= size
                spent += _PIN_COST + (thresholds.BATCH_OUTPUT * ROW_COST if rows else 0)
            if found.size:
                found = self.sorting.first([found.output(), more.output()], count, context)
            else:
                found = self.sorting.sort(more, context.codec, count)
            needed = _batch_size(count - found.size, read / made) if made else 4 * read
            size = min(max(needed, read // 2, count), max(count, context.chunk))
        self._rows_per_result = max(1.0, read / max(made, 1))
        self._read_few = not spent and not self.whole.exact
        return found

    def _first_as_tuples(
        self, reader: DriverReader, count: int, size: int, context: Context
    ) -> Table | None:
        """`first_by_driver`, if few rows of the driver suffice. Each round reads them anew."""
        found: list[Row] = []
        read, can_tie = 0, self.has_ties and not reader.is_key
        while size <= thresholds.LOOKUP_TUPLES_FACTOR * context.few:
            if not (rows := reader.first_rows(size + can_tie, context)):
                return None
            stop, is_last = len(rows), len(rows) < size + can_tie
            while can_tie and not is_last and stop > read and rows[stop - 1][0] == rows[-1][0]:
                stop -= 1
            if (more := reader.run_rows(reader.unapplied, rows[read:stop], context)) is None:
                return None
            # A tie that was parted is run again, since its rows may come in another order.
            read, found = stop if can_tie or reader.is_key else 0, found + more
            if reader.keeps_order and self.sorting.shown == self.sorting.width:
                table = Table(self.sorting.width, found[:count])
            else:
                found = list(dict.fromkeys(found))
                table = self.sorting.sort(Table(self.sorting.width, found), context.codec, count)
            if table.size == count or is_last:
                self._rows_per_result = max(1.0, stop / max(len(found), 1))
                return table
            size = 2 * len(rows) if found else 4 * len(rows)
        return None

    def _peek(self, batches: Batches, size: int) -> Columns | None:
        if not self.has_ties:
            return batches.peek_rows(size)
        while (batch := batches.peek(size)) and not len(batch[0]) and self.whole.exact:
            size *= 2
        return batch

    def _collected(self, output: Output, count: int) -> Table | None:
        """The rows from a batch, or None if its joins multiply it far beyond what is needed."""
        if not isinstance(output, list) and self.has_ties and not self.whole.exact:
            parts, room = [], thresholds.BATCH_OUTPUT + 4 * count
            for part in output:
                parts.append(part)
                if (room := room - len(part[0])) < 0:
                    return None
            output = iter(parts)
        return collect([output], self.sorting.width)

    def _skip_repeats(self, batches: Batches, word: int, found: Table) -> bool:
        """Where `var` is the only column that varies, one row for each of its values is enough."""
        if self.has_ties or word not in found.columns()[self.column]:
            return False
        batches.skip_tie(word)
        return True

    def _first_of_tie(self, batches: Batches, count: int, context: Context) -> Table:
        """The first rows in which `var` has the driver's next value, which is then skipped."""
        assert self.var is not None
        value = context.codec.value(batches.skip_tie())
        tied, inner = self._with_values((self.var,), [value], context)
        return tied.first(count, inner)


def _batch_size(results: int, rows_per_result: float) -> int:
    """With a margin if rows are filtered out, since a second batch costs more than a few rows."""
    return results if rows_per_result <= 1 else ceil(1.2 * results * rows_per_result)
