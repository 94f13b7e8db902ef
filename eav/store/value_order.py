"""Reads a source in the order of one column's values, from either end, and only as far as asked.

A run is sorted by words. Within one type of inline value that is value order already. Ids are
numbered as they were first written, so their order comes from walking the dictionary.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import chain, islice, takewhile
from typing import NamedTuple

import numpy as np

from eav.store import dictionary
from eav.store.codec import ValueCodec
from eav.store.ranges import inline_spans
from eav.store.runs import Spans, points, span
from eav.store.source import Source
from eav.system import thresholds
from eav.values import words as w
from eav.values.columns import EMPTY, Columns, concatenate, firsts, sort_order, take
from eav.values.order import DATETIME, NUMBER, encode, encoding_tag
from eav.values.words import Row, Words

ALL_VALUES = b"", b"\xff"
_MOST_GROUPS = 1024  # of the dictionary's ids, looked for in a column at once


class _Region(NamedTuple):
    """Some words, all inline or all ids, whose values' encodings start with one `tag`."""

    low: int
    high: int
    tag: int


_ID_REGIONS = [
    _Region(w.make_id(tag, 0), w.make_id(tag + 1, 0) - 1, encoding_tag(tag))
    for tag in range(NUMBER, w.tag_of(w.INLINE_MIN))
    if tag != DATETIME  # All are inline.
]


