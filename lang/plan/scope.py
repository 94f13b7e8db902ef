"""What every pass may consult, and the switches that turn passes off."""

from __future__ import annotations

from collections.abc import Mapping
from copy import copy
from itertools import count
from typing import NamedTuple, Protocol, TypeAlias

from eav.store.transaction import Txn
from eav.system import thresholds
from lang.builtins.registry import Function
from lang.ir import Apply, Call, Expr, Rule, Scan, Var
from lang.ir.show import HIDDEN
from lang.ir.walk import functions_in, nodes, remembered

Rules: TypeAlias = dict[str, list[Rule]]

# Functions of the engine: the values `==` to each argument (1 and 1.0),
# and a list without its repeats.
EQUALS = "#equals"
DIFFERENT = "#different"
CLOCK = "#clock"  # what the function of this name gave when the run first asked
VALID_AT = "#valid at"
TIME_OF = "#time of"
NOW = "#now"

OPTIMISATIONS = frozenset(
    {"inline", "specialize", "linearize", "demand", "factor", "order", "push", "project"}
)


class Settings(NamedTuple):
    """How to plan and run. Answers never depend on these, which the tests vary to prove it."""

    optimisations: frozenset[str] = OPTIMISATIONS
    few: int = thresholds.FEW_BINDINGS
    chunk: int = 1 << 17  # about the most rows that a step hands on at once


class Shape(NamedTuple):
    """An estimate of the rows that match an atom's constants, and of their different values."""

    rows: float
    distinct: tuple[float, ...]
    read: float  # how many rows must be read to find them


def matching(atom: Apply | Scan, whole: Shape, skip: tuple[int, ...] = ()) -> Shape:
    """The shape of the rows that have an atom's constants, other than those in `skip`."""
    rows = whole.rows
    for column, (arg, different) in enumerate(zip(atom.args, whole.distinct)):
        if type(arg) is not Var and column not in skip:
            rows /= max(different, 1.0)
    most = max(rows, 1.0)
    return Shape(rows, tuple([d if d < most else most for d in whole.distinct]), whole.read)


class Bound(NamedTuple):
    """A filter `function(variable, limit)` that a scan can seek by."""

    function: str
    limit: Expr


Bounds: TypeAlias = Mapping[str, tuple[Bound, ...]]


class Shapes(Protocol):
    def __call__(self, atom: Apply | Scan, bounds: Bounds) -> Shape: ...


class Direction(NamedTuple):
    """How a recursive rule is computed for a call: from the values of which columns, if any."""

    columns: tuple[int, ...]
    factored: bool


ChoiceKey: TypeAlias = tuple[str, tuple[int, ...]]  # a rule, and the columns that a call binds


class Choice(NamedTuple):
    """The directions that were passed over for a call, the most promising first.

    Computing the rule whole takes at least `base_rows`.
    """

    key: ChoiceKey
    others: tuple[Direction, ...]
    base_rows: float


class Scope:
    """The surroundings of one program.

    `given` has the arity of each relation that comes with the query (None if it has no rows to
    tell by), and `fixed` names the inputs of each fixed rule. A `careful` plan defers errors,
    as `lang.plan.defer` describes. `preferred` overrides the directions that estimates would pick.

    `names` has those of the rules that were made up, and `notes` says what some are restricted to.
    """

    def __init__(
        self,
        txn: Txn,
        functions: Mapping[str, Function],
        given: Mapping[str, int | None],
        shapes: Shapes,
        settings: Settings,
        careful: bool,
    ) -> None:
        self.txn = txn
        self.functions = functions
        self.given = given
        self.shapes = shapes
        self.enabled = settings.optimisations
        self.careful = careful
        self.wants_top = False  # whether the program has an order and a limit
        self.fixed: dict[str, list[str]] = {}
        self.preferred: Mapping[ChoiceKey, Direction] = {}
        self.notes: dict[str, str] = {}
        self.names: set[str] = set()
        self._numbers = count(1)

    def fresh(self, like: Var | None = None) -> Var:
        """A new variable, perhaps named after another."""
        if like is None:
            return Var(f"{HIDDEN}{next(self._numbers)}")
        return Var(f"{like.name}#{next(self._numbers)}", span=like.span)

    def fresh_name(self, label: str) -> str:
        """A new name for a rule. The label has a space in it, as no name of a user's can."""
        name, numbers = label, count(2)
        while name in self.names:
            name = f"{label} ({next(numbers)})"
        self.names.add(name)
        return name

    def tentative(self) -> Scope:
        """A scope for a rewrite that may be thrown away, along with the names that it takes."""
        other = copy(self)
        other.names, other.notes = set(self.names), dict(self.notes)
        return other


def is_volatile(exprs: tuple[Expr, ...], functions: Mapping[str, Function]) -> bool:
    """Whether some expression can answer differently each time."""
    return any(
        type(node) is Call and functions[node.function].volatile
        for expr in exprs
        if type(expr) is Call
        for node in nodes(expr)
    )


def has_volatile(rule: Rule, functions: Mapping[str, Function]) -> bool:
    """Such a clause runs exactly as written, since the number of calls shows in its answer."""
    called = _functions_of(rule)
    return bool(called) and any(functions[name].volatile for name in called)


@remembered
def _functions_of(rule: Rule) -> frozenset[str]:
    return frozenset[str]().union(*map(functions_in, rule.body))
