"""From blocks to columns of words."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from itertools import groupby
from operator import getitem, itemgetter, sub
from typing import Any

import numpy as np

from eav.store.blocks import BASES, LAYOUTS, Piece, header_format
from eav.store.kv import Buffer
from eav.values.columns import EMPTY, Columns


def gather(pieces: Sequence[Piece], wanted: Sequence[int]) -> Columns:
    """Copies some columns of the pieces out of their blocks, as words."""
    if len(pieces) <= 1:
        return _decode(pieces[0], wanted) if pieces else [EMPTY] * len(wanted)
    records, headers, lows, highs = zip(*pieces)
    counts, _, sizes, *bases = zip(*headers)
    places = list(map(_places, counts, sizes, lows, highs))
    return _joined(records, places, sizes, bases, list(map(sub, highs, lows)), wanted)


def gather_whole(records: Sequence[Buffer], width: int, wanted: Sequence[int]) -> Columns:
    """`gather` for all the rows of some blocks. It runs no Python code for each."""
    counts, _, sizes, *bases = zip(*map(header_format(width).unpack_from, records))
    return _joined(records, list(map(_places, counts, sizes)), sizes, bases, counts, wanted)


@lru_cache(maxsize=4096)
def _places(rows: int, sizes: bytes, low: int = 0, high: int | None = None) -> list[slice]:
    """Where a block has each column's offsets for a range of its rows."""
    high = rows if high is None else high
    return [
        slice(first + rows * before + low * size, first + rows * before + high * size)
        for _, size, first, before in LAYOUTS[sizes]
    ]


def _joined(
    records: Sequence[Any],
    places: list[list[slice]],
    sizes: Sequence[bytes],
    bases: list[Any],
    lengths: Sequence[int],
    wanted: Sequence[int],
) -> Columns:
    """The words at some places in each of some blocks. `bases` is by column, and then by block."""
    stretches, at, columns = [], 0, []  # of blocks with one layout: that, and their rows
    for own, alike in groupby(sizes):
        stretches.append((LAYOUTS[own], sum(lengths[at : (at := at + len(list(alike)))])))
    for c in wanted:
        offsets = bytearray().join(map(getitem, records, map(itemgetter(c), places)))
        if bases[c].count(base := bases[c][0]) == len(records) and len(stretches) == 1 and offsets:
            words = np.frombuffer(offsets, stretches[0][0][c][0]).astype(np.int64, copy=False)
            columns.append(np.add(words, base, out=words) if base else words)
            continue
        words, start, at = np.array(bases[c]).repeat(lengths), 0, 0
        for layout, rows in stretches:
            code, size, _, _ = layout[c]
            if size:
                some = words[start : start + rows]
                some += np.frombuffer(offsets, code, rows, at)
            start, at = start + rows, at + rows * size
        columns.append(words)
    return columns


def _decode(piece: Piece, wanted: Sequence[int]) -> Columns:
    record, header, low, high = piece
    layout, columns = LAYOUTS[header[2]], []
    for c in wanted:
        code, size, first, before = layout[c]
        if size:
            first += header[0] * before + low * size
            words = np.frombuffer(record, code, high - low, first).astype(np.int64)
            if base := header[BASES + c]:
                words += base
        else:
            words = np.empty(high - low, np.int64)
            words.fill(header[BASES + c])
        columns.append(words)
    return columns
