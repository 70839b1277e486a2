import sys

import pytest


@pytest.fixture(autouse=True)
def without_the_engine(monkeypatch):
    """The core must work where Numba is missing, even if another test has loaded the engine."""
    for name in ("numba", "llvmlite", "ptlpinn.engine"):
        monkeypatch.setitem(sys.modules, name, None)
