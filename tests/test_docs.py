import os
import pkgutil
import re
import runpy
import subprocess
import sys

import pytest

from ccasep.files.yaml_text import read_yaml
from ccasep.pipeline.config.load import load_config
from ccasep.pipeline.paths import Paths
from ccasep.pipeline.snakemake.targets import Targets
from ccasep.report.figures.catalogue import FIGURES
from running import ROOT


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


def test_the_config_reference_is_current():
    assert (
        runpy.run_path(str(ROOT / "docs/config_reference.py"))["reference"]() == (ROOT / "docs/config.md").read_text()
    )


def test_each_of_the_papers_equations_has_a_function_that_exists():
    page = (ROOT / "docs/contributing.md").read_text()
    covered = set()
    for numbers, functions in re.findall(r"^\| ([\d, -]+) \|.*\| (`.*`) \|$", page, re.MULTILINE):
        for first, last in re.findall(r"(\d+)(?:-(\d+))?", numbers):
            covered.update(range(int(first), int(last or first) + 1))
        assert all(pkgutil.resolve_name(f"ccasep.{name}") for name in re.findall(r"`(.*?)`", functions))
    assert covered == set(range(1, 44))


def test_the_python_examples_run():
    names = {}
    for code in blocks("python.md", "python") + blocks("inputs.md", "python"):
        exec(code, names)
    assert abs(names["patch"]["beta_d"] - 1.52) < 0.1 and names["q"].shape == names["beta_s"].shape
    assert (names["spectra"].EE_err > 0).all()


def typed(page, tmp_path, steps=None):
    # In place of ./run, which would build an environment here.
    main = f"'{sys.executable}' -c 'from ccasep.pipeline.cli import main; main()'"
    python = f'[ "$1" != python ] || exec "{sys.executable}"'
    (tmp_path / "run").write_text(f'#!/bin/sh\n{python}\nshift\nexec {main} "$@"\n')
    (tmp_path / "run").chmod(0o755)
    (tmp_path / "results").mkdir()
    script, environment = "".join(blocks(page, "sh")[:steps]), os.environ | {"PYTHONPATH": str(ROOT / "workflow")}
    done = subprocess.run(
        ["bash", "-ec", script], cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=900
    )
    assert done.returncode == 0, done.stderr[-3000:]
    return done


def test_the_forecasts_config_is_accepted_as_typed(tmp_path):
    assert "channel 402" in typed("forecast.md", tmp_path, steps=1).stdout


@pytest.mark.slow
def test_the_forecast_works_as_typed(tmp_path):
    value, sigma = map(float, re.search(r"r = (\S+) \+- (\S+)\n$", typed("forecast.md", tmp_path).stdout).groups())
    assert abs(value - 0.01) < 3 * sigma


def prose(page):
    """Return a page without its fenced blocks and inline formulae, in which brackets and # are not Markdown."""
    return re.sub(r"```.*?```|\$[^$\n]*\$", "", page.read_text(), flags=re.DOTALL)


def test_every_link_between_the_pages_has_a_target():
    for page in [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]:
        text = prose(page)
        for image in re.findall(r'<img src="([^"]+)"', text):
            assert (page.parent / image).is_file(), f"{page}: {image}"
        for name, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]+))?\)", text):
            target = page.parent / (name or page.name)
            assert target.is_file(), f"{page}: {name}"
            headings = re.findall(r"^#+ (.*)", prose(target), re.MULTILINE)
            slugs = [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
            assert not anchor or anchor in slugs, f"{page}: {name}#{anchor}"


def test_the_tutorial_works_as_typed(tmp_path):
    done = typed("own-maps.md", tmp_path)
    assert "channel 353" in done.stdout and "WARNING" not in done.stdout
    assert (tmp_path / "results/my_sky.html").exists() and not (tmp_path / "results/my_sky/validation").exists()


@pytest.mark.parametrize("name", ["config", "paper", "paper_bright", "litebird", "so_sat"])
def test_the_ready_made_simulations_resolve_and_their_figures_have_captions(name):
    path = ROOT / f"config/{name}.yaml"
    figures = Targets(Paths.of_run(load_config(read_yaml(path), [path]))).figures
    assert all((ROOT / f"workflow/report/figures/{figure}.rst").exists() for figure in figures)
    if name in ("config", "paper"):
        assert set(FIGURES) - set(figures) == {
            "null_test",
            "noise_spectra",
            "instrument",
            "point_sources",
            "qml",
            "tau",
            "component_spectra",
            "channel_spectra",
        }
