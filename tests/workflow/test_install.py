import os
import re
import site
import subprocess
import sys
import tomllib
import venv

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import ccasep
from running import ROOT, fault_config

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def test_the_environments_agree_with_pyproject():
    lines = [line for line in (ROOT / "envs/requirements.txt").read_text().splitlines() if not line.startswith("#")]
    assert all(re.fullmatch(r"[\w.-]+==[\w.]+", line) for line in lines)
    pins = {canonicalize_name(line.split("==")[0]): line.split("==")[1] for line in lines}
    extras = [text for group in PROJECT["optional-dependencies"].values() for text in group]
    for requirement in map(Requirement, PROJECT["dependencies"] + extras):
        assert pins[canonicalize_name(requirement.name)] in requirement.specifier
    conda = yaml.safe_load((ROOT / "envs/environment.yaml").read_text())["dependencies"]
    wanted = [re.sub(r"\[.*\]", "", text) for text in PROJECT["dependencies"]]
    assert sorted(conda) == sorted([f"python{PROJECT['requires-python']}", *wanted])
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == ccasep.__version__


@pytest.mark.parametrize("source", ["wheel", pytest.param("git", marks=pytest.mark.slow)])
def test_an_installed_command_works_outside_the_checkout(tmp_path, source):
    if source == "git" and not (ROOT / ".git").exists():
        pytest.skip("not a git checkout")
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}

    def call(*command, succeeds=True):
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=600)
        assert (done.returncode == 0) == succeeds, done.stderr[-3000:]
        return done.stdout + done.stderr

    # The new environment borrows this one's dependencies, but not its editable ccasep.
    venv.create(tmp_path / "env", symlinks=True)
    next((tmp_path / "env").glob("lib/*/site-packages")).joinpath("borrowed.pth").write_text(
        "\n".join(site.getsitepackages())
    )
    pip, options, target = (
        [tmp_path / "env/bin/python", "-m", "pip"],
        ["--no-deps", "--no-build-isolation"],
        f"git+{ROOT.as_uri()}",
    )
    if source == "wheel":
        call(sys.executable, "-m", "pip", "wheel", *options, ROOT)
        target = next(tmp_path.glob("*.whl"))
    call(*pip, "install", "--ignore-installed", *options, target)
    command = tmp_path / "env/bin/ccasep"
    assert "my_sky.yaml" in call(command, "init") and "not written" in call(command, "init", succeeds=False)
    assert "sky_030.fits" in call(command, "check", "my_sky.yaml", succeeds=False)
    assert "channel 402" in call(command, "check", "litebird.yaml")
    (tmp_path / "tiny.yaml").write_text(yaml.safe_dump(fault_config()), encoding="utf-16")
    figure = "results/tiny/figures/" + ("index_maps.png" if source == "wheel" else "distance_weight.png")
    output = call(command, figure, "--cores", "2", "--configfile", "tiny.yaml")
    assert (tmp_path / figure).exists() and str(ROOT) not in output.replace(sys.prefix, "")