class ValueScan:
    """The rows under a prefix, sorted by the value of the path's next column.

    That column is the first of those `wanted`. Rows are read about `size` at a time.
    """

    __slots__ = ("codec", "path", "prefix", "reverse", "size", "skipped", "source", "wanted")

    def __init__(
        self,
        source: Source,
        codec: ValueCodec,
        path: int,
        prefix: Row,
        wanted: Sequence[int],
        size: int,
        reverse: bool,
    ) -> None:
        self.source = source
        self.codec = codec
        self.path = path
        self.prefix = prefix
        self.wanted = wanted
        self.size = size
        self.reverse = reverse
        self.skipped: int | None = None  # a word whose remaining rows need not be read

    def chunks(self, low: bytes, high: bytes) -> Iterator[Columns]:
        """The rows whose values have encodings from `low` to `high`, and perhaps their neighbours.

        No chunk is empty. Rows with the same value are in no particular order.
        """
        ahead = sorted(_regions(low, high), reverse=not self.reverse)  # The next one is last.
        sign = -1 if self.reverse else 1
        streams: dict[int, list[Iterator[Columns]]] = {}  # by when their type comes
        while ahead or streams:
            first = min(streams, default=None)
            if first is not None and all(sign * region.tag > first for region in ahead):
                of_type = streams.pop(first)
                yield from of_type[0] if len(of_type) == 1 else self._merged(of_type)
            elif found := self._seek(ahead):
                region, rows = found
                rows = self._by_dictionary(region, low, high) if w.is_id(region.low) else rows
                streams.setdefault(sign * region.tag, []).append(rows)

    def _read(self, spans: Spans, wanted: Sequence[int], reverse: bool) -> Iterator[Columns]:
        chunks = self.source.chunks(self.path, self.prefix, spans, wanted, self.size, reverse)
        return (chunk for chunk in chunks if len(chunk[0]))

    def _seek(self, ahead: list[_Region]) -> tuple[_Region, Iterator[Columns]] | None:
        """Finds the next row, and removes the regions that this passes.

        If the row is in a region, gives that, and its rows in the order of their words.
        """
        reverse = self.reverse
        ends = (ahead[0].low, ahead[-1].high) if reverse else (ahead[-1].low, ahead[0].high)
        rows = self._read(span(*ends), self.wanted, reverse)
        if (first := next(rows, None)) is None:
            ahead.clear()
            return None
        word = first[0].item(0)
        while word < ahead[-1].low if reverse else word > ahead[-1].high:
            ahead.pop()
        if not ahead[-1].low <= word <= ahead[-1].high:
            return None
        region = ahead.pop()
        return region, self._within(region, chain([first], rows))

    def _within(self, region: _Region, chunks: Iterator[Columns]) -> Iterator[Columns]:
        """The first rows of a stream, until one lies outside a region."""
        low, high, _ = region
        while chunk := next(chunks, None):
            if not low <= (last := chunk[0].item(-1)) <= high:
                if (inside := (low <= chunk[0]) & (chunk[0] <= high)).any():
                    yield take(chunk, inside)
                return
            yield chunk
            if last == self.skipped:
                rest = (low, last - 1) if self.reverse else (last + 1, high)
                if rest[0] > rest[1]:
                    return
                chunks = self._read(span(*rest), self.wanted, self.reverse)

    def _encoded(self, word: int) -> bytes:
        return encode(self.codec.value(word))

    def _sorted(self, rows: Columns) -> Columns:
        keys = self.codec.sort_keys(rows[0])
        return take(rows, sort_order([~keys if self.reverse else keys]))

    def _merged(self, streams: list[Iterator[Columns]]) -> Iterator[Columns]:
        """Interleaves streams of one type, as of integers and floats."""
        held = [EMPTY] * len(self.wanted)
        reached: dict[Iterator[Columns], int] = {}  # the last word read from each
        while True:
            for stream in streams:
                if chunk := next(stream, None):
                    held = concatenate([held, chunk], len(held))
                    reached[stream] = chunk[0].item(-1)
            if not reached:
                return
            slowest = (max if self.reverse else min)(
                reached, key=lambda stream: self._encoded(reached[stream])
            )
            held = self._sorted(held)
            cut = int(np.flatnonzero(held[0] == reached.pop(slowest))[-1]) + 1
            yield [column[:cut] for column in held]
            held, streams = [column[cut:] for column in held], [slowest]

    def _by_dictionary(self, region: _Region, low: bytes, high: bytes) -> Iterator[Columns]:
        """Walks the dictionary, and sorts those ids of each batch that the column has.

        Most may belong to other columns. So each round also lists some more of the column's own
        ids, and once sorting those is no dearer than the walk so far, it does that.
        """
        tag = bytes([region.tag])
        low, high = max(low, tag), min(high, bytes([region.tag + 1]))
        listing = self._different_words(region.low, region.high)
        own: list[Words] = []
        walk = dictionary.walk(self.codec.kv, low, high, self.reverse)
        done, walked, count = EMPTY, 0, 1
        while groups := list(islice(walk, count)):
            for ids in self._present(groups, region, max(self.size, len(done))):
                yield from self._rows_in_order(ids, low, high)
                done = np.concatenate([done, ids])
            walked += sum(map(len, groups)) // 8
            if walked > thresholds.IDS_SORTED_UNSEEN:
                count = min(4 * count, _MOST_GROUPS)
            steps = walked // thresholds.ROWS_LISTED_AT_ONCE
            own += (more := list(islice(listing, steps)))
            if len(more) < steps and sum(map(len, own)) * thresholds.SORT_IN_IDS_WALKED <= walked:
                yield from self._rows_in_order(np.setdiff1d(np.concatenate(own), done), low, high)
                return

    def _present(self, groups: list[bytes], region: _Region, most: int) -> Iterator[Words]:
        """The ids in some groups that the column may have: sorted, and about `most` at a time."""
        ids = np.frombuffer(b"".join(groups), np.int64)
        ids = np.sort(ids[(ids >= region.low) & (ids <= region.high)])
        if len(ids) > thresholds.IDS_SORTED_UNSEEN:
            own = np.concatenate([EMPTY, *self._different_words(ids.item(0), ids.item(-1))])
            ids = own[ids.take(ids.searchsorted(own)) == own]
        if len(groups) > 1 and len(ids) > most + thresholds.IDS_SORTED_UNSEEN:
            cut = 1 + len(groups) // 8
            yield from self._present(groups[:cut], region, most)
            yield from self._present(groups[cut:], region, 2 * most)
        elif len(ids):
            yield ids

    def _different_words(self, low: int, high: int) -> Iterator[Words]:
        """The column's words from `low` to `high`, a chunk at a time. It seeks past repeats."""
        size = thresholds.ROWS_LISTED_AT_ONCE
        while low <= high:
            chunks = self.source.chunks(
                self.path, self.prefix, span(low, high), self.wanted[:1], size
            )
            if (chunk := next((chunk for chunk in chunks if len(chunk[0])), None)) is None:
                return
            yield chunk[0][firsts(chunk)]
            low = chunk[0].item(-1) + 1

    def _rows_in_order(self, ids: Words, low: bytes, high: bytes) -> Iterator[Columns]:
        """The rows of those of some sorted ids whose values are within bounds."""
        entries = zip(dictionary.read_many(self.codec.kv, listed := ids.tolist()), listed)
        within = [e for e in entries if low <= e[0] and e[0][: dictionary.KEY_PREFIX] <= high]
        within.sort(reverse=self.reverse)
        ordered, size = np.array([word for _, word in within], np.int64), 2 * self.size + 32
        for start in range(0, len(ordered), size):
            yield from self._rows_of(ordered[start : start + size])

    def _rows_of(self, ids: Words) -> Iterator[Columns]:
        """The rows of some ids, in that order. If they turn out many, it takes half at a time."""
        order = ids.argsort()
        chunks = self._read(points(ids.take(order)), self.wanted, False)
        if len(ids) == 1:
            yield from takewhile(lambda _: self.skipped != ids.item(0), chunks)
            return
        parts, rows = [], 0
        for chunk in chunks:
            parts.append(chunk)
            rows += len(chunk[0])
            if rows > 8 * (len(ids) + self.size):
                yield from self._rows_of(ids[: len(ids) // 2])
                yield from self._rows_of(ids[len(ids) // 2 :])
                return
        if parts:
            found = concatenate(parts, len(self.wanted))
            places = order.take(ids.searchsorted(found[0], sorter=order))
            yield take(found, places.argsort(kind="stable"))


@lru_cache(16)
def _regions(low: bytes, high: bytes) -> list[_Region]:
    """Where the words of a range of values can be."""
    first = low[0] if low else 0
    ids = [region for region in _ID_REGIONS if first <= region.tag and high >= bytes([region.tag])]
    spans = inline_spans(low, high)
    return ids + [_Region(start, end, encode(w.inline_value(start))[0]) for start, end in spans]


class Batches:
    """Cuts a stream of sorted chunks into batches, which never part rows that tie.

    Rows tie when they agree in their first column. If the chunks come from a `scan`, it is told
    what to skip.
    """

    __slots__ = ("_chunks", "_held", "_scan", "_skipped")

    def __init__(
        self, chunks: Iterator[Columns], width: int, scan: ValueScan | None = None
    ) -> None:
        self._chunks = chunks
        self._scan = scan
        self._held = [EMPTY] * width
        self._skipped: int | None = None

    def peek(self, size: int) -> Columns | None:
        """The next `size` rows or so, without consuming them, or None at the end.

        A batch ends before a long tie. It is empty if that tie comes next.
        """
        most = size + thresholds.TIES_READ
        held = self._fill(size + 1)
        if len(held[0]) <= size:
            return held if len(held[0]) else None
        last = held[0].item(size - 1)
        if held[0].item(size) != last:
            return [column[:size] for column in held]
        held = self._fill(most + 1)
        tied = np.flatnonzero(held[0][: most + 1] == last)
        end = tied.item(0) if tied.item(-1) == most else tied.item(-1) + 1
        return [column[:end] for column in held]

    def peek_rows(self, size: int) -> Columns | None:
        """`peek`, where it does no harm to part a tie."""
        held = self._fill(size)
        return [column[:size] for column in held] if len(held[0]) else None

    def skip(self, rows: int) -> None:
        self._held = [column[rows:] for column in self._held]

    def skip_tie(self, word: int | None = None) -> int:
        """Consumes the rows that have a word, by default the next one. Returns the word."""
        self._skipped = word = self._held[0].item(0) if word is None else word
        self._held = take(self._held, self._held[0] != word)
        if self._scan:
            self._scan.skipped = word
        return word

    def _fill(self, rows: int) -> Columns:
        held = len(self._held[0])
        parts = [self._held] if held else []
        while held < rows and (chunk := next(self._chunks, None)):
            if len(chunk[0]) and chunk[0].item(0) == self._skipped:
                chunk = take(chunk, chunk[0] != self._skipped)
            parts.append(chunk)
            held += len(chunk[0])
        if parts:
            self._held = concatenate(parts, len(self._held))
        return self._held
