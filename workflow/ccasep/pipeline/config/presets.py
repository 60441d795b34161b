"""Channels of known experiments. docs/simulation.md gives the sources."""

from collections.abc import Mapping
from typing import Any

from ccasep.base.errors import InputError

# name: (frequency in GHz, FWHM in arcmin, depth of Q or U in uK_CMB arcmin, and of I if it is published)
PRESETS: dict[str, dict[str, tuple[float, ...]]] = {
    # Planck Collaboration 2020, arXiv:1807.06205
    "planck2018": {
        "030": (28.4, 32.29, 210, 150),
        "044": (44.1, 27.94, 240, 162),
        "070": (70.4, 13.08, 300, 210),
        "100": (100, 9.66, 118, 77.4),
        "143": (143, 7.22, 70.2, 33),
        "217": (217, 4.90, 105, 46.8),
        "353": (353, 4.92, 439, 154),
    },
    # LiteBIRD Collaboration 2023, arXiv:2202.02773, with the arrays at one frequency combined
    "litebird": {
        "040": (40, 70.5, 37.42),
        "050": (50, 58.5, 33.46),
        "060": (60, 51.1, 21.31),
        "068": (68, 41.6, 16.87),
        "078": (78, 36.9, 12.07),
        "089": (89, 33.0, 11.30),
        "100": (100, 37.8, 6.56),
        "119": (119, 33.6, 4.58),
        "140": (140, 30.8, 4.79),
        "166": (166, 28.9, 5.57),
        "195": (195, 28.0, 5.85),
        "235": (235, 24.7, 10.79),
        "280": (280, 22.5, 13.80),
        "337": (337, 20.9, 21.95),
        "402": (402, 17.9, 47.45),
    },
    # Simons Observatory Collaboration 2019, arXiv:1808.07445: baseline white noise of the small telescopes
    "so_sat": {
        "027": (27, 91, 35),
        "039": (39, 63, 21),
        "093": (93, 30, 2.6),
        "145": (145, 17, 3.3),
        "225": (225, 11, 6.3),
        "280": (280, 9, 16),
    },
}


def _preset_channel(name: str, numbers: tuple[float, ...], given: Mapping[str, Any], intensity: bool) -> dict[str, Any]:
    frequency, fwhm, depth, *own = numbers
    channel: dict[str, Any] = {"name": name, "frequency_ghz": frequency}
    if not given.get("beam"):
        channel["fwhm_arcmin"] = fwhm
    if not given.get("map"):
        channel["noise"] = {"depth_uk_arcmin": (own or [depth / 2**0.5])[0] if intensity else depth}
    return channel | dict(given)


def with_preset(raw: Mapping[str, Any]) -> Mapping[str, Any]:
    """All the preset's channels, or those listed, each filled in from the preset's channel of that name."""
    if raw.get("preset") is None:
        return raw
    if str(raw["preset"]) not in PRESETS:
        raise InputError(f"preset: choose from {', '.join(PRESETS)}, not '{raw['preset']}'.")
    preset, intensity = PRESETS[raw["preset"]], raw.get("stokes") == "I"
    channels = raw.get("channels") or [{"name": name} for name in preset]
    if isinstance(channels, list):
        channels = [
            _preset_channel(c["name"], preset[c["name"]], c, intensity)
            if isinstance(c, Mapping) and c.get("name") in list(preset)
            else c
            for c in channels
        ]
    return {**raw, "channels": channels}
