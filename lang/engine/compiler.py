"""Turns an ordered body into steps: assigns slots, and drops each variable after its last use."""

from __future__ import annotations

from collections.abc import Mapping, Sequence, Set
from math import prod
from typing import NamedTuple

from lang.builtins.registry import Function
from lang.engine.access import Access
from lang.engine.branches import Branch, Distinct, Exists, Undecided, Union
from lang.engine.cheapest import Cheapest, CostSplit
from lang.engine.frame import Step
from lang.engine.joins import Join, Semijoin
from lang.engine.scalar import is_constant
from lang.engine.steps import Among, Assign, Test, Unnest
from lang.ir import Apply, Atom, Bind, Body, Expr, Filter, Member, Not, Or, Scan, Var
from lang.ir.walk import binds, bound_names, mentioned, names
from lang.plan.access import Seek, attribute_scan, choose_path
from lang.plan.comparisons import Compared
from lang.plan.order import Orderer, Placed
from lang.plan.scope import Bounds

_TAG = "#tag"
_NO_SEEK = Seek(0, 0, 0, ())
_EXPANDING = 1.5
_JOINS_WITH_REPEATS = 2  # however little they are thought to expand


class Note(NamedTuple):
    """What `explain` says of a step."""

    depth: int
    step: Step
    atom: Atom | None
    rows: float


class Compiler(NamedTuple):
    """What the bodies of one clause share. `accesses` lets a whole plan share what it reads."""

    orderer: Orderer
    functions: Mapping[str, Function]
    accesses: dict[object, Access]
    project: bool
    notes: list[Note]


