"""Expressions on whole columns: by numpy where it can, and otherwise once per distinct value."""

from __future__ import annotations

import operator
from collections.abc import Iterator, Mapping, Sequence
from functools import partial, reduce
from itertools import repeat, takewhile
from time import monotonic
from typing import NamedTuple, TypeAlias

import numpy as np

from eav.errors import EvaluationError
from eav.store.substrings import PRESENT, UNKNOWN, SubstringSearch
from eav.system import thresholds
from eav.system.garbage_collector import GcPaused
from eav.values import words as w
from eav.values.columns import Columns, Mask, number_rows, take, to_rows
from eav.values.order import DECIMAL, NUMBER, STRING, TINY_FLOAT
from eav.values.time_columns import Times, to_times
from eav.values.types import TIMES, Value
from eav.values.words import Array, Words
from lang.builtins.functions.arguments import are_all, expected
from lang.builtins.registry import Function
from lang.engine.context import Context
from lang.engine.frame import Frame
from lang.engine.membership import Items
from lang.engine.scalar import compile_scalar, is_constant
from lang.ir import Call, Const, Expr, Param, Var
from lang.ir.walk import names, nodes
from lang.plan.scope import is_volatile

Native: TypeAlias = Array | Times | str  # A string is a constant, such as the name of a zone.

_NUMBERS = (int, float, bool)
_FIRST_BATCH = 64
_BATCH_SECONDS = 0.02
_FASTEST_GROWTH = 16  # from one batch to the next


class Boxed(NamedTuple):
    """A column of Python values: `values[codes]`."""

    values: list[Value]
    codes: Words

    def native(self) -> Array | None:
        numbers = _as_array(self.values)
        return None if numbers is None else numbers.take(self.codes)


def _as_array(values: list[Value]) -> Array | None:
    """Values as an array, if they are all integers, all floats or all bools."""
    kind = type(values[0])
    return np.array(values, kind) if kind in _NUMBERS and are_all(values, kind) else None


def _applied(function: Function, columns: list[list[Value]]) -> list[Value]:
    """A function's result for each row of some columns of values."""
    if function.kernel and len(columns[0]) > thresholds.FEW_BINDINGS:
        arrays = list(takewhile(partial(operator.is_not, None), map(_as_array, columns)))
        with np.errstate(all="ignore"):
            numbers = function.kernel(*arrays) if len(arrays) == len(columns) else None
        if numbers is not None:
            return list(np.broadcast_to(numbers, len(columns[0])).tolist())
    results = function.list_kernel and function.list_kernel(*columns)
    return results or list(map(function.call, *columns))


