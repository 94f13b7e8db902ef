import pytest

from cozoscript import Client, QueryException


@pytest.fixture
def client():
    with Client(dataframe=False) as client:
        yield client


@pytest.fixture
def rows(client):
    """Runs a script, and gives its rows."""
    return lambda script, **params: client.run(script, params)["rows"]


@pytest.fixture
def refusal(client):
    """Runs a script that must fail, and gives the error."""

    def run(script, **params):
        with pytest.raises(QueryException) as caught:
            client.run(script, params)
        return caught.value

    return run
