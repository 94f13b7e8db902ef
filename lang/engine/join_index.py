"""The built side of a join: rows grouped by a key, probed a batch at a time."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from eav.system import thresholds
from eav.values.columns import Columns, Mask, ascends, distinct, firsts, is_sorted, sort_order, take
from eav.values.words import Array, Words
from lang.engine.hash_index import HashIndex
from lang.engine.table import Table


class JoinIndex:
    """Some rows, in groups by key: group `g` is `payload[starts[g] : starts[g] + counts[g]]`.

    The last group is empty, and stands for every key that is absent. A key of one column finds its
    group by subtraction if the keys are dense, or by binary search if they are few; any other by
    a `HashIndex`. It is `unique` if no group has two rows. Several threads may probe it at once.
    """

    def __init__(self, keys: Sequence[Words], payload: Columns) -> None:
        self._hash_index: HashIndex | None = None
        self._sorted: Words | None = None
        size, lead = len(keys[0]), keys[0]
        self._low = int(lead.min())
        extent = int(lead.max()) - self._low + 1
        self.payload, self._absent = payload, size
        self.unique = self._gapless = True  # Without gaps, each group is the row of its number.
        if len(keys) == 1 and extent == size and ascends(keys):  # as the ids of entities often are
            return
        if len(keys) > 1 and ascends(keys):
            self._hash_index = _index_of(keys)
            return
        groups, self._absent = self._number(keys, extent)
        self.counts = np.bincount(groups, minlength=self._absent + 1)
        self.unique = bool(self.counts.max() == 1)
        self._gapless = self.unique and self._absent == size
        if payload and not is_sorted(groups):
            self.payload = take(payload, sort_order([groups]))

    def _number(self, keys: Sequence[Words], extent: int) -> tuple[Words, int]:
        """Chooses how keys find their groups. Gives that of each row, and how many there are."""
        size, lead = len(keys[0]), keys[0]
        if len(keys) == 1 and extent <= max(
            thresholds.JOIN_DIRECT_SLOTS_MIN, thresholds.JOIN_DIRECT_SLOTS_PER_ROW * size
        ):
            return lead - self._low, extent
        if len(keys) == 1 and size <= thresholds.JOIN_BISECTED_ROWS:
            self._sorted = distinct(lead)
            return self._sorted.searchsorted(lead), len(self._sorted)
        if ascends(keys, strictly=False):
            first = firsts(keys)
            self._hash_index = _index_of(take(keys, first))
            return np.cumsum(first) - 1, self._hash_index.table.size
        self._hash_index = HashIndex(Table(len(keys)))
        return self._hash_index.codes(keys), self._hash_index.table.size

    @cached_property
    def counts(self) -> Words:
        """Unless they had to be counted, every group but the last has one row."""
        return np.append(np.ones(self._absent, np.int64), 0)

    @cached_property
    def starts(self) -> Words:
        return np.cumsum(self.counts) - self.counts

    def groups(self, keys: Sequence[Words]) -> Array:
        """The group of each key."""
        if self._hash_index is not None:
            return self._hash_index.find(keys)
        if self._sorted is not None:
            places = self._sorted.searchsorted(keys[0])
            return np.where(self._sorted.take(places, mode="clip") == keys[0], places, -1)
        offsets = (keys[0] - self._low).view(np.uint64)
        return np.minimum(offsets, self._absent, out=offsets).view(np.int64)

    def places(self, keys: Sequence[Words]) -> tuple[Mask, Array]:
        """Which keys a `unique` index has, and where in the payload the row of each is."""
        groups = self.groups(keys)
        return self._has(groups), groups if self._gapless else self.starts.take(groups)

    def contains(self, keys: Sequence[Words]) -> Mask:
        if self._hash_index is not None:
            return self._hash_index.contains(keys)
        return self._has(self.groups(keys))

    def _has(self, groups: Array) -> Mask:
        if self._gapless or self._hash_index is not None:
            return np.less(groups.view(np.uint64), self._absent)
        return np.greater(self.counts.take(groups), 0)


def _index_of(different: Sequence[Words]) -> HashIndex:
    index = HashIndex(Table.of_columns(different))
    index.catch_up()
    return index
