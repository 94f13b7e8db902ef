"""The sizes by which joins are ordered: counted where that is cheap, and otherwise sampled."""

from __future__ import annotations

import numpy as np

from eav.store.source import Source
from eav.system import thresholds
from eav.values.columns import firsts
from eav.values.words import Row, Words
from lang.engine.context import Context
from lang.engine.ranges import spans_for
from lang.engine.table import Table
from lang.ir import Apply, Scan, Var
from lang.plan.access import Seek, choose_path
from lang.plan.scope import Bounds, Shape, matching

_WALKED = 256  # values of the dictionary, to size a range
_WIDE_RANGE = 0.3
_SAMPLES_KEPT = 4096


class Statistics:
    """`Shapes` for what is stored, and for the tables that a run has so far."""

    def __init__(self, context: Context) -> None:
        self.context = context
        self._shapes: dict[tuple[int, bool], tuple[Shape, Apply | Scan]] = {}

    def __call__(self, atom: Apply | Scan, bounds: Bounds) -> Shape:
        key = id(atom), bool(bounds)
        if key not in self._shapes:
            if isinstance(atom, Apply):
                shape = matching(atom, _table_shape(self.context.tables[atom.name], len(atom.args)))
            else:
                shape = self._stored_shape(atom, choose_path(atom, (), bounds))
            self._shapes[key] = shape, atom
        return self._shapes[key][0]

    def _stored_shape(self, scan: Scan, seek: Seek) -> Shape:
        source = self.context.source(scan)
        known = scan.relation.paths[seek.path][: seek.constants]
        prefix = tuple([self.context.word(scan.args[column]) for column in known])
        whole = source.estimate(seek.path, prefix, None)
        distinct = self._distinct(scan, source, seek, prefix, whole)
        rows = self._within_bounds(scan, source, seek, prefix, whole) if seek.bounds else whole
        return matching(scan, Shape(rows, distinct, rows), skip=known)

    def _within_bounds(
        self, scan: Scan, source: Source, seek: Seek, prefix: Row, whole: int
    ) -> int:
        """A wide range is too long to count. A sample in another order shows its share."""
        rows, paths = min(whole, stored_size(scan, seek, self.context)), scan.relation.paths
        known, column = paths[seek.path][: len(prefix)], paths[seek.path][len(prefix)]
        others = [
            i for i, path in enumerate(paths) if i != seek.path and path[: len(known)] == known
        ]
        if (
            rows > thresholds.RANGE_ROWS_COUNTED
            and others
            and (spans := spans_for(seek.bounds, self.context, _WALKED))
        ):
            words = source.sample(others[0], prefix)[column]
            inside = spans.lows.searchsorted(words, "right") > spans.highs.searchsorted(words)
            return max(
                thresholds.RANGE_ROWS_COUNTED, int(whole * inside.sum() / max(1, len(words)))
            )
        return rows

    def _distinct(
        self, scan: Scan, source: Source, seek: Seek, prefix: Row, rows: int
    ) -> tuple[float, ...]:
        if rows <= thresholds.ROWS_WITHOUT_STATISTICS:
            return (float(max(rows, 1)),) * len(scan.args)
        samples = self.context.txn.catalog.memo.setdefault("distinct", {})
        key = scan.relation.name, seek.path, prefix, rows.bit_length()
        shares: list[tuple[float, bool]] | None = samples.get(key)
        if shares is None:
            if len(samples) > _SAMPLES_KEPT:
                samples.clear()
            shares = samples[key] = _sampled(scan, source, seek, prefix)
        return tuple([min(rows, n * rows if scales else n) for n, scales in shares])


def stored_size(scan: Scan, seek: Seek, context: Context) -> int:
    """About how many rows a seek finds by its constants and bounds."""
    source, path = context.source(scan), scan.relation.paths[seek.path]
    prefix = tuple([context.word(scan.args[column]) for column in path[: seek.constants]])
    spans = spans_for(seek.bounds, context, _WALKED) if seek.bounds else None
    rows = source.estimate(seek.path, prefix, spans)
    return int(rows * _WIDE_RANGE) if seek.bounds and spans is None else rows


def _sampled(scan: Scan, source: Source, seek: Seek, prefix: Row) -> list[tuple[float, bool]]:
    """For each column, its different values: per row if that is how they scale, or else in all.

    A column that some path sorts by has its equal values together, so a sample shows their runs.
    """
    paths = scan.relation.paths
    known = paths[seek.path][: len(prefix)]
    samples = {seek.path: source.sample(seek.path, prefix)}
    shares = []
    for column, arg in enumerate(scan.args):
        sorting = [i for i, path in enumerate(paths) if path[: len(known) + 1] == (*known, column)]
        if sorting and sorting[0] not in samples and isinstance(arg, Var):
            samples[sorting[0]] = source.sample(sorting[0], prefix)
        if sorting and len(sample := samples.get(sorting[0], samples[seek.path])[column]):
            shares.append((int(firsts([sample]).sum()) / len(sample), True))
        else:
            shares.append((_different(samples[seek.path][column]), False))
    return shares


def _table_shape(table: Table, width: int) -> Shape:
    rows = table.size
    if rows <= thresholds.ROWS_WITHOUT_STATISTICS:
        return Shape(rows, (float(max(rows, 1)),) * width, rows)
    # Scattered by the golden ratio, since even strides would miss or alias with sorted columns.
    places = (np.arange(thresholds.STATISTICS_SAMPLE) * 0.6180339887 % 1 * rows).astype(np.int64)
    sample = table.columns() if rows <= 2 * thresholds.STATISTICS_SAMPLE else table.take(places)
    return Shape(rows, tuple([min(rows, _different(column)) for column in sample]), rows)


def _different(sample: Words) -> float:
    """Chao's estimate: the values seen, plus as many unseen as the rarely seen ones suggest."""
    if not len(sample):
        return 1.0
    starts = np.flatnonzero(firsts([np.sort(sample)]))
    seen = np.bincount(np.diff(starts, append=len(sample)), minlength=3)
    return float(len(starts) + seen[1] * (seen[1] - 1) / (2 * (seen[2] + 1)))
