"""Walking the blocks of a run that hold some ranges of its rows."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import chain, islice, takewhile
from operator import itemgetter, ne
from typing import NamedTuple

import numpy as np

from eav.store.block_decoding import gather, gather_whole
from eav.store.blocks import (
    Piece,
    narrow,
    open_block,
    word_at,
)
from eav.store.fences import key_bytes
from eav.store.kv import Buffer, KeyValue
from eav.store.run_layout import RunLayout
from eav.system import thresholds
from eav.values.columns import Columns, ranges, take
from eav.values.words import Row, Words


class Spans(NamedTuple):
    """Ranges of words, both ends included: sorted, disjoint, and at least one."""

    lows: Words
    highs: Words


def points(words: Words) -> Spans:
    """The spans of just these words, which are sorted and different."""
    return Spans(words, words)


def span(low: int, high: int) -> Spans:
    return Spans(np.array([low], np.int64), np.array([high], np.int64))


def chunks(
    run: RunLayout,
    kv: KeyValue,
    prefix: Row,
    spans: Spans | None,
    wanted: Sequence[int],
    size: int,
    reverse: bool,
) -> Iterator[Columns]:
    """See `Run.chunks`."""
    if not reverse and (spans is None or len(spans.lows) <= thresholds.FEW_SPANS):
        for first, last in _ends(prefix, spans):
            yield from _scan(run, kv, first, last, wanted, size)
        return
    pieces = (pieces_backwards if reverse else pieces_of)(run, kv, prefix, spans)
    while group := _take_rows(pieces, size):
        columns = gather_within(group[::-1] if reverse else group, len(prefix), spans, wanted)
        yield [column[::-1] for column in columns] if reverse else columns


def _scan(
    run: RunLayout, kv: KeyValue, first: Row, last: Row, wanted: Sequence[int], size: int
) -> Iterator[Columns]:
    """`chunks` of the rows of `between`. It opens only the blocks at the two ends."""
    head = kv.seek(run.prefix + key_bytes(first))
    if not head or not head[0].startswith(run.prefix):
        return
    header = run.header.unpack_from(record := head[1])
    low, high = narrow(record, header, last)
    if first is not last and high:
        low = narrow(record, header, first)[0]
    if high < header[0] or head[0] >= (end := _end_of(run, last)):
        if low < high:
            yield gather([(record, header, low, high)], wanted)
        return
    tail = kv.seek(end)
    inside = takewhile(partial(ne, tail), kv.scan(head[0]))
    records: Iterator[Buffer] = map(itemgetter(1), inside)
    final, surplus = None, 0
    if tail and tail[0].startswith(run.prefix):
        final, final_header, _, rows = open_block(tail[1])
        records, surplus = chain(records, [final]), rows - narrow(final, final_header, last)[1]
    full = run.most_rows(header[2])
    while batch := list(islice(records, size // full + 1)):
        stop = -surplus if surplus and batch[-1] is final else None
        yield [column[low:stop] for column in gather_whole(batch, run.width, wanted)]
        low, full = 0, run.most_rows(run.header.unpack_from(batch[-1])[2])


def gather_within(
    pieces: list[Piece], depth: int, spans: Spans | None, wanted: Sequence[int]
) -> Columns:
    """`gather`, without the rows between many spans that `pieces_of` leaves in."""
    columns = gather(pieces, wanted)
    if spans is None or len(spans.lows) <= thresholds.FEW_SPANS or not pieces:
        return columns
    lead = columns[wanted.index(depth)] if depth in wanted else gather(pieces, [depth])[0]
    near = slice(spans.highs.searchsorted(lead[0]), spans.lows.searchsorted(lead[-1], "right"))
    starts = lead.searchsorted(spans.lows[near])
    return take(columns, ranges(starts, lead.searchsorted(spans.highs[near], "right") - starts))


def pieces_of(run: RunLayout, kv: KeyValue, prefix: Row, spans: Spans | None) -> Iterator[Piece]:
    """The rows under a prefix in a few spans. Of many spans, also some rows between them."""
    if spans is not None and len(spans.lows) > thresholds.FEW_SPANS:
        return _touching(run, kv, prefix, spans.lows.tolist(), spans.highs.tolist())
    return chain.from_iterable([between(run, kv, *ends) for ends in _ends(prefix, spans)])


def pieces_backwards(
    run: RunLayout, kv: KeyValue, prefix: Row, spans: Spans | None
) -> Iterator[Piece]:
    """`pieces_of`, last first."""
    each = [backwards(run, kv, *ends) for ends in _ends(prefix, spans)[::-1]]
    return chain.from_iterable(each)


def backwards(run: RunLayout, kv: KeyValue, first: Row, last: Row) -> Iterator[Piece]:
    """`between`, last first."""
    start = run.prefix + key_bytes(first)
    end = _end_of(run, last)
    if (found := kv.seek(end)) and found[0].startswith(run.prefix):
        end = found[0]  # the fence of the last block that can hold such rows
    for fence, found_record in kv.scan(end, reverse=True):
        if bytes(fence) < start:
            return
        record, header = memoryview(found_record), run.header.unpack_from(found_record)
        low, high = narrow(record, header, last)
        if first is not last:
            low = narrow(record, header, first)[0]
        if low < high:
            yield record, header, low, high


def between(run: RunLayout, kv: KeyValue, first: Row, last: Row) -> Iterator[Piece]:
    """The rows from those that start with one prefix to those that start with another."""
    end = run.prefix + key_bytes(last) + b"\xff" * 8 * run.key_width
    edge, unpack = True, run.header.unpack_from
    for key, found in kv.scan(run.prefix + key_bytes(first)):
        fence = bytes(key)
        inside = fence < end
        if not inside and not fence.startswith(run.prefix):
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
    run: RunLayout, kv: KeyValue, prefix: Row, lows: list[int], highs: list[int]
) -> Iterator[Piece]:
    """The rows under a prefix in each block that some span touches.

    It walks from block to block, and seeks over a gap that looks to be several blocks wide.
    """
    at, depth = 0, len(prefix)
    while at < len(lows):
        for piece in between(run, kv, (*prefix, lows[at]), prefix):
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


def _end_of(run: RunLayout, prefix: Row) -> bytes:
    """The greatest key that starts with a prefix, as a fence."""
    return run.prefix + key_bytes(prefix) + b"\xff" * 8 * (run.key_width - len(prefix))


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
