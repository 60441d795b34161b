from types import SimpleNamespace

import pytest

from running import snakemake, tiny_config


@pytest.fixture(scope="session")
def tiny(tmp_path_factory):
    """A whole simulated run. Tests may add files to it, but not change any."""
    folder = tmp_path_factory.mktemp("a folder with spaces")
    output = snakemake(folder, tiny_config())
    return SimpleNamespace(folder=folder, results=folder / "results/tiny", output=output)
