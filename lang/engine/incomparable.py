"""Warns of a range that is empty because its limit has the wrong type.

`(?e :due ?d) (< ?d "2026-01-31")` compares dates with a string, which is an error. But a seek by
range reads only strings, so no date reaches the comparison, and the answer is just empty.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from eav.datoms import kinds
from eav.errors import EvaluationError, warn
from eav.store.runs import Spans
from eav.values.columns import Columns, to_columns
from eav.values.types import NUMBERS, type_name
from lang.builtins.functions.comparison import incomparable
from lang.engine.access import Access
from lang.engine.context import Context
from lang.ir import Scan
from lang.plan.access import MIRRORED


def warning_if_empty(
    chunks: Iterable[Columns], access: Access, context: Context
) -> Iterator[Columns]:
    """Passes on what a seek by range reads. If that is nothing, it looks for the reason."""
    is_empty = True
    for chunk in chunks:
        is_empty = is_empty and not len(chunk[0])
        yield chunk
    if is_empty:
        warn_if_incomparable(access, context)


def warn_if_incomparable(access: Access, context: Context) -> None:
    """Warns if the column that a seek bounds has values, but none of the type of a limit."""
    for bound in access.seek.bounds:
        if bound.function not in MIRRORED:
            continue
        try:
            limit = context.constant(bound.limit)
        except EvaluationError:
            continue
        comparable = kinds.OF_TYPE.get("number" if type(limit) in NUMBERS else type_name(limit))
        if comparable is None or _first_word(access, context, comparable) is not None:
            continue
        if (other := _first_word(access, context, kinds.NOT_NULL)) is not None:
            error = incomparable(context.codec.value(other), limit)
            message = f"a comparison matches nothing: {error.message}"
            warn(message, access.atom.span, hint=error.hint)
            return


def _first_word(access: Access, context: Context, wanted: int) -> int | None:
    """The first value of some kinds in the column that a seek bounds."""
    scan, seek = access.atom, access.seek
    assert isinstance(scan, Scan)
    prefix = context.words(access.prefix)
    column = scan.relation.paths[seek.path][seek.depth]
    spans = Spans(*to_columns(kinds.ranges_of(wanted), 2))
    chunks = context.source(scan).chunks(seek.path, prefix, spans, [column], 1)
    return next((int(words[0]) for [words] in chunks if len(words)), None)
