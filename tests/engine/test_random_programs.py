import pytest

from lang.evaluator import Evaluator
from lang.ir.show import show
from lang.plan.scope import OPTIMISATIONS, Settings
from tests.engine import reference
from tests.engine.programs import Case

TUPLES, COLUMNS = 10**6, 0
WAYS = [
    Settings(),
    Settings(few=TUPLES),
    Settings(few=COLUMNS),
    Settings(few=2, chunk=5),
    Settings(few=1, chunk=1000),
    Settings(frozenset(), few=TUPLES),
    Settings(frozenset(), few=COLUMNS, chunk=64),
]


def check(seed):
    case = Case(seed)
    txn = case.transaction()
    expected = repr(reference.answer(case.program, case.facts, case.params))
    few = TUPLES if seed % 2 else COLUMNS
    without_one = [Settings(OPTIMISATIONS - {name}, few) for name in sorted(OPTIMISATIONS)]
    for settings in WAYS + without_one:
        answer = Evaluator(settings).answer(txn, case.program, case.params, case.tables)
        listing = "\n".join(map(show, case.program.rules))
        assert repr(answer.result().rows) == expected, f"seed {seed}, {settings}\n{listing}"
    return expected != "[]"


@pytest.mark.parametrize("batch", range(6))
def test_random_programs_agree_with_the_reference(batch):
    answered = sum(check(seed) for seed in range(50 * batch, 50 * batch + 50))
    assert answered > 15


@pytest.mark.parametrize("batch", range(4))
def test_so_they_do_on_the_paths_that_large_data_takes(batch, small_thresholds):
    answered = sum(check(seed) for seed in range(1000 + 50 * batch, 1050 + 50 * batch))
    assert answered > 15
