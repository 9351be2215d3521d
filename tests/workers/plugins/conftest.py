import sys

import pytest

from workers.plugins import registry


@pytest.fixture(autouse=True)
def empty_registry(monkeypatch):
    monkeypatch.setattr(registry, "_parts", {})
    monkeypatch.setattr(registry, "_loaded_entries", set())
    monkeypatch.setattr(sys, "path", list(sys.path))
