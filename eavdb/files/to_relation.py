"""Imports rows into a stored relation, which is made if need be. No trigger runs."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from cozoscript.filling import default_words
from eav.errors import DataError, suggest
from eav.relations import catalog, definitions
from eav.relations.bulk import change_in_order, sort_by_key
from eav.relations.coercion import Coercion
from eav.relations.column_types import ColumnType
from eav.relations.relation import Column, Relation
from eav.store.external_sort import ExternalSort
from eav.store.runs import MAX_KEY_WIDTH
from eav.store.spill import SpillFile
from eav.store.transaction import Txn
from eav.values.columns import Columns
from eav.values.words import NULL, Words
from eavdb.files import keys
from eavdb.files.column_values import infer_column
from eavdb.files.inference import Inference, TypedColumn, TypeRequest
from eavdb.files.interning import interned
from eavdb.files.joined_texts import JoinedTexts
from eavdb.files.names import Heading, Headings
from eavdb.files.options import ImportOptions, bad_option
from eavdb.files.report import ImportReport, counted
from eavdb.files.spool import Cells, Progress, Spool
from lang.query.evaluator import Evaluator
from lang.search.upkeep import follow

_NAME = re.compile(r"[^\W\d_][\w.]*")
_KINDS = {name.lower(): name for name in ("Int", "Float", "String", "Bool", "Uuid", "Bytes")}
_KINDS |= {"json": "Json", "validity": "Validity", "vector": "Vec"}
_KINDS |= {"decimal": "Decimal", "duration": "Duration"}
_TYPES = {kind: name for name, kind in _KINDS.items()}
_TYPES |= {"Date": "date", "DateTime": "datetime"}
_TYPES |= dict.fromkeys(["List", "Tuple", "F32", "F64"], "list")


def write(
    txn: Txn, evaluator: Evaluator, spool: Spool, options: ImportOptions, progress: Progress
) -> ImportReport:
    name = str(options.relation)
    if not _NAME.fullmatch(name):
        hint = "use letters, digits and underscores, and start with a letter"
        raise bad_option(f"{name} cannot be the name of a stored relation", hint)
    old = catalog.find(txn, name)
    headings = Headings(spool, options, old.column_names if old else ())
    report = ImportReport(spool.name, len(spool), spool.notes)
    if not headings.columns:
        return report._conclude(0, f"nothing new in {name}")
    key = [headings.find(column, "key") for column in options.key]
    if old is not None:
        _check_fit(spool, old, headings, key)
    typed = _typed(Inference(spool, options), headings, key, old, progress)
    relation = old or _create(txn, spool, name, typed, key)
    by_name = {heading.name: heading for heading in typed}
    before = relation.run.count(txn.kv)
    key_names = relation.column_names[: relation.key_width]
    with SpillFile() as file:
        sort = sort_by_key(file, relation)
        columns = [
            _words(txn, evaluator, spool, name, column, by_name.get(column.name), typed)
            for column in relation.columns
        ]
        for batch, (rows, *words) in enumerate(zip(spool.batches, *columns)):
            progress("Writing", batch / len(spool.batches))
            sort.add([*words, np.arange(rows.start, rows.stop)])
        change_in_order(txn, relation, _distinct(txn, spool, relation, sort), False, follow)
    has_values = relation.key_width < len(relation.columns)
    for heading, each in typed.items():
        report._describe(heading, each, *["key"] * (has_values and heading.name in key_names))
    new = relation.run.count(txn.kv) - before
    if not has_values and new < len(spool) and old is None:
        _require_no_collision(spool, typed)
    rest = f", {len(spool) - new:,} {'updated' if has_values else 'repeated'}"
    return report._conclude(new, f"{counted(new, 'new row')} in {name}" + rest * (new < len(spool)))


def _words(
    txn: Txn,
    evaluator: Evaluator,
    spool: Spool,
    name: str,
    column: Column,
    heading: Heading | None,
    typed: dict[Heading, TypedColumn],
) -> Iterator[Words]:
    """The words of a column of the relation, for each batch."""
    if heading is None:
        for rows in spool.batches:
            yield default_words(evaluator, Coercion(txn, name, lasting=True), column, len(rows))
        return
    fits = typed[heading].type == "string" and column.type.kind in ("String", "Any")
    given = interned(txn, spool, typed[heading].column) if fits else typed[heading].column
    for batch, rows in enumerate(spool.batches):
        cells, words = given.load(batch), np.full(len(rows), NULL)
        if not column.type.nullable:
            keys.require_filled(spool, heading, cells.rows, rows)
        coercion = Coercion(txn, name, lasting=True)
        words[cells.rows - rows.start] = (
            cells.values if fits else _coerced(spool, coercion, column, cells)
        )
        yield words


def _distinct(txn: Txn, spool: Spool, relation: Relation, sort: ExternalSort) -> Iterator[Columns]:
    """The chunks without the numbers of their rows. Only rows that are all key may repeat."""
    names = ", ".join(relation.column_names[: relation.key_width])
    for *columns, rows in sort.chunks():
        if 0 < relation.key_width < len(columns):
            keys.require_distinct(txn, spool, names, columns[: relation.key_width], rows)
        yield columns


def _require_no_collision(spool: Spool, typed: dict[Heading, TypedColumn]) -> None:
    """Equal rows are stored once, so no conversion may make rows equal."""
    for heading, each in typed.items():
        if each.collision:
            raise DataError(
                f"rows of {spool.name} may merge: in {heading.name}, {each.collision}",
                hint=f"set `types={{'{heading.name}': 'string'}}`, or name a `key`",
                code="ambiguous",
            )


def _check_fit(spool: Spool, relation: Relation, headings: Headings, key: list[Heading]) -> None:
    relation.require("protected", "change")
    names, given = relation.column_names, [heading.name for heading in headings.columns]
    if key and {heading.name for heading in key} != set(names[: relation.key_width]):
        raise bad_option(f"the key of {relation.name} is {', '.join(names[: relation.key_width])}")
    for name in given:
        if name not in names:
            hint = suggest(name, names) or f"its columns are {', '.join(names)}"
            hint += "; see `rename` and `columns`"
            raise DataError(f"{relation.name} has no column {name}", hint=hint, code="column")
    for column in relation.columns:
        if column.name not in given and column.default is None:
            message = f"{spool.name} lacks the column {column.name} of {relation.name}"
            raise DataError(message, hint="only one with a default may be left out", code="column")


def _typed(
    inference: Inference,
    headings: Headings,
    key: list[Heading],
    relation: Relation | None,
    progress: Progress,
) -> dict[Heading, TypedColumn]:
    pending = {}
    for done, heading in enumerate(headings.columns):
        progress("Choosing types", done / len(headings.columns))
        kind = relation.columns[relation.position(heading.name)].type.kind if relation else ""
        type = "list" if heading.several else heading.type or _TYPES.get(kind)
        pending[heading] = infer_column(
            inference, heading, TypeRequest(type, (), heading in key, False)
        )
    return {heading: finish() for heading, finish in pending.items()}


def _create(
    txn: Txn, spool: Spool, name: str, typed: dict[Heading, TypedColumn], key: list[Heading]
) -> Relation:
    """Without a key, all columns are one. Any column but a named key may be null."""
    if not key and len(typed) > MAX_KEY_WIDTH:
        raise bad_option(f"{spool.name} has {len(typed)} columns, so its relation needs a `key`")
    columns = [
        Column(heading.name, _column_type(typed[heading].type, nullable=heading not in key))
        for heading in dict.fromkeys([*key, *typed])
    ]
    return definitions.create(txn, name, columns, len(dict.fromkeys(key)) or len(columns))


def _column_type(type: str, nullable: bool) -> ColumnType:
    return ColumnType(_KINDS.get(type, "Any"), nullable and type != "validity")


def _coerced(spool: Spool, coercion: Coercion, column: Column, cells: Cells) -> Words:
    try:
        is_text = isinstance(cells.values, JoinedTexts)
        return coercion.values(column, cells.values.tolist() if is_text else cells.values)
    except DataError:
        for row, value in zip(cells.rows, cells.values):
            try:
                coercion.values(column, [value])
            except DataError as error:
                error.message = f"{spool.where(row)} does not fit {error.message}"
                raise error from None
        raise
