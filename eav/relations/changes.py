"""The one way in which the rows of a relation change, and all that has to follow them."""

from __future__ import annotations

from collections.abc import Callable

from eav.relations.batch import Batch
from eav.relations.relation import Relation
from eav.store import commits
from eav.store.recent_rows import noted
from eav.store.runs import points
from eav.store.transaction import Txn
from eav.system import thresholds
from eav.values.columns import distinct, locate, take

# Tells a relation's search indices which rows went and which came. They evaluate expressions,
# which this layer cannot, so whoever may meet one passes `lang.search.upkeep.follow`.
Follower = Callable[[Txn, Relation, Batch, Batch], None]


def put(txn: Txn, relation: Relation, rows: Batch, searches: Follower | None = None) -> Batch:
    """Stores rows whose keys all differ. Returns the rows that they replaced."""
    replaced = rows.put_in(txn.kv, relation.run)
    _follow(txn, relation, replaced, rows, searches)
    return replaced


def remove(txn: Txn, relation: Relation, keys: Batch, searches: Follower | None = None) -> Batch:
    """Removes rows by their keys. Returns the rows that were there."""
    removed = keys.remove_from(txn.kv, relation.run)
    _follow(txn, relation, removed, Batch([], removed.width), searches)
    return removed


def _follow(
    txn: Txn, relation: Relation, removed: Batch, added: Batch, searches: Follower | None
) -> None:
    """Brings the change feed and the indices up to date with a change of a relation's rows."""
    if (size := removed.size + added.size) and relation.is_in_feed:
        pending, width = txn.pending, added.width
        if len(pending.rows) + 8 * width * size > thresholds.FEED_BYTES_PER_COMMIT:
            record_any_change(txn, relation)
        else:
            pending.wrote |= commits.RELATIONS
            pending.rows = noted(pending.rows, relation.name, width, removed.rows(), added.rows())
    for path in relation.index_paths:
        run = relation.orderings[path].run
        if removed.size:
            removed.select(relation.paths[path]).remove_from(txn.kv, run)
        if added.size:
            added.select(relation.layouts[path]).put_in(txn.kv, run)
    if relation.searches:
        assert searches is not None, f"the search indices of {relation.name} would go stale"
        searches(txn, relation, removed, added)


def record_any_change(txn: Txn, relation: Relation) -> None:
    """Tells the readers of the change feed that any row may differ."""
    pending = txn.pending
    if relation.is_in_feed and relation.name not in pending.unlisted:
        pending.wrote |= commits.RELATIONS
        pending.rows = noted(pending.rows, relation.name, 0, [], [])
        pending.unlisted |= {relation.name}


def fetch(txn: Txn, relation: Relation, keys: Batch) -> Batch:
    """The stored row of each key that has one, in the order of the keys."""
    run = relation.run
    if keys.few:
        return Batch([row for key in keys.rows() for row in run.rows(txn.kv, key)], run.width)
    sought = keys.columns()
    nearby = run.columns(txn.kv, (), points(distinct(sought[0])))
    positions = locate(sought, nearby[: run.key_width])
    return Batch.of_columns(take(nearby, positions[positions >= 0]))
