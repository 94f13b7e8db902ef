"""What the evaluator knows of search indices. A query that uses none imports no more than this."""

from __future__ import annotations

from eav.store.transaction import Transaction
from eav.values.types import Value
from lang.builtins.registry import Function
from lang.ir import Atom, Call, Member, Program, Stored
from lang.ir.walk import leaves

SEARCH = "#search"
CONTENTS = "#contents"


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
