"""How what a higher layer derives from datoms hears of their changes, in their transaction."""

from __future__ import annotations

from typing import Protocol

from eav.datoms.journal import Facts
from eav.store.transaction import Transaction
from eav.values.words import Words


class Follower(Protocol):
    def added(self, txn: Transaction, facts: Facts) -> None:
        """Some facts have become valid, at some time."""

    def erased(self, txn: Transaction, entities: Words) -> None:
        """Some history of these entities, which are sorted and different, is gone for good."""


FOLLOWERS: list[Follower] = []
