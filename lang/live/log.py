"""What an answer has gained and lost since its reader last looked."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from eav.store.codec import ValueCodec
from eav.store.decoder import objects
from eav.system import thresholds
from eav.values import words as w
from eav.values.columns import EMPTY, Columns, distinct, factorize
from eav.values.row_batch import Numbers, RowBatch
from eav.values.types import Value
from lang.live.deltas import Delta


class _Entry(NamedTuple):
    """A change, and the values of the ids in it, which an erasure may take from the file."""

    delta: Delta
    ids: Numbers
    values: list[Value]

    @classmethod
    def of(cls, delta: Delta, codec: ValueCodec) -> _Entry:
        if delta.size <= thresholds.FEW_TO_DECODE:
            words = set(chain(*delta.added.rows(), *delta.removed.rows()))
            few = [word for word in words if w.TRUE < word < w.INLINE_MIN]
            return cls(delta, few, codec.few_values(few) if few else [])
        found = [column[w.are_ids(column)] for rows in delta for column in rows.columns()]
        ids = distinct(
            np.concatenate([factorize(some)[0] for some in found if len(some)] or [EMPTY])
        )
        return cls(delta, ids, codec.distinct_values(ids) if len(ids) else [])


class AnswerLog:
    """An answer as it once was, and the changes since, of which the first `seen` were reported.

    A change is one append, so an interrupt leaves a whole answer here, whatever else it spoils.
    """

    def __init__(self, rows: Columns, codec: ValueCodec, unseen: Delta | None = None) -> None:
        """`unseen` is what led to these rows, and has not been reported."""
        self._width = len(rows)
        self._base = _Entry.of(Delta(RowBatch.of_columns(rows), RowBatch([], len(rows))), codec)
        self._entries = [_Entry.of(unseen, codec)] if unseen and unseen.size else []
        self._in_base = len(self._entries)  # how many entries the base already reflects
        self._room = max(len(rows[0]) // 4, thresholds.LIVE_FEW_ROWS)
        self.seen = 0

    def __len__(self) -> int:
        return len(self._entries)

    def unseen(self) -> Delta:
        return self._net(self._entries[self.seen :])

    def extended(self, delta: Delta, codec: ValueCodec) -> AnswerLog:
        """This log with one more change; or once it is long, a new one that sums it up."""
        self._entries.append(_Entry.of(delta, codec))
        self._room -= delta.size + thresholds.LIVE_LOG_ENTRY_IN_ROWS
        return self if self._room > 0 else AnswerLog(self._rows(), codec, self.unseen())

    def restarted(self, rows: Columns, codec: ValueCodec) -> AnswerLog:
        """The log of an answer that was computed afresh, in the words of another codec."""
        reported = self.unseen().inverse().applied_to(self._rows())
        return AnswerLog(rows, codec, Delta.between(self._translated(reported, codec), rows))

    def _rows(self) -> Columns:
        return self._net(self._entries[self._in_base :]).applied_to(
            self._base.delta.added.columns()
        )

    def _net(self, entries: Sequence[_Entry]) -> Delta:
        return Delta.net([entry.delta for entry in entries], self._width)

    def _translated(self, rows: Columns, codec: ValueCodec) -> Columns:
        entries = [self._base, *self._entries]
        ids = np.concatenate([np.asarray(entry.ids, np.int64) for entry in entries])
        old, places = np.unique(ids, return_index=True)
        if not len(old):
            return rows
        values = objects([value for entry in entries for value in entry.values]).take(places)
        new = codec.words(values.tolist(), convert=False)
        if np.array_equal(old, new):
            return rows
        return [
            np.where(w.are_ids(column), new.take(old.searchsorted(column), mode="clip"), column)
            for column in rows
        ]
