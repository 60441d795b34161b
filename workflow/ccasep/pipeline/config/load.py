"""From what the user wrote to a config that can run: validated, checked against its files, and resolved."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ccasep.base.errors import InputError, naming
from ccasep.base.settings import input_files
from ccasep.channels.instrument import band_of, settle_beam
from ccasep.files.yaml_text import read_yaml
from ccasep.pipeline.config.resolve import resolve_channels, resolve_stages
from ccasep.pipeline.config.schema import Config
from ccasep.pipeline.config.validation import merged, validate
from ccasep.pipeline.shipped import demo_config

_WORST_CONDITION = 1e6


def _check_mixing(config: Config) -> None:
    model = config.sky_model
    bands = {channel.name: band_of(channel) for channel in config.channels}
    uses = {f"cca.estimators[{e.name}].channels": e.channels for e in config.cca.estimators}
    uses |= {f"variants.{name}.separation.channels": v.separation.channels for name, v in config.variants.items()}
    for key, names in (uses | {"separation.channels": config.separation.channels}).items():
        with np.errstate(all="ignore"):
            mixing = model.mixing(model.start, [bands[name] for name in names])
            mixing /= np.linalg.norm(mixing, axis=1, keepdims=True)
            mixing /= np.linalg.norm(mixing, axis=0)
        if not np.isfinite(mixing).all():
            raise InputError(f"model: a law is zero or not finite in {key}. Check its parameters.")
        if np.linalg.cond(mixing) > _WORST_CONDITION:
            raise InputError(
                f"{key}: the mixing matrix is singular, so these channels cannot tell "
                f"{', '.join(config.components)} apart. Look for repeated frequencies or laws."
            )


def parse_config(raw: Mapping[str, Any], folders: Sequence[Path] = ()) -> Config:
    """Reads only headers, tables and samples of the maps. Relative paths are looked for in `folders`."""
    config = validate(raw, folders)
    resolve_channels(config)
    for channel in config.channels:
        with naming(f"channels[{channel.name}]"):
            settle_beam(channel, config.lmax)
            band_of(channel)
    sky_fraction = 1.0
    if input_files(config.model_dump()):
        from ccasep.pipeline.config.survey import survey_files  # FITS is slow to import, and a simulation needs none

        sky_fraction = survey_files(config)
    resolve_stages(config, min(sky_fraction, 1 - np.sin(np.radians(config.galactic_cut_deg))))
    _check_mixing(config)
    return config


def load_config(given: Mapping[str, Any], files: Sequence[Path] = ()) -> Config:
    """`given` is from `files`. With channels or a preset it stands alone; otherwise it changes the demo."""
    raw = dict(given) if given.keys() & {"channels", "preset"} else merged(read_yaml(demo_config()), given)
    folders = [Path(file).absolute().parent for file in reversed(files)]
    if "_folder" in raw:  # where a config was before `launch` copied it
        folders.insert(0, Path(raw.pop("_folder")))
    return parse_config(raw, folders)
