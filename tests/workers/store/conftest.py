import pytest

from tests.workers.store.mongod import Mongod
from workers.store.local import LocalStore


@pytest.fixture(scope="session")
def mongod(tmp_path_factory):
    with Mongod(tmp_path_factory.mktemp("mongod")) as server:
        yield server


@pytest.fixture(scope="module", params=["local", pytest.param("mongodb", marks=pytest.mark.slow)])
def store(request, tmp_path_factory):
    if request.param == "local":
        return LocalStore(tmp_path_factory.mktemp("store"))
    return request.getfixturevalue("mongod").new_store()
