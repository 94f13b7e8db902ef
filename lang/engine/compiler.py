"""Turns an ordered body into steps: assigns slots, and drops each variable after its last use."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from lang.builtins.registry import Function
from lang.engine.access import Access
from lang.engine.branches import Branch, Distinct, Exists, Union
from lang.engine.frame import Step
from lang.engine.joins import Join, Semijoin
from lang.engine.steps import Assign, Test, Unnest
from lang.ir import Apply, Atom, Bind, Body, Expr, Filter, Member, Not, Or, Scan, Var
from lang.ir.walk import binds, mentioned, names
from lang.plan.access import Seek, choose_path
from lang.plan.order import Orderer
from lang.plan.scope import Bounds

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
    so far may hold the same live values twice.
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
        self.repeats = False
        self._joins_with_repeats = 0
        self._distinct: Mapping[str, float] = {}
        self._rows = 1.0

    def add_body(
        self, body: Body, wanted: set[str], distinct: Mapping[str, float], rows: float
    ) -> None:
        """Adds the steps of a body, after which only the `wanted` variables are needed."""
        orderer = self.compiler.orderer
        ordering = orderer.order(body, distinct, rows)
        bounds = orderer.bounds(body)
        live = [wanted if self.compiler.project else wanted | set(self.slots) | mentioned(body)]
        for placed in reversed(ordering.placed):
            live.append(live[-1] | mentioned([placed.atom]))
        self._distinct, self._rows = ordering.distinct, rows
        self._drop_all_but(live[-1])
        for placed, before, after in zip(ordering.placed, live[::-1], live[-2::-1]):
            if self._multiplies(placed.atom, after):
                self._remove_repeats(before, placed.rows > _EXPANDING * self._rows)
            self.add(placed.atom, after, bounds, placed.rows)

    def add(self, atom: Atom, live: set[str], bounds: Bounds, rows: float) -> None:
        at = len(self.compiler.notes)
        step = self._step(atom, live, bounds)
        self.steps.append(step)
        self.compiler.notes.insert(at, Note(self.depth, step, atom, rows))
        self._rows = rows
        if isinstance(atom, Member) and isinstance(atom.item, Var):
            # The step puts the item in a new slot, which must agree with any that it has.
            if atom.item.name in self.slots:
                item = Var(f"#item{self.width}")
                self.slots[item.name] = self.width - 2
                self.steps.append(self._assign(Bind(atom.item, item), live))
            else:
                self.slots[atom.item.name] = self.width - 2
        self._drop_all_but(live)

    def _drop_all_but(self, live: set[str]) -> None:
        self.repeats |= not self.slots.keys() <= live
        self.slots = {name: slot for name, slot in self.slots.items() if name in live}

    def _multiplies(self, atom: Atom, live: set[str]) -> bool:
        if isinstance(atom, Or | Member):
            return True
        return isinstance(atom, Apply | Scan) and bool(names(atom.args) & live - self.slots.keys())

    def _remove_repeats(self, live: set[str], expanding: bool) -> None:
        if not self.repeats or self.counted or not self.compiler.project:
            return
        self._joins_with_repeats += 1
        if expanding or self._joins_with_repeats > _JOINS_WITH_REPEATS:
            self.steps.append(Distinct(self._keep(live)))
            self.compiler.notes.append(Note(self.depth, self.steps[-1], None, self._rows))
            self.repeats, self._joins_with_repeats = False, 0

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
            case Not((Apply() | Scan() as only,)):
                return self._join(only, live & self.slots.keys(), {}, negated=True)
            case Not(body):
                return self._exists([body], live, negated=True)
            case Or():
                return self._union(atom, live)
            case Filter(test):
                return Test(test, dict(self.slots), self._keep(live), functions)
            case Bind():
                return self._assign(atom, live)
            case Member(item, items, position):
                step = Unnest(items, dict(self.slots), self._keep(live | names([item])), functions)
                self.repeats = True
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

    def access(self, atom: Apply | Scan, live: set[str], bounds: Bounds) -> Access:
        seek = choose_path(atom, self.slots, bounds) if isinstance(atom, Scan) else _NO_SEEK
        access = Access(atom, self.slots, live, seek)
        return self.compiler.accesses.setdefault(access.signature(), access)

    def _join(self, atom: Apply | Scan, live: set[str], bounds: Bounds, negated: bool) -> Step:
        access, keep = self.access(atom, live, bounds), self._keep(live)
        keys = [self.slots[name] for column in access.keys for name in names([atom.args[column]])]
        unread = set(access.free) - set(access.outputs)
        if negated or not (access.outputs or (self.counted and unread)):
            return Semijoin(access, keys, keep, negated)
        key = atom.relation.paths[0] if isinstance(atom, Scan) else access.free
        self.repeats |= not unread.isdisjoint(key)
        return Join(access, keys, keep, self._new_slots([atom.args[c] for c in access.outputs]))

    def _branch(self, body: Body, tag: str | None, wanted: set[str]) -> Builder:
        slots = {**self.slots, tag: self.width} if tag else self.slots
        counted = self.counted and not tag
        builder = Builder(self.compiler, slots, self.width + bool(tag), counted, self.depth + 1)
        distinct = {name: self._distinct.get(name, self._rows) for name in self.slots}
        builder.add_body(body, wanted, distinct, self._rows)
        return builder

    def _exists(self, bodies: Sequence[Body], live: set[str], negated: bool) -> Step:
        tag = f"#tag{self.width}"
        branches = [Branch(self._branch(body, tag, {tag}).steps, []) for body in bodies]
        return Exists(branches, self.width, self._keep(live), negated)

    def _union(self, atom: Or, live: set[str]) -> Step:
        new = [var for var in binds(atom) if var.name in live and var.name not in self.slots]
        if not new and not self.counted:
            return self._exists(atom.branches, live, negated=False)
        wanted = live & self.slots.keys() | names(new)
        builders = [self._branch(body, None, wanted) for body in atom.branches]
        branches = [Branch(b.steps, [b.slots[var.name] for var in new]) for b in builders]
        step = Union(branches, self.width, self._keep(live))
        self._new_slots(new)
        self.repeats, self._joins_with_repeats = True, _JOINS_WITH_REPEATS
        return step
