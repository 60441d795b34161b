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


def test_a_file_appears_only_when_it_is_whole_in_a_folder_made_for_it(tmp_path):
    path = tmp_path / "new" / "folder" / "file"
    with store.atomic(path) as scratch:
        scratch.write_text("whole")
        assert scratch.name.startswith(store.SCRATCH_PREFIX)
        assert not path.exists()
    assert list(path.parent.iterdir()) == [path]


def test_arrays_come_back_by_name_and_scalars_as_python_values(tmp_path):
    path = tmp_path / "a.npz"
    store.write_arrays(path, {"map": np.ones(1, np.float32), "nside": 8}, iter([("name", "dust")]))
    assert store.array_names(path) == ["format_version", "map", "nside", "name"]
    assert store.read_arrays(path)["map"].dtype == np.float32
    scalars = store.read_arrays(path, "nside", "name")
    assert scalars == {"nside": 8, "name": "dust"}
    assert type(scalars["nside"]) is int


def test_json_holds_arrays_as_lists_and_what_is_not_finite_as_null(tmp_path):
    store.write_json(tmp_path / "a.json", {"a": {"b": np.array([1.5, np.nan])}, "c": (np.int64(2), np.inf, "x")})
    assert store.read_json(tmp_path / "a.json") == {"a": {"b": [1.5, None]}, "c": [2, None, "x"]}


@pytest.mark.parametrize("values", [[], [1.5, 2.5]])
def test_a_table_comes_back_as_its_columns(tmp_path, values):
    store.write_table(tmp_path / "a.csv", {"a": values})
    assert {name: list(column) for name, column in store.read_columns(tmp_path / "a.csv").items()} == {"a": values}
