import os
from pathlib import Path

import pytest
from hypothesis import settings

# Test processes share the cores, so the linear algebra of each gets one thread.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("quick")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Tests that share a costly fixture stay in one process, and the whole runs start first."""
    for item in items:
        item.add_marker(pytest.mark.xdist_group("tiny" if "tiny" in item.fixturenames else item.path.stem))
    items.sort(key=lambda item: item.path.parent.name not in ("workflow", "tests"))


@pytest.fixture(scope="session")
def reference():
    """The folder of public reference files."""
    folder = os.environ.get("CCASEP_REFERENCE_DATA")
    if not folder:
        pytest.skip("set CCASEP_REFERENCE_DATA to the folder of reference files (docs/contributing.md)")
    return Path(folder)
