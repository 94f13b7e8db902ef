"""Changing any number of a relation's rows, in a fixed amount of memory."""

from __future__ import annotations

from collections.abc import Iterable

from attrs import evolve

from eav.relations import changes
from eav.relations.batch import Batch
from eav.relations.relation import Relation
from eav.store.external_sort import ExternalSort
from eav.store.spill import SpillFile
from eav.store.splice import delete_columns, put_columns
from eav.store.transaction import Txn
from eav.system import thresholds
from eav.values.columns import Columns


def sort_by_key(file: SpillFile, relation: Relation) -> ExternalSort:
    """A sort for the rows of a relation. Writing one takes less memory than writing a datom."""
    most = 1 + thresholds.CELLS_SORTED_IN_MEMORY // len(relation.columns)
    return ExternalSort(file, relation.key_width, most)


def change_in_order(
    txn: Txn,
    relation: Relation,
    chunks: Iterable[Columns],
    removing: bool,
    searches: changes.Follower,
) -> None:
    """Puts the rows that `sort_by_key` gives, the last for each key, or removes keys.

    The changes to each index are sorted in its own order, and made at the end.
    """
    unindexed, change = evolve(relation, indices=()), changes.remove if removing else changes.put
    with SpillFile() as file:
        sorts = {
            path: [ExternalSort(file, len(relation.paths[path])) for _ in range(2)]
            for path in relation.index_paths
        }
        for chunk in chunks:
            rows = Batch.of_columns(chunk).last_per_key(relation.key_width)
            old = change(txn, unindexed, rows, searches)
            for path, (going, coming) in sorts.items():
                going.add(old.select(relation.paths[path]).columns())
                if not removing:
                    coming.add(rows.select(relation.layouts[path]).columns())
        for path, (going, coming) in sorts.items():
            for chunk in going.chunks():
                delete_columns(txn.kv, relation.orderings[path].run, chunk)
            for chunk in coming.chunks():
                put_columns(txn.kv, relation.orderings[path].run, chunk)
