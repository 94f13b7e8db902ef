"""The steps that evaluate an expression."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import count

import numpy as np

from eav.errors import EvaluationError
from eav.values.columns import ranges
from eav.values.types import Value
from eav.values.words import FALSE, INLINE_MAX, INLINE_MIN, TRUE, Row, Words
from lang.builtins.registry import Function
from lang.engine.comparable import WordComparison
from lang.engine.context import Context
from lang.engine.failures import wrong_type
from lang.engine.frame import Frame
from lang.engine.internal import equal_words
from lang.engine.membership import Items
from lang.engine.scalar import compile_scalar
from lang.engine.vector import Vectors
from lang.ir import Call, Expr
from lang.plan.scope import EQUALS


class _Evaluating:
    """`slots` says where the variables are, and `keep` which slots later steps need."""

    def __init__(
        self,
        expr: Expr,
        slots: Mapping[str, int],
        keep: Sequence[int],
        functions: Mapping[str, Function],
    ) -> None:
        self.expr = expr
        self.slots = slots
        self.keep = keep
        self.scalar = compile_scalar(expr, slots, functions)

    def as_list(self, items: Value) -> list[Value]:
        if type(items) is not list:
            raise self.wrong_type(items, "a list")
        return items

    def wrong_type(self, value: Value, expected: str) -> EvaluationError:
        error = wrong_type(value, expected)
        error.span = self.expr.span
        return error


class Test(_Evaluating):
    """Keeps the bindings for which an expression is true."""

    @cached_property
    def comparison(self) -> WordComparison | None:
        return WordComparison.of(self.expr, self.slots)

    def rows(self, context: Context, rows: list[Row]) -> list[Row]:
        by_words = self.comparison if len(rows) > 1 else None
        if by_words and (kept := by_words.select(context, rows)) is not None:
            return kept
        kept = []
        for row in rows:
            verdict = self.scalar(row, context)
            if verdict is True:
                kept.append(row)
            elif verdict is not False:
                raise self.wrong_type(verdict, "true or false")
        return kept

    def frames(self, context: Context, frames: Iterable[Frame]) -> Iterator[Frame]:
        for frame in frames:
            verdicts = Vectors(frame, self.slots, context).words(self.expr)
            mask = verdicts == TRUE
            if not (valid := mask | (verdicts == FALSE)).all():
                wrong = context.codec.value(int(verdicts[valid.argmin()]))
                raise self.wrong_type(wrong, "true or false")
            if (kept := frame.pick(mask, self.keep)).size:
                yield kept


class Assign(_Evaluating):
    """Puts the value of an expression in a slot, or if that is `bound` requires it to be there."""

    slot: int
    bound: bool

    def into(self, slot: int, bound: bool) -> Assign:
        self.slot, self.bound = slot, bound
        return self

    def rows(self, context: Context, rows: list[Row]) -> list[Row]:
        result = []
        for row in rows:
            word = self.scalar(row, context)
            if type(word) is not int or not INLINE_MIN <= word <= INLINE_MAX:
                word = context.codec.word(word)
            if not self.bound:
                result.append((*row, word))
            elif row[self.slot] == word:
                result.append(row)
        return result

    def frames(self, context: Context, frames: Iterable[Frame]) -> Iterator[Frame]:
        for frame in frames:
            words = Vectors(frame, self.slots, context).words(self.expr)
            if not self.bound:
                yield Frame(frame.size, {**frame.only(self.keep).columns, self.slot: words})
            elif (kept := frame.pick(frame.columns[self.slot] == words, self.keep)).size:
                yield kept


class Unnest(_Evaluating):
    """Extends each binding by each item of a list, in `slot`, and by its position, in the next."""

    slot: int

    def into(self, slot: int) -> Unnest:
        self.slot = slot
        return self

    def rows(self, context: Context, rows: list[Row]) -> list[Row] | None:
        result: list[Row] = []
        for row in rows:
            items = self.as_list(self.scalar(row, context))
            if len(items) > 8 * context.few:
                return None
            numbered = zip(context.codec.few_words(items), count())
            result += map(row.__add__, numbered) if row else numbered
        return result

    def frames(self, context: Context, frames: Iterable[Frame]) -> Iterator[Frame]:
        for frame in frames:
            items, starts, counts = self._items(Vectors(frame, self.slots, context))
            step = max(1, context.chunk // max(1, int(counts.max())))
            for low in range(0, frame.size, step):
                context.token.check()
                some = counts[low : low + step]
                if len(places := ranges(starts[low : low + step], some)):
                    columns = {
                        s: frame.columns[s][low : low + step].repeat(some) for s in self.keep
                    }
                    columns[self.slot] = items.take(places)
                    columns[self.slot + 1] = places - starts[low : low + step].repeat(some)
                    yield Frame(len(places), columns)

    def _items(self, vectors: Vectors) -> tuple[Words, Words, Words]:
        """The items of all lists end to end, and where and how long each row's list is."""
        match self.expr:
            case Call(function, (arg,)) if function == EQUALS:
                if twins := equal_words(vectors.words(arg), vectors.context.codec):
                    return twins
        lists, codes = vectors.boxed(self.expr)
        lengths = np.array([len(self.as_list(items)) for items in lists])
        items = vectors.context.codec.words([item for items in lists for item in items])
        return items, (np.cumsum(lengths) - lengths).take(codes), lengths.take(codes)


class Among(_Evaluating):
    """Keeps each binding once for each time that a constant list has the value in its `slot`."""

    slot: int

    def of(self, slot: int) -> Among:
        self.slot = slot
        return self

    def rows(self, context: Context, rows: list[Row]) -> list[Row]:
        counter = self._items(context).counter
        return [row for row in rows for _ in range(counter.get(row[self.slot], 0))]

    def frames(self, context: Context, frames: Iterable[Frame]) -> Iterator[Frame]:
        for frame in frames:
            counts = self._items(context).counts(frame.columns[self.slot])
            found = np.flatnonzero(counts > 0)
            if len(found):
                yield frame.pick(found.repeat(counts.take(found)), self.keep)

    def _items(self, context: Context) -> Items:
        return Items.of(self.as_list(context.constant(self.expr)), context.state, context.codec)
