"""What the Snakefile does before any job: settle the config, or say what is wrong with it."""

import os
import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml

from ccasep.config.load import merged, parse_config
from ccasep.config.schema import Config
from ccasep.errors import InputError
from ccasep.jobs.plan import check_targets


def settle_config(
    given: Mapping[str, Any], demo: Path, files: Sequence[Path], targets: Iterable[str]
) -> Config:
    """A config with channels stands alone; one without them changes the demo. Exits on bad input."""
    try:
        raw = (
            given if "channels" in given else merged(yaml.safe_load(demo.read_text(encoding="utf-8")), given)
        )
        config = parse_config(raw, [Path(file).absolute().parent for file in reversed(files)])
        check_targets(targets, config)
    except InputError as error:
        print(f"ccasep cannot start:\n{error}", file=sys.stderr)
        sys.exit(2)
    return config


def share_library() -> None:
    """Let the scripts import the copy of ccasep that the Snakefile did."""
    home = Path(__file__).resolve().parents[2]
    if home.name == "workflow":
        os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(home), os.environ.get("PYTHONPATH")]))
