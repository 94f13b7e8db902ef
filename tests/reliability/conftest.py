import pytest

import eav


@pytest.fixture
def path(tmp_path):
    return tmp_path / "test.eav"


@pytest.fixture
def db(path):
    with eav.connect(path, sync=False) as connection:
        yield connection
