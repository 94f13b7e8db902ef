"""What follows every write, whether it came as operations or as columns."""

from __future__ import annotations

from eav.datoms import constraints, keys, removals, reports
from eav.datoms.followers import Follower
from eav.datoms.listeners import note_write
from eav.store.transaction import Txn


def after_write(txn: Txn, change: reports.Change, follower: Follower | None) -> None:
    """Removals come before the uniqueness check, as retracting an entity frees its values."""
    if change.extended is None:
        removals.apply_to_backdated(txn, change)
    check_and_tell(txn, change, follower)


def check_and_tell(txn: Txn, change: reports.Change, follower: Follower | None) -> None:
    facts = change.added if change.extended is None else change.extended
    if isinstance(facts, list):
        constraints.check_unique_rows(txn, facts, change.time)
    else:
        constraints.check_unique_columns(txn, list(facts), change.time)
    keys.check_written(txn, facts, change.time)
    note_write(txn, change)
    if follower is not None:
        follower.added(txn, facts)
