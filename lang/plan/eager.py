"""The one place where the order of clauses matters, kept so as to answer as Cozo does.

In CozoScript, `x = 1` written before a column declared `Float` binds `x` to the integer, which no
row of that column holds, just as writing the `1` in the column's place finds nothing. Written
after it, and everywhere else, the unification is the filter `==`, and finds `1.0`.
"""

from __future__ import annotations

from lang.ir import Atom, Bind, Body, Const, Scan, Unify, Var
from lang.ir.walk import mentioned


def bind_eagerly(body: Body) -> Body:
    atoms = list(body)
    for i, atom in enumerate(body):
        match atom:
            case Unify(Var() as var, Const(value), True) if type(value) is int:
                floats = any(_declared_float(later, var) for later in body[i:])
                if floats and var.name not in mentioned(body[:i]):
                    atoms[i] = Bind(var, atom.right, span=atom.span)
    return tuple(atoms)


def _declared_float(atom: Atom, var: Var) -> bool:
    if not isinstance(atom, Scan) or var not in atom.args:
        return False
    from eav.relations.relation import Relation

    if not isinstance(atom.relation, Relation):
        return False
    return atom.relation.columns[atom.args.index(var)].type.kind == "Float"
