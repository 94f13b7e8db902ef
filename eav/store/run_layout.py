"""Where a run's records are, and how its keys become fences."""

from __future__ import annotations

from collections.abc import Sequence
from operator import itemgetter

from eav.store.block_encoding import rows_that_fit
from eav.store.blocks import (
    MAX_ROWS,
    header_format,
)
from eav.store.fences import key_format
from eav.store.kv import BLOCKS, COUNTS, KeyValue, get_number
from eav.values.words import Row


class RunLayout:
    """Where a run is, and its shape: rows sorted by and unique in their first `key_width` words.

    The object holds no data, so it serves every transaction.
    """

    __slots__ = (
        "_key_bits",
        "_key_format",
        "capacity",
        "count_key",
        "empty_block",
        "header",
        "key_of",
        "key_width",
        "last_fence",
        "number",
        "prefix",
        "width",
    )

    def __init__(self, number: int, width: int, key_width: int) -> None:
        self.number = number
        self.width = width
        self.key_width = key_width
        self.capacity = MAX_ROWS  # of a block; its size in bytes may allow fewer
        self.header = header_format(width)
        self.prefix = BLOCKS + number.to_bytes(4)
        self.last_fence = self.prefix + b"\xff" * (8 * key_width + 1)
        self.count_key = COUNTS + number.to_bytes(4)
        self.key_of = itemgetter(slice(key_width))
        self.empty_block = memoryview(bytes(2) + width.to_bytes(4, "little") + bytes(9 * width))
        self._key_format, signs = key_format(key_width)
        self._key_bits = int.from_bytes(self.prefix) << 64 * key_width | signs

    def count(self, kv: KeyValue) -> int:
        return get_number(kv, self.count_key)

    def most_rows(self, sizes: bytes) -> int:
        """How many rows a block with these offset sizes may have."""
        return min(self.capacity, rows_that_fit(sizes))

    def block_for(self, kv: KeyValue, key: Sequence[int]) -> tuple[bytes, memoryview | None]:
        """The fence and record of the block in which a key belongs. After all blocks, no record."""
        sought = int.from_bytes(self._key_format.pack(*key)) ^ self._key_bits
        found = kv.seek(sought.to_bytes(len(self.last_fence) - 1))
        return found if found and found[0] <= self.last_fence else (self.last_fence, None)

    def greatest_key(self, fence: bytes) -> Row:
        """The greatest key that belongs in the block with a fence."""
        size = self._key_format.size
        words = int.from_bytes(fence[: len(self.prefix) + size]) ^ self._key_bits
        return self._key_format.unpack(words.to_bytes(size))
