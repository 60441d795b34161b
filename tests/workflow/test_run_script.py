"""./run, with a stand-in for Python that only records what it is asked to build."""

import os
import shutil
import subprocess

import pytest

from running import ROOT

PYTHON = """#!/bin/sh
case "$2" in
    venv) echo built >>"$LOG"; rm -rf "$4"; sleep 0.3; mkdir -p "$4/bin"; cp "$0" "$4/bin/python" ;;
    pip) echo installed >>"$LOG" ;;
esac
"""


@pytest.fixture
def start(tmp_path):
    (tmp_path / "clone/envs").mkdir(parents=True)
    for name in ("run", "pyproject.toml", "envs/requirements.txt"):
        shutil.copy(ROOT / name, tmp_path / "clone" / name)
    python = tmp_path / "python"
    python.write_text(PYTHON)
    python.chmod(0o755)
    environment = os.environ | {"PYTHON": str(python), "LOG": str(tmp_path / "log")}
    return lambda script: subprocess.Popen([tmp_path / script, "true"], env=environment)


def test_first_calls_at_once_and_calls_through_links_build_once(tmp_path, start):
    (tmp_path / "link").symlink_to("clone")
    (tmp_path / "script").symlink_to("clone/run")
    assert [call.wait() for call in [start("clone/run"), start("clone/run"), start("link/run")]] == [0, 0, 0]
    assert start("link/run").wait() == start("script").wait() == 0
    assert (tmp_path / "log").read_text().split() == ["built", "installed", "installed"]


def test_a_copy_of_the_clone_gets_its_own_environment(tmp_path, start):
    start("clone/run").wait()
    shutil.copytree(tmp_path / "clone", tmp_path / "copy")
    assert start("copy/run").wait() == 0
    assert (tmp_path / "log").read_text().count("built") == 2
