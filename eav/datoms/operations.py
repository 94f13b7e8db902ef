"""Reading what `transact` is given: maps and tuples become a flat list of steps."""

from __future__ import annotations

from collections import deque
from collections.abc import Hashable, Iterable, Mapping, Sequence
from datetime import date, datetime
from operator import is_
from typing import Any, TypeAlias

from eav.datoms import attributes, kinds
from eav.datoms.attributes import ID, Attribute, name_of
from eav.datoms.constraints import not_an_entity
from eav.datoms.entities import Lookup, TempId, is_lookup_ref, lookup_ref
from eav.datoms.layout import ASSERT, CLEAR, REPLACE, RETRACT
from eav.datoms.spelling import warn_if_misspelt
from eav.errors import DataError, suggest
from eav.store.transaction import Txn
from eav.values.instances import is_instance, map_of
from eav.values.types import MAX_DEPTH, Validity, brief, from_python
from eav.values.words import INLINE_MAX

# Besides the operations of the log, a step may check a value (`cas`), retract a whole entity,
# retract the components under one of its attributes, or retract the references to it by one.
EXPECT, REMOVE, REMOVE_COMPONENTS, RETRACT_REFERENCES = range(4, 8)

# (entity, attribute, value, operation). An entity, as a value too, may be a TempId or a Lookup.
Step: TypeAlias = tuple[Any, Attribute, Any, int]

_WHOLE_ENTITY = Attribute(ID, 0, 0, None)
_SCALARS = frozenset({str, int, float, bool})
_SINGLE_VALUES = _SCALARS | {date, datetime}
_COLLECTIONS = (list, tuple, set, frozenset, Mapping, TempId)
_VERBS = ("add", "retract", "cas")
_LONG_VERBS = {("retractentity", 2): "retract", ("retractattribute", 3): "retractAttribute"}
_RETRACTIONS_BY_ATTRIBUTE = {("retract", 4), ("retract", 3), ("retractAttribute", 3)}
_FORMS = (
    'an operation is a dict, ("add", e, a, v), ("retract", e, a, v), ("retract", e, a), '
    '("retract", e) or ("cas", e, a, old, new)'
)


