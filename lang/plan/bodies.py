"""Taking parts of a checked body: without its recursive calls, or what can run of it."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence

from attrs import evolve

from lang.ir import Apply, Atom, Body, Or
from lang.ir.walk import bound_by, mentions, needs


def calls_with_rest(body: Body, names: Collection[str]) -> Iterator[tuple[Apply, Body]]:
    """Each call of some rules, and the rest of the body along the branches that lead to it."""
    for i, atom in enumerate(body):
        if isinstance(atom, Apply) and atom.name in names:
            yield atom, body[:i] + body[i + 1 :]
        elif isinstance(atom, Or):
            for branch in atom.branches:
                for call, rest in calls_with_rest(branch, names):
                    yield call, body[:i] + rest + body[i + 1 :]


def without_calls(body: Body, names: Collection[str]) -> Body | None:
    """A body with only the branches that call none of some rules, if any are left."""
    result = []
    for atom in body:
        if isinstance(atom, Apply) and atom.name in names:
            return None
        if isinstance(atom, Or):
            branches = [without_calls(branch, names) for branch in atom.branches]
            atom = evolve(atom, branches=tuple(b for b in branches if b is not None))
            if not atom.branches:
                return None
        result.append(atom)
    return tuple(result)


def in_running_order(body: Body, given: set[str]) -> Body | None:
    """A body in which each atom follows those that bind what it needs, if that can be."""
    bound, waiting, ordered = set(given), list(body), []
    while ready := [atom for atom in waiting if needs(atom) <= bound]:
        bound |= bound_by(ready)
        ordered += ready
        waiting = [atom for atom in waiting if atom not in ready]
    return None if waiting else tuple(ordered)


def connected_atoms(body: Sequence[Atom], given: set[str]) -> Body:
    """The atoms that some variables lead to, one after another."""
    atoms: list[Atom] = []
    bound = set(given)
    while more := [
        atom
        for atom in body
        if atom not in atoms and mentions(atom) & bound and needs(atom) <= bound
    ]:
        atoms += more
        bound |= bound_by(more)
    return tuple(atoms)
