"""Random scripts give the answers that CozoDB gives. Set COZO_SEEDS for a longer run."""

import os

import pytest

from cozoscript import QueryException
from tests.cozoscript.generator import Expressions, Histories, Programs
from tests.cozoscript.recorded import same

pycozo = pytest.importorskip("pycozo.client")

SEEDS = range(int(os.environ.get("COZO_SEEDS", "12")))


@pytest.fixture
def agree(client):
    """Runs a script on both, and tells whether it succeeded."""
    cozo = pycozo.Client(dataframe=False)

    def run(script):
        try:
            expected = cozo.run(script)
        except pycozo.QueryException as refusal:
            with pytest.raises(QueryException):
                pytest.fail(f"{script}\ngave {client.run(script)}, but Cozo: {refusal}")
            return False
        found = client.run(script)
        assert same(expected, found), f"{script}\n{expected}\n{found}"
        return True

    yield run
    cozo.close()


@pytest.mark.parametrize("seed", SEEDS)
def test_expressions(agree, seed):
    expressions = Expressions(seed)
    # Cozo makes an integer of 3 * 1.0 and of 3 + 0.0, so numbers are compared as floats.
    script = "?[y] := x = {}, y = if(is_num(x), to_float(x + 0.0), x)"
    assert sum(agree(script.format(expressions.expression())) for _ in range(60)) > 5


@pytest.mark.parametrize("seed", SEEDS)
def test_programs(agree, client, seed):
    programs = Programs(seed)
    assert all(map(agree, programs.setup()))
    if seed % 2:  # Only here, since Cozo can lose rows through an index.
        client.run("{::index create edge:back {n1}} {::index create fact:by_value {n2}}")
    assert sum(agree(programs.query()) for _ in range(25)) > 20


@pytest.mark.parametrize("seed", SEEDS)
def test_mutations(agree, client, seed):
    histories = Histories(seed)
    assert all(map(agree, histories.SETUP))
    client.run("::index create past:by_value {n1}")
    succeeded = 0
    for _ in range(40):
        succeeded += agree(histories.script())
        assert all(map(agree, histories.READS))
    assert succeeded > 10
