"""Cheap checks of every file that a config names, and an account of what was understood."""

from ccasep.base.errors import naming
from ccasep.channels.settings import MapFile
from ccasep.channels.sources import scalar_source, stokes_source
from ccasep.channels.survey import describe_channel, sampled_share, survey_channel
from ccasep.emission.bandpass import Band
from ccasep.pipeline.config.schema import Config


def survey_files(config: Config) -> float:
    """Check headers and samples, limit each channel's lmax to its pixels, and return the sky's share."""
    shares = [1.0]
    for channel in config.channels:
        with naming(f"channels[{channel.name}]"):
            shares += [survey_channel(channel, config.spin)] if channel.map else []
            shares += [sampled_share(channel.noise.hits)] if channel.noise.hits else []
    with naming("mask"):
        shares += [sampled_share(config.mask)] if config.mask else []
    for spectra in [config.spectra, *(variant.spectra for variant in config.variants.values())]:
        with naming("spectra.mask"):
            if spectra.mask:
                scalar_source(spectra.mask)
    for name, component in config.simulation.sky.items():
        for key, value in component or ():
            with naming(f"simulation.sky.{name}.{key}"):
                if isinstance(value, MapFile):
                    stokes_source(value, config.spin, Band.delta(100)) if key == "template" else scalar_source(value)
    return min(shares)


def describe_inputs(config: Config) -> str:
    """What was understood of every input of a resolved config."""
    lines = [f"Run '{config.run}': Stokes {config.stokes} at nside {config.nside}"]
    for channel in config.channels:
        lines += [f"channel {channel.name}", *(f"  {line}" for line in describe_channel(channel, config.spin))]
    for key, mask in (("mask", config.mask), ("spectra.mask", config.spectra.mask)):
        if mask:
            table, column, frame, notes = scalar_source(mask, ["MASK"])
            lines += [
                f"{key}: {column} of {table.path}, nside {table.nside}, {frame}",
                *(f"  note: {n}" for n in notes),
            ]
    for name, component in config.components.items():
        lines.append(f"component {name}: " + ", ".join(f"{key} = {value}" for key, value in component.items()))
    return "\n".join(lines) + "\n"
