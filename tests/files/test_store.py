import numpy as np
import pandas as pd
import pytest

from ccasep.base.errors import InputError
from ccasep.files import products, store

KINDS = {
    "arrays": (lambda path: store.write_arrays(path, {"a": np.ones(2)}), store.read_arrays),
    "json": (lambda path: store.write_json(path, {"a": np.nan}), store.read_json),
    "table": (lambda path: store.write_table(path, pd.DataFrame({"a": [1]})), store.read_table),
    "maps": (lambda path: products.write_maps(path, {"a": (np.ones(12), "")}), products.read_maps),
}


@pytest.mark.parametrize("kind", KINDS)
def test_results_carry_a_format_version_and_a_newer_one_is_refused(tmp_path, monkeypatch, kind):
    write, read = KINDS[kind]
    write(tmp_path / "file")
    assert list(read(tmp_path / "file")) == ["a"]
    monkeypatch.setattr(store, "FORMAT_VERSION", store.FORMAT_VERSION - 1)
    with pytest.raises(InputError, match="newer ccasep"):
        read(tmp_path / "file")


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    store.write_text(tmp_path / "file", "old")
    with pytest.raises(OSError, match="full"), store.atomic(tmp_path / "file") as scratch:
        scratch.write_text("half")
        raise OSError("full")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
