"""A seek by a range keeps every row that the filter would."""

import math
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from itertools import product

import pytest

from eav.errors import EvaluationError
from eav.store.codec import Interner
from eav.store.overlay import Overlay
from eav.store.transaction import Txn
from lang.builtins.functions import FUNCTIONS
from lang.engine.context import Context
from lang.engine.ranges import spans_for
from lang.ir import Const
from lang.limits.cancellation import CancellationToken
from lang.plan.scope import Bound, Settings

EDGES = [0, 1, 7, 2**51, 2**52 - 3, 2**52 - 2, 2**53, 2**53 + 1, 2**63 - 1]
NUMBERS = [sign * kind(n) for n in EDGES for kind in (int, float) for sign in (1, -1)]
NUMBERS += [0.5, -0.5, 5e-324, 1.7976931348623157e308, math.inf, -math.inf, math.nan]
LONG = "x" * 300
OTHERS = [None, False, True, "", "a", "ab", "b", LONG, LONG + "a", LONG + "b", b"", b"\xff"]
OTHERS += [b"\xff" * 300, [], [1], [1, 2], date(2026, 1, 1), date(2026, 1, 2)]
NUMBERS += map(
    Decimal, ["0.00", "0.5", "0.50", "7", "-7.000000000000000000001", "1E+400", "-1E-400"]
)
NUMBERS += [-5e-324, -1e-300, -1e-200]
OTHERS += [datetime(2026, 1, day, tzinfo=zone) for day in (1, 2) for zone in (None, UTC)]
OTHERS += [timedelta.min, timedelta(-1), timedelta(), timedelta(1), timedelta.max]


def admits(function, value, limit):
    try:
        return FUNCTIONS[function].call(value, limit)
    except EvaluationError:
        return False


@pytest.mark.parametrize("function", ["lt", "le", "gt", "ge", "starts_with"])
def test_spans_hold_all_that_a_filter_admits_and_little_else(function):
    txn, values = Txn(Overlay(), writable=True), NUMBERS + OTHERS
    words = Interner(txn.kv).words(values).tolist()
    context = Context(txn, FUNCTIONS, {}, Settings(), CancellationToken())
    spans = [spans_for([Bound(function, Const(limit))], context, 100) for limit in values]
    wanted = kept = 0
    for (limit, found), (value, word) in product(zip(values, spans), zip(values, words)):
        if found is not None:
            inside = ((found.lows <= word) & (word <= found.highs)).any()
            assert inside or not admits(function, value, limit), (value, limit)
            wanted += admits(function, value, limit)
            kept += inside
    assert 0 < kept < 1.5 * wanted


@pytest.mark.parametrize("compare", ["<", "<=", ">", ">="])
def test_a_few_rows_compare_as_each_alone_does(db, compare):
    zoned = [datetime(2026, 1, day, tzinfo=zone) for day in (1, 2) for zone in (None, UTC)]
    for values in (zoned, ["", "a", "é", "\U0001f600", "\ud800"], [1, 2, 2.0], [0.0, 0.5]):
        rows = [[value, n] for value in values for n in (1, 2, 3)]
        for test, limit in product([f"v {compare} $x", f"[v, n] {compare} [$x, 2]"], values):
            text = f"r[v, n] <- $rows; ?[v, n] := r[v, n], {test}"
            alone = [db.run(text, {"rows": [row], "x": limit}).rows for row in rows]
            together = db.run(text, {"rows": rows, "x": limit}).rows
            assert sorted(map(repr, together)) == sorted(repr(r[0]) for r in alone if r)
