"""HNSW graphs, which `usearch` builds and searches, and their bytes as the rows of a run."""

from __future__ import annotations

from threading import Lock

import numpy as np

from eav.errors import require
from eav.relations.search_index import GRAPH_WORDS
from eav.values.columns import Columns
from eav.values.words import Array, Words
from lang.search.space import Space

# Narrower beams save little time, and cost much recall.
LEAST_BEAM = 64
_METRICS = {"L2": "l2sq", "Cosine": "cos", "IP": "ip"}
_BUILDERS = 0  # as many threads as there are cores


class Graph:
    """Its nodes are named by the words of their vectors. Only one not yet saved is added to."""

    def __init__(self, space: Space, links: int, beam: int) -> None:
        self._index = require("usearch.index", "search").Index(
            ndim=space.dim,
            metric=_METRICS[space.distance],
            dtype=space.dtype.lower(),
            connectivity=links,
            expansion_add=max(beam, LEAST_BEAM),
            expansion_search=LEAST_BEAM,
        )
        self._searching = Lock()

    @property
    def nbytes(self) -> int:
        return int(self._index.serialized_length)

    def add(self, words: Words, vectors: Array) -> None:
        """Leaves out what it has, and what has no distance to anything."""
        keys = words.view(np.uint64)
        new = np.isfinite(vectors).all(axis=1) & ~np.atleast_1d(self._index.contains(keys))
        if new.any():
            self._index.add(keys[new], vectors[new], threads=_BUILDERS)

    def nearest(self, query: Array, beam: int) -> tuple[Words, Array]:
        """The words of about the nearest vectors, and their rough distances."""
        with self._searching:
            found = self._index.search(query, beam, threads=1)
        return found.keys.view(np.int64), found.distances

    def saved(self) -> Columns:
        """Rows of GRAPH_WORDS words: the number of bytes, the bytes, and then zeros."""
        data = np.frombuffer(self._index.save(), np.uint8)
        words = np.zeros((len(data) // (8 * GRAPH_WORDS) + 2) * GRAPH_WORDS, np.int64)
        words[0] = len(data)
        words[1:].view(np.uint8)[: len(data)] = data
        return list(words.reshape(-1, GRAPH_WORDS).T)

    def load(self, columns: Columns) -> Graph:
        words = np.stack(columns, axis=1).ravel()
        self._index.load(words[1:].view(np.uint8)[: words[0]].data)
        return self
