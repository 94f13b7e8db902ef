"""Reads one atom of a clause in the order of a variable, and runs the rest on its rows."""

from __future__ import annotations

from attrs import evolve

from eav.store.value_order import ALL_VALUES, Batches, ValueScan
from eav.system import thresholds
from eav.values.columns import Columns, concatenate, to_rows
from lang.engine.access import Access
from lang.engine.clause import Clause, CompileOptions
from lang.engine.context import Context
from lang.engine.frame import slices
from lang.engine.incomparable import warning_if_empty
from lang.engine.keyset import Keyset
from lang.engine.ordering import sort_columns
from lang.engine.ranges import value_range
from lang.engine.readers import open_reader
from lang.engine.table import Output
from lang.ir import Apply, Const, Rule, Scan, SortKey, Var
from lang.ir.show import show
from lang.ir.walk import head_terms, leaves, mentioned, names
from lang.plan.access import Seek, choose_path, find_bounds
from lang.plan.order import SEEK_COST
from lang.plan.scope import has_volatile
from lang.plan.sorting import (
    Driver,
)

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
        self.joins = sum(isinstance(other, Apply | Scan) for other, _ in leaves(rest))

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

    def run(self, batch: Columns, context: Context) -> Output:
        context.token.check()
        access = self.access
        if access.checks or access.repeats:
            batch = access.select(batch, access.constants(context))[: len(access.outputs)]
        if not len(batch[0]):
            return []
        if len(batch[0]) <= thresholds.LOOKUP_TUPLES_FACTOR * context.few:
            rows, found = to_rows(batch), []
            for start in range(0, len(rows), context.few):
                output = self.rest.run(context, rows[start : start + context.few])[0]
                if not isinstance(output, list):
                    break
                found += output
            else:
                return found
        return self.rest.pipeline(context).run_columns(context, slices(batch, context.chunk))
