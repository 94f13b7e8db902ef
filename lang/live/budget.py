"""When to give up on an incremental update."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from math import inf
from time import perf_counter

from eav.system import thresholds
from lang.limits.cancellation import CancellationToken


class RecomputeInstead(Exception):
    """Raised where recomputing a stratum is the better way, or the only one."""


class Budget(CancellationToken):
    """A token that also stops an update which has taken its share of the time to recompute.

    One serves all the updates of a query. `listed_rows` is its allowance of memory: how many rows
    one of its tables may also hold as tuples.
    """

    __slots__ = ("_until", "listed_rows")

    def __init__(self, parent: CancellationToken, rows: int) -> None:
        """The query reads and derives so many `rows`."""
        super().__init__(None, parent)
        share = min(rows // thresholds.LIVE_ROWS_PER_TUPLE, thresholds.LIVE_MOST_TUPLES)
        self.listed_rows = max(share, thresholds.LIVE_TAIL_ROWS)
        self._until = inf

    def begin(self, seconds: float, parent: CancellationToken) -> None:
        self._until, self.parent = perf_counter() + seconds, parent

    def renew(self) -> None:
        """Leaves time for a small update, whatever earlier strata took."""
        self._until = max(self._until, perf_counter() + thresholds.LIVE_LEAST_SECONDS)

    def require(self, rows: int) -> None:
        """Raises unless there is time to update so many rows."""
        if perf_counter() + rows * thresholds.LIVE_SECONDS_PER_ROW > self._until:
            raise RecomputeInstead

    def check(self) -> None:
        self.require(0)
        super().check()

    @contextmanager
    def paused(self) -> Iterator[None]:
        """For work that is done once and serves later updates too, such as building an index."""
        left, self._until = self._until - perf_counter(), inf
        try:
            yield
        finally:
            self._until = perf_counter() + left
