"""Stored channels back as a CCA method, for the scripts that fit patches."""

from collections.abc import Mapping, Sequence
from typing import Any

from ccasep.base.arrays import Array
from ccasep.cca.grid import find_patch, patch_centres
from ccasep.cca.problem import Method
from ccasep.channels.channel import COARSE_NSIDE, load_channels
from ccasep.emission.mixing import SkyModel
from ccasep.pipeline.config.sections import Estimator
from ccasep.pipeline.jobs.batches import batch_range


def load_method(paths: Sequence[str], settings: Mapping[str, Any]) -> Method:
    """`settings` is `Run.fit`."""
    estimator = Estimator(name="fit", **settings["estimator"])
    channels = load_channels(paths, min(settings["nside"], COARSE_NSIDE), estimator.lmax)
    return Method(channels, SkyModel.from_settings(settings["model"]), estimator)


def wanted_centres(wildcards: Mapping[str, str], grid: Mapping[str, int]) -> Array:
    """The centres of a `batch`, or of one `patch`."""
    rows = [find_patch(wildcards["patch"], **grid)] if "patch" in wildcards else batch_range(wildcards["batch"])
    return patch_centres(**grid)[list(rows)]
