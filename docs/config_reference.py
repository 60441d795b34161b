"""Writes docs/config.md from the config's schema: ./run python docs/config_reference.py"""

from inspect import cleandoc
from pathlib import Path

from pydantic import BaseModel

from ccasep.base.config_size import MAX_CONFIG_DEPTH, MAX_CONFIG_MEGABYTES, MAX_CONFIG_VALUES
from ccasep.base.settings import MAX_CHANNELS, MAX_ENTRIES, MAX_REALISATIONS, MAX_SPLITS
from ccasep.inputs import settings as channels
from ccasep.pipeline.config import instrument, model, point_sources, sections, sky_sections
from ccasep.pipeline.config.schema import Config

HEAD = f"""\
# Config

<!-- Made by docs/config_reference.py. -->

```yaml
run: my_sky
nside: 128
channels:
  - {{name: "030", frequency_ghz: 30, fwhm_arcmin: 33, map: sky_030.fits}}
  # ... at least one more channel than there are components
```

That is a whole config. A config with `channels`, `preset` or `cross_spectra` stands alone; any other,
and `--config KEY=VALUE` on its own, changes the demo in `config/config.yaml`. Unknown keys are errors. A run writes
every resolved value to `results/<run>/config.yaml`, which can itself be run.

A default shown as - is absent, or follows from other keys as its description says.

| limit | at most |
|---|---|
| a config's size | {MAX_CONFIG_MEGABYTES} MB, and {MAX_CONFIG_VALUES} values with every alias written out |
| its nesting | {MAX_CONFIG_DEPTH} levels |
| channels, and the splits of each | {MAX_CHANNELS} and {MAX_SPLITS} |
| components, estimators and variants | {MAX_ENTRIES} of each |
| noise realisations, perturbed skies and calibration skies | {MAX_REALISATIONS} of each |
| patches | as many as a grid of one degree has |
"""
SECTIONS: dict[str, type[BaseModel]] = {
    "Top level": Config,
    "`channels[]`": channels.ChannelSettings,
    "`channels[].noise`": channels.Noise,
    "`channels[].noise.matrix`": channels.NoiseMatrix,
    "`channels[].transfer` and `channels[].noise.spectrum`: a path, or these keys": channels.TableFile,
    "`channels[].beam`": channels.Beam,
    "`channels[].bandpass`": channels.Bandpass,
    "Masks, hit maps and templates: a path, or these keys": channels.MapFile,
    "`cross_spectra`: a path, or these keys": sections.CrossSpectraFile,
    "`model.<component>`": model.ComponentSettings,
    "A fitted parameter": model.Range,
    "`cosmology`": sky_sections.Cosmology,
    "`simulation`": sky_sections.Simulation,
    "`simulation.sky.<component>`": sky_sections.SkyComponent,
    "`simulation.point_sources`: true, or these keys": sky_sections.SimulatedSources,
    "`simulation.flaws`": sky_sections.SimulatedFlaws,
    "`instrument`: true, false, or these keys": instrument.Instrument,
    "`point_sources`: true, false, a catalogue's path, or these keys": point_sources.PointSources,
    "`point_sources.catalogue`: a path, or these keys": channels.Catalogue,
    "`cca`": sections.Cca,
    "`cca.estimators[]`": sections.Estimator,
    "`cca.grid`": sections.Grid,
    "`indices`": sections.Indices,
    "`separation`": sections.Separation,
    "`monte_carlo`": sections.MonteCarlo,
    "`spectra`": sections.Spectra,
    "`likelihood`": sections.Likelihood,
    "`likelihood.priors.<parameter>`: a number, or these keys": sections.PriorSettings,
    "`low_resolution`": sections.LowResolution,
    "`calibration`": sections.Calibration,
    "`variants.<name>`": sections.Variant,
}


def reference() -> str:
    lines = [HEAD]
    for title, section in SECTIONS.items():
        lines += [f"## {title}\n", *([f"{cleandoc(section.__doc__)}\n"] if section.__doc__ else [])]
        lines += ["| key | default | meaning |", "|---|---|---|"]
        for key, field in section.model_fields.items():
            plain = isinstance(field.default, str | int | float)
            default = "required" if field.is_required() else f"`{field.default}`" if plain else "-"
            meaning = (field.description or "See below.").replace("<", "&lt;")
            lines.append(f"| `{key}` | {default.replace('True', 'true').replace('False', 'false')} | {meaning} |")
        lines.append("")
    return "\n".join(lines)


if __name__ == "__main__":
    Path(__file__).with_name("config.md").write_text(reference(), encoding="utf-8")
