"""Chooses the path by which a scan seeks, and finds the filters that can narrow it."""

from __future__ import annotations

from collections.abc import Container
from typing import NamedTuple

from lang.ir import Body, Call, Filter, Scan, Var
from lang.ir.walk import names
from lang.plan.scope import Bound, Bounds

_MIRRORED = {"lt": "gt", "le": "ge", "gt": "lt", "ge": "le"}


class Seek(NamedTuple):
    """A path whose first `depth` columns are known, the first `constants` of them for all rows.

    `bounds` limits the column that follows them.
    """

    path: int
    depth: int
    constants: int
    bounds: tuple[Bound, ...]


def choose_path(scan: Scan, bound: Container[str], bounds: Bounds) -> Seek:
    paths = scan.relation.paths
    best, best_score = Seek(0, 0, 0, ()), (False, 0.0, 0, 0)
    for number, path in enumerate(paths):
        depth = constants = keyed = 0
        limits: tuple[Bound, ...] = ()
        for column in path:
            arg = scan.args[column]
            if type(arg) is not Var:
                constants += not keyed
            elif arg.name in bound:
                keyed += 1
            else:
                limits = () if keyed else bounds.get(arg.name, ())
                break
            depth += 1
        unique = set(paths[0]) <= set(path[:depth])
        score = (unique, depth + bool(limits) / 2, keyed, constants)
        if score > best_score:
            best, best_score = Seek(number, depth, constants, limits), score
    return best


def find_bounds(body: Body) -> Bounds:
    """By variable, the filters that compare it with a constant."""
    found: dict[str, tuple[Bound, ...]] = {}
    for atom in body:
        if type(atom) is Filter and type(test := atom.test) is Call and len(test.args) == 2:
            function, (var, limit) = test.function, test.args
            if function in _MIRRORED and type(limit) is Var:
                function, var, limit = _MIRRORED[function], limit, var
            seekable = function in _MIRRORED or function == "starts_with"
            if seekable and type(var) is Var and not names([limit]):
                found[var.name] = (*found.get(var.name, ()), Bound(function, limit))
    return found
