"""Relations whose names start with an underscore, and which end with their transaction.

Their definitions stay in the transaction's notes, and their runs are dropped before it commits.
Whatever is cached by the catalog's stamp must still tell them apart, so while there are any, the
transaction goes by a stamp derived from them. A script that runs again thus finds its plans again.
"""

from __future__ import annotations

import os
from collections.abc import Mapping
from itertools import count

from eav.relations.relation import Relation
from eav.store import splice
from eav.store.transaction import Txn

_NOTE = "ephemeral relations"
_LAST_RUN = 2**32 - 1


class _EphemeralState:
    """`base` is the stamp of the stored definitions, and `derived` the one put in its place."""

    def __init__(self, original: bytes) -> None:
        self.relations: dict[str, Relation] = {}
        self.original = self.base = self.derived = original

    def copy(self) -> _EphemeralState:
        copied = _EphemeralState(self.original)
        copied.relations, copied.base, copied.derived = (
            dict(self.relations),
            self.base,
            self.derived,
        )
        return copied


def relations(txn: Txn) -> Mapping[str, Relation]:
    note: _EphemeralState | None = txn.notes.get(_NOTE)
    return {} if note is None else note.relations


def new_run_number(txn: Txn) -> int:
    """Counts down from the top, so that it uses up none of the file's numbers."""
    used = {relation.number for relation in relations(txn).values()}
    return next(number for number in count(_LAST_RUN, -1) if number not in used)


def define(txn: Txn, name: str, relation: Relation | None) -> None:
    """Sets what a name stands for. None forgets it."""
    from hashlib import blake2b

    note: _EphemeralState = txn.notes.setdefault(_NOTE, _EphemeralState(txn.catalog.stamp))
    if txn.catalog.stamp != note.derived:
        note.base = txn.catalog.stamp
    if relation is None:
        del note.relations[name]
    else:
        note.relations[name] = relation
    definitions = ascii([note.relations[name] for name in sorted(note.relations)]).encode()
    txn.catalog.restamp(blake2b(note.base + definitions, digest_size=16).digest())
    note.derived = txn.catalog.stamp


def discard(txn: Txn) -> None:
    """Removes them all. A transaction that may have made any calls this before it commits."""
    note: _EphemeralState | None = txn.notes.pop(_NOTE, None)
    if note is None:
        return
    for relation in note.relations.values():
        splice.drop(txn.kv, relation.run)
    unchanged = note.base == note.original and txn.catalog.stamp == note.derived
    txn.catalog.restamp(note.original if unchanged else os.urandom(16))