class Vectors:
    """Evaluates expressions on one frame, which has rows."""

    def __init__(self, frame: Frame, slots: Mapping[str, int], context: Context) -> None:
        self.frame = frame
        self.slots = slots
        self.context = context

    def words(self, expr: Expr) -> Words:
        if isinstance(expr, Var):
            return self.column(expr)
        codec = self.context.codec
        if is_constant(expr, self.context.functions):
            return np.full(self.frame.size, self.context.word(expr))
        if parts := self._by_type(expr):
            words = np.empty(self.frame.size, np.int64)
            for rows in parts:
                words[rows] = self._words_at(rows, expr)
            return words
        native = self.native(expr)
        if isinstance(native, Times):
            return np.full(self.frame.size, native.words())
        if isinstance(native, np.ndarray):
            return codec.words(native if native.ndim else np.full(self.frame.size, native))
        if isinstance(expr, Call) and (chosen := self._by_branches(expr)) is not None:
            return chosen
        with GcPaused():
            values, codes = self.boxed(expr)
            return codec.words(values, convert=False).take(codes)

    def _by_branches(self, call: Call) -> Words | None:
        """`if`, `cond` and `coalesce`, which only choose among the words of their arguments."""
        args = call.args
        if call.function == "coalesce":
            return reduce(lambda a, b: np.where(a == w.NULL, b, a), map(self.words, args))
        if call.function == "if":
            args = (*args[:2], Const(True), *args[2:]) if len(args) == 3 else args
        elif call.function != "cond" or len(args) % 2:
            return None
        words, undecided = np.full(self.frame.size, w.NULL), np.arange(self.frame.size)
        for test, then in zip(args[::2], args[1::2]):
            verdicts = self._words_at(undecided, test)
            if len(wrong := verdicts[(verdicts != w.TRUE) & (verdicts != w.FALSE)]):
                error = expected("a bool", self.context.codec.value(wrong.item(0)))
                error.span = call.span
                raise error
            rows, undecided = undecided[verdicts == w.TRUE], undecided[verdicts == w.FALSE]
            words[rows] = self._words_at(rows, then)
        return words

    def _words_at(self, rows: Words, expr: Expr) -> Words:
        """Without rows, nothing is evaluated."""
        if not len(rows):
            return rows
        frame = self.frame.pick(rows, {self.slots[name] for name in names([expr])})
        return Vectors(frame, self.slots, self.context).words(expr)

    def native(self, expr: Expr) -> Native | None:
        """A number, a bool or a time for each row, if numpy can work them out."""
        if is_volatile((expr,), self.context.functions):
            return None
        with np.errstate(all="ignore"):
            return self._by_kernel(expr)

    def _by_type(self, expr: Expr) -> list[Words]:
        """If a variable mixes one type of number or time with other values, the rows of each kind.

        Then a few nulls, or integers among floats, do not keep numpy from all the others.
        """
        if self.frame.size < thresholds.FEW_TO_SPLIT_BY_TYPE:
            return []
        for slot in sorted(self.slots[name] for name in names([expr])):
            mask = _one_inline_type(self.frame.columns[slot])
            if mask is not None and not mask.all():
                return [np.flatnonzero(mask), np.flatnonzero(~mask)]
        return []

    def column(self, var: Var) -> Words:
        return self.frame.columns[self.slots[var.name]]

    def _by_kernel(self, expr: Expr) -> Native | None:
        if isinstance(expr, Var):
            return to_times(self.column(expr)) or self.context.codec.native(self.column(expr))
        if not isinstance(expr, Call) or is_constant(expr, self.context.functions):
            value = self.context.constant(expr)
            if type(value) in TIMES:
                return to_times(np.array(self.context.codec.word(value)))
            if type(value) in _NUMBERS:
                return np.array(value)
            return value if type(value) is str else None
        if (compared := self._by_words(expr)) is not None:
            return compared
        function = self.context.functions[expr.function]
        if function.kernel is None and function.time_kernel is None:
            return None
        args = []
        for arg in expr.args:
            try:
                native = self._by_kernel(arg)
                if native is None and isinstance(arg, Call) and self._worth_splitting(expr):
                    native = self.boxed(arg).native()
            except EvaluationError:
                # A lazy function might never have asked, for these rows.
                if not function.lazy:
                    raise
                return None
            if native is None:
                return None
            args.append(native)
        are_numbers = all(isinstance(arg, np.ndarray) for arg in args)
        kernel = function.kernel if are_numbers else function.time_kernel
        result = None if kernel is None else kernel(*args)
        return result if result is None or isinstance(result, Times) else np.asarray(result)

    def _worth_splitting(self, expr: Call) -> bool:
        """With one variable, the whole expression has as few different values as any part."""
        return len(names([expr])) > 1 and not self.context.functions[expr.function].lazy

    def _by_words(self, call: Call) -> Array | None:
        """Tests of identity, order and substrings, which need not decode values."""
        match call:
            case Call(
                "eq" | "neq", (Var() | Const() | Param() as a, Var() | Const() | Param() as b)
            ):
                left, right = self._operand(a), self._operand(b)
                if _are_equal_only_if_same(left) or _are_equal_only_if_same(right):
                    same: Array = left == right
                    return same if call.function == "eq" else ~same
            case Call("lt" | "le" | "gt" | "ge", (a, b)) if not any(
                isinstance(arg, Call) for arg in call.args
            ):
                return self._by_rank(call.function, self._operand(a), self._operand(b))
            case Call("str_includes", (Var() as var, part)):
                return self._containing(call, var, part, lowered=False)
            case Call("str_includes", (Call("lowercase", (Var() as var,)), part)):
                return self._containing(call, var, part, lowered=True)
            case Call("is_null", (Var() as var,)):
                return np.equal(self.column(var), w.NULL)
            case Call("is_in", (Var() as var, items)) if is_constant(items, self.context.functions):
                if type(listed := self.context.constant(items)) is list:
                    return (
                        Items.of(listed, self.context.state, self.context.codec).counts(
                            self.column(var)
                        )
                        > 0
                    )
        return None

    def _containing(self, call: Call, var: Var, part: Expr, lowered: bool) -> Mask | None:
        """Searches stored strings for a constant, and decodes only those that it must."""
        context, words = self.context, self.column(var)
        are_stored = words.min() >= w.make_id(STRING, 0) and words.max() < w.make_id(
            STRING, w.SCRATCH
        )
        if not are_stored or not is_constant(part, context.functions):
            return None
        if type(sought := context.constant(part)) is not str or not sought:
            return None
        key = SubstringSearch, sought, lowered
        if key not in context.state:
            context.state[key] = SubstringSearch(context.codec.kv, sought, lowered)
        verdicts = context.state[key].verdicts(words)
        found: Mask = verdicts == PRESENT
        if len(rows := np.flatnonzero(verdicts == UNKNOWN)):
            rest = self.frame.pick(rows, [self.slots[var.name]])
            found[rows] = Vectors(rest, self.slots, context).boxed(call).native()
        return found

    def _by_rank(self, function: str, left: Words, right: Words) -> Array | None:
        """Compares ids of one type, such as strings, by sorting the different ones once."""
        if not w.is_id(left.item(0)):
            return None
        low, high = int(min(left.min(), right.min())), int(max(left.max(), right.max()))
        if not (w.is_id(low) and w.tag_of(low) == w.tag_of(high) != DECIMAL):
            return None
        ranks = self.context.codec.sort_keys(np.append(left, right))
        compared: Array = getattr(operator, function)(ranks[: left.size], ranks[left.size :])
        return compared

    def _operand(self, expr: Expr) -> Words:
        return self.column(expr) if isinstance(expr, Var) else np.array(self.context.word(expr))

    def boxed(self, expr: Expr) -> Boxed:
        """Calls Python once for each different binding of the expression's variables."""
        slots = sorted(self.slots[name] for name in names([expr]))
        columns = [self.frame.columns[slot] for slot in slots]
        if is_volatile((expr,), self.context.functions):
            codes, size = np.arange(self.frame.size), self.frame.size
        elif not columns:
            codes, size = np.zeros(self.frame.size, np.int64), 1
        else:
            examples, codes = number_rows(columns)
            size, columns = len(examples), take(columns, examples)
        values: list[Value] = []
        for start, stop in _batches(size):
            self.context.token.check()
            part = Frame(stop - start, {s: column[start:stop] for s, column in zip(slots, columns)})
            values += Vectors(part, self.slots, self.context)._python_values(expr)
        return Boxed(values, codes)

    def _python_values(self, expr: Expr) -> list[Value]:
        context, size = self.context, self.frame.size
        if isinstance(expr, Var):
            return context.codec.values(self.column(expr))
        if not isinstance(expr, Call) or is_constant(expr, context.functions):
            return [context.constant(expr)] * size
        function = context.functions[expr.function]
        if function.lazy and size > context.few and (chosen := self._by_branches(expr)) is not None:
            return context.codec.values(chosen)
        if function.lazy or function.contextual or not expr.args:
            used = sorted(names([expr]))
            scalar = compile_scalar(
                expr, {name: i for i, name in enumerate(used)}, context.functions
            )
            rows = to_rows([self.column(Var(name)) for name in used]) or repeat((), size)
            return [scalar(row, context) for row in rows]
        try:
            return _applied(function, list(map(self._python_values, expr.args)))
        except EvaluationError as error:
            error.span = error.span or expr.span
            raise


