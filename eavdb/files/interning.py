"""Turns a whole column of values into words, which wait in the spool's file."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import accumulate, chain

import numpy as np

from eav.store.spill import SpillFile
from eav.store.staged_column import StagedColumn
from eav.store.transaction import Txn
from eav.system import thresholds
from eav.values.time_columns import InlineTimes
from eavdb.files.joined_texts import JoinedTexts
from eavdb.files.spool import Cells, Spool, SpoolColumn

_BYTES_PER_VALUE = 150  # roughly what a value takes in a batch, besides a few copies of any text


def interned(txn: Txn, spool: Spool, column: SpoolColumn) -> SpoolColumn:
    """The column with words for values."""
    with SpillFile() as file:
        staged, groups = StagedColumn(txn.kv, file), []
        for group in _groups(spool, column):
            values = group[0].values
            if not isinstance(values, np.ndarray | InlineTimes):
                values = list(chain.from_iterable(cells.values for cells in group))
            staged.add(values)
            groups.append([(file.keep(cells.rows), file.keep(cells.empty)) for cells in group])
        return spool.stash(
            Cells(rows.read(), part, empty.read())
            for group, words in zip(groups, staged.words())
            for (rows, empty), part in zip(
                group, np.split(words, list(accumulate(rows.size for rows, _ in group[:-1])))
            )
        )


def _groups(spool: Spool, column: SpoolColumn) -> Iterator[list[Cells]]:
    """Consecutive batches, so that there are few to merge. One of numbers or times stands alone."""
    group: list[Cells] = []
    size = 0
    for cells in map(column.load, range(len(spool.batches))):
        values = cells.values
        size += _BYTES_PER_VALUE * len(values)
        if isinstance(values, JoinedTexts):
            size += 3 * len(values.text)
        elif isinstance(values, list):
            size += 3 * sum(len(value) for value in values if isinstance(value, str | bytes))
        if isinstance(values, np.ndarray | InlineTimes):
            yield from filter(None, [group, [cells]])
            group, size = [], 0
            continue
        group.append(cells)
        if size >= thresholds.BYTES_OF_VALUES_AT_ONCE:
            yield group
            group, size = [], 0
    if group:
        yield group
