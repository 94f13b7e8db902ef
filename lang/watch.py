"""Stopping a query: at its deadline, past its memory limit, or from another thread."""

from __future__ import annotations

from contextvars import ContextVar
from math import inf
from time import monotonic

from eav.errors import QueryStopped


class Watch:
    """Long work calls `check` every few milliseconds. Ctrl-C needs nothing: Python raises it."""

    __slots__ = ("deadline", "killed", "parent", "seconds")

    def __init__(self, seconds: float | None = None, parent: Watch | None = None) -> None:
        self.seconds = seconds
        self.deadline = inf if seconds is None else monotonic() + seconds
        self.parent = parent
        self.killed = False

    def kill(self) -> None:
        self.killed = True

    def remaining(self) -> float:
        """The seconds left."""
        own = self.deadline - monotonic()
        return own if self.parent is None else min(own, self.parent.remaining())

    def check(self) -> None:
        if self.killed:
            raise QueryStopped("the query was killed", code="killed")
        if monotonic() > self.deadline:
            raise QueryStopped(f"the query ran for more than {self.seconds:g} s", code="timeout")
        if self.parent is not None:
            self.parent.check()


# The watch of the running query, for a function that can take long on a single value.
current: ContextVar[Watch] = ContextVar("watch", default=Watch())  # noqa: B039
