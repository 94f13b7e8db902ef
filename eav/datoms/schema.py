"""Declaring attributes. A declaration holds at every time, so all history must agree with it."""

from __future__ import annotations

from collections.abc import Mapping
from datetime import date, datetime
from typing import Any
from uuid import UUID

import numpy as np

from eav.datoms import attributes, intervals, kinds
from eav.datoms.attributes import Attribute, name_of
from eav.datoms.constraints import greatest_id, show, when, wrong_type
from eav.datoms.layout import (
    AEV,
    ASSERT,
    CLEAR,
    LOG,
    SINCE,
    UNTIL,
    E,
    V,
    read_horizon,
    write_horizon,
)
from eav.datoms.timeline import overlap, standing
from eav.errors import DataError, suggest
from eav.store.runs import points
from eav.store.splice import put_columns
from eav.store.transaction import Transaction
from eav.values.columns import Columns, concatenate, distinct, take
from eav.values.time import END
from eav.values.types import brief

_FLAGS = ("many", "ref", "component", "unique")
_TYPES = [name for name in kinds.OF_TYPE if name is not None]
_CLASSES: dict[type, str] = {
    **{kind: kind.__name__ for kind in (bool, int, float, bytes, list, date, datetime)},
    str: "string",
    UUID: "uuid",
    dict: "json",
    np.ndarray: "vector",
}
_CHUNK = 1 << 18


def define(txn: Transaction, schema: Mapping[Any, Any]) -> None:
    """Replaces the declarations of some attributes. None withdraws one."""
    if not isinstance(schema, Mapping):
        raise _bad(f"expected a dict of attributes, not {brief(schema)}")
    for key, options in schema.items():
        name = name_of(key)
        declaration = None if options is None else _declaration(name, options)
        old = attributes.find(txn, name)
        if declaration == (old and old.declaration):
            continue
        new = attributes.declare(txn, name, declaration)
        if old is not None and declaration is not None:
            _convert(txn, old, new)


def _declaration(name: str, given: Any) -> dict[str, Any]:
    """The options of an attribute in their one stored form."""
    if not isinstance(given, Mapping):
        raise _bad(f"expected a dict of options for {name}, not {brief(given)}")
    options = {name_of(option): setting for option, setting in given.items()}
    for option, setting in options.items():
        if option not in (*_FLAGS, "type"):
            hint = suggest(option, (*_FLAGS, "type")) or f"there are {', '.join(_FLAGS)} and type"
            raise _bad(f"{name} has the unknown option {option}", hint)
        if option in _FLAGS and not isinstance(setting, bool):
            raise _bad(f"the option {option} of {name} is True or False, not {brief(setting)}")
    if options.get("component") and not options.setdefault("ref", True):
        raise _bad(f"{name} is a component, so it must be a reference")
    declaration: dict[str, Any] = {flag: True for flag in _FLAGS if options.get(flag)}
    if (kind := options.get("type")) is not None:
        kind = _CLASSES.get(kind, kind.__name__) if isinstance(kind, type) else name_of(kind)
        kind = "string" if kind == "str" else kind
        if kind not in _TYPES:
            hint = suggest(kind, _TYPES) or f"the types are {', '.join(_TYPES)}"
            raise _bad(f"{name} has the unknown type {kind}", hint)
        if options.get("ref") and not kinds.OF_TYPE[kind] & kinds.ENTITY:
            raise _bad(f"{name} is a reference, and no entity is a {kind}")
        declaration["type"] = kind
    return declaration


def _bad(message: str, hint: str | None = None) -> DataError:
    return DataError(message, hint=hint or 'write {"email": {"unique": True}}', code="schema")


def _convert(txn: Transaction, old: Attribute, new: Attribute) -> None:
    """Checks the data of an attribute against its new declaration, and brings it in line."""
    held = intervals.columns(txn.kv, AEV, (new.word,))
    if not len(held[E]):
        return
    _check(txn, new, held)
    if new.ref and not old.ref:
        horizon = read_horizon(txn.kv)
        write_horizon(txn.kv, horizon._replace(entity=max(horizon.entity, greatest_id(held[V]))))
    if new.one and not old.one:
        # Each assertion left its value alone in the attribute, so it might as well have replaced
        # the others. From now on it must, or a backdated value would outlast it.
        chunks = LOG.chunks(txn.kv, (), points(distinct(held[E])), range(LOG.width), _CHUNK)
        log = concatenate([take(chunk, chunk[1] == new.word) for chunk in chunks], LOG.width)
        *key, operation = take(log, standing(log) & (log[5] == ASSERT))
        put_columns(txn.kv, LOG, [*key, operation | CLEAR])


def _check(txn: Transaction, attribute: Attribute, held: Columns) -> None:
    name = attribute.name
    if not (fit := kinds.are_among(held[V], attribute.kinds)).all():
        i = int(fit.argmin())
        error = wrong_type(txn, attribute, int(held[E][i]), int(held[V][i]))
        raise _refused(txn, error.message, "type", held, i, i)
    if attribute.one and (clash := overlap(held[E], held[SINCE], held[UNTIL])):
        first, second = (show(txn, held[V][i]) for i in clash)
        message = (
            f"{name} cannot be limited to one value: "
            f"entity {show(txn, held[E][clash[0]])} has both {first} and {second}"
        )
        raise _refused(txn, message, "cardinality", held, *clash)
    if attribute.unique and (clash := overlap(held[V], held[SINCE], held[UNTIL])):
        first, second = (show(txn, held[E][i]) for i in clash)
        message = (
            f"{name} cannot be unique: "
            f"entities {first} and {second} both have {show(txn, held[V][clash[0]])}"
        )
        raise _refused(txn, message, "unique", held, *clash)


def _refused(txn: Transaction, message: str, code: str, held: Columns, i: int, j: int) -> DataError:
    """The error for two intervals, of which the second does not begin before the first."""
    since, until = int(held[SINCE][j]), int(min(held[UNTIL][i], held[UNTIL][j]))
    if until == END and since <= txn.now:
        hint = "a declaration holds at every time: to be rid of a value's history, use erase"
        return DataError(message, hint=hint, code=code)
    hint = "a declaration holds at every time, not only now: erase that history first"
    return DataError(message + when(txn, since), hint=hint, code=code)
