"""Direct addressing: a number for every row that some ranges of columns allow."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from math import prod
from typing import NamedTuple

import numpy as np

from eav.values.columns import Columns, Mask
from eav.values.words import HIGHEST, LOWEST, Words


class AddressSpace(NamedTuple):
    """The least and the greatest word of each column. Addresses sort as their rows do."""

    lows: list[int]
    highs: list[int]

    @classmethod
    def empty(cls, width: int) -> AddressSpace:
        return cls([HIGHEST] * width, [LOWEST] * width)

    def size(self) -> int:
        return prod(high - low + 1 for low, high in zip(self.lows, self.highs))

    def covering(self, batches: Iterable[Sequence[Words]], floor: int = LOWEST) -> AddressSpace:
        """Ranges that also have the rows of some batches. One that has to grow gets some slack."""
        lows, highs = self.lows.copy(), self.highs.copy()
        for batch in batches:
            for i, column in enumerate(batch):
                lows[i] = min(lows[i], int(column.min()))
                highs[i] = max(highs[i], int(column.max()))
        if lows == self.lows and highs == self.highs:
            return self
        for i, (low, high) in enumerate(zip(self.lows, self.highs)):
            slack = max(0, high - low) // 4
            if lows[i] < low:
                lows[i] = max(lows[i] - slack, floor)
            if highs[i] > high:
                highs[i] = min(highs[i] + slack, HIGHEST)
        return AddressSpace(lows, highs)

    def outside(self, columns: Sequence[Words]) -> Mask | None:
        """Marks the rows that have no address, if there are any."""
        outside: Mask | None = None
        for column, low, high in zip(columns, self.lows, self.highs):
            if column.min(initial=low) < low or column.max(initial=high) > high:
                beyond = (column - low).view(np.uint64) > high - low
                outside = beyond if outside is None else outside | beyond
        return outside

    def addresses(self, columns: Sequence[Words]) -> Words:
        """Words wrap around, so the least address can be taken away once, at the end."""
        addresses, least = columns[0], self.lows[0]
        for column, low, high in zip(columns[1:], self.lows[1:], self.highs[1:]):
            own = None if addresses is columns[0] else addresses
            addresses = np.multiply(addresses, high - low + 1, out=own)
            addresses += column
            least = least * (high - low + 1) + low
        own = None if addresses is columns[0] else addresses
        return np.subtract(addresses, (least - LOWEST) % (1 << 64) + LOWEST, out=own)

    def rows_at(self, addresses: Words) -> Columns:
        columns = []
        for low, high in zip(self.lows[:0:-1], self.highs[:0:-1]):
            rest = addresses // (high - low + 1)
            columns.append(addresses - rest * (high - low + 1) + low)
            addresses = rest
        return [addresses + self.lows[0], *reversed(columns)]
