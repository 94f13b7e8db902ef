"""Sorted runs of fixed-width rows: the one mechanism under every ordering, relation and index.

A run is a sequence of blocks. Each is keyed by a fence: a row key that none of its rows exceeds
and that every row of the next block does. The last fence lies beyond all keys. So one seek finds
the block where a row is or belongs, and changing a block leaves its key alone.
"""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import chain, compress, islice, repeat, takewhile, zip_longest
from operator import itemgetter, ne
from typing import Any, NamedTuple

import numpy as np

from eav.store.block_decoding import gather, gather_whole
from eav.store.block_encoding import rows_that_fit
from eav.store.blocks import (
    BASES,
    MAX_ROWS,
    NO_PLACE,
    UNPACK,
    Piece,
    Place,
    columns_between,
    header_format,
    narrow,
    open_block,
    place_of,
    rows_between,
    word_at,
)
from eav.store.fences import SIGN, key_bytes, key_format, pack_word
from eav.store.kv import BLOCKS, COUNTS, Buffer, KeyValue, get_number
from eav.system import thresholds
from eav.values.columns import Columns, concatenate, ranges, take
from eav.values.words import HIGHEST, LOWEST, Row, Words

MAX_KEY_WIDTH = 60  # so that a fence fits in a key
_SAMPLED_BLOCKS = 4
_CLOSE_WORDS = 4  # With more to find in one block, it may be faster to look at every row.


class Spans(NamedTuple):
    """Ranges of words, both ends included: sorted, disjoint, and at least one."""

    lows: Words
    highs: Words


