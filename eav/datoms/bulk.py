"""Writing many datoms at once, from columns of interned words.

A write that raises may have changed the transaction: abandon that, or hold a savepoint.
"""

from __future__ import annotations

import numpy as np

from eav.datoms import attributes, journal, kinds
from eav.datoms.conclude import conclude
from eav.datoms.entities import lookup_ref, owner
from eav.datoms.layout import ASSERT, REPLACE, RETRACT
from eav.datoms.write import write_columns, write_time
from eav.store.lexicon import Lexicon
from eav.store.transaction import Transaction
from eav.values.columns import factorize
from eav.values.words import Array, Words


def add_columns(txn: Transaction, e: Words, a: Words, v: Words, at: object = None) -> int:
    """Asserts a fact for each row. Of several values of a one-valued attribute, the last wins.

    Returns how many were not valid at that time before.
    """
    return journal.size(_write(txn, e, a, v, ASSERT, at).added)


def retract_columns(txn: Transaction, e: Words, a: Words, v: Words, at: object = None) -> int:
    """Retracts a fact for each row. Returns how many were valid at that time."""
    return journal.size(_write(txn, e, a, v, RETRACT, at).retracted)


def _write(
    txn: Transaction, e: Words, a: Words, v: Words, operation: int, at: object
) -> journal.Change:
    time = write_time(txn, at)
    words, codes = factorize(a)
    first_rows = np.full(len(words), len(a))
    np.minimum.at(first_rows, codes, np.arange(len(a)))
    found = {word: attributes.of_word(txn, word) for word in a[np.sort(first_rows)].tolist()}
    used = [found[word] for word in words.tolist()]

    e = _resolved(txn, e, True, time)
    if any(attribute.ref for attribute in used):
        v = _resolved(txn, v, np.array([attribute.ref for attribute in used]).take(codes), time)
    each = [REPLACE if attribute.one and operation == ASSERT else operation for attribute in used]
    change = write_columns(txn, [e, a, v, np.array(each, np.int64).take(codes)], time)
    conclude(txn, change)
    return change


def _resolved(txn: Transaction, words: Words, entities: Array | bool, time: int | None) -> Words:
    """A column in which, where it holds entities, lists are read as lookup refs."""
    refs = kinds.are_among(words, kinds.OF_TYPE["list"]) & entities
    if not refs.any():
        return words
    lexicon = Lexicon(txn.kv)
    different, codes = factorize(words[refs])
    owners = []
    for pair in lexicon.distinct_values(different):
        lookup = lookup_ref(txn, pair)
        fact = lookup.attribute.word, lexicon.word(lookup.value)
        if (found := owner(txn, *fact, txn.now if time is None else time)) is None:
            raise lookup.missing()
        owners.append(found)
    resolved = words.copy()
    resolved[refs] = np.array(owners).take(codes)
    return resolved
