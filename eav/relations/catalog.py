"""Finding the relations that a transaction sees, by name."""

from __future__ import annotations

from eav.errors import QueryError, suggest
from eav.relations import ephemeral
from eav.relations.relation import IndexView, Relation, is_ephemeral
from eav.store.source import Readable
from eav.store.transaction import Txn

KIND = "relation"


def find(txn: Txn, name: str) -> Relation | None:
    """A stored or ephemeral relation. A definition is parsed once for each state of the catalog."""
    memo = txn.catalog.memo
    relation: Relation | None = memo.get((KIND, name))
    if relation is None:
        if is_ephemeral(name):
            return ephemeral.relations(txn).get(name)
        if (record := txn.catalog.get(KIND, name)) is not None:
            if txn.known is not None and ":" not in name:  # Those belong to the datoms' indices.
                message = f"the stored relation {name} keeps no past, so `known_at` cannot read it"
                raise QueryError(message, hint="read it in the present", code="known_at")
            relation = memo[KIND, name] = Relation.from_record(name, record)
    return relation


def find_index(txn: Txn, name: str) -> IndexView | None:
    """The index that `relation:index` names."""
    relation = find(txn, name.partition(":")[0])
    if relation is None or name not in relation.path_names[1:]:
        return None
    return IndexView(relation, relation.path_names.index(name))


def get(txn: Txn, name: str) -> Relation:
    """A relation that must exist, and must not be an index."""
    relation = find(txn, name)
    if relation is not None:
        return relation
    owner = find(txn, name.partition(":")[0])
    if owner is not None and name.removesuffix(":inv") in owner.index_names:
        hint = f"it follows {owner.name}, so change that"
        raise QueryError(f"{name} is an index", hint=hint, code="read_only_index")
    raise QueryError(
        f"there is no stored relation {name}",
        hint=suggest(name, names(txn)),
        code="unknown_relation",
    )


def relation_or_index(txn: Txn, name: str) -> Relation | IndexView:
    return find_index(txn, name) or get(txn, name)


def readable(txn: Txn, name: str) -> Readable | None:
    """A relation or an index for a query to read. A hidden one is refused."""
    relation = find(txn, name.partition(":")[0])
    if relation is None:
        return None
    relation.require("read_only", "read")
    return relation if name == relation.name else find_index(txn, name)


def stored(txn: Txn) -> list[Relation]:
    """Every relation that outlives the transaction, sorted by name."""
    return [Relation.from_record(name, record) for name, record in txn.catalog.all(KIND).items()]


def names(txn: Txn) -> list[str]:
    """The name of every relation and index."""
    relations = [*stored(txn), *ephemeral.relations(txn).values()]
    return [name for relation in relations for name in relation.path_names]
