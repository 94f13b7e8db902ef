"""The datoms that are valid at one time, as queries read them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from eav.datoms.layout import (
    ATTRIBUTES,
    EAV,
    OPEN,
    PATH_NAMES,
    PATHS,
    SINCE,
    UNTIL,
    Tier,
    open_count,
    read_horizon,
)
from eav.store.merge import merge_sorted
from eav.store.runs import Spans
from eav.store.source import Ordering, Sorted, Source
from eav.store.transaction import Txn
from eav.system import thresholds
from eav.values.columns import Columns, take
from eav.values.time import END
from eav.values.words import LOWEST, Row

ANY_TIME = LOWEST - 1  # as the time of a read: whenever a fact is valid
_SETTLED = "the datoms are settled"


class Datoms:
    """The `Readable` of all datoms."""

    name = "datoms"
    column_names = ("e", "a", "v")
    paths: tuple[tuple[int, ...], ...] = PATHS
    path_names: tuple[str, ...] = PATH_NAMES

    def open(self, txn: Txn, at: int | None) -> Source:
        # Once no fact begins or ends after the last commit, the present needs no clock.
        shared = txn.shared if at is None and txn.as_of is None else None
        if shared and shared.get(_SETTLED):
            return _Latest(txn.kv, OPEN)
        time = read_time(txn) if at is None else at
        if time == ANY_TIME:
            return self.during(txn, LOWEST, END)
        horizon = read_horizon(txn.kv)
        if shared is not None and _SETTLED not in shared:
            last_change = max(horizon.opened, horizon.past, horizon.scheduled)
            shared[_SETTLED] = last_change <= txn.last_commit
        if txn.known is not None and txn.known < horizon.commit:
            from eav.datoms.past import KnownAt

            return KnownAt(txn, horizon, txn.known, time)
        if time >= horizon.opened and time >= horizon.past and time >= horizon.scheduled:
            return _Latest(txn.kv, OPEN)
        return _ValidAt(txn, time, horizon.closed_tiers(time + 1))

    def during(self, txn: Txn, start: int, until: int) -> Source:
        """The facts that are valid at any time from one up to another."""
        from eav.datoms.past import ValidDuring

        return ValidDuring(txn, read_horizon(txn.kv), start, until)


DATOMS = Datoms()


class _AttributeNames:
    """The `Readable` of every attribute that has ever had a fact, and perhaps of others."""

    name = "attributes"
    column_names = ("a",)
    paths: tuple[tuple[int, ...], ...] = ((0,),)
    path_names: tuple[str, ...] = ("attributes",)

    def open(self, txn: Txn, at: int | None) -> Source:
        return Sorted(txn.kv, [Ordering(ATTRIBUTES, (0,))])


ATTRIBUTE_NAMES = _AttributeNames()


def read_time(txn: Txn) -> int:
    """The time at which a transaction reads datoms, unless it is told another."""
    return txn.now if txn.as_of is None else txn.as_of


class _Latest(Sorted):
    """A time after which nothing changes: every open interval is valid, and no other."""

    __slots__ = ()

    def estimate(self, path: int, prefix: Row, spans: Spans | None) -> int:
        if path != EAV and len(prefix) == 1 and spans is None:
            return open_count(self.kv, prefix[0])
        return super().estimate(path, prefix, spans)


class _ValidAt:
    """Any other time: the intervals of several tiers, filtered and merged."""

    __slots__ = ("closed", "kv", "time", "txn")

    def __init__(self, txn: Txn, time: int, closed: list[Tier]) -> None:
        self.txn = txn
        self.kv = txn.kv
        self.time = time
        self.closed = closed

    def lookup(self, path: int, prefix: Row, wanted: Sequence[int], most: int) -> list[Row] | None:
        time, valid = self.time, []
        for tier in (OPEN, *self.closed):
            run, places = tier[path]
            limit = most if tier is OPEN else min(most, thresholds.FEW_VERSIONS)
            rows = run.lookup(self.kv, prefix, range(len(places)), limit)
            if rows is None and tier is not OPEN:
                from eav.datoms import versions

                if versions.has_long_history(self.kv, [tier], path, prefix):
                    return versions.lookup(self.txn, time, path, prefix, wanted)
                if limit < most:
                    rows = run.lookup(self.kv, prefix, range(len(places)), most)
            if rows is None:
                return None
            valid += [r for r in rows if r[SINCE] <= time and (tier is OPEN or time < r[UNTIL])]
        chosen = [OPEN[path].places[c] for c in wanted]
        return [tuple([row[place] for place in chosen]) for row in sorted(valid)]

    def chunks(
        self,
        path: int,
        prefix: Row,
        spans: Spans | None,
        wanted: Sequence[int],
        size: int,
        reverse: bool = False,
    ) -> Iterator[Columns]:
        tiers = [
            self._valid(tier, path, prefix, spans, size, reverse) for tier in (OPEN, *self.closed)
        ]
        for chunk in merge_sorted(tiers, reverse):
            for start in range(0, len(chunk[0]), 2 * size):
                yield [chunk[OPEN[path].places[c]][start : start + 2 * size] for c in wanted]

    def _valid(
        self, tier: Tier, path: int, prefix: Row, spans: Spans | None, size: int, reverse: bool
    ) -> Iterator[tuple[Columns, Row]]:
        """For each chunk of a tier, its valid facts and its last fact, in the path's order."""
        run, places = tier[path]
        for chunk in run.chunks(self.kv, prefix, spans, range(len(places)), size, reverse):
            valid = chunk[SINCE] <= self.time
            if tier is not OPEN:
                valid &= chunk[UNTIL] > self.time
            if len(valid):
                yield take(chunk[:3], valid), tuple([column.item(-1) for column in chunk[:3]])

    def estimate(self, path: int, prefix: Row, spans: Spans | None) -> int:
        closed = sum(tier[path].run.estimate(self.kv, prefix, spans) for tier in self.closed)
        return closed + _Latest(self.kv, OPEN).estimate(path, prefix, spans)

    def sample(self, path: int, prefix: Row) -> Columns:
        samples = [Sorted(self.kv, tier).sample(path, prefix)[:3] for tier in (OPEN, *self.closed)]
        return max(samples, key=lambda sample: len(sample[0]))
