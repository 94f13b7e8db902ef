"""Exports a result, a stored relation or entities. A file appears whole or not at all."""

from __future__ import annotations

import io
import os
from collections.abc import Callable, Collection, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from itertools import pairwise
from typing import IO, Any

import numpy as np

from eav.datoms import attributes
from eav.datoms.attributes import ID
from eav.datoms.decoding import plain_column
from eav.datoms.layout import AEV, E, V
from eav.datoms.source import DATOMS
from eav.errors import DataError, suggest
from eav.relations import catalog
from eav.store.codec import ValueCodec
from eav.store.decoder import objects
from eav.store.transaction import Txn
from eav.values.columns import EMPTY, concatenate, distinct, firsts, sort_order, take
from eav.values.types import brief
from eav.values.words import NULL, Words, to_native
from eavdb.files import writers
from eavdb.files.compression import compressing
from eavdb.files.formats import EXPORT_FORMATS, RDF, format_of
from eavdb.files.options import bad_option, names
from lang.results.result import Coded, Result

_CHUNK = 1 << 18


def export(
    reading: Callable[[], AbstractContextManager[Txn]],
    answer: Callable[[str], Result],
    target: Any,
    query: str | Result | None,
    relation: str | None,
    wanted: Any,
    format: str | None,
    spreadsheet: bool,
    base: str | None,
) -> int:
    format = checked_format(target, format, spreadsheet)
    if sum(what is not None for what in (query, relation, wanted)) > 1:
        raise bad_option("export one of `query`, `relation` and `attributes`")
    if format in RDF:
        if query is not None or relation is not None:
            raise bad_option("RDF holds facts, not rows", "choose the facts with `attributes`")
        from eavdb.files import rdf_export

        with reading() as txn, _opened(target) as file:
            return rdf_export.write(txn, _attributes(txn, wanted), file, format, base)
    if base is not None:
        raise bad_option(f"`base` is for RDF, not {format}")
    several: Collection[str] = ()
    if isinstance(query, Result):
        result = query
    elif query is not None:
        result = answer(query)
    else:
        with reading() as txn:
            if relation is not None:
                result = _relation(txn, attributes.name_of(relation))
            else:
                result, several = _entities(txn, wanted)
    with _opened(target) as file:
        if format == "parquet":
            from eavdb.files import parquet

            parquet.write(result, file, several)
        else:
            with _as_text(file) as stream:
                writers.write(result, stream, format, spreadsheet=spreadsheet)
    return len(result)


def checked_format(target: Any, format: str | None, spreadsheet: bool) -> str:
    is_path = isinstance(target, str | os.PathLike)
    if not is_path and not hasattr(target, "write"):
        raise bad_option(f"expected a path or an open file, not {brief(target)}")
    format = format or (format_of(os.fsdecode(target)) if is_path else "csv")
    if format not in EXPORT_FORMATS:
        problem = f"there is no format {format}" if format else f"{target} names no format"
        raise bad_option(problem, f"set `format` to one of {', '.join(EXPORT_FORMATS)}")
    if spreadsheet and format not in ("csv", "tsv"):
        raise bad_option(f"`spreadsheet` is for csv and tsv, not {format}")
    if format == "parquet" and isinstance(target, io.TextIOBase):
        raise bad_option("Parquet is not text, so it needs a path or a binary file")
    return format


def _relation(txn: Txn, name: str) -> Result:
    relation, codec = catalog.get(txn, name), ValueCodec(txn.kv)
    relation.require("read_only", "read")
    columns = relation.run.columns(txn.kv)
    if len(columns[0]):
        keys = [codec.sort_keys(column) for column in columns[: relation.key_width]]
        columns = take(columns, sort_order(keys))
    return Result._of_columns(relation.column_names, [_decoded(codec, c) for c in columns])


def _attributes(txn: Txn, wanted: Any) -> list[attributes.Attribute]:
    """Those with some names, or by default all, in the order of their first use."""
    known, found = txn.catalog.all("attribute"), []
    every = sorted(known, key=lambda name: known[name]["order"])
    for name in every if wanted is None else names("attributes", wanted):
        if (attribute := attributes.find(txn, name)) is None:
            raise bad_option(f"there is no attribute {name}", suggest(name, known))
        found.append(attribute)
    return found


def _entities(txn: Txn, wanted: Any) -> tuple[Result, set[str]]:
    """A row for each entity with any of some attributes, and those that are shown as lists."""
    source, codec, facts = DATOMS.open(txn, None), ValueCodec(txn.kv), {}
    for attribute in _attributes(txn, wanted):
        e, v = concatenate(list(source.chunks(AEV, (attribute.word,), None, (E, V), _CHUNK)), 2)
        if len(e) or wanted is not None:
            facts[attribute] = e, v
    entities = distinct(np.concatenate([EMPTY, *(e for e, _ in facts.values())]))
    order = np.argsort(codec.sort_keys(entities))
    columns, several = [_decoded(codec, entities[order])], set()
    for attribute, (e, v) in facts.items():
        rows = entities.searchsorted(e)
        if len(e) and ((attribute.declaration or {}).get("many") or not firsts([e]).all()):
            several.add(attribute.name)
            columns.append(Coded(_lists(codec, rows, v, len(entities))[order]))
        else:
            words = np.full(len(entities), NULL)
            words[rows] = v
            columns.append(_decoded(codec, words[order]))
    return Result._of_columns([ID, *(attribute.name for attribute in facts)], columns), several


def _lists(codec: ValueCodec, rows: Words, words: Words, size: int) -> Any:
    rows, words = take([rows, words], sort_order([rows, codec.sort_keys(words)]))
    values, ends = plain_column(codec, words), rows.searchsorted(np.arange(size + 1)).tolist()
    return objects([values[start:stop] or None for start, stop in pairwise(ends)])


def _decoded(codec: ValueCodec, words: Words) -> Coded:
    native = to_native(words)
    return Coded(objects(plain_column(codec, words)) if native is None else native)


@contextmanager
def _opened(target: Any) -> Iterator[IO[bytes]]:
    if not isinstance(target, str | os.PathLike):
        yield target
        return
    try:
        if os.path.exists(target) and not os.path.isfile(target):  # a pipe or a device
            opened: AbstractContextManager[IO[bytes]] = open(target, "wb")  # noqa: SIM115
        else:
            opened = _replacing(os.path.realpath(target))
        with opened as file, compressing(file, os.fsdecode(target)) as stream:
            yield stream
    except BrokenPipeError:
        raise
    except (OSError, UnicodeError) as cause:
        reason = getattr(cause, "strerror", None) or cause
        raise DataError(f"cannot write {target}: {reason}", code="file") from None


@contextmanager
def _replacing(path: str) -> Iterator[IO[bytes]]:
    if os.path.exists(path):
        with open(path, "r+b") as old:  # A file that is read-only is not to be replaced either.
            if b"\xde\xc0\xef\xbe" in old.read(32):  # LMDB's magic number
                raise DataError(f"{path} is a database, so no export replaces it", code="exists")
    temporary = f"{path}-new{os.urandom(4).hex()}"
    try:
        with open(temporary, "xb") as file:
            with suppress(OSError):
                os.chmod(temporary, os.stat(path).st_mode)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, path)
    finally:
        with suppress(OSError):
            os.unlink(temporary)


@contextmanager
def _as_text(file: Any) -> Iterator[Any]:
    if isinstance(file, io.TextIOBase) or hasattr(file, "encoding"):
        yield file
        return
    stream = io.TextIOWrapper(file, "utf-8", newline="")
    try:
        yield stream
    finally:
        stream.detach()
