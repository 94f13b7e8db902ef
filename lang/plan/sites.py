"""What is known where a call stands: the sideways information that `demand` passes into it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from math import prod
from typing import NamedTuple

from eav.system import thresholds
from lang.ir import (
    Apply,
    Atom,
    Body,
    Call,
    Expr,
    Member,
    Scan,
    Var,
)
from lang.ir.walk import (
    binds,
    bound_by,
    expressions,
    mentioned,
    mentions,
    names,
    needs,
    nodes,
)
from lang.plan.bodies import connected_atoms, in_running_order
from lang.plan.order import JoinOrder, Orderer, Placed
from lang.plan.origins import stored_variables
from lang.plan.scope import (
    EQUALS,
    Scope,
    Shape,
    is_volatile,
)


class CallSite(NamedTuple):
    """A place in a body, with the atoms `before` it in join order and those that come `later`.

    `rows` and `distinct` estimate the bindings there. The variables that are `stored` have only
    finitely many values. Those that are `guessed` have every stored value that is `==` to another.
    """

    before: Body
    rows: float
    distinct: Mapping[str, float]
    stored: frozenset[str] = frozenset()
    guessed: frozenset[str] = frozenset()
    later: Body = ()

    def after(self, placed: Placed, atoms: Body, order: JoinOrder, scope: Scope) -> CallSite:
        """The site after one more atom, which has been rewritten as `atoms`.

        What is wanted is found by running them once more, so a volatile atom is left out.
        """
        atom = placed.atom
        if is_volatile(expressions(atom), scope.functions) or needs(atom) - self.distinct.keys():
            return self
        new = {var.name: order.distinct[var.name] for var in binds(atom)}
        return self._replace(
            before=self.before + atoms,
            rows=placed.rows,
            distinct={**self.distinct, **new},
            stored=frozenset(stored_variables((atom,), set(self.stored))),
            guessed=self.guessed | (new.keys() if self._guesses(atom) else set()),
        )

    def _guesses(self, atom: Atom) -> bool:
        if isinstance(atom, Member) and isinstance(atom.items, Call):
            return any(type(node) is Call and node.function == EQUALS for node in nodes(atom.items))
        return not isinstance(atom, Apply | Scan) and bool(needs(atom) & self.guessed)

    def with_other_ends(
        self,
        call: Apply,
        whole: Shape,
        usable: Callable[[Atom], bool],
        orderer: Orderer,
        scope: Scope,
    ) -> CallSite:
        """The site after those `usable` later atoms that select a few values for a call.

        The join order leaves them until after the call, but a walk could start from them too.
        """
        site = self
        plain = list(filter(usable, self.later))
        for arg, domain in zip(call.args, whole.distinct):
            if not isinstance(arg, Var) or arg.name in site.distinct:
                continue
            near = connected_atoms([atom for atom in plain if atom not in site.before], {arg.name})
            near = in_running_order(near, set(site.distinct)) or ()
            if arg.name not in bound_by(near):
                continue
            rows = site.rows if mentioned(near) & site.distinct.keys() else 1.0
            order = orderer.order(near, site.distinct, rows)
            if min(order.distinct[arg.name], order.rows) <= max(domain / 4, thresholds.FEW_SEEDS):
                total = site.rows / max(rows, 1.0) * order.rows
                for placed in order.placed:
                    site = site.after(placed, (placed.atom,), order, scope)
                site = site._replace(rows=total)
        return site

    def values(self, call: Apply, columns: tuple[int, ...]) -> float:
        """About how many different values a call has for some columns."""
        variables = names(call.args[column] for column in columns)
        return max(1.0, min(self.rows, prod(self.distinct[name] for name in variables)))

    def selects_nothing(self) -> bool:
        """Whether the atoms so far take all their rows, so that the estimate is hardly too high."""
        return all(
            isinstance(atom, Scan)
            and sum(not isinstance(a, Var) for a in atom.args) <= (atom.relation.name == "datoms")
            for atom in self.before
        )

    def seeding(self, seeds: tuple[Expr, ...]) -> Body:
        """The atoms that give the values of some terms. Leaving one out only gives more values.

        Repeating a long body for each of its calls would make planning cubic.
        """
        wanted = names(seeds)
        linked, size = set(wanted), -1
        while size < len(linked):
            size = len(linked)
            linked |= mentioned(atom for atom in self.before if mentions(atom) & linked)
        atoms = tuple(atom for atom in self.before if mentions(atom) & linked)
        called = [atom for atom in atoms if isinstance(atom, Apply)]
        if len(called) > thresholds.CALLS_IN_DEMAND:
            nearest = {name: call for call in called[::-1] for name in names(call.args) & wanted}
            if nearest.keys() == wanted:
                return tuple(dict.fromkeys(nearest[name] for name in sorted(wanted)))
        return atoms
