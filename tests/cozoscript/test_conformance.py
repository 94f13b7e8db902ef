import pytest

from cozoscript import QueryException
from tests.cozoscript.recorded import CASES, load, same, same_in_any_order


def cases():
    for area in sorted({path.stem for path in CASES.glob("*.json")}):
        for case in load(area):
            yield pytest.param(case["steps"], id=case["name"])


@pytest.mark.parametrize("steps", list(cases()))
def test_agrees_with_the_recorded_answers(client, steps):
    for step in steps:
        script, params = step["script"], step.get("params", {})
        if step.get("error"):
            with pytest.raises(QueryException):
                client.run(script, params)
            continue
        result = client.run(script, params)
        if not step.get("ok"):
            agree = same_in_any_order if step.get("unordered") else same
            assert result["headers"] == step["headers"], script
            assert agree(step["rows"], result["rows"], step.get("tolerance")), (script, result)
