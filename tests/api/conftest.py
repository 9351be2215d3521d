import pytest

import ecgswarm


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    """Each test starts in an empty folder, with no part registered and none of the user's variables."""
    monkeypatch.chdir(tmp_path)
    for name in ("ECGSWARM_HOME", "ECGSWARM_STORE", "MLFLOW_TRACKING_URI"):
        monkeypatch.delenv(name, raising=False)
    yield
    ecgswarm.unregister()
