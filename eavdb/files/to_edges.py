"""Imports each row as one fact, which links two entities."""

from __future__ import annotations

import numpy as np

from eav.datoms import attributes
from eav.datoms.attributes import ID
from eav.datoms.layout import ASSERT, REPLACE, read_horizon
from eav.errors import DataError
from eav.values.columns import Columns, concatenate
from eav.values.words import Words
from eavdb.files import keys
from eavdb.files.column_values import infer_column, stored_types
from eavdb.files.fact_writer import FactWriter
from eavdb.files.inference import Inference, TypedColumn, TypeRequest
from eavdb.files.interning import interned
from eavdb.files.names import Heading, Headings
from eavdb.files.options import ImportOptions, bad_option
from eavdb.files.report import ImportReport, counted
from eavdb.files.spool import Progress, Spool
from eavdb.files.to_entities import NODE_KEY, entity_lookup

_ENDS = (("~from", "~to"), ("from", "to"), ("source", "target"), ("src", "dst"))


def write(
    facts: FactWriter, spool: Spool, options: ImportOptions, progress: Progress
) -> ImportReport:
    txn, report = facts.txn, ImportReport(spool.name, len(spool), spool.notes)
    if not len(spool):
        return report._conclude(0, "0 new edges")
    headings = Headings(spool, options._replace(prefix=""), ())
    ends, label = _ends(spool, headings, options), _label(headings, options)
    key = options.key[0] if options.key else NODE_KEY if headings.marked("~from") else ID
    found = entity_lookup(facts, key, "import the nodes first")
    model = attributes.find(txn, key if found else options.prefix + str(options.edges))
    typed = _typed_ends(Inference(spool, options), ends, stored_types(txn, model))
    if found is None and not options.key and typed[0].type != "string":
        _require_no_numbered_entities(facts, spool, options)
    columns = [
        found.resolving(spool, end, each.column) if found else interned(txn, spool, each.column)
        for end, each in zip(ends, typed)
    ]
    single: dict[str, list[Columns]] = {}  # rows and sources, for one-valued attributes
    names: dict[str, None] = {}
    for batch, expected in enumerate(spool.batches):
        progress("Writing", batch / len(spool.batches))
        words = []
        for heading, column in zip(ends, columns):
            cells = column.load(batch)
            keys.require_filled(spool, heading, cells.rows, expected)
            words.append(cells.values)
            if found is None:
                keys.require_entities(txn, spool, cells.rows, cells.values)
        for name, at in _by_name(spool, label, batch, options).items():
            if name not in names:
                old, names[name] = attributes.find(txn, name), None
                facts.declare(name, ref=True, many=not (old and old.one))
            one = attributes.ensure(txn, name).one
            facts.put(words[0][at], name, words[1][at], REPLACE if one else ASSERT)
            if one:
                single.setdefault(name, []).append([expected.start + at, words[0][at]])
    for name, parts in single.items():
        _require_one_each(spool, name, *concatenate(parts, 2))
    facts.flush()
    by = "is the entity" if found is None else f"refers by {key}"
    for heading, each, end in zip(ends, typed, ("start", "end")):
        report._describe(heading, each, f"the {end}, which {by}")
    if rest := [column.name for column in headings.columns if column not in (*ends, label)]:
        report.notes.append(
            f"Left out {', '.join(rest)}. Without `edges`, each row is an entity with them all."
        )
    outcome = f"{counted(facts.added, 'new edge')}, as {', '.join(names)}"
    return report._conclude(facts.added, outcome)


def _ends(spool: Spool, headings: Headings, options: ImportOptions) -> list[Heading]:
    for pair in () if options.columns else _ENDS:
        if len(ends := list(filter(None, map(headings.get, pair)))) == 2:
            return ends
    if len(headings.columns) < 2:
        hint = "if spaces separate the ends, use `delimiter=' '`"
        raise bad_option(f"edges need two columns, and {spool.name} has one", hint)
    return headings.columns[:2]


def _label(headings: Headings, options: ImportOptions) -> Heading | None:
    if options.edges is not True:
        return None
    if (label := headings.get("~label") or headings.get("label")) is None:
        hint = "name their attribute, as in `edges='follows'`"
        raise bad_option("these edges have no column label to name them", hint)
    return label


def _typed_ends(inference: Inference, ends: list[Heading], stored: set[str]) -> list[TypedColumn]:
    """Both ends have one type, or else 7 on the left would not be "7" on the right."""
    typed = [
        infer_column(inference, end, TypeRequest(end.type, stored, True, False))() for end in ends
    ]
    if stored or typed[0].type == typed[1].type:
        return typed
    return [
        infer_column(inference, end, TypeRequest(end.type or "string", (), True, False))()
        for end in ends
    ]


def _require_no_numbered_entities(facts: FactWriter, spool: Spool, options: ImportOptions) -> None:
    """Integers in a file of edges are seldom those that the database gave to its entities."""
    has_such_edges = attributes.find(facts.txn, options.prefix + str(options.edges)) is not None
    has_keys = any(attribute.unique for attribute in attributes.declared(facts.txn))
    if read_horizon(facts.txn.kv).entity and (has_keys or not has_such_edges):
        raise DataError(
            f"the numbers in {spool.name} may be entities, or the values of some attribute",
            hint="name that attribute, as in `key='id'`, or else use `key='db/id'`",
            code="ambiguous",
        )


def _by_name(
    spool: Spool, label: Heading | None, batch: int, options: ImportOptions
) -> dict[str, Words]:
    """For each attribute, the positions in a batch of its edges."""
    rows = spool.batches[batch]
    if label is None:
        return {options.prefix + str(options.edges): np.arange(len(rows))}
    cells = spool.column(label.position).load(batch)
    keys.require_filled(spool, label, cells.rows, rows)
    positions: dict[str, list[int]] = {}
    for position, name in enumerate(map(str, cells.values)):
        positions.setdefault(name, []).append(position)
    return {options.prefix + name: np.array(at) for name, at in positions.items()}


def _require_one_each(spool: Spool, name: str, rows: Words, starts: Words) -> None:
    if repeat := keys.first_repeat([starts]):
        earlier, later = rows[list(repeat)]
        raise DataError(
            f"{spool.where(later)} starts where {spool.place(earlier)} does, but {name} is "
            "declared to hold one value",
            code="cardinality",
        )
