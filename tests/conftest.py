import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def reference():
    """The folder of public reference files."""
    folder = os.environ.get("CCASEP_REFERENCE_DATA")
    if not folder:
        pytest.skip("set CCASEP_REFERENCE_DATA to the folder of reference files (docs/contributing.md)")
    return Path(folder)
