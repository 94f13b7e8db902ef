"""Keeps up a recursion, deletions included.

Each row has a rank, at first the order in which it was derived, and can be derived from rows of
lower rank. That rules out rows that only support each other. A row that has lost such a derivation
is a *suspect*, and is derived again from the present rows:

    from rows of lower rank     it stays as it is
    only from higher ones       it moves just above those, and the rows that it passes are suspects
    not at all                  it goes, and the rows that rested on it are suspects

Rows that only support each other would move up for ever. So after a few rounds of one update a row
goes rather than moves, and is derived again once the rest have settled.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from attrs import evolve

from eav.system import thresholds
from eav.values.row_batch import Numbers, RowBatch
from eav.values.words import Words
from lang.engine.context import Context
from lang.engine.table import Table
from lang.ir import Apply, Body, Or, Var
from lang.ir.walk import calls, head_terms
from lang.live.budget import Budget
from lang.live.delta_rules import DeltaRule, SeededClause, delta_rules_of
from lang.live.ranks import NEVER, RankedTable, constant, highest, lower
from lang.live.stratum import Upkeep
from lang.live.update import Update

_POSITION, _MOVE = Var("#position"), (Var("#from"), Var("#to"))


class _Way(NamedTuple):
    """One way to derive a row, from some `premises` in its stratum.

    `support` starts from rows, each with a number, and gives that and the premises' arguments.
    `delta_rules` start outside the stratum, and give the row and those arguments.
    """

    premises: list[Apply]
    support: SeededClause
    delta_rules: list[DeltaRule]


class RecursionUpkeep(Upkeep):
    method = "incremental"

    def take_tables(self, context: Context, budget: Budget) -> None:
        self._ranked = {
            name: RankedTable(table, budget, ranks) for name, table, ranks in self._derived(context)
        }
        self.tables = {**self._ranked}

    def replace_tables(self, context: Context) -> None:
        for name, rows, ranks in self._derived(context):
            self._ranked[name].replace_ranked(rows, ranks)

    def _derived(self, context: Context) -> Iterator[tuple[str, Table, Words]]:
        """The rows that a run derived for each rule, ranked round by round."""
        assert context.trace is not None
        traced = [context.trace.rounds.pop(context.tables[name]) for name in self.names]
        ends = np.array([[0, *sizes] for _, sizes in traced])
        earlier = ends[:, :-1].sum(axis=0)  # the rows of all the rules before each round
        self._next_rank = int(ends[:, -1].sum())
        for name, (table, _), own in zip(self.names, traced, ends):
            ranks = np.arange(table.size)
            if len(traced) > 1:
                ranks += (earlier - own[:-1]).repeat(np.diff(own))
            yield name, table, ranks

    def _prepare(self, update: Update) -> None:
        options, context, own = self.options, update.after, self.names
        self._delta_rules: list[DeltaRule] = []
        self._dependents: list[DeltaRule] = []  # They carry the move of the row that starts them.
        self._ways: dict[str, list[_Way]] = {name: [] for name in own}
        for rule in self.rules:
            row = head_terms(rule)
            self._delta_rules += delta_rules_of(rule, row, options, context)
            moving = delta_rules_of(rule, row, options, context, _MOVE)
            self._dependents += [delta_rule for delta_rule in moving if delta_rule.source in own]
            for body in _alternatives(rule.body, own):
                premises = [call for call in calls(body) if call.name in own]
                args = tuple(arg for call in premises for arg in call.args)
                way = evolve(rule, head=(_POSITION, *args), body=body)
                support = SeededClause(way, (*row, _POSITION), options, premises)
                delta_rules = delta_rules_of(way, row + args, options, context)
                outside = [delta_rule for delta_rule in delta_rules if delta_rule.source not in own]
                self._ways[rule.name].append(_Way(premises, support, outside))

    def _maintain(self, update: Update) -> None:
        offered: dict[str, list[RowBatch]] = {}
        if suspects := self._suspects(update):
            for name, (deleted, doubtful) in self._delete(update, suspects).items():
                if found := self._rederived(update, name, deleted, doubtful):
                    offered[name] = found
        for delta_rule in self._delta_rules:
            if delta_rule.source in update.changed and (rows := delta_rule.run(update, True)):
                offered.setdefault(delta_rule.clause.name, []).append(rows)
        while offered:
            batches, offered = offered, {}
            for name, parts in batches.items():
                self._insert(update, name, RowBatch.joined(parts), offered)

    def _suspects(self, update: Update) -> dict[str, list[Numbers]]:
        """The places of the rows that rested on something outside the stratum that has changed."""
        suspects: dict[str, list[Numbers]] = {}
        for name, ways in self._ways.items():
            table = self._ranked[name]
            for premises, _, delta_rules in ways:
                for delta_rule in delta_rules:
                    if delta_rule.source in update.changed and (
                        found := delta_rule.run(update, False)
                    ):
                        rows, lows = found.only(range(table.width)), self._needed(premises, found)
                        places = table.ranked_between(rows, lows, constant(NEVER, found))
                        suspects.setdefault(name, []).append(places)
        return suspects

    def _delete(
        self, update: Update, suspects: dict[str, list[Numbers]]
    ) -> dict[str, tuple[list[int], list[int]]]:
        """By rule, the places of the rows that went, and of those that could have moved."""
        deleted: dict[str, tuple[list[int], list[int]]] = {}
        moves_left = thresholds.LIVE_MOVING_ROUNDS * len(self.names)
        while suspects:
            name = next(iter(suspects))
            table = self._ranked[name]
            if not len(places := table.present_among(suspects.pop(name))):
                continue
            needed = self._lowest_support(update, name, places, recursively=True)
            if not (moved := table.not_above(places, needed)):
                continue
            moves_left -= 1
            ranks = {p: min(rank + 1, NEVER) if moves_left >= 0 else NEVER for p, _, rank in moved}
            if gone := self._unfounded(update, name, ranks):
                all_gone, doubtful = deleted.setdefault(name, ([], []))
                all_gone += gone
                doubtful += [p for p, _, rank in moved if rank < NEVER and ranks.get(p) == NEVER]
            if not ranks:
                continue
            self._next_rank += 1
            earlier = [rank for place, rank, _ in moved if place in ranks]
            places, later = list(ranks), list(ranks.values())
            table.ranks[places] = later
            self._suspect_dependents(update, name, table.beside(places, earlier, later), suspects)
            if gone:
                table.remove_at(gone)
        return deleted

    def _unfounded(self, update: Update, name: str, ranks: dict[int, int]) -> list[int]:
        """The places that must go, among some with new ranks.

        Those that a base clause derives stay as they are, and are taken out of `ranks`. Base
        clauses are tried only now, since most suspects just move.
        """
        if not (going := [place for place, rank in ranks.items() if rank == NEVER]):
            return going
        for place, needed in zip(
            going, self._lowest_support(update, name, going, recursively=False)
        ):
            if needed < NEVER:
                del ranks[place]
        return [place for place in going if place in ranks]

    def _lowest_support(
        self, update: Update, name: str, places: Numbers, recursively: bool
    ) -> Numbers:
        """For each row, the highest rank among the premises of its best derivation, or NEVER.

        It tries either the ways that have premises, or the others.
        """
        size = len(places)
        is_few = isinstance(places, list)
        rows = self._ranked[name].beside(places, range(size) if is_few else np.arange(size))
        best: Numbers = [NEVER] * size if is_few else np.full(size, NEVER)
        for premises, support, _ in self._ways[name]:
            if bool(premises) is not recursively:
                continue
            if (found := support.run(update, update.after, rows)).size:
                lower(best, found.column(0), self._needed(premises, found))
        return best

    def _needed(self, premises: list[Apply], derivations: RowBatch) -> Numbers:
        """The highest rank among the premises of each derivation, whose last columns they are."""
        ranks, stop = [], derivations.width
        for call in reversed(premises):
            start = stop - len(call.args)
            ranks.append(self._ranked[call.name].ranks_of(derivations.only(range(start, stop))))
            stop = start
        return highest(ranks) if ranks else constant(-1, derivations)

    def _suspect_dependents(
        self, update: Update, name: str, moved: RowBatch, suspects: dict[str, list[Numbers]]
    ) -> None:
        """`moved` has rows, each followed by its old rank and its new one."""
        for delta_rule in self._dependents:
            if delta_rule.source == name and (
                (found := delta_rule.clause.run(update, update.after, moved)).size
            ):
                table = self._ranked[other := delta_rule.clause.name]
                lows, highs = found.column(table.width), found.column(table.width + 1)
                places = table.ranked_between(found.only(range(table.width)), lows, highs)
                suspects.setdefault(other, []).append(places)

    def _rederived(
        self, update: Update, name: str, deleted: list[int], doubtful: list[int]
    ) -> list[RowBatch]:
        """What present rows derive, in place of some deleted ones."""
        if not doubtful:
            return []
        needed = self._lowest_support(update, name, doubtful, recursively=True)
        return [self._ranked[name].at([p for p, rank in zip(doubtful, needed) if rank < NEVER])]

    def _insert(
        self, update: Update, name: str, rows: RowBatch, offered: dict[str, list[RowBatch]]
    ) -> None:
        """Adds some rows, and offers what the new ones derive."""
        table = self._ranked[name]
        if not len(places := table.add(self._admitted(update, name, rows))):
            return
        table.rank_from(places, self._next_rank)
        self._next_rank += len(places)
        new = table.at(places)
        for delta_rule in self._delta_rules:
            if delta_rule.source == name and (
                (found := delta_rule.clause.run(update, update.after, new)).size
            ):
                offered.setdefault(delta_rule.clause.name, []).append(found)

    def _admitted(self, update: Update, name: str, offered: RowBatch) -> RowBatch:
        return offered


def _alternatives(body: Body, own: Sequence[str]) -> Iterator[Body]:
    """A body for each choice among the branches that call some rules."""
    choices = [
        [inner for branch in atom.branches for inner in _alternatives(branch, own)]
        if isinstance(atom, Or) and any(call.name in own for call in calls((atom,)))
        else [(atom,)]
        for atom in body
    ]
    return (tuple(atom for part in parts for atom in part) for parts in product(*choices))