class Run:
    """Where a run is, and its shape: rows sorted by and unique in their first `key_width` words.

    The object holds no data, so it serves every transaction. `splice` changes a run.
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
        pieces = (self._backwards if reverse else self._between)(kv, first, last)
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
        if not reverse and (spans is None or len(spans.lows) <= thresholds.FEW_SPANS):
            for first, last in _ends(prefix, spans):
                yield from self._scan(kv, first, last, wanted, size)
            return
        pieces = (self._pieces_backwards if reverse else self._pieces)(kv, prefix, spans)
        while group := _take_rows(pieces, size):
            columns = self._gather(group[::-1] if reverse else group, len(prefix), spans, wanted)
            yield [column[::-1] for column in columns] if reverse else columns

    def _scan(
        self, kv: KeyValue, first: Row, last: Row, wanted: Sequence[int], size: int
    ) -> Iterator[Columns]:
        """`chunks` of the rows of `_between`. It opens only the blocks at the two ends."""
        head = kv.seek(self.prefix + key_bytes(first))
        if not head or not head[0].startswith(self.prefix):
            return
        header = self.header.unpack_from(record := head[1])
        low, high = narrow(record, header, last)
        if first is not last:
            low = narrow(record, header, first)[0]
        end = self.prefix + key_bytes(last) + b"\xff" * 8 * (self.key_width - len(last))
        if high < header[0] or head[0] >= end:
            if low < high:
                yield gather([(record, header, low, high)], wanted)
            return
        tail = kv.seek(end)
        inside = takewhile(partial(ne, tail), kv.scan(head[0]))
        records: Iterator[Buffer] = map(itemgetter(1), inside)
        final, surplus = None, 0
        if tail and tail[0].startswith(self.prefix):
            final, final_header, _, rows = open_block(tail[1])
            records, surplus = chain(records, [final]), rows - narrow(final, final_header, last)[1]
        full = min(self.capacity, rows_that_fit(header[2]))
        while batch := list(islice(records, size // full + 1)):
            stop = -surplus if surplus and batch[-1] is final else None
            yield [column[low:stop] for column in gather_whole(batch, self.width, wanted)]
            low, full = 0, min(self.capacity, rows_that_fit(self.header.unpack_from(batch[-1])[2]))

    def _gather(
        self, pieces: list[Piece], depth: int, spans: Spans | None, wanted: Sequence[int]
    ) -> Columns:
        columns = gather(pieces, wanted)
        if spans is None or len(spans.lows) <= thresholds.FEW_SPANS or not pieces:
            return columns
        lead = columns[wanted.index(depth)] if depth in wanted else gather(pieces, [depth])[0]
        near = slice(spans.highs.searchsorted(lead[0]), spans.lows.searchsorted(lead[-1], "right"))
        starts = lead.searchsorted(spans.lows[near])
        return take(columns, ranges(starts, lead.searchsorted(spans.highs[near], "right") - starts))

    def _pieces(self, kv: KeyValue, prefix: Row, spans: Spans | None) -> Iterator[Piece]:
        if spans is not None and len(spans.lows) > thresholds.FEW_SPANS:
            return self._touching(kv, prefix, spans.lows.tolist(), spans.highs.tolist())
        return chain.from_iterable([self._between(kv, *ends) for ends in _ends(prefix, spans)])

    def _pieces_backwards(self, kv: KeyValue, prefix: Row, spans: Spans | None) -> Iterator[Piece]:
        """`_pieces`, last first."""
        each = [self._backwards(kv, *ends) for ends in _ends(prefix, spans)[::-1]]
        return chain.from_iterable(each)

    def _backwards(self, kv: KeyValue, first: Row, last: Row) -> Iterator[Piece]:
        """`_between`, last first."""
        start = self.prefix + key_bytes(first)
        end = self.prefix + key_bytes(last) + b"\xff" * 8 * (self.key_width - len(last))
        if (found := kv.seek(end)) and found[0].startswith(self.prefix):
            end = found[0]  # the fence of the last block that can hold such rows
        for fence, found_record in kv.scan(end, reverse=True):
            if bytes(fence) < start:
                return
            record, header = memoryview(found_record), self.header.unpack_from(found_record)
            low, high = narrow(record, header, last)
            if first is not last:
                low = narrow(record, header, first)[0]
            if low < high:
                yield record, header, low, high

    def _between(self, kv: KeyValue, first: Row, last: Row) -> Iterator[Piece]:
        """The rows from those that start with one prefix to those that start with another."""
        end = self.prefix + key_bytes(last) + b"\xff" * 8 * self.key_width
        edge, unpack = True, self.header.unpack_from
        for key, found in kv.scan(self.prefix + key_bytes(first)):
            fence = bytes(key)
            inside = fence < end
            if not inside and not fence.startswith(self.prefix):
                return
            record, header = memoryview(found), unpack(found)
            if inside and not edge:
                yield record, header, 0, header[0]
                continue
            low, high = narrow(record, header, last)
            if first is not last:
                low = narrow(record, header, first)[0] if edge else 0
            if low < high:
                yield record, header, low, high
            if not inside:
                return
            edge = False

    def _touching(
        self, kv: KeyValue, prefix: Row, lows: list[int], highs: list[int]
    ) -> Iterator[Piece]:
        """The rows under a prefix in each block that some span touches.

        It walks from block to block, and seeks over a gap that looks to be several blocks wide.
        """
        at, depth = 0, len(prefix)
        while at < len(lows):
            for piece in self._between(kv, (*prefix, lows[at]), prefix):
                _, _, low, high = piece
                greatest = word_at(piece, depth, high - 1)
                if greatest >= lows[at]:
                    yield piece
                    if (at := bisect_left(highs, greatest, at)) == len(highs):
                        return
                elif lows[at] - greatest > thresholds.SEEK_IN_BLOCKS * (
                    greatest - word_at(piece, depth, low)
                ):
                    break
            else:
                return

    def estimate(self, kv: KeyValue, prefix: Row = (), spans: Spans | None = None) -> int:
        """About how many rows `chunks` would give: exact for a few blocks, a guess for many."""
        if not prefix and spans is None:
            return self.count(kv)
        pieces = self._pieces(kv, prefix, spans)
        if spans is None or len(spans.lows) <= thresholds.FEW_SPANS:
            counted = sum(
                [high - low for _, _, low, high in islice(pieces, thresholds.BLOCKS_COUNTED)]
            )
        else:
            some = list(islice(pieces, thresholds.BLOCKS_COUNTED))
            counted = len(self._gather(some, len(prefix), spans, [len(prefix)])[0])
        if next(pieces, None) is None:
            return counted
        return int((max(counted, 1) * self.count(kv)) ** 0.5)

    def sample(self, kv: KeyValue, prefix: Row) -> Columns:
        """Every column of a few blocks under a prefix, at growing distances from its start."""
        pieces = self._between(kv, prefix, prefix)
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


def _ends(prefix: Row, spans: Spans | None) -> list[tuple[Row, Row]]:
    """The first and last prefix of the rows in each span."""
    if spans is None:
        return [(prefix, prefix)]
    pairs = zip(spans.lows.tolist(), spans.highs.tolist())
    return [((*prefix, low), (*prefix, high)) for low, high in pairs]


def _take_rows(pieces: Iterator[Piece], rows: int) -> list[Piece]:
    """The next pieces, up to the first that brings them to so many rows."""
    taken = []
    for piece in pieces:
        taken.append(piece)
        if (rows := rows - (piece[3] - piece[2])) <= 0:
            break
    return taken


def points(words: Words) -> Spans:
    """The spans of just these words, which are sorted and different."""
    return Spans(words, words)


def span(low: int, high: int) -> Spans:
    return Spans(np.array([low], np.int64), np.array([high], np.int64))
