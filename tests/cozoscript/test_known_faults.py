"""Where CozoDB 0.7.6 panics, hangs, answers wrongly or contradicts its manual."""

import pytest

from tests.cozoscript.recorded import same

ANSWERS = [
    (r'?[a, b, c] := a = "x\ny", b = "x\"y", c = " x "', [["x\ny", 'x"y', " x "]]),
    ('?[a] := a = _" x # y"_', [[" x # y"]]),
    (r"?[a] := a = '\ud83d\ude00'", [["😀"]]),
    ("?[nullable] := nullable = 1, nullable > 0, trueValue = 2, trueValue > 0", [[1]]),
    ("?[orx, notes] := orx = 1, notes = 2, notes > orx", [[1, 2]]),
    ("?[a] := a = 1 and a > 0", [[1]]),
    ("?[a] := a in [1, 2, 3], a > 1 and a < 3 or a == 1", [[1], [2]]),
    ("?[x] := x in [1, 2], not x = 1", [[2]]),
    ("?[x] := x in [1, 2], not x in [1]", [[2]]),
    ("?[c] := c = b * 2, b = a + 1, a = 4", [[10]]),
    ("r[n] := n = 1; r[n] := r[m], n = m + 2; ?[n] := r[n] :limit 4", [[1], [3], [5], [7]]),
    ("?[x] := x in [5, 4] :limit 0", []),
    ("?[x] := x in [1, 2] :assert some", []),
    (
        "e[a, b] <- [[1, 2], [2, 3], [3, 1]]; s[n, or(f)] := e[n, _], f = n == 2;"
        "s[n, or(f)] := s[m, f], e[m, n]; ?[n, f] := s[n, f]",
        [[1, True], [2, True], [3, True]],
    ),
    ("?[max(x)] := x in [9007199254740992, 9007199254740993]", [[9007199254740993]]),
    ("?[variance(x)] := x in [1000000001, 1000000002, 1000000003]", [[1.0]]),
    ("?[x] := x = validity(9) < validity(2)", [[True]]),
    ("?[t] <- [['1960-01-01T00:00:00Z']] :create t {t: Validity} :returning",
     [["inserted", [-315619200000000, True]]]),
    ("{:create t {k => v: Int?}} {?[k] <- [[1]] :put t {k} :returning}", [["inserted", 1, None]]),
    ("{:create t {k => v: Int}} {?[k] <- [[1]] :ensure_not t {k}}", [["OK"]]),
    ("%return {?[x] <- [[1]]}", [[1]]),
    ("{?[x] <- [[1]]} as _a {?[x] <- [[2]]} as _b %swap _a _b %return _a {?[x] <- [[3]]}", [[2]]),
    ("%if_not {?[x] := x in []} {?[x] <- [[1]]} %end", [[1]]),
    (
        "{?[k, at] <- [[1, [3, true]], [2, [7, true]]] :create t {k, at: Validity}}"
        "{?[k] := k in [1, 2], not *t{k @ 5}}",
        [[2]],
    ),
    (
        "{?[k, a, b] <- [[1, 'x', 2]] :create t {k => a, b}} {::index create t:a {a}}"
        "{?[k, b] := *t{k, a: 'x', b}}",
        [[1, 2]],
    ),
    ("{?[k, v] <- [[1, 0], [2, 0]] :create t {k => v}} {?[k] := *t{k, v}, k >= 2}", [[2]]),
    (
        "{:create t {k}} {?[k] <- [[1]] :put t {k} :returning}"
        "{?[k] <- [[2]] :put t {k} :returning}",
        [["inserted", 2]],
    ),
    (
        "{:create t {k}} {::set_triggers t on rm {?[k] := _new[k]}} {?[k] <- [[1]] :replace t {k}}"
        "{::show_triggers t}",
        [["rm", 0, "?[k] := _new[k]"]],
    ),
    (
        "{:create t {k}} {::describe t 'text'} {::relations} as _r"
        "{?[description] := *_r{description}}",
        [["text"]],
    ),
    (
        "{?[k, v] <- [[1, 2]] :create t {k => v}} {::index create t:i {v}} {::rename t -> u}"
        "%return u:i",
        [[2, 1]],
    ),
    (
        "{:create a {x}} {:create b {x}} {?[x] <- [[1]] :put a {x} ?[x] <- [[2]] :put b {x}}"
        "{?[x, y] := *a[x], *b[y]}",
        [[1, 2]],
    ),
]  # fmt: skip

HIDDEN = (
    "{?[k, v] <- [[1, 2]] :create t {k => v}} {::index create t:i {v}} {::access_level hidden t}"
)
REFUSALS = [
    ("?[x] := ", "syntax"),
    ("{:create t {k}} {?[x] := }", "syntax"),
    ("?[x] := x = 0xffffffffffffffff", "syntax"),
    ("?[x] := x = 9223372036854775807 + 1", None),
    ("d[min(c), n] := c = 0, n = 1; d[min(c), n] := d[c, n]; ?[n] := d[_, n]", "unstratifiable"),
    (HIDDEN + "{?[k] := k = 1, not *t{k}}", "access"),
    (HIDDEN + "{?[k] := *t:i{k}}", "access"),
    (HIDDEN + "%return t", "access"),
]


@pytest.mark.parametrize(("script", "expected"), ANSWERS)
def test_answers(rows, script, expected):
    found = rows(script)
    assert same(expected, found), found


@pytest.mark.parametrize(("script", "code"), REFUSALS)
def test_refusals_leave_the_database_usable(refusal, rows, script, code):
    error = refusal(script)
    assert error.span is not None
    assert code in (None, error.code)
    assert rows("::relations") == []
