"""Drawing the results of an earlier release without making them again.

To Snakemake every such result is out of date, since the code has changed. That is right for a run, but whoever
asks only for a figure wants one of what is stored, and would lose that and hours besides.
"""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ccasep.base.errors import InputError
from ccasep.base.version import __version__
from ccasep.files.yaml_text import read_yaml
from ccasep.pipeline.jobs.targets import SUMMARY_GROUPS, Targets
from ccasep.pipeline.paths import Paths


def _agrees(stored: Any, current: Any) -> bool:
    """Whether every stored setting still has its value. Keys that were added since do not count."""
    if isinstance(stored, dict) and isinstance(current, dict):
        return all(key in current and _agrees(value, current[key]) for key, value in stored.items())
    if isinstance(stored, list) and isinstance(current, list):
        return len(stored) == len(current) and all(map(_agrees, stored, current))
    return stored == current


def _needed_files(paths: Paths, targets: Targets, arguments: Sequence[str]) -> list[str] | None:
    """What the requested figures and summary are made from; None if anything else, or nothing, is requested."""
    requested = [argument for argument in arguments if argument.startswith(f"{paths.folder}/")]
    if not requested or {"all", "calibrate", "check"} & set(arguments):
        return None
    figures = {paths.figure(name).removesuffix(".png"): name for name in targets.figures}
    needed = []
    for target in requested:
        if target == paths.summary():
            needed += targets.files(*SUMMARY_GROUPS)
        elif name := figures.get(re.sub(r"\.(png|pdf|csv)$", "", target)):
            needed += targets.figure_files(name)
        elif target != paths.recorded_config():  # which can be the config file
            return None
    return needed if set(requested) != {paths.recorded_config()} else None


def release_to_redraw(paths: Paths, targets: Targets, arguments: Sequence[str]) -> str | None:
    """The release whose stored results can serve this command line as they are; None if there is none.

    They can if it asks only for figures and the summary, all that those need is there, and the settings are the same.
    """
    needed = _needed_files(paths, targets, arguments)
    if needed is None or not all(Path(path).exists() for path in needed):
        return None
    try:
        stored = read_yaml(paths.recorded_config())
    except InputError:
        return None
    release = stored.pop("versions", {}).get("ccasep")
    return release if release != __version__ and _agrees(stored, paths.config.model_dump()) else None
