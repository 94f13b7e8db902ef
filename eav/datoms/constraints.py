"""What the schema forbids, and the errors that name an offender."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from eav.datoms import attributes, intervals, kinds
from eav.datoms.attributes import Attribute
from eav.datoms.layout import ASSERT, AVE, SINCE, UNTIL, A, E, V
from eav.datoms.timeline import among, overlap
from eav.errors import DataError, warn
from eav.store.codec import ValueCodec
from eav.store.runs import points
from eav.store.transaction import Txn
from eav.values.columns import Columns, distinct, factorize, take, to_columns
from eav.values.time import to_text
from eav.values.types import brief, to_python, type_name
from eav.values.words import INLINE_MAX, Row, Words


def check_types_of_rows(txn: Txn, operations: Sequence[Row]) -> int:
    """Checks the types in (e, a, v, operation). Returns the greatest integer entity named, or 0."""
    greatest, loaded = 0, attributes.loaded(txn)
    for e, a, v, operation in operations:
        if greatest < e <= INLINE_MAX:
            greatest = e
        elif e != greatest and (
            not kinds.is_among(e, kinds.ENTITY) or (operation & ASSERT and e == kinds.NAN)
        ):
            raise not_an_entity(ValueCodec(txn.kv).value(e))
        attribute = loaded.get(a) or attributes.of_word(txn, a)
        if attribute.kinds == kinds.ANY:
            continue
        if operation & ASSERT and attribute.ref and v == kinds.NAN:
            raise not_an_entity(math.nan)
        if operation & ASSERT and not kinds.is_among(v, attribute.kinds):
            raise wrong_type(txn, attribute, e, v)
        if attribute.ref and greatest < v <= INLINE_MAX:
            greatest = v
    return greatest


def check_types_of_columns(txn: Txn, operations: Columns) -> int:
    """`check_types_of_rows` for columns."""
    e, a, v, operation = operations
    words, codes = factorize(a)
    used = [attributes.of_word(txn, word) for word in words.tolist()]
    asserted = operation & ASSERT == ASSERT
    if not (fit := kinds.are_among(e, kinds.ENTITY) & ~(asserted & (e == kinds.NAN))).all():
        raise not_an_entity(ValueCodec(txn.kv).value(int(e[fit.argmin()])))
    if all(attribute.kinds == kinds.ANY for attribute in used):
        return greatest_id(e)
    allowed = np.array([attribute.kinds for attribute in used]).take(codes)
    if not (fit := kinds.are_among(v, allowed) | ~asserted).all():
        i = fit.argmin()
        raise wrong_type(txn, used[codes[i]], int(e[i]), int(v[i]))
    refers = np.array([attribute.ref for attribute in used]).take(codes)
    if (refers & asserted & (v == kinds.NAN)).any():
        raise not_an_entity(math.nan)
    return max(greatest_id(e), greatest_id(v[refers]))


def greatest_id(entities: Words) -> int:
    return int(entities.max(initial=0, where=entities <= INLINE_MAX))


def check_unique_rows(txn: Txn, facts: Sequence[Row], time: int) -> None:
    """Checks that no other entity has the unique values among facts just begun at a time."""
    unique = attributes.unique_words(txn)
    for fact in facts if unique else ():
        if fact[A] not in unique or kinds.is_missing(fact[V]):
            continue
        if len(intervals.rows(txn.kv, AVE, fact[A:], time + 1)) > 1:
            check_unique_columns(txn, to_columns([fact], 3), time)


def check_unique_columns(txn: Txn, facts: Columns, time: int) -> None:
    """`check_unique_rows` for columns."""
    for word in distinct(facts[A]).tolist():
        if (attribute := attributes.of_word(txn, word)).unique:
            written = take(facts, (facts[A] == word) & ~kinds.are_missing(facts[V]))
            if not len(written[V]):
                continue
            held = intervals.columns(txn.kv, AVE, (word,), points(distinct(written[V])), time + 1)
            if (clash := overlap(held[V], held[SINCE], held[UNTIL])) is not None:
                owner, newcomer = clash
                since = int(held[SINCE][newcomer])
                if not among(take(held[:3], np.array([newcomer])), written)[0]:
                    owner, newcomer = newcomer, owner
                raise DataError(
                    f"entity {show(txn, held[E][newcomer])} cannot have {attribute.name} "
                    f"{show(txn, held[V][owner])}: it is unique, and entity "
                    f"{show(txn, held[E][owner])} has it{when(txn, since)}",
                    code="unique",
                )


def warn_of_lost_tie(txn: Txn, facts: Columns, time: int) -> None:
    """For facts that a write retracted in vain, as an earlier commit asserted them at that time."""
    e, a, v = (show(txn, column[0]) for column in facts)
    others = f", nor {len(facts[E]) - 1:,} more" if len(facts[E]) > 1 else ""
    warn(
        f"the retraction of ({e}, {a}, {v}) has no effect{others}: an earlier commit asserted "
        f"it{when(txn, time)} too, and an assertion wins a tie",
        hint='to cancel that assertion, write the retraction with until="END"',
    )


def not_an_entity(thing: object) -> DataError:
    return DataError(
        f"{brief(thing)} cannot be an entity",
        hint="use a number, a string or another single value, or a lookup ref (attribute, value)",
        code="entity",
    )


def wrong_type(txn: Txn, attribute: Attribute, e: int, v: int) -> DataError:
    if attribute.parts:
        message = f"{attribute.name} is a key of other attributes, and has no values of its own"
        return DataError(message, hint=f"write {' and '.join(attribute.parts)}", code="type")
    wanted = (attribute.declaration or {}).get("type", "entity")
    return DataError(
        f"entity {show(txn, e)} cannot have {attribute.name} {show(txn, v)}: "
        f"expected {wanted}, got {type_name(ValueCodec(txn.kv).value(v))}",
        code="type",
    )


def show(txn: Txn, word: int) -> str:
    return brief(to_python(ValueCodec(txn.kv).value(int(word))))


def when(txn: Txn, time: int) -> str:
    """How a message says that something holds at a time, with the date if it looks like one."""
    if time == txn.now:
        return ""
    text = to_text(time)
    return f" at time {time}" + f" ({text})" * (text != str(time))
