"""What is known of each attribute: its word, its place in the order of first use, its schema."""

from __future__ import annotations

from decimal import Decimal
from typing import Any

from eav.datoms import kinds
from eav.datoms.layout import ATTRIBUTES
from eav.errors import DataError
from eav.store.catalog import DefinitionChange
from eav.store.codec import Interner, ValueCodec
from eav.store.splice import put_rows
from eav.store.transaction import Txn
from eav.values.types import brief

ID = "db/id"
KIND = "attribute"

WIDENING = ("float", "decimal")  # the types of attribute that also take an integer


class Attribute:
    """`declaration` is None if there is none; `kinds` is the set of kinds its values may be of.

    One with `parts` is a key of those attributes, and holds no values itself. One that
    `is_plain` stores a value as it is given, and finds no entity by it.
    """

    __slots__ = (
        "component",
        "declaration",
        "is_plain",
        "kinds",
        "name",
        "one",
        "order",
        "parts",
        "ref",
        "type",
        "unique",
        "upserts",
        "word",
    )

    def __init__(
        self, name: str, word: int, order: int, declaration: dict[str, Any] | None
    ) -> None:
        self.name = name
        self.word = word
        self.order = order
        self.declaration = declaration
        options = declaration or {}
        self.one = declaration is not None and not options.get("many")
        self.ref = bool(options.get("ref"))
        self.component = bool(options.get("component"))
        self.unique = bool(options.get("unique"))
        self.kinds = kinds.OF_TYPE[options.get("type")] & (kinds.ENTITY if self.ref else kinds.ANY)
        self.upserts = options.get("unique") is True
        self.parts: tuple[str, ...] = tuple(options.get("tuple", ()))
        if self.parts:
            self.kinds = 0
        self.type: str | None = options.get("type")
        self.is_plain = not (self.ref or self.upserts or self.type in WIDENING)

    def converted(self, value: Any) -> Any:
        """A value as this attribute stores it: an integer may become the equal float or decimal."""
        if self.type == "float" and type(value) is int and float(value) == value:
            return float(value)
        if self.type == "decimal" and type(value) is int:
            return Decimal(value)
        return value


def is_name(thing: object) -> bool:
    """Whether something is a string, or a Hy symbol or keyword."""
    return isinstance(thing, str) or (
        type(thing).__module__ == "hy.models" and hasattr(thing, "name")
    )


def name_of(thing: Any) -> str:
    """The plain string for a name."""
    if not is_name(thing):
        raise DataError(f"expected a name, which is a string, not {brief(thing)}", code="type")
    return str.__str__(thing if isinstance(thing, str) else thing.name)


def spelt(txn: Txn, thing: object) -> str:
    """The attribute that a program means: ":name" is `name`, unless data has brought a `:name`."""
    name = name_of(thing)
    return name[1:] if name.startswith(":") and name[1:] and not find(txn, name) else name


def find(txn: Txn, name: str) -> Attribute | None:
    """The attribute of a name, if it was ever used or declared."""
    known = loaded(txn)
    if (attribute := known.get(name)) is None and (record := txn.catalog.get(KIND, name)):
        word = ValueCodec(txn.kv).word(name)
        attribute = Attribute(name, word, record["order"], record["declaration"])
        known[name] = known[word] = attribute
    return attribute


def of_word(txn: Txn, word: int) -> Attribute:
    """The attribute of a word that is in a datom, or is about to be."""
    try:
        attribute: Attribute = txn.catalog.memo["attributes"][word]
    except KeyError:
        return ensure(txn, ValueCodec(txn.kv).value(word))
    return attribute


def ensure(txn: Txn, name: object) -> Attribute:
    """The attribute of a name, which is added to the catalog at its first use."""
    name = name_of(name)
    return find(txn, name) or declare(txn, name, None)


def declare(txn: Txn, name: str, declaration: dict[str, Any] | None) -> Attribute:
    """Stores a declaration. Checking the data against it is up to the caller."""
    check_name(name)
    if (old := find(txn, name)) is not None:
        word, order = old.word, old.order
    else:
        word, order = Interner(txn.kv).word(name), ATTRIBUTES.count(txn.kv)
        put_rows(txn.kv, ATTRIBUTES, [(word,)])
    txn.catalog.put(KIND, name, {"order": order, "declaration": declaration})
    return Attribute(name, word, order, declaration)


def is_first_use(change: DefinitionChange) -> bool:
    """Whether a change to the catalog only notes that an undeclared attribute exists."""
    return change.kind == KIND and change.before is None and change.after["declaration"] is None


def check_name(name: str) -> None:
    if name in (ID, "*", ""):
        raise DataError(f"{name!r} cannot be the name of an attribute", code="schema")


def declared(txn: Txn) -> list[Attribute]:
    """The declared attributes, in the order of their first use."""
    memo = txn.catalog.memo
    if "declared attributes" not in memo:
        records = txn.catalog.all(KIND).items()
        found = [ensure(txn, name) for name, record in records if record["declaration"] is not None]
        memo["declared attributes"] = sorted(found, key=lambda attribute: attribute.order)
    listed: list[Attribute] = memo["declared attributes"]
    return listed


def names(txn: Txn) -> list[str]:
    """The name of every attribute that was ever used or declared."""
    memo = txn.catalog.memo
    if "attribute names" not in memo:
        memo["attribute names"] = list(txn.catalog.all(KIND))
    listed: list[str] = memo["attribute names"]
    return listed


def keys(txn: Txn) -> list[Attribute]:
    """The declared keys of several attributes."""
    memo = txn.catalog.memo
    if (found := memo.get("keys")) is None:
        found = memo["keys"] = [attribute for attribute in declared(txn) if attribute.parts]
    listed: list[Attribute] = found
    return listed


def unique_words(txn: Txn) -> frozenset[int]:
    memo = txn.catalog.memo
    if (found := memo.get("unique")) is None:
        found = memo["unique"] = frozenset(a.word for a in declared(txn) if a.unique)
    words: frozenset[int] = found
    return words


def keys_with(txn: Txn, part: Attribute) -> list[Attribute]:
    return [key for key in keys(txn) if part.name in key.parts]


def parts_of(txn: Txn, key: Attribute) -> list[Attribute]:
    return [ensure(txn, name) for name in key.parts]


def reversed_name(name: str) -> str | None:
    """`boss` for `_boss`, and `person/boss` for `person/_boss`."""
    space, slash, last = name.rpartition("/")
    if last.startswith("_"):
        return space + slash + last[1:]
    return name[1:] if name.startswith("_") else None


def forward_of(txn: Txn, name: str) -> Attribute | None:
    """The attribute that a name such as `_boss` follows backwards, unless it is one itself."""
    forward = reversed_name(name)
    return None if forward is None or find(txn, name) else find(txn, forward)


def loaded(txn: Txn) -> dict[str | int, Attribute]:
    """The attributes loaded so far from this catalog, by name and by word."""
    known: dict[str | int, Attribute] = txn.catalog.memo.setdefault("attributes", {})
    return known