class Builder:
    """The steps of one body, which starts with some variables in `slots`.

    With `counted`, every way of satisfying it must give a row. `repeats` says whether the bindings
    so far may hold the same live values twice; `_unsifted`, whether a `Distinct` could find any.
    """

    def __init__(
        self,
        compiler: Compiler,
        slots: Mapping[str, int],
        width: int,
        counted: bool,
        depth: int = 0,
    ) -> None:
        self.compiler = compiler
        self.slots = dict(slots)
        self.width = width
        self.counted = counted
        self.depth = depth
        self.steps: list[Step] = []
        self.undecided: Undecided | None = None  # of the `Exists` that this body is in
        self.repeats = False
        self.cost = 0.0
        self._unsifted = False
        self._joins_with_repeats = 0
        self._distinct: Mapping[str, float] = {}
        self._rows = 1.0

    def add_body(
        self, body: Body, wanted: set[str], distinct: Mapping[str, float], rows: float
    ) -> None:
        """Adds the steps of a body, after which only the `wanted` variables are needed."""
        orderer = self.compiler.orderer
        projects = self.compiler.project and not self.counted
        ordering = orderer.order(body, distinct, rows, wanted if projects else None)
        self.cost += ordering.cost
        bounds = orderer.bounds(body)
        if not self.compiler.project:
            wanted = wanted | set(self.slots) | mentioned(body)
        placed, live = ordering.placed, _liveness(ordering.placed, wanted)
        self._distinct, self._rows = ordering.distinct, rows
        self._drop_all_but(live[0])
        at = 0
        while at < len(placed):
            atom, _, rows, _ = placed[at]
            if projects and self._multiplies(atom, live[at + 1]):
                different = placed[at - 1].different if at else self._rows
                self._remove_repeats(live[at], max(rows, self._rows) > _EXPANDING * different)
            if isinstance(atom, Compared):
                at += 1
                self._compare(atom, live[at], rows)
            elif orderer.reorder and (cycle := _cycle(placed[at:], self.slots.keys())):
                at += len(cycle)
                self._intersect(cycle, live[at], bounds)
            else:
                at += 1
                self._add(atom, live[at], bounds, rows)

    def add_cost_split(
        self, split: CostSplit, wanted: set[str], distinct: Mapping[str, float], rows: float
    ) -> None:
        """`add_body` for the two parts of a body, with only the cheapest rows going on."""
        live = wanted | mentioned(split.deferred)
        self.add_body(split.costing, live | split.preferences.keys(), distinct, rows)
        self.steps.append(Cheapest(split, self.slots, self._keep(live)))
        self.compiler.notes.append(Note(self.depth, self.steps[-1], None, self._rows))
        self.add_body(split.deferred, wanted, dict.fromkeys(self.slots, self._rows), self._rows)

    def _add(self, atom: Atom, live: set[str], bounds: Bounds, rows: float) -> None:
        """Adds the steps of one atom, after which there are about `rows` rows."""
        at = len(self.compiler.notes)
        step = self._step(atom, live, bounds)
        self.steps.append(step)
        self.compiler.notes.insert(at, Note(self.depth, step, atom, rows))
        self._rows = rows
        if isinstance(step, Unnest) and isinstance(atom, Member) and isinstance(atom.item, Var):
            # The step puts the item in a new slot, which must agree with any that it has.
            if atom.item.name in self.slots:
                item = Var(f"#item{self.width}")
                self.slots[item.name] = self.width - 2
                self.steps.append(self._assign(Bind(atom.item, item), live))
            else:
                self.slots[atom.item.name] = self.width - 2
        self._drop_all_but(live)

    def _drop_all_but(self, live: set[str]) -> None:
        self._note_repeats(not self.slots.keys() <= live)
        self.slots = {name: slot for name, slot in self.slots.items() if name in live}

    def _note_repeats(self, possible: bool = True) -> None:
        self.repeats |= possible
        self._unsifted |= possible

    def _multiplies(self, atom: Atom, live: set[str]) -> bool:
        if isinstance(atom, Or | Member):
            return True
        return isinstance(atom, Apply | Scan) and bool(names(atom.args) & live - self.slots.keys())

    def _remove_repeats(self, live: set[str], expanding: bool) -> None:
        if not self._unsifted:
            return
        self._joins_with_repeats += 1
        if expanding or self._joins_with_repeats > _JOINS_WITH_REPEATS:
            self.steps.append(Distinct(self._keep(live)))
            self.compiler.notes.append(Note(self.depth, self.steps[-1], None, self._rows))
            self._unsifted, self._joins_with_repeats = False, 0

    def _keep(self, live: set[str]) -> list[int]:
        return [slot for name, slot in self.slots.items() if name in live]

    def _new_slots(self, variables: Sequence[Expr]) -> list[int]:
        slots = list(range(self.width, self.width + len(variables)))
        self.slots.update((v.name, slot) for v, slot in zip(variables, slots) if isinstance(v, Var))
        self.width += len(variables)
        return slots

    def _step(self, atom: Atom, live: set[str], bounds: Bounds) -> Step:
        functions = self.compiler.functions
        match atom:
            case Apply() | Scan():
                return self._join(atom, live, bounds, negated=False)
            case Not((Apply() | Scan() as only,)) if not attribute_scan(only, self.slots):
                return self._join(only, live & self.slots.keys(), {}, negated=True)
            case Not(body):
                return self._exists([body], live, negated=True)
            case Or():
                return self._union(atom, live)
            case Filter(test):
                return Test(test, dict(self.slots), self._keep(live), functions)
            case Bind():
                return self._assign(atom, live)
            case Member(Var(name), items, None) if name in self.slots and is_constant(
                items, functions
            ):
                self._note_repeats()
                return Among(items, {}, self._keep(live), functions).of(self.slots[name])
            case Member(item, items, position):
                step = Unnest(items, dict(self.slots), self._keep(live | names([item])), functions)
                self._note_repeats()
                self.width += 2
                if position is not None:
                    self.slots[position.name] = self.width - 1
                return step.into(self.width - 2)
        raise AssertionError(atom)

    def _assign(self, atom: Bind, live: set[str]) -> Step:
        step = Assign(atom.value, dict(self.slots), self._keep(live), self.compiler.functions)
        if atom.var.name in self.slots:
            return step.into(self.slots[atom.var.name], bound=True)
        return step.into(self._new_slots([atom.var])[0], bound=False)

    def _access(self, atom: Apply | Scan, live: set[str], bounds: Bounds) -> Access:
        seek = choose_path(atom, self.slots, bounds) if isinstance(atom, Scan) else _NO_SEEK
        access = Access(atom, self.slots, live, seek)
        return self.compiler.accesses.setdefault(access.signature(), access)

    def _join(self, atom: Apply | Scan, live: set[str], bounds: Bounds, negated: bool) -> Step:
        access, keep = self._access(atom, live, bounds), self._keep(live)
        keys = [self.slots[name] for column in access.keys for name in names([atom.args[column]])]
        unread = set(access.free) - set(access.outputs)
        if negated or not (access.outputs or (self.counted and unread)):
            return Semijoin(access, keys, keep, negated)
        key = atom.relation.paths[0] if isinstance(atom, Scan) else access.free
        self._note_repeats(not unread.isdisjoint(key))
        return Join(access, keys, keep, self._new_slots([atom.args[c] for c in access.outputs]))

    def _nested(self, undecided: Undecided | None = None) -> Builder:
        """A builder for steps inside a step: an `Exists` that has these `undecided`, or another."""
        slots = {**self.slots, f"{_TAG}{self.width}": self.width} if undecided else self.slots
        width, counted = self.width + bool(undecided), self.counted and not undecided
        builder = Builder(self.compiler, slots, width, counted, self.depth + 1)
        builder.undecided = undecided or self.undecided
        return builder

    def _branch(self, body: Body, wanted: set[str], undecided: Undecided | None = None) -> Builder:
        builder = self._nested(undecided)
        distinct = {name: self._distinct.get(name, self._rows) for name in self.slots}
        builder.add_body(body, wanted, distinct, self._rows)
        return builder

    def _exists(self, bodies: Sequence[Body], live: set[str], negated: bool) -> Step:
        undecided, tag = Undecided(self.width), f"{_TAG}{self.width}"
        branches = [Branch(self._branch(body, {tag}, undecided).steps, []) for body in bodies]
        return Exists(branches, undecided, self._keep(live), negated, self._shared(bodies))

    def _shared(self, bodies: Sequence[Body]) -> list[int]:
        """The slots that some bodies read, if those are expected to repeat, and the bodies join."""
        atoms = [atom for body in bodies for atom in body]
        read = mentioned(atoms) & self.slots.keys()
        different = prod(self._distinct.get(name, self._rows) for name in read)
        joins = sum(isinstance(atom, (Apply, Scan)) for atom in atoms) > len(bodies)
        pays = joins and self.compiler.project and _EXPANDING * different < self._rows
        return self._keep(read) if pays and self.compiler.orderer.reorder else []

    def _compare(self, atom: Compared, live: set[str], rows: float) -> None:
        """Where only the existence of a match matters, the join goes inside an `Exists`."""
        if self.counted or not live.isdisjoint(bound_names(atom)):
            self._add_comparison(atom, live, rows)
            return
        undecided, at = Undecided(self.width), len(self.compiler.notes)
        builder = self._nested(undecided)
        builder._add_comparison(atom, {f"{_TAG}{self.width}"}, rows)
        self.steps.append(Exists([Branch(builder.steps, [])], undecided, self._keep(live), False))
        self.compiler.notes.insert(at, Note(self.depth, self.steps[-1], atom, rows))
        self._rows = rows
        self._drop_all_but(live)

    def _add_comparison(self, whole: Compared, live: set[str], rows: float) -> None:
        from lang.engine.comparison_join import ComparisonJoin, InnerSide

        join = whole.join
        needed, at = live | mentioned(join.filters), len(self.compiler.notes)
        inside = names(var for atom in join.inner for var in binds(atom))
        new = sorted(inside & needed - self.slots.keys())
        variables = [*join.keys, *new]
        inner = Builder(self.compiler, {}, 0, self.counted, self.depth + 1)
        inner.add_body(join.inner, set(variables), {}, 1.0)
        seek, first = None, inner.steps[0]
        if (found := join.range_seek()) and isinstance(first, Join) and not first.keys:
            scan, path = found
            if isinstance(read := first.access.atom, Scan) and read.relation == scan.relation:
                outputs = names(scan.args[column] for column in first.access.outputs)
                seek = Join(Access(scan, (), outputs, path), [], [], first.slots)
        branch = Branch(inner.steps, [inner.slots[name] for name in variables])
        side = InnerSide(branch, variables, inner.repeats and not self.counted, seek)
        slots, keep = dict(self.slots), self._keep(needed)
        outputs_at = dict(zip(new, self._new_slots(list(map(Var, new)))))
        self.steps.append(ComparisonJoin(join, side, slots, keep, outputs_at, self.undecided))
        self.compiler.notes.insert(at, Note(self.depth, self.steps[-1], whole, rows))
        self._note_repeats(inner.repeats)
        self._drop_all_but(needed)
        for done, atom in enumerate(join.filters, 1):
            self._add(atom, live | mentioned(join.filters[done:]), {}, rows)

    def _union(self, atom: Or, live: set[str]) -> Step:
        new = [var for var in binds(atom) if var.name in live and var.name not in self.slots]
        if not new and not self.counted:
            return self._exists(atom.branches, live, negated=False)
        wanted = live & self.slots.keys() | names(new)
        builders = [self._branch(body, wanted) for body in atom.branches]
        branches = [Branch(b.steps, [b.slots[var.name] for var in new]) for b in builders]
        step = Union(branches, self.width, self._keep(live))
        self._new_slots(new)
        self._note_repeats()
        self._joins_with_repeats = _JOINS_WITH_REPEATS
        return step

    def _intersect(self, cycle: Sequence[Placed], live: set[str], bounds: Bounds) -> None:
        """Adds the atoms in their order, and with the last one first, as one step."""
        from lang.engine.intersect import Intersect

        bound = names(var for placed in cycle for var in binds(placed.atom))
        new = [Var(name) for name in sorted(bound & live - self.slots.keys())]
        at, branches = len(self.compiler.notes), []
        unexplained = self.compiler._replace(notes=[])
        for compiler, atoms in ((self.compiler, cycle), (unexplained, (cycle[-1], *cycle[:-1]))):
            builder = Builder(compiler, self.slots, self.width, self.counted, self.depth + 1)
            builder._distinct = self._distinct
            for placed, after in zip(atoms, _liveness(atoms, live)[1:]):
                builder._add(placed.atom, after, bounds, placed.rows)
            branches.append(Branch(builder.steps, [builder.slots[var.name] for var in new]))
            self._note_repeats(builder.repeats)
        self.steps.append(Intersect(branches[0], branches[1], self.width, self._keep(live)))
        self._rows = cycle[-1].rows
        self.compiler.notes.insert(at, Note(self.depth, self.steps[-1], None, self._rows))
        self._new_slots(new)
        self._drop_all_but(live)


def _liveness(atoms: Sequence[Placed], wanted: set[str]) -> list[set[str]]:
    """The variables that are needed before each atom, and then those `wanted` at the end."""
    live = [wanted]
    for placed in reversed(atoms):
        live.append(live[-1] | mentioned([placed.atom]))
    return live[::-1]


def _cycle(atoms: Sequence[Placed], bound: Set[str]) -> Sequence[Placed]:
    """The atoms from a join to the next, if both go from what is bound to the same variable."""
    if not bound or not isinstance(first := atoms[0].atom, Apply | Scan):
        return ()
    for count, (atom, *_) in enumerate(atoms[1:], 2):
        if isinstance(atom, Apply | Scan):
            one, other = names(first.args), names(atom.args)
            closes = one & bound and other & bound and one & other - bound
            return atoms[:count] if closes else ()
        if not isinstance(atom, Filter | Bind | Not):
            break
    return ()
