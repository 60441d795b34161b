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
from ccasep.pipeline.config.schema import Config
from ccasep.pipeline.jobs.targets import SUMMARY_GROUPS, Targets
from ccasep.pipeline.paths import Paths


def _agrees(stored: Any, current: Any) -> bool:
    """Whether every stored setting still has its value. Keys that were added since do not count."""
    if isinstance(stored, dict) and isinstance(current, dict):
        return all(key in current and _agrees(value, current[key]) for key, value in stored.items())
    if isinstance(stored, list) and isinstance(current, list):
        return len(stored) == len(current) and all(map(_agrees, stored, current))
    return stored == current


def _needed_files(paths: Paths, targets: Targets, requested: Sequence[str]) -> list[str] | None:
    """What the requested figures, summary and page are made from; None if anything else is requested."""
    figures = {paths.figure(name).removesuffix(".png"): name for name in targets.figures}
    needed = []
    for target in requested:
        if target == paths.summary():
            needed += targets.files(*SUMMARY_GROUPS)
        elif target == paths.page():
            needed += [*targets.files(*SUMMARY_GROUPS), paths.inputs()]
            needed += [path for name in targets.page_figures for path in targets.figure_files(name)]
        elif name := figures.get(re.sub(r"\.(png|pdf|csv)$", "", target)):
            needed += targets.figure_files(name)
        else:
            return None
    return needed


def stored_run_to_redraw(config: Config, requested: Sequence[str]) -> tuple[str | None, Config]:
    """The release whose stored results can serve this command line as they are, and the config that describes them.

    They can if it asks only for figures, the summary or the page, all that those need is there, and the settings
    are the same. Otherwise the release is None, and the config is unchanged.
    """
    if not requested:
        return None, config
    try:
        stored = read_yaml(Paths.of_run(config).recorded_config())
    except InputError:
        return None, config
    release = stored.pop("versions", {}).get("ccasep")
    as_stored = config.model_copy(deep=True)
    if "low_resolution" not in stored:  # release 1.0.0 had no such branch
        as_stored.low_resolution.enabled = False
    paths = Paths.of_run(as_stored)
    needed = _needed_files(paths, Targets(paths), requested)
    if needed is None or not all(Path(path).exists() for path in needed):
        return None, config
    return (release, as_stored) if release != __version__ and _agrees(stored, config.model_dump()) else (None, config)
