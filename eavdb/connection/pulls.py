"""Filling in the columns of a result that `find` asks to pull."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any

from eav.datoms.entities import entity_word
from eav.store.codec import ValueCodec
from eav.store.transaction import Txn
from eav.system import thresholds
from lang.ir import Param
from lang.lisp.pull_patterns import read_pattern
from lang.pull import pull
from lang.query.lookup_refs import EACH, entity_of, replaced
from lang.query.roles import ENTITY, VALUE
from lang.results.result import Result


def entity_words(txn: Txn, codec: ValueCodec, entities: list[Any]) -> Sequence[int | None]:
    """`entity_word` for each. Integers and strings are converted together."""
    if not {int, str}.issuperset(map(type, entities)):
        return [entity_word(txn, codec, entity) for entity in entities]
    if len(entities) <= thresholds.FEW_TO_ENCODE:
        return codec.few_words(entities)
    words: list[int] = codec.words(entities).tolist()
    return words


def with_pulls(
    txn: Txn, result: Result, pulls: Iterable[tuple[int, Any]], params: Mapping[str, Any]
) -> Result:
    codec = ValueCodec(txn.kv, txn.decoded)
    columns: list[Any] = list(zip(*result.rows)) or [()] * len(result.headers)
    for column, pattern in pulls:
        found = replaced(columns[column], [EACH, ENTITY | VALUE], partial(entity_of, txn))
        entities = codec.words(found).tolist()
        given = params[pattern.name] if isinstance(pattern, Param) else pattern
        columns[column] = pull(txn, codec, entities, read_pattern(given))
    return Result(result.headers, list(zip(*columns)))
