"""Sorted runs of fixed-width rows: the one mechanism under every ordering, relation and index.

A run is a sequence of blocks. Each is keyed by a fence: a row key that none of its rows exceeds
and that every row of the next block does. The last fence lies beyond all keys. So one seek finds
the block where a row is or belongs, and changing a block leaves its key alone.
"""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from itertools import compress, islice, repeat, zip_longest
from typing import Any

from eav.store import scans
from eav.store.block_decoding import gather
from eav.store.blocks import (
    BASES,
    NO_PLACE,
    UNPACK,
    Piece,
    Place,
    columns_between,
    narrow,
    place_of,
    rows_between,
    word_at,
)
from eav.store.fences import SIGN, key_bytes, pack_word
from eav.store.kv import KeyValue
from eav.store.run_layout import RunLayout
from eav.store.scans import Spans, points, span
from eav.system import thresholds
from eav.values.columns import Columns, concatenate
from eav.values.words import HIGHEST, LOWEST, Row

__all__ = ["MAX_KEY_WIDTH", "Run", "Spans", "points", "span"]

MAX_KEY_WIDTH = 60  # so that a fence fits in a key
_SAMPLED_BLOCKS = 4
_CLOSE_WORDS = 4  # With more to find in one block, it may be faster to look at every row.


class Run(RunLayout):
    """How to read a run. `splice` changes it."""

    __slots__ = ()

    def lookup(
        self, kv: KeyValue, prefix: Row, wanted: Sequence[int], most: int = HIGHEST
    ) -> list[Row] | None:
        """Some columns of the rows that start with a prefix, or None if they exceed `most`."""
        rows: list[Row] = []
        key = start = self.prefix + key_bytes(prefix)
        while found := kv.seek(key):
            fence, record = found
            if not fence.startswith(self.prefix):
                break
            header = self.header.unpack_from(record)
            low, high = narrow(record, header, prefix)
            if high - low + len(rows) > most:
                return None
            if low < high:
                rows += rows_between(record, header, low, high, wanted)
            if high < header[0] or not fence.startswith(start):
                break
            key = fence + b"\0"
        return rows

    def lookup_each(
        self, kv: KeyValue, prefix: Row, words: Sequence[int], wanted: Sequence[int], most: int
    ) -> dict[int, list[Row]] | None:
        """`lookup` for a prefix followed by each of some sorted words. Leaves out those not found.

        Words that lie in one block share the seek, and the opening of the block.
        """
        found: dict[int, list[Row]] = {}
        seek, unpack, depth = kv.seek, self.header.unpack_from, len(prefix)
        start, lead = self.prefix + key_bytes(prefix), BASES + depth
        last = taken = LOWEST  # A lesser word than `last` has all its rows in the open block.
        size, sizes, counts_up = None, None, True
        for word, ahead in zip_longest(words, words[_CLOSE_WORDS:], fillvalue=HIGHEST):
            if word >= last:
                block = seek(start + pack_word(word + SIGN))
                if not block or block[0] > self.last_fence:
                    break
                header = unpack(record := block[1])
                if header[0] != size or header[2] != sizes:  # Most blocks are like the last.
                    size, sizes = header[0], header[2]
                    lead_bytes, lead_code, _, _ = place_of(header, depth)
                    lone: Place = place_of(header, wanted[0]) if len(wanted) == 1 else NO_PLACE
                    lone_bytes, lone_code, lone_size, lone_base = lone
                low, high = narrow(record, header, prefix) if prefix else (0, header[0])
                if lead_code and low < high:
                    leads, base = record[lead_bytes].cast(lead_code), header[lead]
                    last = leads[high - 1] + base
                if word >= last:
                    ends_here = high < header[0] or block[0] == self.last_fence
                    if ends_here and (low == high or (lead_code and word > last)):
                        break
                    if (rows := self.lookup(kv, (*prefix, word), wanted, most)) is None:
                        return None
                    if rows:
                        found[word], most = rows, most - len(rows)
                    continue
                if ahead < last:
                    close = words[bisect_left(words, word) : bisect_left(words, last)]
                    low = bisect_left(leads, word - base, low, high)
                    end = bisect_right(leads, close[-1] - base, low, high)
                    if end - low <= thresholds.BISECTION_IN_ROWS * len(close):
                        piece, taken = (record, header, low, end), last
                        most -= _add_matches(piece, depth, close, wanted, found)
            if word < taken:
                continue
            offset = word - base
            at = high - 1 - (last - word) if counts_up else -1  # where it is, if keys count up
            if at < low or leads[at] != offset or leads[at - 1] == offset:
                at = bisect_left(leads, offset, low, high)
                if leads[at] != offset:
                    continue
            end = at + 1
            if leads[end] == offset:
                end, counts_up = bisect_right(leads, offset, end, high), False
            if (most := most - (end - at)) < 0:
                return None
            # This is `rows_between`, written out for one column, as joins spend their time here.
            if not lone_code:
                found[word] = rows_between(record, header, at, end, wanted)
                continue
            first, shift = lone_bytes.start + at * lone_size, header[lone_base]
            if end == at + 1:
                found[word] = [(UNPACK[lone_size](record, first)[0] + shift,)]
            else:
                offsets: Any = record[first : first + (end - at) * lone_size].cast(lone_code)
                found[word] = [(x + shift,) for x in offsets] if shift else list(zip(offsets))
        return found if most >= 0 else None

    def first_rows(
        self, kv: KeyValue, first: Row, last: Row, wanted: Sequence[int], count: int, reverse: bool
    ) -> list[Row]:
        """Up to `count` rows from one prefix to another, in order or in `reverse`, as tuples."""
        rows: list[Row] = []
        pieces = (scans.backwards if reverse else scans.between)(self, kv, first, last)
        for record, header, low, high in pieces:
            if reverse:
                rows += rows_between(record, header, max(low, high - count), high, wanted)[::-1]
            else:
                rows += rows_between(record, header, low, min(high, low + count), wanted)
            if (count := count - (high - low)) <= 0:
                break
        return rows

    def end(self, kv: KeyValue, prefix: Row, greatest: bool) -> int | None:
        """The least or the greatest word that follows a prefix, if any does."""
        key, depth = self.prefix + key_bytes(prefix), len(prefix)
        found = kv.seek(key.ljust(len(self.last_fence) - 1, b"\xff") if greatest else key)
        if found and found[0].startswith(self.prefix):
            header = self.header.unpack_from(record := found[1])
            low, high = narrow(record, header, prefix)
            if low < high:
                return word_at((record, header, low, high), depth, high - 1 if greatest else low)
        rows = self.first_rows(kv, prefix, prefix, (depth,), 1, greatest)
        return rows[0][0] if rows else None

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
        return concatenate(list(self.chunks(kv, prefix, spans, wanted, HIGHEST)), len(wanted))

    def chunks(
        self,
        kv: KeyValue,
        prefix: Row,
        spans: Spans | None,
        wanted: Sequence[int],
        size: int,
        reverse: bool = False,
    ) -> Iterator[Columns]:
        """Some columns of the rows that start with a prefix and go on with a word in the spans.

        Rows come in order or in `reverse`, about `size` at a time but at least a block. A block is
        read only when its chunk is asked for, so a reader that stops early pays for no more.
        """
        return scans.chunks(self, kv, prefix, spans, wanted, size, reverse)

    def estimate(self, kv: KeyValue, prefix: Row = (), spans: Spans | None = None) -> int:
        """About how many rows `chunks` would give: exact for a few blocks, a guess for many."""
        if not prefix and spans is None:
            return self.count(kv)
        pieces = scans.pieces_of(self, kv, prefix, spans)
        if spans is None or len(spans.lows) <= thresholds.FEW_SPANS:
            counted = sum(
                [high - low for _, _, low, high in islice(pieces, thresholds.BLOCKS_COUNTED)]
            )
        else:
            some = list(islice(pieces, thresholds.BLOCKS_COUNTED))
            counted = len(scans.gather_within(some, len(prefix), spans, [len(prefix)])[0])
        if next(pieces, None) is None:
            return counted
        return int((max(counted, 1) * self.count(kv)) ** 0.5)

    def sample(self, kv: KeyValue, prefix: Row) -> Columns:
        """Every column of a few blocks under a prefix, at growing distances from its start."""
        pieces = scans.between(self, kv, prefix, prefix)
        chosen = [next(islice(pieces, 3**i - 1, None), None) for i in range(_SAMPLED_BLOCKS)]
        return gather([piece for piece in chosen if piece], range(self.width))


def _add_matches(
    piece: Piece,
    column: int,
    words: Sequence[int],
    wanted: Sequence[int],
    found: dict[int, list[Row]],
) -> int:
    """Adds the rows of a piece that have one of some words in a column, and counts them."""
    leads, *columns = columns_between(*piece, (column, *wanted))
    chosen = list(map(set(words).__contains__, keys := list(leads)))
    rows = zip(*columns) if columns else repeat(())
    for key, row in zip(compress(keys, chosen), compress(rows, chosen)):
        if key in found:
            found[key].append(row)
        else:
            found[key] = [row]
    return sum(chosen)
