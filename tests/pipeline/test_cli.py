"""The command line, as far as the point at which it would start Snakemake."""

import pytest

from ccasep.pipeline import cli
from ccasep.pipeline.shipped import workflow_root


@pytest.fixture
def ccasep(monkeypatch, tmp_path):
    """Runs the command in an empty folder, and returns what it would give to Snakemake."""
    launched = []
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(cli, "launch", launched.extend)

    def run(*arguments):
        monkeypatch.setattr("sys.argv", ["ccasep", *arguments])
        cli.main()
        return launched

    return run


@pytest.mark.parametrize("arguments", [[], ["-h"], ["check", "--help"]])
def test_usage(ccasep, capsys, arguments):
    assert not ccasep(*arguments)
    assert capsys.readouterr().out == cli.USAGE


@pytest.mark.parametrize("command", [[], ["run"]])
def test_snakemake_is_given_our_snakefile(ccasep, command):
    assert ccasep(*command, "-n", "--help") == ["--snakefile", f"{workflow_root()}/Snakefile", "-n", "--help"]


def test_init_never_overwrites(ccasep, tmp_path):
    ccasep("init")
    assert "channels:" in (tmp_path / "my_sky.yaml").read_text()
    with pytest.raises(SystemExit, match="was not written"):
        ccasep("init")


def test_check_applies_changes(ccasep, capsys):
    ccasep("check", "litebird.yaml", "run=mine")
    assert capsys.readouterr().out.startswith("Run 'mine'")
    with pytest.raises(SystemExit, match="give changes as KEY=VALUE"):
        ccasep("check", "litebird.yaml", "mine")
