"""A config that would fill the memory, or never finish, is refused by the limit that it passes."""

import pytest

import toys
from ccasep.base.errors import InputError
from ccasep.files.yaml_text import read_yaml
from ccasep.pipeline.config.load import load_config


def doubling(line, levels):
    return "a0: &a0 {k: 1}\n" + "".join(line.format(new=n + 1, old=n) for n in range(levels))


LISTS = "a{new}: &a{new} [*a{old}, *a{old}]\n"
MERGES = "a{new}: &a{new} {{<<: [*a{old}, *a{old}]}}\n"


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        (doubling(LISTS, 20), "over 500000 values"),
        (doubling(MERGES, 20), "over 500000 values"),
        ("a: &a [*a]", "more than 32 deep"),
        ("a: " + "[" * 40 + "]" * 40, "more than 32 deep"),
        ("a: " + "[" * 2000 + "]" * 2000, "more than 32 deep"),
    ],
    ids=["lists", "merges", "circular", "deep", "past Python's stack"],
)
def test_a_file_past_a_limit_is_refused_by_name(tmp_path, text, limit):
    (tmp_path / "big.yaml").write_text(text)
    with pytest.raises(InputError, match=f"big.yaml .*{limit}"):
        read_yaml(tmp_path / "big.yaml")


def test_ordinary_aliases_and_merges_are_read(tmp_path):
    (tmp_path / "c.yaml").write_text("a: &noise {x: 1, y: 2}\nb: *noise\nc: {<<: *noise, y: 3}")
    assert read_yaml(tmp_path / "c.yaml") == {"a": {"x": 1, "y": 2}, "b": {"x": 1, "y": 2}, "c": {"x": 1, "y": 3}}


def test_settings_that_snakemake_has_already_read_meet_the_same_limit():
    shared = [1]
    for _ in range(20):
        shared = [shared, shared]
    with pytest.raises(InputError, match="over 500000 values"):
        load_config(toys.raw_config(versions={"a": shared}))


@pytest.mark.parametrize(
    ("section", "key"),
    [("monte_carlo", "noise_realisations"), ("monte_carlo", "perturbed_skies"), ("calibration", "skies")],
)
def test_counts_have_a_limit(section, key):
    with pytest.raises(InputError, match=f"{section}.{key}: .*100000"):
        toys.config(**{section: {key: 10**9}})
