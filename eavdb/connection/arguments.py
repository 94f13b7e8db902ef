"""The text, timeout and parameters that a user gives with a query, checked and made plain."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Real
from typing import Any

from eav.datoms import attributes
from eav.datoms.entities import entity_word, is_lookup_ref
from eav.errors import QueryError
from eav.store.codec import ValueCodec
from eav.store.transaction import Txn
from eav.values.order import encode
from eav.values.types import brief, from_python

_RESOLVED = frozenset({range, set, frozenset, tuple})


def checked_text(text: Any) -> str:
    if not isinstance(text, str):
        raise QueryError(f"expected text, not {brief(text)}", code="type")
    return str(text)


def seconds(timeout: Any) -> float:
    """A timeout that a user gave, checked."""
    if not isinstance(timeout, Real) or isinstance(timeout, bool) or not float(timeout) > 0:
        raise QueryError(f"a timeout is a positive number of seconds, not {brief(timeout)}")
    return float(timeout)


def named(given: Mapping[str, Any] | None) -> dict[str, Any]:
    """Parameters or tables by their plain names."""
    if given is None:
        return {}
    if type(given) is not dict and not isinstance(given, Mapping):
        raise QueryError(f"expected a dict by name, not {brief(given)}", code="parameter")
    plain = {}
    for name, value in given.items():
        plain[(name if type(name) is str else attributes.name_of(name)).removeprefix("?")] = value
    return plain


def resolved(txn: Txn, params: dict[str, Any]) -> dict[str, Any]:
    """Turns sets and ranges into lists, and each lookup ref that finds an entity into that."""
    for name, value in params.items():
        if type(value) not in _RESOLVED:
            continue
        if type(value) is range:
            params[name] = list(value)
        elif type(value) in (set, frozenset):
            params[name] = sorted(value, key=lambda item: encode(from_python(item)))
        elif is_lookup_ref(txn, value):
            codec = ValueCodec(txn.kv)
            if (word := entity_word(txn, codec, value)) is not None:
                params[name] = codec.value(word)
    return params
