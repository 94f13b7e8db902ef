"""Cases whose answers were recorded from CozoDB 0.7.6, and what it means to agree with one.

Each file in `cases/` is a list of cases, and each case runs its `steps` on a fresh database. A step
has a `script`, perhaps `params`, and either `headers` and `rows`, or `error`, or `ok`. `unordered`
ignores the order of rows, and `tolerance` is relative. {"$bytes": base64} and {"$float": "nan"}
stand for what JSON lacks.
"""

import base64
import json
import math
from pathlib import Path

CASES = Path(__file__).parent / "cases"


def load(area):
    return json.loads((CASES / f"{area}.json").read_text("utf-8"), object_hook=_decoded)


def _decoded(record):
    if record.keys() == {"$bytes"}:
        return base64.b64decode(record["$bytes"])
    return float(record["$float"]) if record.keys() == {"$float"} else record


def same(want, got, tolerance=None):
    """Equality that tells 1, 1.0 and True apart, and without a tolerance 0.0 and -0.0."""
    if type(want) is not type(got):
        return False
    if isinstance(want, list):
        return len(want) == len(got) and all(same(w, g, tolerance) for w, g in zip(want, got))
    if isinstance(want, dict):
        return want.keys() == got.keys() and all(same(want[k], got[k], tolerance) for k in want)
    if not isinstance(want, float):
        return want == got
    if math.isnan(want):
        return math.isnan(got)
    if tolerance is None and want == got == 0:
        return math.copysign(1, want) == math.copysign(1, got)
    return math.isclose(want, got, rel_tol=1e-9 if tolerance is None else tolerance)


def same_in_any_order(want, got, tolerance=None):
    left = list(got)
    for row in want:
        matches = [i for i, other in enumerate(left) if same(row, other, tolerance)]
        if not matches:
            return False
        del left[matches[0]]
    return not left
