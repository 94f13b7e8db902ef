"""The rule IR: what both notations lower to, and what the passes rewrite.

Its nodes have no slots: frozen ones are made faster so, and `walk.remembered` keeps notes in them.
"""

from lang.ir.atoms import Apply, Atom, Bind, Body, Filter, Member, Not, Or, Scan, Stored, Unify
from lang.ir.expressions import WILDCARD, Call, Const, Expr, Param, Var
from lang.ir.rules import ENTRY, Aggregation, Facts, FixedCall, Program, Rule, SortKey

__all__ = [
    "ENTRY",
    "WILDCARD",
    "Aggregation",
    "Apply",
    "Atom",
    "Bind",
    "Body",
    "Call",
    "Const",
    "Expr",
    "Facts",
    "Filter",
    "FixedCall",
    "Member",
    "Not",
    "Or",
    "Param",
    "Program",
    "Rule",
    "Scan",
    "SortKey",
    "Stored",
    "Unify",
    "Var",
]
