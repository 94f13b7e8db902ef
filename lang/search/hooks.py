"""What queries and datoms know of search indices. Without any, no more than this is imported."""

from __future__ import annotations

from eav.datoms.followers import FOLLOWERS
from eav.datoms.journal import Facts
from eav.store.transaction import Transaction
from eav.values.types import Value
from eav.values.words import Words
from lang.builtins.registry import Function
from lang.ir import Atom, Call, Member, Program, Stored
from lang.ir.walk import leaves

SEARCH = "#search"
CONTENTS = "#contents"
ATTRIBUTE_INDEX = "attribute index"  # a kind of definition in the catalog


def indexed_attributes(txn: Transaction) -> dict[str, str]:
    """The attribute of each search index on the datoms, by the index's name."""
    found: dict[str, str] | None = txn.catalog.memo.get(ATTRIBUTE_INDEX)
    if found is None:
        found = txn.catalog.memo[ATTRIBUTE_INDEX] = txn.catalog.all(ATTRIBUTE_INDEX)
    return found


class _AttributeIndices:
    def added(self, txn: Transaction, facts: Facts) -> None:
        if indexed_attributes(txn):
            from lang.search.attributes import added

            added(txn, facts)

    def erased(self, txn: Transaction, entities: Words) -> None:
        if indexed_attributes(txn):
            from lang.search.attributes import erased

            erased(txn, entities)


FOLLOWERS.append(_AttributeIndices())


def _search(*args: Value) -> Value:
    from lang.search.searching import search

    return search(*args)


def _contents(*args: Value) -> Value:
    from lang.search.searching import contents

    return contents(*args)


SEARCH_FUNCTIONS = {
    SEARCH: Function(SEARCH, _search, 4, 4, contextual=True),
    # As it is volatile, its rule becomes a table, and is not run again for each row that joins it.
    CONTENTS: Function(CONTENTS, _contents, 1, 1, volatile=True, contextual=True),
}


def link_searches(txn: Transaction, program: Program) -> Program:
    atoms = [atom for rule in program.rules for atom, _ in leaves(rule.body)]
    atoms += [atom for call in program.fixed for atom in call.inputs]
    if not any(map(_may_use_one, atoms)):
        return program
    from lang.search.linking import link

    return link(txn, program)


def _may_use_one(atom: Atom) -> bool:
    if type(atom) is Member:
        return type(atom.items) is Call and atom.items.function == SEARCH
    return type(atom) is Stored and ":" in atom.name
