"""Creating, altering and removing relations and their indices."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from attrs import evolve

from eav.errors import DataError
from eav.relations import catalog, changes, ephemeral
from eav.relations.relation import Column, Relation, RelationIndex, is_ephemeral
from eav.relations.search_index import MOST_EXTRA_KEYS, SearchDefinition, shapes
from eav.store import splice
from eav.store.runs import MAX_KEY_WIDTH
from eav.store.transaction import Txn

RESERVED = "datoms"


def create(txn: Txn, name: str, columns: Sequence[Column], key_width: int) -> Relation:
    _check_free(txn, name)
    _check_shape(name, columns, key_width)
    number = ephemeral.new_run_number(txn) if is_ephemeral(name) else txn.catalog.new_run_number()
    return save(txn, Relation(name, tuple(columns), key_width, number))


def replace(txn: Txn, name: str, columns: Sequence[Column], key_width: int) -> Relation:
    """An empty relation under a name. It keeps the triggers and description of the one before."""
    old = catalog.find(txn, name)
    if old is None:
        return create(txn, name, columns, key_width)
    _check_removable(old, "replace")
    _check_shape(name, columns, key_width)
    splice.drop(txn.kv, old.run)
    changes.record_any_change(txn, old)
    new = evolve(old, columns=tuple(columns), key_width=key_width)
    return old if new == old else save(txn, new)


def remove(txn: Txn, name: str) -> None:
    relation = catalog.get(txn, name)
    _check_removable(relation, "remove")
    splice.drop(txn.kv, relation.run)
    _forget(txn, name)


def rename(txn: Txn, old: str, new: str) -> None:
    """Indices and triggers go with the relation."""
    relation = catalog.get(txn, old)
    relation.require("normal", "rename")
    _check_free(txn, new)
    if is_ephemeral(old) != is_ephemeral(new):
        raise DataError(
            f"cannot rename {old} to {new}: only one of them is ephemeral",
            hint="copy the rows with :create",
            code="schema",
        )
    _forget(txn, old)
    save(txn, evolve(relation, name=new))


def swap(txn: Txn, first: str, second: str) -> None:
    """Exchanges the names of two relations of the same lifetime."""
    one, other = catalog.get(txn, first), catalog.get(txn, second)
    save(txn, evolve(one, name=second))
    save(txn, evolve(other, name=first))


def create_index(txn: Txn, relation: Relation, name: str, columns: Sequence[str]) -> None:
    """Builds an index on some columns, followed by whatever they lack of the key."""
    full_name = _new_index_name(relation, name)
    positions = tuple(dict.fromkeys([*map(relation.position, columns), *relation.paths[0]]))
    _check_shape(full_name, [relation.columns[c] for c in positions], len(positions))
    index = RelationIndex(name, positions, txn.catalog.new_run_number())
    indexed = save(txn, evolve(relation, indices=(*relation.indices, index)))
    rows = relation.run.columns(txn.kv, wanted=indexed.layouts[-1])
    splice.put_columns(txn.kv, indexed.orderings[-1].run, rows)


def declare_search(
    txn: Txn, relation: Relation, name: str, kind: str, settings: Mapping[str, Any]
) -> Relation:
    """Adds a search index, after any others. It is empty: the caller must fill it."""
    full_name = _new_index_name(relation, name)
    if relation.key_width > (most := MAX_KEY_WIDTH - MOST_EXTRA_KEYS):
        raise DataError(f"{full_name} needs a key of at most {most} columns", code="limit")
    numbers = tuple(txn.catalog.new_run_number() for _ in shapes(kind, relation.key_width))
    index = SearchDefinition(name, kind, numbers, json.dumps(settings))
    return save(txn, evolve(relation, searches=(*relation.searches, index)))


def _new_index_name(relation: Relation, name: str) -> str:
    full_name = f"{relation.name}:{name}"
    if is_ephemeral(relation.name):
        raise DataError(f"{relation.name} is ephemeral, so it can have no index", code="schema")
    if full_name in relation.index_names:
        raise DataError(f"the index {full_name} already exists", code="exists")
    return full_name


def drop_index(txn: Txn, relation: Relation, name: str) -> None:
    """Drops an index of any kind."""
    if f"{relation.name}:{name}" not in relation.index_names:
        hint = f"`::indices {relation.name}` lists them"
        raise DataError(f"{relation.name} has no index {name}", hint=hint, code="unknown_index")
    for index, ordering in zip(relation.indices, relation.orderings[1:]):
        if index.name == name:
            splice.drop(txn.kv, ordering.run)
    for search in relation.searches:
        for part in search.parts(relation.key_width) if search.name == name else ():
            splice.drop(txn.kv, part.run)
    indices = tuple(index for index in relation.indices if index.name != name)
    searches = tuple(index for index in relation.searches if index.name != name)
    save(txn, evolve(relation, indices=indices, searches=searches))


def save(txn: Txn, relation: Relation) -> Relation:
    """Stores a definition, in place of any with its name."""
    if is_ephemeral(relation.name):
        ephemeral.define(txn, relation.name, relation)
    else:
        txn.catalog.put(catalog.KIND, relation.name, relation.record())
    return relation


def _forget(txn: Txn, name: str) -> None:
    if is_ephemeral(name):
        ephemeral.define(txn, name, None)
    else:
        txn.catalog.delete(catalog.KIND, name)


def _check_free(txn: Txn, name: str) -> None:
    if name == RESERVED:
        raise DataError(f"the name {name} belongs to the datoms", code="exists")
    if ":" in name:
        hint = "make an index with `::index create`"
        raise DataError(f"{name} is the name of an index", hint=hint, code="schema")
    if catalog.find(txn, name) is not None:
        hint = "add rows with :put, or start afresh with :replace"
        raise DataError(f"the relation {name} already exists", hint=hint, code="exists")


def _check_shape(name: str, columns: Sequence[Column], key_width: int) -> None:
    if not key_width:
        hint = "put at least one column before =>"
        raise DataError(f"{name} has no key", hint=hint, code="schema")
    if key_width > MAX_KEY_WIDTH:
        raise DataError(
            f"the key of {name} has {key_width} columns, and the limit is {MAX_KEY_WIDTH}",
            hint="columns after => are not part of the key",
            code="limit",
        )
    [(column, times)] = Counter(column.name for column in columns).most_common(1)
    if times > 1:
        raise DataError(f"{name} would have {times} columns named {column}", code="schema")


def _check_removable(relation: Relation, action: str) -> None:
    relation.require("normal", action)
    if relation.index_names:
        raise DataError(
            f"cannot {action} {relation.name} while it has indices",
            hint=f"first run `::index drop {relation.index_names[0]}`",
            code="has_indices",
        )
