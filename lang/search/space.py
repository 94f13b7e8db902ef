"""Vectors of one length and precision, and the exact distances between them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from eav.relations.column_types import VECTOR_DTYPES
from eav.store import dictionary
from eav.store.kv import KeyValue
from eav.values.words import Array, Words

_HEADER = 6  # bytes of an encoded vector before its numbers


class Space(NamedTuple):
    """A `dtype` is "F32" or "F64"; a `distance` is "L2", "Cosine" or "IP"."""

    dim: int
    dtype: str
    distance: str

    def read(self, kv: KeyValue, words: Words) -> Array:
        """Stored vectors, as the rows of a matrix. This is `order.decode` for many at once."""
        size = np.dtype(VECTOR_DTYPES[self.dtype]).itemsize
        data = b"".join([item[_HEADER:] for item in dictionary.read_many(kv, words.tolist())])
        bits = np.frombuffer(data, f">i{size}").astype(f"i{size}")
        bits ^= ~(bits >> (8 * size - 1)) | np.iinfo(bits.dtype).min
        return bits.view(f"f{size}").reshape(-1, self.dim)

    @np.errstate(all="ignore")
    def distances(self, vectors: Array, query: Array) -> Array:
        """What `l2_dist`, `cos_dist` or `ip_dist` gives for each row."""
        if self.distance == "L2":
            differences = vectors - query
            return _dots(differences, differences)
        dots = _dots(vectors, query)
        if self.distance == "Cosine":
            dots /= np.sqrt(_dots(vectors, vectors) * _dots(query, query))
        return 1 - dots


def _dots(some: Array, others: Array) -> Array:
    """Summed in the vectors' own precision, then widened."""
    return np.asarray(np.vecdot(some, others), np.float64)