class Steps:
    """The steps of some operations, in order.

    `maps` has the entity of each top-level map, `unique_values` those that each temporary
    id is given, and `greatest` the greatest integer named as an entity. They are `plain` if
    none of them depends on the stored data. The steps at the positions in `retractions` do
    nothing if one of their lookup refs finds no entity.
    """

    def __init__(self, txn: Txn, operations: Iterable[Any]) -> None:
        self.txn = txn
        self.steps: list[Step] = []
        self.maps: list[Any] = []
        self.unique_values: dict[Hashable, list[Lookup]] = {}
        self.keys_written: dict[int, list[Lookup]] = {}  # by the position of their last parts
        self.retractions: set[int] = set()
        self.greatest = 0
        self.plain = True
        self._attributes: dict[str, Attribute] = {}
        self._plain_names: set[str] = set()
        self._instances: dict[int, tuple[Any, dict[str, Any], Any]] = {}
        self._queued: deque[dict[str, Any]] = deque()
        if type(operations) is not list and (
            isinstance(operations, str | bytes | Mapping) or not isinstance(operations, Iterable)
        ):
            raise DataError(f"expected a list of operations, not {brief(operations)}", hint=_FORMS)
        for operation in operations:
            if isinstance(operation, (tuple, list)) and operation:
                self._tuple(operation)
            elif type(operation) is dict or isinstance(operation, Mapping):
                self.maps.append(self._map(operation, 0))
            elif is_instance(operation):
                self.maps.append(self._instance(operation))
            else:
                hint = "put the operation in a list" if isinstance(operation, str) else _FORMS
                raise DataError(f"{brief(operation)} is not an operation", hint=hint)
            while self._queued:
                self._map(self._queued.popleft(), 0)
        if self.unique_values and (keys := attributes.keys(txn)):
            self._note_keys([key for key in keys if key.upserts])

    def _note_keys(self, keys: list[Attribute]) -> None:
        """Adds to the unique values of each temporary id the keys whose parts it is all given."""
        given: dict[Hashable, dict[str, tuple[int, Any]]] = {}
        for position, (e, attribute, value, operation) in enumerate(self.steps):
            if isinstance(e, TempId) and operation in (ASSERT, REPLACE):
                given.setdefault(e.key, {})[attribute.name] = position, value
        for name, values in given.items():
            for key in keys:
                if all(part in values for part in key.parts):
                    positions, parts = zip(*(values[part] for part in key.parts))
                    self.unique_values[name].append(Lookup(key, list(parts)))
                    self.keys_written.setdefault(max(positions), []).append(
                        Lookup(key, list(parts))
                    )

    def _tuple(self, operation: Sequence[Any]) -> None:
        verb = operation[0]
        if type(verb) is not str or verb not in _VERBS:
            verb = _verb(operation)
        form, first = (verb, len(operation)), len(self.steps)
        if form == ("add", 4):
            e, attribute, value = self._fact(*operation[1:])
            self._assert(e, attribute, value, attribute.one, 0)
            return
        if form == ("cas", 5):
            self._cas(*operation[1:])
            return
        if form in _RETRACTIONS_BY_ATTRIBUTE and not self._is_known(operation[2]):
            warn_if_misspelt(self.txn, attributes.spelt(self.txn, operation[2]))
        if form == ("retract", 4):
            e, attribute, value = self._fact(*operation[1:])
            self.steps.append((e, attribute, self._value(attribute, value), RETRACT))
        elif form in (("retract", 3), ("retractAttribute", 3)):
            self._retract_all(self._entity(operation[1]), operation[2], verb != "retract")
        elif form == ("retract", 2):
            self.plain = False
            self.steps.append((self._entity(operation[1]), _WHOLE_ENTITY, None, REMOVE))
        else:
            close = verb not in _VERBS and suggest(verb, _VERBS)
            raise DataError(f"{brief(operation)} is not an operation", hint=close or _FORMS)
        self.retractions.update(range(first, len(self.steps)))

    def _fact(self, e: Any, name: Any, value: Any) -> tuple[Any, Attribute, Any]:
        """The entity, attribute and value of a tuple. A reverse attribute swaps the two ends."""
        if (forward := self._reversed(name)) is not None:
            return self._entity(value), forward, e
        return self._entity(e), self._attribute(name), value

    def _retract_all(self, e: Any, name: Any, with_components: bool) -> None:
        if (forward := self._reversed(name)) is not None:
            self.plain = False
            self.steps.append((e, forward, None, RETRACT_REFERENCES))
            return
        attribute = self._attribute(name)
        if with_components and attribute.component:
            self.plain = False
            self.steps.append((e, attribute, None, REMOVE_COMPONENTS))
        self.steps.append((e, attribute, None, CLEAR))

    def _cas(self, entity: Any, name: Any, old: Any, new: Any) -> None:
        if (forward := self._reversed(name)) is not None:
            hint = f"name the entity that has the {forward.name}"
            raise DataError(f"cas cannot take the reverse attribute {name_of(name)}", hint=hint)
        e, attribute = self._entity(entity), self._attribute(name)
        if attribute.declaration is not None and not attribute.one:
            raise DataError(f"cas needs an attribute with one value, and {attribute.name} has many")
        self.plain = False
        self.steps.append(
            (e, attribute, None if old is None else self._value(attribute, old), EXPECT)
        )
        if new is None:
            self.steps.append((e, attribute, None, CLEAR))
        else:
            self._assert(e, attribute, new, True, 0)

    def _map(self, fields: Mapping[Any, Any], depth: int) -> Any:
        """Takes the steps of a map, and returns its entity."""
        if depth >= MAX_DEPTH:
            raise DataError(f"maps are nested more than {MAX_DEPTH} deep", code="limit")
        if not fields:
            raise DataError("an empty map names no entity and no attribute")
        if not self._plain_names.issuperset(fields):
            names = [attributes.spelt(self.txn, name) for name in fields]
            fields = dict(zip(names, fields.values()))
            self._plain_names.update(names)
        e = self._entity(fields[ID] if ID in fields else _Unnamed())
        if isinstance(e, TempId) and len(fields) > (ID in fields):
            self.unique_values.setdefault(e.key, [])
        for name, given in fields.items():
            known, kind = self._attributes.get(name), type(given)
            if known and known.is_plain and kind in _SINGLE_VALUES and given == given:
                value = given if kind in _SCALARS else from_python(given)
                self.steps.append((e, known, value, REPLACE))
                continue
            if name == ID:
                continue
            if not known and (forward := self._reversed(name)) is not None:
                for item in () if _clears(forward, given) else self._items(forward, given):
                    nested = isinstance(item, Mapping)
                    source = self._map(item, depth + 1) if nested else self._entity(item)
                    self._assert(source, forward, e, forward.one, depth)
                continue
            attribute = self._attribute(name)
            is_single = kind in _SINGLE_VALUES and given == given
            values = (given,) if is_single else self._values(attribute, given)
            if not values:
                self.steps.append((e, attribute, None, CLEAR))
            for position, value in enumerate(values):
                self._assert(e, attribute, value, position == 0, depth)
        return e

    def _instance(self, instance: Any) -> Any:
        """The entity of a dataclass or the like. Its map is queued, so instances may form cycles.

        One that comes again with the same fields is the same entity.
        """
        fields = map_of(instance)
        if seen := self._instances.get(id(instance)):
            _, before, e = seen
            if len(before) == len(fields) and all(map(is_, before.values(), fields.values())):
                return e
        e = self._entity(fields[ID] if ID in fields else _Unnamed())
        self._instances[id(instance)] = instance, fields, e  # Holding it keeps its id unique.
        self._queued.append({**fields, ID: e})
        return e

    def _is_known(self, name: Any) -> bool:
        return type(name) is str and name in self._attributes

    def _reversed(self, name: Any) -> Attribute | None:
        """The reference that a name such as `_boss` follows backwards."""
        if type(name) is str and (name in self._attributes or "_" not in name):
            return None
        forward = attributes.forward_of(self.txn, attributes.spelt(self.txn, name))
        return forward if forward is not None and forward.ref else None

    def _assert(self, e: Any, attribute: Attribute, value: Any, replaces: bool, depth: int) -> None:
        if attribute.ref or attribute.type in attributes.WIDENING or type(value) not in _SCALARS:
            nested = isinstance(value, Mapping) and (
                attribute.ref or (attribute.declaration is None and ID in value)
            )
            value = self._map(value, depth + 1) if nested else self._value(attribute, value)
        if isinstance(e, TempId):
            unique_values = self.unique_values.setdefault(e.key, [])
            if attribute.upserts and not is_missing(value):
                unique_values.append(Lookup(attribute, value))
        self.steps.append((e, attribute, value, REPLACE if replaces else ASSERT))

    def _value(self, attribute: Attribute, value: Any) -> Any:
        if self._refers(attribute, value):
            return self._entity(value)
        return attribute.converted(from_python(value))

    def _refers(self, attribute: Attribute, value: Any) -> bool:
        """Whether a value names an entity. That of an undeclared attribute may."""
        if attribute.ref:
            return value is not None
        undeclared = attribute.declaration is None
        if undeclared and is_instance(value):
            return ID in map_of(value)
        return isinstance(value, TempId) or (undeclared and is_lookup_ref(self.txn, value))

    def _values(self, attribute: Attribute, given: Any) -> Sequence[Any]:
        """The values that a map gives an attribute. A collection is several, if it can be."""
        if _clears(attribute, given):
            return ()
        if attribute.one or isinstance(given, Validity):
            return (given,)
        if isinstance(given, tuple):
            return (given,) if given and self._refers(attribute, given) else given
        return self._items(attribute, given)

    def _items(self, attribute: Attribute, given: Any) -> Sequence[Any]:
        """The items of a list or a set, unless it is a lookup ref where entities are expected."""
        if attribute.ref and isinstance(given, list) and is_lookup_ref(self.txn, tuple(given)):
            return (given,)
        return list(given) if isinstance(given, list | set | frozenset) else (given,)

    def _entity(self, entity: Any) -> Any:
        if type(entity) is str:
            return entity
        if type(entity) is not int:
            if isinstance(entity, TempId | Lookup):
                self.plain = False
                return entity
            if isinstance(entity, tuple | list):
                self.plain = False
                attribute, value = lookup_ref(self.txn, entity)
                if attribute.parts:
                    parts = attributes.parts_of(self.txn, attribute)
                    return Lookup(attribute, list(map(self._value, parts, value)))
                return Lookup(attribute, self._value(attribute, value))
            if is_instance(entity):
                return self._instance(entity)
            if (entity := from_python(entity)) is None:
                raise not_an_entity(entity)
        if type(entity) is int and self.greatest < entity <= INLINE_MAX:
            self.greatest = entity
        return entity

    def _attribute(self, name: Any) -> Attribute:
        attribute = self._attributes.get(name) if type(name) is str else None
        if attribute is None:
            attribute = attributes.ensure(self.txn, attributes.spelt(self.txn, name))
            self._attributes[attribute.name] = attribute
        return attribute


def is_missing(value: Any) -> bool:
    """Whether a value is None or NaN."""
    return value is None or (type(value) is float and value != value)


def _clears(attribute: Attribute, given: Any) -> bool:
    """Whether a map gives a missing value to an attribute that cannot hold it, or holds many."""
    if attribute.declaration is None or isinstance(given, _COLLECTIONS) or is_instance(given):
        return False
    value = from_python(given)
    if value is None:
        return attribute.ref or not attribute.one or attribute.type is not None
    return is_missing(value) and (attribute.ref or not kinds.is_among(kinds.NAN, attribute.kinds))


def _verb(operation: Sequence[Any]) -> str:
    """The verb of an operation, which may be spelt as in Datomic: `:db/add`, `retractEntity`."""
    if not attributes.is_name(operation[0]):
        return ""
    verb = name_of(operation[0]).removeprefix(":").removeprefix("db/").removeprefix("db.fn/")
    return _LONG_VERBS.get((verb.lower().replace("-", "").replace("_", ""), len(operation)), verb)


class _Unnamed(TempId):
    """The temporary id of a map that has none. Reports leave it out."""

    __slots__ = ()


def is_reported(key: Hashable) -> bool:
    return type(key) is not _Unnamed
