"""A clause ready to run, whose joins are ordered for the sizes that its inputs then have."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from operator import length_hint
from typing import NamedTuple

from eav.system.threads import mapped
from eav.values.columns import Columns
from eav.values.words import Row
from lang.builtins.registry import Function
from lang.engine.access import Access
from lang.engine.cheapest import split_by_cost
from lang.engine.compiler import Builder, Compiler, Note
from lang.engine.context import Context
from lang.engine.entity_join import fuse_entity_joins
from lang.engine.frame import Frame, Step, flow, flow_frames, row_getter
from lang.engine.joins import Join
from lang.engine.statistics import Statistics, stored_size
from lang.engine.table import Output
from lang.ir import Apply, Atom, Bind, Body, Call, Expr, Filter, Member, Or, Param, Rule, Scan, Var
from lang.ir.walk import bodies, expressions, head_terms, leaves, names
from lang.plan.access import attribute_scan, choose_path, find_bounds
from lang.plan.comparisons import can_compare
from lang.plan.defer import defer_errors
from lang.plan.order import Orderer
from lang.plan.scope import Bounds, Settings, Shape, Shapes, has_volatile
from lang.plan.stratify import is_lattice

_ORDERS_KEPT = 32
_GROWING = 1000.0  # the least size assumed for a table that is still being derived


class CompileOptions(NamedTuple):
    """What the clauses of one plan share."""

    functions: Mapping[str, Function]
    settings: Settings
    careful: bool
    accesses: dict[object, Access]


class Pipeline:
    """Steps, and the slots in which they leave the head. If `unique`, no row comes twice."""

    __slots__ = ("cost", "head", "notes", "project", "steps", "unique")

    def __init__(
        self, steps: list[Step], head: list[int], unique: bool, notes: list[Note], cost: float
    ) -> None:
        self.cost = cost
        self.steps = steps
        self.head = head
        self.project: Callable[[Row], Row] | None = row_getter(head)
        if steps and isinstance(last := steps[-1], Join) and last.slots == head:
            last.final, self.project = True, None
        self.unique = unique
        self.notes = notes

    def run(self, context: Context, rows: list[Row]) -> Output:
        result = flow(self.steps, context, rows)
        if isinstance(result, list):
            return list(map(self.project, result)) if self.project else result
        return self._heads(result)

    def run_columns(self, context: Context, parts: Iterable[Columns]) -> Iterator[Columns]:
        frames = (Frame(len(part[0]), dict(enumerate(part))) for part in parts)
        return self._heads(flow_frames(self.steps, context, frames))

    def _heads(self, frames: Iterator[Frame]) -> Iterator[Columns]:
        return mapped(lambda frame: [frame.columns[slot] for slot in self.head], frames)


class Clause:
    """A clause, perhaps without the atom that starts it: the caller then gives rows for `start`.

    `growing` names the rules of its own stratum, if that is recursive. Its joins are ordered for
    so many `start_rows`.
    """

    def __init__(
        self,
        rule: Rule,
        options: CompileOptions,
        start: tuple[Expr, ...] = (),
        growing: tuple[str, ...] = (),
        start_rows: float = _GROWING,
    ) -> None:
        self.rule = rule = defer_errors(rule, names(start)) if options.careful else rule
        self.options = options
        self.start = start
        self.growing = growing
        self.start_rows = start_rows
        self.exact = has_volatile(rule, options.functions)
        self._pipelines: dict[tuple[int, ...], Pipeline] = {}
        self._last: Pipeline | None = None
        self._tables: list[str] = []
        self._scans = []
        self._lists: list[str] = []
        atoms = [atom for atom, _ in leaves(rule.body)]
        if _has_choice(rule.body):
            bounds = find_bounds(rule.body)
            self._lists = [name for atom in atoms if (name := _list_parameter(atom))]
            self._tables = [atom.name for atom in atoms if isinstance(atom, Apply)]
            self._scans = [(a, choose_path(a, (), bounds)) for a in atoms if isinstance(a, Scan)]

    def run(self, context: Context, start: list[Row] | None = None) -> tuple[Output, bool]:
        """The clause's rows, and whether they are sure to be different.

        The last order of joins is tried first, as looking at sizes takes longer than a small query.
        If it stays in tuples it was good enough. A stream of columns is lazy, so it can be dropped.
        """
        last = self._last or self.pipeline(context)
        output = last.run(context, start or [()])
        if isinstance(output, list) or (best := self.pipeline(context)) is last:
            return output, last.unique
        return best.run(context, start or [()]), best.unique

    def cost(self, context: Context) -> float:
        """The estimated cost of running the clause, in the units of the join order."""
        if self._tables or self._scans:
            return self.pipeline(context).cost
        bounds, rows = find_bounds(self.rule.body), 0
        for atom, _ in leaves(self.rule.body):
            if isinstance(atom, Scan):
                rows += stored_size(atom, choose_path(atom, (), bounds), context)
            elif isinstance(atom, Apply):
                rows += context.tables[atom.name].size
        return rows * (2 + len(self.rule.body))

    def pipeline(self, context: Context) -> Pipeline:
        """Orders the joins again only when an input has grown or shrunk about fourfold."""
        magnitudes: tuple[int, ...] = ()
        lengths = {name: length_hint(context.params.get(name)) for name in self._lists}
        if self._tables or self._scans:
            sizes = [context.tables[name].size for name in self._tables]
            sizes += [stored_size(scan, seek, context) for scan, seek in self._scans]
            sizes += lengths.values()
            magnitudes = tuple([(size.bit_length() + 1) // 2 for size in sizes])
        pipeline = self._pipelines.get(magnitudes)
        if pipeline is None:
            if len(self._pipelines) > _ORDERS_KEPT:
                self._pipelines.clear()
            shapes = Statistics(context) if magnitudes else _nominal
            pipeline = self._pipelines[magnitudes] = self.compile(shapes, lengths)
            if context.observer is not None:
                context.observer.compiled(self, pipeline)
        self._last = pipeline
        return pipeline

    def compile(self, shapes: Shapes, lengths: Mapping[str, int] | None = None) -> Pipeline:
        rule, options = self.rule, self.options
        enabled = options.settings.optimisations
        orderer = Orderer(
            _allowing_growth(shapes, self.growing),
            reorder="order" in enabled and not self.exact,
            ranges="push" in enabled and not self.exact,
            repeated=bool(self.growing),
            lengths=lengths,
            composite=True,
        )
        project = "project" in enabled
        compiler = Compiler(orderer, options.functions, options.accesses, project, [])
        slots: dict[str, int] = {}
        before, _ = _as_variables(self.start, "#start", slots)
        after, head = _as_variables((*head_terms(rule), *rule.sequence), "#head", None)
        counted = self.exact or not is_lattice(rule) or bool(rule.sequence)
        builder = Builder(compiler, slots, len(self.start), counted)
        rows = self.start_rows if self.start else 1.0
        body, distinct = before + rule.body + after, dict.fromkeys(slots, rows)
        free = project and not self.exact and not options.careful
        if free and (split := split_by_cost(rule, body, head, set(slots))):
            builder.add_cost_split(split, names(head), distinct, rows)
        else:
            builder.add_body(body, names(head), distinct, rows)
        unique = not (builder.repeats or counted) and project
        return Pipeline(
            fuse_entity_joins(builder.steps),
            [builder.slots[v.name] for v in head],
            unique,
            compiler.notes,
            builder.cost,
        )


def _list_parameter(atom: Atom) -> str | None:
    match atom:
        case Member(_, Param(name)) | Filter(Call("is_in", (_, Param(name)))):
            return name
    return None


def _has_choice(body: Body) -> bool:
    """Whether, at any depth, several atoms bring in rows, so that their sizes matter."""
    sources = [atom for atom in body if isinstance(atom, Apply | Scan | Member | Or)]
    negated = [atom for atom, under in leaves(body) if under]
    if len(sources) + any(map(can_compare, negated)) > 1:
        return True
    if any(attribute_scan(atom, names(expressions(atom)[2:])) for atom in sources + negated):
        return True
    return any(_has_choice(inner) for atom in body for inner in bodies(atom))


def _as_variables(
    terms: tuple[Expr, ...], role: str, slots: dict[str, int] | None
) -> tuple[Body, list[Var]]:
    """A variable for each term, and the bindings that tie the made-up ones to their terms.

    With `slots`, each must be a different variable, and its position is noted there.
    """
    bindings, variables = [], []
    for position, term in enumerate(terms):
        if not isinstance(term, Var) or (slots is not None and term.name in slots):
            bindings.append(Bind(Var(f"{role}{position}"), term))
            term = bindings[-1].var
        variables.append(term)
        if slots is not None:
            slots[term.name] = position
    return tuple(bindings), variables


def _nominal(atom: Apply | Scan, bounds: Bounds) -> Shape:
    """For a body with one relation in it, where sizes decide nothing."""
    return Shape(1e6, (1e6,) * len(atom.args), 1e6)


def _allowing_growth(shapes: Shapes, growing: tuple[str, ...]) -> Shapes:
    def shape(atom: Apply | Scan, bounds: Bounds) -> Shape:
        now = shapes(atom, bounds)
        if not isinstance(atom, Apply) or atom.name not in growing or now.rows >= _GROWING:
            return now
        return Shape(_GROWING, (_GROWING ** (1 / len(atom.args)),) * len(atom.args), _GROWING)

    return shape if growing else shapes
