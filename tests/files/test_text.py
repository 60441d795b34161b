import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ccasep.base.errors import InputError
from ccasep.files.text import read_numbers
from ccasep.files.yaml_text import read_yaml
from ccasep.pipeline.launch import with_readable_configs

ROWS = [["2.15E+01", "1.0E-03"], ["22.5", "0.5"], ["23", "1"]]
ENCODINGS = st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
ENDS = st.sampled_from(["\n", "\r\n", "\r"])


@settings(max_examples=80)
@given(
    ENCODINGS, ENDS, st.sampled_from([" ", "\t", ",", ", ", ";"]), st.sampled_from("EDd"), st.booleans(), st.booleans()
)
def test_a_table_however_it_was_saved(tmp_path_factory, encoding, end, separator, exponent, titled, commas):
    rows = [[cell.replace("E", exponent) for cell in row] for row in ROWS]
    if commas and "," not in separator:
        rows = [[cell.replace(".", ",") for cell in row] for row in rows]
    lines = [separator.join(row) for row in rows]
    if titled:
        lines = [
            "Band K, 2009 (µm)",
            "",
            separator.join(["nu", "response"]),
            lines[0],
            "# a remark",
            "",
            *lines[1:],
            "",
        ]
    path = tmp_path_factory.mktemp("tables") / "table.txt"
    path.write_bytes(end.join(lines).encode(encoding))
    np.testing.assert_array_equal(read_numbers(path, 2), [[21.5, 22.5, 23], [1e-3, 0.5, 1]])


@pytest.mark.parametrize("text", ["1 2\n3 x\n", "1 2\n3\n", "1,2\n3,4,5\n", "# first\n1 nan5\n2 3\n", "1,2\n,4\n"])
def test_a_damaged_row_is_named(tmp_path, text):
    (tmp_path / "t.txt").write_text(text)
    with pytest.raises(InputError, match=r"t\.txt, line 2"):
        read_numbers(tmp_path / "t.txt", 2)


@given(ENCODINGS, ENDS, st.sampled_from(["  ", "\t"]))
def test_yaml_however_it_was_saved(tmp_path_factory, encoding, end, indent):
    path = tmp_path_factory.mktemp("configs") / "c.yaml"
    path.write_bytes(end.join(["# µK", "a:", f"{indent}b:\t1.5D-3\t", ""]).encode(encoding))
    assert read_yaml(path) == {"a": {"b": 1.5e-3}}


@pytest.mark.parametrize(
    ("text", "message"),
    [("a: 1\na: 2", "line 2: the key 'a' is given twice"), ("a: [1", "line 1"), ("- a", "key: value")],
)
def test_unclear_yaml_is_refused(tmp_path, text, message):
    (tmp_path / "c.yaml").write_text(text)
    with pytest.raises(InputError, match=message):
        read_yaml(tmp_path / "c.yaml")


def test_snakemake_is_given_a_copy_only_of_a_config_that_it_cannot_read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "plain.yaml").write_text("run: a")
    (tmp_path / "wide.yaml").write_text("run: b", encoding="utf-16")
    arguments = with_readable_configs(["--configfile", "plain.yaml", "wide.yaml", "--cores", "2"])
    assert arguments[:2] + arguments[3:] == ["--configfile", "plain.yaml", "--cores", "2"]
    assert read_yaml(arguments[2]) == {"run": "b", "_folder": str(tmp_path)}
