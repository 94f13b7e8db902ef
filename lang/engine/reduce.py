"""Applies an aggregate to every group of a column at once."""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from eav.errors import EvaluationError
from eav.values import words as w
from eav.values.columns import sort_order
from eav.values.types import Value
from eav.values.words import Words
from lang.builtins.aggregates import for_head
from lang.builtins.registry import Aggregate
from lang.engine.context import Context
from lang.ir import Aggregation, Rule


class Fold(NamedTuple):
    """One aggregated column of a head. If `by_value`, it takes its values in their own order."""

    column: int
    term: Aggregation
    aggregate: Aggregate
    by_value: bool

    def value(self, context: Context, values: list[Value]) -> Value:
        try:
            return self.aggregate.reduce(values, *map(context.constant, self.term.options))
        except EvaluationError as error:
            error.span = error.span or self.term.span
            raise

    def reduce(self, context: Context, groups: Words, size: int, words: Words) -> Words:
        """A word for each group. `groups` numbers the rows, using every number below `size`."""
        if (reduced := self._by_kernel(context, groups, size, words)) is not None:
            return reduced
        result = np.zeros(size, np.int64)
        left = np.ones(size, np.bool_)
        if self.aggregate.kernel and w.to_native(words) is None:
            # One odd value, such as a starting distance of 0 among floats, spoils only its group.
            for plain in ((words >= w.INLINE_MIN) & (words <= w.INLINE_MAX), w.are_floats(words)):
                pure = np.bincount(groups[~plain], minlength=size) == 0
                some = self._among(pure, groups, words)
                if some[1] and (reduced := self._by_kernel(context, *some)) is not None:
                    result[pure] = reduced
                    left &= ~pure
        if left.any():
            result[left] = self._by_python(context, *self._among(left, groups, words))
        return result

    def _among(self, chosen: w.Array, groups: Words, words: Words) -> tuple[Words, int, Words]:
        rows = chosen.take(groups)
        return (np.cumsum(chosen) - 1).take(groups[rows]), int(chosen.sum()), words[rows]

    def _by_kernel(self, context: Context, groups: Words, size: int, words: Words) -> Words | None:
        kernel = self.aggregate.kernel
        if kernel is None or self.term.options or (native := w.to_native(words)) is None:
            return None
        with np.errstate(all="ignore"):
            reduced = kernel(groups, size, native)
        return None if reduced is None else context.lexicon.words(reduced)

    def _by_python(self, context: Context, groups: Words, size: int, words: Words) -> Words:
        lexicon = context.lexicon
        order = sort_order([groups, lexicon.sort_keys(words)] if self.by_value else [groups])
        values = lexicon.values(words.take(order))
        results: list[Value] = []
        for start, stop in pairwise([0, *np.cumsum(np.bincount(groups, minlength=size)).tolist()]):
            if not len(results) % 1024:
                context.watch.check()
            results.append(self.value(context, values[start:stop]))
        return lexicon.words(results)


class Grouping(NamedTuple):
    """The head of a rule that aggregates: the columns that it groups by, and its folds."""

    keys: list[int]
    folds: list[Fold]

    @classmethod
    def of(cls, rule: Rule) -> Grouping:
        keys, folds = [], []
        found = iter(for_head(term.function for term in rule.head if isinstance(term, Aggregation)))
        for column, term in enumerate(rule.head):
            if isinstance(term, Aggregation):
                aggregate = next(found)
                folds.append(Fold(column, term, aggregate, rule.distinct and aggregate.ordered))
            else:
                keys.append(column)
        return cls(keys, folds)

    @property
    def places(self) -> list[int]:
        """Where each column of the head is, among the keys followed by the folds."""
        order = [*self.keys, *(fold.column for fold in self.folds)]
        return sorted(range(len(order)), key=order.__getitem__)
