from typing import Annotated

import pytest
from pydantic import ValidationError

from ccasep.base.settings import Count, InputFiles, Name, Nside, Positive, Section, input_files, or_bare


class Example(Section):
    name: Name = "a"
    nside: Nside = 16
    count: Count = 2
    width: Positive | None = 1.0
    files: InputFiles = ["unset"]  # noqa: RUF012


class Outer(Section):
    example: Annotated[Example, or_bare("files")]


@pytest.mark.parametrize(
    "values", [{"nside": 8}, {"nside": 8192}, {"name": "0.a_b+c-d"}, {"name": "a" * 64}, {"count": 1}, {"width": 0.1}]
)
def test_values_at_the_limits_are_accepted(values):
    assert Example(**values).model_dump(exclude_unset=True) == values


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"nside": 4}, "power of two"),
        ({"nside": 24}, "power of two"),
        ({"nside": 16384}, "power of two"),
        ({"name": 24}, "in quotes"),
        ({"name": "a/b"}, "cannot name a file"),
        ({"name": ".a"}, "cannot name a file"),
        ({"name": "a" * 65}, "cannot name a file"),
        ({"count": 0}, "equal to 1"),
        ({"width": 0}, "greater than 0"),
        ({"width": float("inf")}, "finite"),
        ({"files": []}, "at least 1"),
        ({"nsides": 8}, "Extra inputs"),
    ],
)
def test_faulty_values_are_refused(values, message):
    with pytest.raises(ValidationError, match=message):
        Example(**values)


def test_an_empty_key_has_its_default_unless_null_means_something():
    example = Example(nside=None, width=None)
    assert example.nside == 16
    assert example.width is None


@pytest.mark.parametrize("written", ["x", ["x"], {"files": "x"}])
def test_a_section_may_be_just_its_main_value(written):
    assert Outer(example=written).example.files == ["x"]


def test_files_are_found_in_the_first_folder_that_has_them(tmp_path):
    folders = [tmp_path / "first", tmp_path / "second[1]"]
    paths = [folders[0] / "both", folders[1] / "both", folders[1] / "map_a", folders[1] / "map_b"]
    for path in paths:
        path.parent.mkdir(exist_ok=True)
        path.touch()

    def found(text):
        return Example.model_validate({"files": text}, context={"folders": folders}).files

    assert found("both") == [str(paths[0])]
    assert found("map_a") == [str(paths[2])]
    assert found("map_*") == [str(paths[2]), str(paths[3])]
    with pytest.raises(ValidationError, match="there is no file"):
        found("absent*")


def test_input_files_are_the_absolute_paths_of_files_once_each(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in "abc":
        (tmp_path / name).touch()
    a = str(tmp_path / "a")
    b = str(tmp_path / "b")
    settings = {"maps": [b, {"noise": a}, b], "relative": "c", "folder": str(tmp_path), "nside": 8}
    assert input_files(settings) == [b, a]
