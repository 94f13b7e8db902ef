"""Keeping in memory what is costly to read, by a number that only ever stands for one thing."""

from __future__ import annotations

import os
from collections.abc import Callable
from threading import Lock
from typing import Generic, Protocol, TypeVar

_LEAST = 4  # are kept whatever their size, so that the segments of one index fit together


class Sized(Protocol):
    @property
    def nbytes(self) -> int: ...


Item = TypeVar("Item", bound=Sized)


class Cache(Generic[Item]):
    """The least recently used items go once there are over `most`, or they take over `room`."""

    def __init__(self, most: int, room: int) -> None:
        self._most = most
        self._room = room
        self.clear()
        if hasattr(os, "register_at_fork"):  # Another thread may have held a lock.
            os.register_at_fork(after_in_child=self.clear)

    def clear(self) -> None:
        self._items: dict[int, tuple[Item, int]] = {}
        self._lock = Lock()

    def get(self, number: int, make: Callable[[], Item]) -> Item:
        with self._lock:
            if found := self._items.pop(number, None):
                self._items[number] = found
                return found[0]
        item = make()
        with self._lock:
            items = self._items
            items[number] = item, item.nbytes
            while len(items) > self._most or (
                len(items) > _LEAST and sum(size for _, size in items.values()) > self._room
            ):
                del items[next(iter(items))]
        return item

    def forget(self, number: int) -> None:
        with self._lock:
            self._items.pop(number, None)
