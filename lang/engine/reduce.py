"""Applies an aggregate to every group of a column at once."""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from eav.errors import EvaluationError
from eav.values import words as w
from eav.values.columns import Mask, factorize, sort_order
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
            if not self.term.options:
                return self.aggregate.reduce(values)
            return self.aggregate.reduce(values, *map(context.constant, self.term.options))
        except EvaluationError as error:
            error.span = error.span or self.term.span
            raise

    def merge(self, context: Context, old: int | None, offered: int) -> int:
        """Merges a new word into a lattice's group. `old` is None if the group is new."""
        decode = context.codec.value
        values = [decode(offered)] if old is None else [decode(old), decode(offered)]
        value = self.value(context, values)
        if type(value) is int and w.INLINE_MIN <= value <= w.INLINE_MAX:
            return value
        return context.codec.word(value)

    def reduce(self, context: Context, groups: Words, size: int, words: Words) -> Words:
        """A word for each group. `groups` numbers the rows, using every number below `size`."""
        if (reduced := self._by_kernel(context, groups, size, words)) is not None:
            return reduced
        if (reduced := self._by_rank(context, groups, size, words)) is not None:
            return reduced
        if (reduced := self._by_cost(context, groups, size, words)) is not None:
            return reduced
        result = np.zeros(size, np.int64)
        left = np.ones(size, np.bool_)
        if self.aggregate.kernel and w.to_native(words) is None:
            # One odd value, such as a starting distance of 0 among floats, slows only its group.
            for chosen, alike in self._of_one_type(groups, size, words):
                some = _among(chosen, groups, alike)
                if some[1] and (reduced := self._by_kernel(context, *some)) is not None:
                    result[chosen] = reduced
                    left &= ~chosen
        if left.any():
            result[left] = self._by_python(context, *_among(left, groups, words))
        return result

    def _of_one_type(self, groups: Words, size: int, words: Words) -> list[tuple[Mask, Words]]:
        """The groups of integers and those of floats, each with the words to take theirs from."""

        def having_only(rows: Mask) -> Mask:
            return np.equal(np.bincount(groups[~rows], minlength=size), 0)

        integers, floats = w.are_integers(words), w.are_floats(words)
        whole = having_only(integers)
        if not self.aggregate.widens:
            return [(whole, words), (having_only(floats), words)]
        widened = w.from_floats(w.as_floats(words))
        return [(whole, words), (having_only(integers | floats) & ~whole, widened)]

    def _by_kernel(self, context: Context, groups: Words, size: int, words: Words) -> Words | None:
        kernel = self.aggregate.kernel
        if kernel is None or self.term.options:
            return None
        if (native := words if self.aggregate.opaque else w.to_native(words)) is None:
            return None
        with np.errstate(all="ignore"):
            reduced = kernel(groups, size, native)
        return None if reduced is None else context.codec.words(reduced)

    def _by_rank(self, context: Context, groups: Words, size: int, words: Words) -> Words | None:
        kernel = self.aggregate.kernel
        if (
            kernel
            and self.aggregate.orders_times
            and w.are_times(words[:1]).all()
            and w.sorts_by_value(words)
        ):
            return kernel(groups, size, words)
        if kernel is None or not self.aggregate.by_order or not w.are_ids(words).all():
            return None
        ranks, result = context.codec.sort_keys(words), np.zeros(size, np.int64)
        if (best := kernel(groups, size, ranks)) is None:
            return None
        picked = ranks == best.take(groups)
        result[groups[picked]] = words[picked]
        return result

    def _by_cost(self, context: Context, groups: Words, size: int, words: Words) -> Words | None:
        if self.aggregate.costs is None or not len(words):
            return None
        different, codes = factorize(words)
        if (costs := self.aggregate.costs(context.codec.distinct_values(different))) is None:
            return None
        costs = costs.take(codes)
        best = np.full(size, costs.max())
        np.minimum.at(best, groups, costs)
        tied = np.flatnonzero(costs == best.take(groups))
        if self.by_value and len(tied) > size:
            tied = tied.take(sort_order([context.codec.sort_keys(words.take(tied))]))
        first = np.full(size, len(tied))
        np.minimum.at(first, groups.take(tied), np.arange(len(tied)))
        return words.take(tied.take(first))

    def _by_python(self, context: Context, groups: Words, size: int, words: Words) -> Words:
        codec = context.codec
        order = sort_order([groups, codec.sort_keys(words)] if self.by_value else [groups])
        words = words.take(order)
        values = codec.values(words)
        results: list[Value] = []
        for start, stop in pairwise([0, *np.cumsum(np.bincount(groups, minlength=size)).tolist()]):
            if not len(results) % 1024:
                context.token.check()
            results.append(self.value(context, values[start:stop]))
        if self.aggregate.lattice:  # Most pick one of their values, which needs no encoding again.
            given = dict(zip(map(id, values), words.tolist()))
            if None not in (picked := list(map(given.get, map(id, results)))):
                return np.array(picked, np.int64)
        return codec.words(results, convert=False)


def _among(chosen: Mask, groups: Words, words: Words) -> tuple[Words, int, Words]:
    """The rows of some groups, which are numbered afresh."""
    rows = chosen.take(groups)
    return (np.cumsum(chosen) - 1).take(groups[rows]), int(chosen.sum()), words[rows]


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
