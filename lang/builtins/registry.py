"""What a function, an aggregate and a fixed rule are to the engine."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from eav.values.time_columns import Times
from eav.values.types import Value
from eav.values.words import Array, Words

if TYPE_CHECKING:
    from eav.values.columns import Columns
    from lang.builtins.invocation import Evaluate, Invocation
    from lang.ir import FixedCall


class Function(NamedTuple):
    """A function of values.

    `call` takes and returns values (see `eav.values.types`), and raises EvaluationError for ones
    that it cannot take; the engine adds the span. `most` is None for any number of arguments.

    `kernel` is the same function on whole columns: int64, float64 or bool arrays, of which some
    may have no dimensions (constants). It returns such an array, or None to leave these columns to
    `call`, as it must whenever `call` would raise or answer otherwise for any row. The engine
    silences numpy's warnings around it.

    `time_kernel` is used instead if an argument is `Times` or a constant string.
    `list_kernel` takes a list of values for each argument. It gives the list of results, or None.

    A `lazy` function is given, for each argument, a callable that evaluates it.
    A `volatile` one may answer differently each time, and is called once for every row.
    But if it reads the `clock`, a query calls it once, and all its rows see the same time.
    A `contextual` one reads the database: it is given the running `Context` before its arguments.
    """

    name: str
    call: Callable[..., Value]
    least: int
    most: int | None
    kernel: Callable[..., Array | None] | None = None
    lazy: bool = False
    volatile: bool = False
    contextual: bool = False
    time_kernel: Callable[..., Array | Times | None] | None = None
    list_kernel: Callable[..., list[Value] | None] | None = None
    clock: bool = False


class Aggregate(NamedTuple):
    """A function of all the values in a group.

    `reduce(values, *options)` takes a list, which is empty only when nothing is grouped by and
    there are no rows. It takes at most `options` constants.

    `kernel(groups, size, column)` does the same for all groups at once: `column` is an int64,
    float64 or bool array, and `groups` numbers each row's group, using every number below `size`.
    It returns one number per group, or None to leave this column to `reduce`.

    It `composes` if reducing the results of parts gives the result of the whole.
    It is a `lattice` if it also ignores repeats, and may then be used through recursion, where the
    engine calls `reduce([old, new])` until nothing changes; on a tie the first value must win.
    It is `ordered` if the order of the values matters, even just for ties.
    It `widens` if it takes a group that mixes integers and floats as floats.
    It is `opaque` if it only tells values apart, so that its kernel can be given any words.
    It goes `by_order` if it picks a value of any type by that, so that its kernel can take ranks.
    It `orders_times` if it does so for times of one type, so that its kernel can take their words.
    If it picks the first of the cheapest values, `costs` may give an array of those of some values.
    """

    name: str
    reduce: Callable[..., Value]
    kernel: Callable[[Words, int, Array], Array | None] | None = None
    composes: bool = False
    lattice: bool = False
    ordered: bool = False
    widens: bool = False
    opaque: bool = False
    by_order: bool = False
    orders_times: bool = False
    options: int = 0
    costs: Callable[[list[Value]], Array | None] | None = None


class FixedRule(NamedTuple):
    """An algorithm over whole relations. `run` returns columns of words, in which rows may repeat.

    An `arity` that depends on the options is a function of the call.
    """

    name: str
    arity: int | Callable[[FixedCall, Evaluate], int]
    run: Callable[[Invocation], Columns]
