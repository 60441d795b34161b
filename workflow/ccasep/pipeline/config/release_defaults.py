"""The defaults of earlier releases, which the runs that they made keep.

A release that changes a default, or adds a key whose default changes a result, gives the old behaviour here.
"""

from collections.abc import Mapping
from typing import Any

from ccasep.base.errors import InputError
from ccasep.base.version import RELEASE, RELEASES
from ccasep.files.yaml_text import read_yaml
from ccasep.pipeline.config.presets import PRESETS, PresetChannel

# For each release, the defaults that the next one changed, by section and key.
_SUPERSEDED: dict[str, dict[str, Any]] = {
    "1.0": {
        "cosmology": {
            "ombh2": 0.02273,
            "omch2": 0.1099,
            "h": 0.719,
            "ns": 0.963,
            "tau": 0.087,
            "scalar_amplitude": 2.14e-9,
            "neutrino_mass_ev": 0,
        },
        "spectra": {
            "mask_threshold": 1.0,
            "mask_smoothing_deg": 2.0,
            "apodisation_deg": 1.0,
            "pure_b": False,
            "depth_weighting": False,
            "foreground_bias": "perturbations",
        },
        "likelihood": {"method": "map"},
        "low_resolution": {"enabled": False},
    }
}
_SO_SAT_OF_1_0 = {"027": 35, "039": 21, "093": 2.6, "145": 3.3, "225": 6.3, "280": 16}  # white depths, uK_CMB arcmin
# Changed defaults that are rules and not values, as the user is told of them. Their code asks `has_defaults_before`.
_OTHER_CHANGES = {
    "1.0": ["the dust's temperature", "the components' beam", "noise.from_splits", "the preset so_sat"],
    "1.1": [
        "the bins of small fields",
        "the error of the foreground model",
        "unequal coverage",
        "point_sources.find",
        "fill_holes_deg",
        "instrument",
    ],
}


def release_named(given: Any) -> str | None:
    """Return the release, such as "1.1", that a value of `defaults` or a version stands for; None if it is unknown."""
    name = RELEASE if given == "latest" else ".".join(str(given).split(".")[:2])
    return name if name in RELEASES else None


def has_defaults_before(release: str, defaults: str) -> bool:
    """Return whether the release whose `defaults` a run has, such as "1.0", is older than `release`.

    Both are releases of ccasep. A stored run keeps the defaults of the one that made it.
    """
    return RELEASES.index(defaults) < RELEASES.index(release)


def _since(release: str) -> list[str]:
    """Return the names of `release` and of every later release, oldest first."""
    return list(RELEASES[RELEASES.index(release) :])


def defaults_of(release: str) -> dict[str, dict[str, Any]]:
    """Return the settings, by section and key, that restore a release's defaults where the current ones differ."""
    sections: dict[str, dict[str, Any]] = {}
    for name in reversed(_since(release)):
        for section, keys in _SUPERSEDED.get(name, {}).items():
            sections[section] = sections.get(section, {}) | keys
    return sections


def presets_of(release: str) -> Mapping[str, Mapping[str, PresetChannel]]:
    """Return the experiments' preset channels, by experiment and then by channel name, as a release had them."""
    if not has_defaults_before("1.1", release):
        return PRESETS
    so_sat = {
        name: PresetChannel(channel.frequency_ghz, channel.fwhm_arcmin, _SO_SAT_OF_1_0[name])
        for name, channel in PRESETS["so_sat"].items()
    }
    return PRESETS | {"so_sat": so_sat}


def newer_defaults_note(release: str) -> str | None:
    """Return a note that tells the user which defaults have changed since `release`, or None if none has."""
    changed = [*defaults_of(release), *(what for name in _since(release) for what in _OTHER_CHANGES.get(name, []))]
    if not changed:
        return None
    return (
        f"this run keeps the defaults of ccasep {release}. Newer defaults exist for {', '.join(changed)}. "
        "To get them, give `run` a new name, or add `defaults: latest` to the config, which replaces the results"
    )


def recorded_settings(folder: str) -> dict[str, Any]:
    """Return the contents of the config.yaml that a run stored in its `folder`, or {} if none can be read."""
    try:
        recorded = read_yaml(f"{folder}/config.yaml")
    except InputError:
        return {}
    return recorded if isinstance(recorded.get("versions"), dict) else {}


def recorded_defaults(recorded: Mapping[str, Any]) -> str | None:
    """Return the release, such as "1.1", whose defaults a stored run has, or None if that cannot be told.

    `recorded` holds the contents of the run's config.yaml, and is empty if there is no such run.
    """
    return release_named(recorded.get("defaults") or recorded.get("versions", {}).get("ccasep"))
