"""What follows every write, whether it came as operations or as columns."""

from __future__ import annotations

from eav.datoms import constraints, journal, removals
from eav.datoms.followers import FOLLOWERS
from eav.store.transaction import Transaction


def conclude(txn: Transaction, change: journal.Change) -> None:
    """Uniqueness comes second, as a value may be free again once its entity is retracted."""
    removals.apply_later_ones(txn, change)
    if isinstance(change.added, list):
        constraints.check_unique_rows(txn, change.added, change.time)
    else:
        constraints.check_unique_columns(txn, list(change.added), change.time)
    journal.note(txn, change)
    for follower in FOLLOWERS:
        follower.added(txn, change.added)
