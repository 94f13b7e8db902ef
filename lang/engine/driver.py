"""Reads one atom of a clause in the order of a variable, and runs the rest on its rows."""

from __future__ import annotations

from attrs import evolve

from eav.store.first_rows import WITHIN_A_TYPE, first_rows
from eav.store.source import Sorted
from eav.store.value_order import ALL_VALUES, Batches, ValueScan
from eav.system import thresholds
from eav.values.columns import Columns, concatenate, to_rows
from eav.values.words import Row
from lang.engine.access import Access
from lang.engine.clause import Clause, CompileOptions
from lang.engine.context import Context
from lang.engine.frame import slices
from lang.engine.incomparable import warning_if_empty
from lang.engine.keyset import Keyset
from lang.engine.ordering import sort_columns
from lang.engine.ranges import limits_of, value_range
from lang.engine.readers import open_reader
from lang.engine.table import Output
from lang.ir import Apply, Call, Const, Filter, Rule, Scan, SortKey, Var
from lang.ir.show import show
from lang.ir.walk import head_terms, leaves, mentioned, names
from lang.plan.access import Seek, choose_path, find_bounds
from lang.plan.order import SEEK_COST
from lang.plan.scope import has_volatile
from lang.plan.sorting import Driver

ROW_COST = 3  # of reading or sorting a row of the driver, in the units of the join order
_REJECTION = 0.15  # the cost in seeks of a row that the first join drops


class DriverReader:
    def __init__(
        self, rule: Rule, var: Var, descending: bool, driver: Driver, options: CompileOptions
    ) -> None:
        atom = rule.body[driver.position]
        assert isinstance(atom, Apply | Scan)
        rest = rule.body[: driver.position] + rule.body[driver.position + 1 :]
        self.descending = descending
        self.is_stored_in_order = driver.seek is not None
        seek = driver.seek or Seek(0, 0, 0, ())
        if not driver.seek and isinstance(atom, Scan):
            seek = choose_path(atom, (), find_bounds(rule.body))
        self.access = Access(atom, (), mentioned(rest) | names(head_terms(rule)), seek, lead=var)
        keyset = Keyset(rule.body, var)
        self.keyset = keyset if keyset.tests and not has_volatile(rule, options.functions) else None
        start = tuple(atom.args[column] for column in self.access.outputs)
        self.rest = Clause(evolve(rule, body=rest), options, start)
        # `first_rows` has applied the filters that the seek is bounded by.
        applied = [Filter(Call(f, (var, limit))) for f, limit in seek.bounds if f in WITHIN_A_TYPE]
        others = tuple(other for other in rest if other not in applied)
        self.unapplied = self.rest
        if others != rest:
            self.unapplied = Clause(evolve(rule, body=others), options, start)
        self.joins = sum(isinstance(other, Apply | Scan) for other, _ in leaves(rest))
        # If the variable completes the key of its path, no two rows tie.
        path = atom.relation.paths[seek.path] if isinstance(atom, Scan) else ()
        self.is_key = len(path) == seek.depth + 1
        only_filters = all(isinstance(other, Filter) for other in rest) and not options.careful
        self.keeps_order = self.is_key and only_filters  # from its rows to those of the clause

    def describe(self) -> str | None:
        scan, seek = self.access.atom, self.access.seek
        if not self.is_stored_in_order or not isinstance(scan, Scan):
            return None
        relation = scan.relation
        column = relation.column_names[relation.paths[seek.path][seek.depth]]
        under = "".join(f" under {show(a)}" for a in self.access.prefix if isinstance(a, Const))
        end = "greatest" if self.descending else "least"
        return f"{relation.path_names[seek.path]}{under} from the {end} {column}"

    def row_cost(self, passing: float) -> float:
        """Of a row of the driver, if this share of them pass. Rejecting many at once is cheap."""
        return ROW_COST + SEEK_COST * min(self.joins, _REJECTION + self.joins * passing)

    def opening_cost(self, context: Context) -> float:
        """The cost of sorting the driver, if it is not stored in order."""
        if self.is_stored_in_order:
            return 0
        return ROW_COST * open_reader(self.access, context).size()

    def open(self, size: int, context: Context) -> Batches:
        access, scan, width = self.access, self.access.atom, len(self.access.read)
        if not self.is_stored_in_order or not isinstance(scan, Scan):
            rows = concatenate(list(open_reader(access, context).stream()), width)
            rows = sort_columns(rows, context.codec, [SortKey(0, self.descending)])
            return Batches(iter([rows]), width)
        seek, prefix = access.seek, context.words(access.prefix)
        source = context.source(scan)
        rows_by_value = ValueScan(
            source, context.codec, seek.path, prefix, access.read, size, self.descending
        )
        bounds = seek.bounds + (self.keyset.bounds(context) if self.keyset else ())
        limits = value_range(bounds, context) if bounds else None
        chunks = warning_if_empty(rows_by_value.chunks(*(limits or ALL_VALUES)), access, context)
        return Batches(chunks, width, rows_by_value)

    def first_rows(self, count: int, context: Context) -> list[Row] | None:
        """The first `count` rows, or as many as there are. None if it takes `open`."""
        access, scan, seek = self.access, self.access.atom, self.access.seek
        if not self.is_stored_in_order or not isinstance(scan, Scan) or self.keyset:
            return None
        source = context.source(scan)
        limits = limits_of(seek.bounds, context) if seek.bounds else []
        if not isinstance(source, Sorted) or limits is None:
            return None
        run, places = source.orderings[seek.path]
        prefix, wanted = context.words(access.prefix), [places[c] for c in access.read]
        return first_rows(run, context.codec, prefix, limits, wanted, count, self.descending)

    def run_rows(self, rest: Clause, rows: list[Row], context: Context) -> list[Row] | None:
        """The rest of the clause on a few rows of the driver, unless that gives many."""
        access, few = self.access, context.few
        if access.checks or access.repeats:
            rows = list(map(access.output_of, access.select_rows(rows, access.constants(context))))
        if not rows:
            return rows
        context.few = max(few, len(rows))  # Columns would need an index for each join.
        try:
            output = rest.run(context, rows)[0]
        finally:
            context.few = few
        return output if isinstance(output, list) else None

    def run(self, batch: Columns, context: Context) -> Output:
        context.token.check()
        access = self.access
        is_few = len(batch[0]) <= thresholds.LOOKUP_TUPLES_FACTOR * context.few
        if is_few and (found := self.run_rows(self.rest, to_rows(batch), context)) is not None:
            return found
        if access.checks or access.repeats:
            batch = access.select(batch, access.constants(context))[: len(access.outputs)]
        return self.rest.pipeline(context).run_columns(context, slices(batch, context.chunk))