def words_of(
    context: Context, expr: Expr, variables: Sequence[str], columns: Columns
) -> Words | None:
    """An expression's word for each row, if its functions all have kernels, and none fails."""
    slots = {name: slot for slot, name in enumerate(variables)}
    calls = (node for node in nodes(expr) if isinstance(node, Call))
    functions = (context.functions.get(call.function) for call in calls)
    if not all(f and (f.kernel or f.list_kernel) for f in functions):
        return None
    if not names([expr]) <= slots.keys() or not len(columns[0]):
        return None
    try:
        return Vectors(Frame(len(columns[0]), dict(enumerate(columns))), slots, context).words(expr)
    except EvaluationError:
        return None


def _one_inline_type(words: Words) -> Mask | None:
    """Marks the floats, the integers or one type of time, if a column may have other values."""
    low, high = int(words.min()), int(words.max())
    if any(start <= low and high <= end for start, end in w.ORDERED_SPANS):
        return None
    if low <= w.NEGATIVE_FLOATS or high >= w.POSITIVE_FLOATS:
        return w.are_floats(words)
    if high >= w.INLINE_MIN:
        return words >= w.INLINE_MIN
    return next((words <= end for _, end in w.TIME_SPANS if low <= end), None)


def _batches(size: int) -> Iterator[tuple[int, int]]:
    """Row ranges that cover `size` rows. They grow while the caller handles each one quickly."""
    start, length = 0, min(_FIRST_BATCH, thresholds.CALLS_BETWEEN_CHECKS)
    while start < size:
        began = monotonic()
        yield start, min(start + length, size)
        start += length
        growth = _BATCH_SECONDS / max(monotonic() - began, _BATCH_SECONDS / _FASTEST_GROWTH)
        length = min(max(length, int(growth * length)), thresholds.CALLS_BETWEEN_CHECKS)


def _are_equal_only_if_same(words: Words) -> bool:
    low, high = int(words.min()), int(words.max())
    return low >= w.NULL and high < w.make_id(TINY_FLOAT, 0) and not w.has_tag(words, NUMBER).any()
