"""The kinds of search index, and finding an index by its name."""

from __future__ import annotations

from eav.datoms.source import DATOMS
from eav.errors import QueryError, suggest
from eav.relations import catalog
from eav.relations.relation import Relation
from eav.store.transaction import Transaction
from lang.search import attributes
from lang.search.fulltext import FullText
from lang.search.index import Index, Listing
from lang.search.minhash import MinHash
from lang.search.vectors import VectorIndex

KINDS: dict[str, type[Index]] = {"hnsw": VectorIndex, "fts": FullText, "lsh": MinHash}


def indices_of(txn: Transaction, relation: Relation) -> list[Index]:
    """They are made once for each state of the catalog."""
    memo, key = txn.catalog.memo, ("search indices", relation.name)
    if key not in memo:
        memo[key] = [KINDS[index.kind](relation, index) for index in relation.searches]
    indices: list[Index] = memo[key]
    return indices


def searchable(txn: Transaction, name: str) -> Index:
    """A search index that must exist, on a relation that may be read."""
    owner = name.partition(":")[0]
    relation = attributes.holder(txn, name) if owner == DATOMS.name else catalog.get(txn, owner)
    relation.require("read_only", "search")
    for index in indices_of(txn, relation):
        if index.name == name:
            return index
    known = [index.name for index in indices_of(txn, relation)]
    hint = suggest(name, known) or "make one with `::hnsw`, `::fts` or `::lsh`"
    raise QueryError(f"there is no search index {name}", hint=hint, code="unknown_index")


def find_listing(txn: Transaction, name: str) -> tuple[Index, Listing] | None:
    """The relation of this name that shows what a search index holds."""
    relation = catalog.find(txn, name.partition(":")[0])
    for index in indices_of(txn, relation) if relation else ():
        if listing := index.listings().get(name):
            return index, listing
    return None
