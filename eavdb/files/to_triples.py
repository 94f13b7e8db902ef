"""Imports each RDF triple as one fact. An IRI is an entity, as a string."""

from __future__ import annotations

import re
from collections.abc import Sequence
from urllib.parse import unquote

import numpy as np

from eav.datoms import attributes
from eav.datoms.attributes import ID
from eav.datoms.layout import ASSERT
from eav.errors import DataError, suggest
from eav.store.transaction import Txn
from eav.values.types import type_name
from eavdb.files.catalog_records import BLANK_NODES, COUNTER_RECORD, NODES_RECORD, PREDICATE_RECORD
from eavdb.files.fact_writer import FactWriter
from eavdb.files.from_rdf import LITERAL, NODE, PREDICATE, SUBJECT, Triples
from eavdb.files.interning import interned
from eavdb.files.names import identifier
from eavdb.files.options import ImportOptions, bad_option
from eavdb.files.rdf_terms import OWN, WELL_KNOWN, Predicate
from eavdb.files.report import ImportReport, counted
from eavdb.files.spool import Progress

_NODE_TYPE = "entity"


def write(
    facts: FactWriter, triples: Triples, options: ImportOptions, progress: Progress
) -> ImportReport:
    txn, spool = facts.txn, triples.spool
    names, types = _attribute_names(txn, triples, options), _object_types(triples)
    report = ImportReport(spool.name, len(spool), spool.notes, "triple")
    for name, predicate, kinds in sorted(zip(names, triples.predicates, types)):
        _declare(facts, name, predicate, kinds, report)
        remarks = [f"of the type {predicate.datatype}"] * bool(predicate.datatype)
        report._add_row(predicate.iri, name, ", ".join(sorted(kinds)), remarks)
    earlier = txn.catalog.get(COUNTER_RECORD, BLANK_NODES) or 0
    if triples.blank_nodes:
        txn.catalog.put(COUNTER_RECORD, BLANK_NODES, earlier + triples.blank_nodes)

    def node_names(nodes: Sequence[str | int]) -> list[str]:
        return [node if isinstance(node, str) else f"_:b{earlier + node}" for node in nodes]

    attribute_words = np.array([attributes.ensure(txn, name).word for name in names], np.int64)
    progress("Encoding", 0)
    columns = [spool.column(SUBJECT).mapped(node_names), spool.column(NODE).mapped(node_names)]
    columns = [interned(txn, spool, column) for column in (*columns, spool.column(LITERAL))]
    for batch, rows in enumerate(spool.batches):
        progress("Writing", batch / len(spool.batches))
        subjects, nodes, literals = (column.load(batch) for column in columns)
        codes, values = spool.column(PREDICATE).load(batch), np.empty(len(rows), np.int64)
        for objects in (nodes, literals):
            values[objects.rows - rows.start] = objects.values
        facts.put_facts(subjects.values, attribute_words[codes.values], values, ASSERT)
    facts.flush()
    return report._conclude(facts.added, counted(facts.added, "new fact"))


def _object_types(triples: Triples) -> list[set[str]]:
    """For each predicate, the types of its objects."""
    spool, types = triples.spool, [set[str]() for _ in triples.predicates]
    for batch, rows in enumerate(spool.batches):
        codes, literals = (spool.column(column).load(batch) for column in (PREDICATE, LITERAL))
        of_literals = codes.values[literals.rows - rows.start].tolist()
        examples = dict(zip(zip(of_literals, map(type, literals.values)), literals.values))
        for (code, _), value in examples.items():
            types[code].add(type_name(value))
        for code in set(codes.values[literals.empty - rows.start].tolist()):
            types[code].add(_NODE_TYPE)
    return types


def _declare(
    facts: FactWriter, name: str, predicate: Predicate, kinds: set[str], report: ImportReport
) -> None:
    """A new attribute whose objects are all nodes holds references."""
    old = attributes.find(facts.txn, name)
    if old is not None and old.one:
        raise DataError(
            f"{name} is declared to hold one value, and RDF may give it several",
            hint=f"declare it as many, or set `rename={{'{name}': 'NAME'}}`",
            code="cardinality",
        )
    facts.txn.catalog.put(PREDICATE_RECORD, name, predicate)
    if _NODE_TYPE in kinds:
        facts.txn.catalog.put(NODES_RECORD, name, True)
    if kinds == {_NODE_TYPE} and old is None:
        facts.declare(name, ref=True, many=True)
    elif kinds != {_NODE_TYPE} and old is not None and old.ref:
        facts.declare(name, override=True, ref=False, component=False)
        report.notes.append(f"{name} no longer holds references, since it now has literals too.")
    elif _NODE_TYPE in kinds and not (old and old.ref):
        report.notes.append(f"{name} has literals too, so its IRIs are strings, not references.")


def _attribute_names(txn: Txn, triples: Triples, options: ImportOptions) -> list[str]:
    """A predicate keeps the attribute of an earlier import. No two predicates share one."""
    taken = {name: Predicate(*parts) for name, parts in txn.catalog.all(PREDICATE_RECORD).items()}
    earlier = {predicate: name for name, predicate in taken.items()}
    stems = {predicate.iri: name.rpartition("@")[0] or name for name, predicate in taken.items()}
    prefixes = {iri: prefix for prefix, iri in (*WELL_KNOWN.items(), *triples.prefixes.items())}
    names, unused = {}, dict(options.rename)
    for predicate in sorted(triples.predicates):
        stem = stems.get(predicate.iri) or options.prefix + _short_name(predicate.iri, prefixes)
        tag = predicate.language or (predicate.datatype and _short_name(predicate.datatype, {}))
        suffix = f"@{tag}" * bool(tag)
        name, number = earlier.get(predicate, stem + suffix), 1
        while taken.get(name, predicate) != predicate or name == ID:
            number += 1
            name = f"{stem}_{number}{suffix}"
        for old, ending in ((name, ""), (stem, suffix), (predicate.iri, suffix)):
            if old in options.rename:
                unused.pop(old, None)
                name = options.rename[old] + ending
                break
        if taken.setdefault(name, predicate) != predicate:
            raise bad_option(f"{name} already stands for {taken[name].iri}")
        names[predicate] = name
    for old in unused:
        message = f"{triples.spool.name} has no predicate {old}, which `rename` names"
        raise bad_option(message, suggest(old, names.values()))
    return [names[predicate] for predicate in triples.predicates]


def _short_name(iri: str, prefixes: dict[str, str]) -> str:
    """`foaf/name` for foaf:name. An IRI without a prefix gives its last segment."""
    if iri.startswith(own := OWN + "attribute/"):
        return unquote(iri.removeprefix(own))
    namespaces = [each for each in prefixes if iri.startswith(each) and iri != each]
    if namespace := max(namespaces, key=len, default=None):
        name = f"{prefixes[namespace]}/{iri.removeprefix(namespace)}"
    else:
        name = re.split("[/#:]", iri.rstrip("/#:"))[-1]
    return identifier(unquote(name)).lstrip("_") or "predicate"
