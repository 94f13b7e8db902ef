"""What in the database an answer depends on."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any, TypeAlias

import numpy as np

from eav.datoms import attributes
from eav.datoms.entities import entity_word, is_lookup_ref
from eav.datoms.layout import A
from eav.datoms.source import DATOMS
from eav.datoms.stretches import STRETCHES
from eav.errors import QueryError
from eav.relations.relation import IndexView, Relation
from eav.store import dictionary
from eav.store.codec import ValueCodec
from eav.store.transaction import Txn
from eav.values.order import VALIDITY, decode, encode
from eav.values.types import Validity
from eav.values.words import HIGHEST, Row
from lang.engine.context import Context
from lang.engine.failures import FAILURES
from lang.engine.internal import INTERNAL
from lang.ir import Aggregation, Apply, Call, Expr, Program, Rule, Scan, Stored, Var
from lang.ir.walk import expressions, head_terms, leaves, names, nodes
from lang.live.feed import FeedStep, SourceKey, stored_key
from lang.plan.names import find_function
from lang.query.evaluator import Evaluator
from lang.query.lookup_refs import LOOKUP, is_pair
from lang.query.python_functions import PARAMETER_FUNCTIONS
from lang.search.names import CONTENTS, SEARCH, indexed_attributes

_READ_NOTHING = {*INTERNAL, *FAILURES, *PARAMETER_FUNCTIONS}  # although they are given the context
UNFOLLOWED = stored_key("")

_Pattern: TypeAlias = tuple[tuple[int, int], ...]  # the word that a row must have in some columns


class ReadSet:
    """Parts of the database: the datoms of some attributes or of all, and stored relations.

    The datoms of the attributes in `history`, or with `all_history` of any, are read at other
    times. With `anything`, no change can be ruled out. With `clock`, a relation is read as of now.
    """

    def __init__(self) -> None:
        self.attributes: dict[int, Any] = {}  # their names, by word
        self.relations: set[str] = set()
        self.history: set[int] = set()
        self.all_datoms = self.all_history = self.anything = self.clock = False
        # By source and then by columns, the words there of the rows that matter.
        self._patterns: dict[SourceKey, dict[tuple[int, ...], set[Row]]] = {}

    @classmethod
    def union(cls, parts: Iterable[ReadSet]) -> ReadSet:
        whole = cls()
        for part in parts:
            whole.attributes |= part.attributes
            whole.relations |= part.relations
            whole.history |= part.history
            for source, patterns in part._patterns.items():
                for columns, rows in patterns.items():
                    whole._patterns.setdefault(source, {}).setdefault(columns, set()).update(rows)
            for flag in ("all_datoms", "all_history", "anything", "clock"):
                setattr(whole, flag, getattr(whole, flag) or getattr(part, flag))
        return whole

    @property
    def any_attribute(self) -> bool:
        return self.all_datoms or self.all_history or self.anything

    def describe(self) -> str:
        if self.anything:
            return "anything"
        datoms = ["datoms"] if self.any_attribute else self.attributes.values()
        return ", ".join(sorted({*map(str, datoms), *self.relations}))

    def add_attribute(self, name: Any, context: Context, pattern: _Pattern = ()) -> None:
        self.attributes[word := context.codec.word(name)] = name
        self._add_pattern(word, pattern)

    def add_relation(self, name: str, pattern: _Pattern = ()) -> None:
        self.relations.add(name)
        self._add_pattern(stored_key(name), pattern)

    def _add_pattern(self, source: SourceKey, pattern: _Pattern) -> None:
        columns, words = zip(*pattern) if pattern else ((), ())
        self._patterns.setdefault(source, {}).setdefault(columns, set()).add(words)

    def add_scan(self, scan: Scan, context: Context) -> None:
        relation = scan.relation
        if isinstance(relation, Relation | IndexView):
            is_whole = isinstance(relation, Relation) and scan.at is None
            pattern = constants_of(scan, context) if is_whole else ()
            self.add_relation(relation.name.partition(":")[0], pattern)
            self.clock |= scan.at is not None and context.time_of(scan.at, scan) == context.txn.now
        elif relation not in (DATOMS, STRETCHES) or isinstance(scan.args[A], Var):
            self.all_datoms = True
            self.all_history |= not is_followed(scan)
        elif is_followed(scan):
            self.add_attribute(context.constant(scan.args[A]), context, constants_of(scan, context))
        else:
            self.add_attribute(context.constant(scan.args[A]), context)
            self.history.add(context.word(scan.args[A]))

    def add_call(self, call: Call, context: Context) -> None:
        """Takes in what a function reads. For constant lookup refs, see `LookupRefs`."""
        if call.function in (SEARCH, CONTENTS):
            index = str(context.constant(call.args[0]))
            owner, name = index.split(":")[:2]
            self.add_relation(owner)
            if owner == DATOMS.name:
                self.add_attribute(indexed_attributes(context.txn)[f"{owner}:{name}"], context)
        elif call.function == LOOKUP:
            self.all_datoms |= bool(names([call]))
        elif call.function not in _READ_NOTHING:
            function = find_function(context.functions, call.function)
            self.anything |= function is not None and function.contextual

    def are_touched(self, step: FeedStep, is_due: bool) -> bool:
        """`is_due` says that a row of a relation may have come due or expired."""
        if self.anything or (is_due and self.clock) or (self.all_datoms and step.deltas_of_datoms):
            return True
        if step.written and (self.all_history or not self.history.isdisjoint(step.written)):
            return True
        if step.has_gaps and self.are_unknown(step):
            return True
        for source, patterns in self._patterns.items():
            if source in step.deltas:
                for columns, wanted in patterns.items():
                    if not columns or not wanted.isdisjoint(step.words(source, columns)):
                        return True
        return False

    def are_unknown(self, step: FeedStep) -> bool:
        """Whether one of its relations may have changed in a way that the feed does not tell."""
        return any(map(step.lacks, self.relations))


def source_of(atom: Apply | Scan, context: Context) -> SourceKey:
    """The key of the delta that an atom follows, which may be one that never has any."""
    if isinstance(atom, Apply):
        return atom.name
    if not is_followed(atom):
        return UNFOLLOWED
    return context.word(atom.args[A]) if has_attribute(atom) else stored_key(atom.relation.name)


def has_attribute(atom: Apply | Scan) -> bool:
    """Whether an atom reads the datoms of one attribute."""
    return isinstance(atom, Scan) and atom.relation is DATOMS and not isinstance(atom.args[A], Var)


def constants_of(atom: Apply | Scan, context: Context) -> _Pattern:
    """The words that an atom asks for among the rows of its source."""
    return tuple(
        (column, context.word(arg))
        for column, arg in enumerate(atom.args)
        if not isinstance(arg, Var) and not (column == A and has_attribute(atom))
    )


def is_followed(scan: Scan) -> bool:
    """Whether the feed tells which rows a scan gains and loses."""
    is_plain = scan.relation is DATOMS or isinstance(scan.relation, Relation | IndexView)
    return is_plain and scan.at is None


def scans_in(rules: Iterable[Rule]) -> list[Scan]:
    return [atom for rule in rules for atom, _ in leaves(rule.body) if isinstance(atom, Scan)]


def calls_in(rules: Iterable[Rule], others: Iterable[Expr | None] = ()) -> list[Call]:
    """Every call of a function in some rules and some other expressions."""
    found = list(others)
    for rule in rules:
        found += head_terms(rule)
        found += [option for t in rule.head if isinstance(t, Aggregation) for option in t.options]
        for atom, _ in leaves(rule.body):
            found += expressions(atom)
            found += [atom.at] if isinstance(atom, Scan | Stored) else []
    return [node for expr in found if expr for node in nodes(expr) if isinstance(node, Call)]


def calls_in_program(program: Program, rules: bool = True) -> list[Call]:
    others = [program.limit, program.offset, *(facts.rows for facts in program.facts)]
    for call in program.fixed:
        others += call.options.values()
        others += [arg for atom in call.inputs for arg in atom.args]
        others += [atom.at for atom in call.inputs if isinstance(atom, Stored)]
    return calls_in(program.rules if rules else (), others)


def refuse_volatile(program: Program, evaluator: Evaluator) -> None:
    """Raises if a linked program can answer differently with no change to the database."""
    found = [
        (call.function, call.span)
        for call in calls_in_program(program)
        if (function := find_function(evaluator.functions, call.function)) and function.volatile
    ]
    terms = [term for rule in program.rules for term in rule.head if isinstance(term, Aggregation)]
    found += [(t.function, t.span) for t in terms if t.function.replace("-", "_") == "choice_rand"]
    for name, span in found:
        message = f"a live query cannot use `{name}`, whose value changes without any write"
        hint = "give the value as a parameter"
        if name.startswith("now"):
            hint += "; facts that are written with `at` or `until` come and go by themselves"
        raise QueryError(message, span, hint=hint, code="volatile")


class LookupRefs:
    """The lookup refs among some values, and the entities that they find.

    `names` has the first item of every pair, since a declaration could make that a lookup ref.
    """

    def __init__(self, values: Iterable[Any], program: Program, context: Context) -> None:
        constants = [
            context.constant(call.args[0])
            for call in calls_in_program(program)
            if call.function == LOOKUP and not names([call])
        ]
        pairs = list(_pairs([*values, *constants]))
        self.names = {attributes.name_of(pair[0]).removeprefix(":") for pair in pairs}
        self._refs = [pair for pair in pairs if is_lookup_ref(context.txn, pair)]
        self.reads = ReadSet()
        for name in self.names if self._refs else ():
            self.reads.add_attribute(name, context)
        self._entities = self._find(context.txn)

    def _find(self, txn: Txn) -> list[int | None]:
        codec = ValueCodec(txn.kv)
        return [entity_word(txn, codec, ref) for ref in self._refs]

    def have_moved(self, txn: Txn, step: FeedStep) -> bool:
        if not self._refs or not self.reads.are_touched(step, False):
            return False
        return self._find(txn) != self._entities


def _pairs(values: list[Any]) -> Iterator[Any]:
    while values:
        value = values.pop()
        if isinstance(value, np.ndarray) and value.dtype.kind in "OU":
            value = value.tolist()
        if isinstance(value, list | tuple | set | frozenset):
            values += value
            if is_pair(value):
                yield value


def next_validity(txn: Txn) -> int:
    """The first time after now that any stored validity has. Later ones sort first."""
    later = dictionary.ids_between(txn.kv, bytes([VALIDITY]), encode(Validity(txn.now + 1, False)))
    found = [decode(dictionary.read(txn.kv, word)) for word in later]
    return min((validity.time for validity in found if validity.time > txn.now), default=HIGHEST)
