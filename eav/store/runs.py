"""Sorted runs of fixed-width rows: the one mechanism under every ordering, relation and index.

A run is a sequence of blocks. Each is keyed by a fence: a row key that none of its rows exceeds
and that every row of the next block does. The last fence lies beyond all keys. So one seek finds
the block where a row is or belongs, and changing a block leaves its key alone.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from eav.store.blocks import BLOCK_WORDS, Piece, gather, key_bytes, narrow, open_block
from eav.store.kv import BLOCKS, COUNTS, KeyValue, get_number
from eav.values.columns import Columns, ranges, take
from eav.values.words import HIGHEST, Row, Words

MAX_KEY_WIDTH = 60  # so that a fence fits in a key
_BLOCKS_COUNTED = 256
_SAMPLED_BLOCKS = 4


class Spans(NamedTuple):
    """Ranges of words, both ends included: sorted, disjoint, and at least one."""

    lows: Words
    highs: Words


class Run:
    """Where a run is, and its shape: rows sorted by and unique in their first `key_width` words.

    The object holds no data, so it serves every transaction. `splice` changes a run.
    """

    __slots__ = ("capacity", "count_key", "key_width", "last_fence", "number", "prefix", "width")

    def __init__(self, number: int, width: int, key_width: int) -> None:
        self.number = number
        self.width = width
        self.key_width = key_width
        self.capacity = max(2, BLOCK_WORDS // width)
        self.prefix = BLOCKS + number.to_bytes(4)
        self.last_fence = self.prefix + b"\xff" * (8 * key_width + 1)
        self.count_key = COUNTS + number.to_bytes(4)

    def count(self, kv: KeyValue) -> int:
        return get_number(kv, self.count_key)

    def lookup(
        self, kv: KeyValue, prefix: Row, wanted: Sequence[int], most: int = HIGHEST
    ) -> list[Row] | None:
        """Some columns of the rows that start with a prefix, or None if they exceed `most`."""
        rows: list[Row] = []
        start = self.prefix + key_bytes(prefix)
        key = start
        while (found := kv.seek(key)) is not None and found[0].startswith(self.prefix):
            words, size = open_block(found[1], self.width)
            low, high = narrow(words, size, prefix)
            if high - low + len(rows) > most:
                return None
            if high - low == 1:
                rows.append(tuple([words[c * size + low] for c in wanted]))
            elif wanted:
                rows += zip(*[words[c * size + low : c * size + high].tolist() for c in wanted])
            else:
                rows += [()] * (high - low)
            if high < size or not found[0].startswith(start):
                break
            key = found[0] + b"\0"
        return rows

    def rows(self, kv: KeyValue, prefix: Row = ()) -> list[Row]:
        """The whole rows that start with a prefix."""
        return self.lookup(kv, prefix, range(self.width)) or []

    def columns(
        self,
        kv: KeyValue,
        prefix: Row = (),
        spans: Spans | None = None,
        wanted: Sequence[int] | None = None,
    ) -> Columns:
        """What `chunks` gives, at once; by default every column."""
        wanted = range(self.width) if wanted is None else wanted
        return self._gather(list(self._pieces(kv, prefix, spans)), len(prefix), spans, wanted)

    def chunks(
        self, kv: KeyValue, prefix: Row, spans: Spans | None, wanted: Sequence[int], size: int
    ) -> Iterator[Columns]:
        """Some columns of the rows that start with a prefix and go on with a word in the spans.

        Rows come in order, about `size` at a time. Only the blocks that hold them are read.
        """
        pieces = self._pieces(kv, prefix, spans)
        while group := list(islice(pieces, max(1, size // self.capacity))):
            yield self._gather(group, len(prefix), spans, wanted)

    def _gather(
        self, pieces: list[Piece], depth: int, spans: Spans | None, wanted: Sequence[int]
    ) -> Columns:
        columns = gather(pieces, wanted)
        if spans is None or len(spans.lows) == 1 or not pieces:
            return columns
        lead = columns[wanted.index(depth)] if depth in wanted else gather(pieces, [depth])[0]
        near = slice(spans.highs.searchsorted(lead[0]), spans.lows.searchsorted(lead[-1], "right"))
        starts = lead.searchsorted(spans.lows[near])
        return take(columns, ranges(starts, lead.searchsorted(spans.highs[near], "right") - starts))

    def _pieces(self, kv: KeyValue, prefix: Row, spans: Spans | None) -> Iterator[Piece]:
        return self._under(kv, prefix) if spans is None else self._within(kv, prefix, spans)

    def _under(self, kv: KeyValue, prefix: Row) -> Iterator[Piece]:
        start = self.prefix + key_bytes(prefix)
        first = True
        for key, sealed in kv.scan(start):
            inside = key[: len(start)] == start
            if not inside and key[: len(self.prefix)] != self.prefix:
                return
            words, size = open_block(sealed, self.width)
            low, high = narrow(words, size, prefix) if first or not inside else (0, size)
            if low < high:
                yield Piece(words, size, low, high)
            if not inside:
                return
            first = False

    def _within(self, kv: KeyValue, prefix: Row, spans: Spans) -> Iterator[Piece]:
        """Per block, the rows from the first span that touches it to the last."""
        lows, highs = spans.lows.tolist(), spans.highs.tolist()
        start = self.prefix + key_bytes(prefix)
        at, key = 0, b""
        while at < len(lows):
            found = kv.seek(max(key, start + key_bytes(lows[at : at + 1])))
            if found is None or not found[0].startswith(self.prefix):
                return
            words, size = open_block(found[1], self.width)
            low, high = narrow(words, size, prefix)
            if low < high:
                base = len(prefix) * size
                greatest = words[base + high - 1]
                until = bisect_left(highs, greatest, at)
                last = until if until < len(lows) and lows[until] <= greatest else until - 1
                if last >= at:
                    low = bisect_left(words, lows[at], base + low, base + high) - base
                    high = bisect_left(words, highs[last] + 1, base + low, base + high) - base
                    if low < high:
                        yield Piece(words, size, low, high)
                at = until
            if not found[0].startswith(start):
                return
            key = found[0] + b"\0"

    def estimate(self, kv: KeyValue, prefix: Row = (), spans: Spans | None = None) -> int:
        """About how many rows `chunks` would give: exact for a few blocks, a guess for many."""
        if not prefix and spans is None:
            return self.count(kv)
        pieces = self._pieces(kv, prefix, spans)
        counted = sum([piece.high - piece.low for piece in islice(pieces, _BLOCKS_COUNTED)])
        if next(pieces, None) is None:
            return counted
        return int((counted * self.count(kv)) ** 0.5)

    def sample(self, kv: KeyValue, prefix: Row) -> Columns:
        """Every column of a few blocks under a prefix, at growing distances from its start."""
        pieces = self._under(kv, prefix)
        chosen = [next(islice(pieces, 3**i - 1, None), None) for i in range(_SAMPLED_BLOCKS)]
        return gather([piece for piece in chosen if piece], range(self.width))


def points(words: Words) -> Spans:
    """The spans of just these words, which are sorted and different."""
    return Spans(words, words)


def span(low: int, high: int) -> Spans:
    return Spans(np.array([low], np.int64), np.array([high], np.int64))
