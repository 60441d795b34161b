"""The top level of the config, which holds the section of every stage."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import Field

from ccasep.base.settings import AUTO, MAX_CHANNELS, MAX_ENTRIES, Name, Nside, Section, or_bare
from ccasep.emission.mixing import SkyModel
from ccasep.inputs.settings import ChannelSettings, MapOrPath
from ccasep.pipeline.config.instrument import Instrument
from ccasep.pipeline.config.model import ComponentSettings
from ccasep.pipeline.config.point_sources import PointSources
from ccasep.pipeline.config.sections import (
    Calibration,
    Cca,
    CrossSpectraFile,
    Estimator,
    Indices,
    Likelihood,
    LowResolution,
    MonteCarlo,
    Separation,
    Spectra,
    Variant,
)
from ccasep.pipeline.config.sky_sections import Cosmology, Simulation

VARIANT_SECTIONS = ("separation", "monte_carlo", "spectra")  # those that a variant may change
# The keys that a run from cross-spectra reads
SPECTRA_RUN_KEYS = (
    "run",
    "defaults",
    "seed",
    "data_folder",
    "cross_spectra",
    "model",
    "cosmology",
    "likelihood",
    "versions",
)


def _as_plain_data(components: Mapping[str, Section | None]) -> dict[str, dict[str, Any]]:
    """Return each component's settings as a dict without its unset keys, leaving out components that are None."""
    return {
        name: component.model_dump(exclude_none=True) for name, component in components.items() if component is not None
    }


class Config(Section):
    """The top level says what is analysed, and at which resolution. Each stage has an optional section of its own."""

    run: Name = Field(description="Results go to results/<run>/.")
    nside: Nside = Field(
        default=AUTO, description="HEALPix resolution of the run. Required, unless the run starts from cross_spectra."
    )
    lmax: int = Field(
        default=AUTO,
        ge=16,
        description="Highest multipole of the run: by default 3 nside - 1 up to nside 256, and 2 nside above that.",
    )
    defaults: str = Field(
        default=AUTO,
        description='The release whose defaults apply, as in "1.1", or latest. A stored run keeps its own.',
    )
    seed: int = Field(default=1, ge=0, description="Random seed of the simulation and of the Monte Carlo.")
    stokes: Literal["QU", "I"] = Field(default="QU", description="Analyse polarization (QU) or total intensity (I).")
    data_folder: str | None = Field(default=None, description="Where relative paths are looked for first.")
    mask: MapOrPath | None = Field(
        default=None, description="A mask file. Pixels where it is below 0.5 are never used."
    )
    mask_applied: bool = Field(
        default=False,
        description="Whether the maps are already multiplied by `mask`. It is then divided out where above 0.01.",
    )
    galactic_cut_deg: float = Field(
        default=0.0, ge=0, lt=90, description="Sky within this many degrees of the Galactic plane is never used."
    )
    fill_holes_deg: float = Field(
        default=AUTO,
        ge=0,
        le=15,
        description="Gaps in the maps or the mask with less area than a disc of this diameter are filled; 0 fills "
        "none. By default 6 for polarization up to nside 256, and otherwise 0.",
    )
    preset: str | None = Field(
        default=None,
        description="An experiment that fills in `channels`: planck2018, litebird, or so_sat and its variants.",
    )
    channels: list[ChannelSettings] = Field(
        default=[],
        max_length=MAX_CHANNELS,
        description="The frequency channels; see below. Required, unless there is a preset or cross_spectra.",
    )
    cross_spectra: Annotated[CrossSpectraFile, or_bare("file")] | None = Field(
        default=None,
        description="Cross-spectra to fit r to, in place of maps. Only run, seed, model, cosmology and likelihood then "
        "apply.",
    )
    model: dict[Name, ComponentSettings | None] = Field(
        default={},
        max_length=MAX_ENTRIES,
        description="Changes to the default components, which are cmb, synchrotron and dust; null drops a component.",
    )
    cosmology: Cosmology = Cosmology()
    simulation: Simulation = Simulation()
    instrument: Instrument = Instrument()
    point_sources: PointSources = PointSources()
    cca: Cca = Cca()
    indices: Indices = Indices()
    separation: Separation = Separation()
    monte_carlo: MonteCarlo = MonteCarlo()
    spectra: Spectra = Spectra()
    likelihood: Likelihood = Likelihood()
    low_resolution: LowResolution = LowResolution()
    calibration: Calibration = Calibration()
    variants: dict[Name, Variant] = Field(
        default={}, max_length=MAX_ENTRIES, description="Further separations, by name; null drops the demo's."
    )
    versions: dict[str, Any] = Field(default={}, description="Ignored, so that a run's own config.yaml can be rerun.")

    @property
    def simulated(self) -> bool:
        """Whether the run simulates its own maps. Either every channel names a map file or none does."""
        return bool(self.channels) and self.channels[0].map is None

    @property
    def spin(self) -> int:
        """The spin of the analysed field: 2 for Q and U, 0 for I."""
        return 2 if self.stokes == "QU" else 0

    @property
    def channel_names(self) -> list[str]:
        """The names of all the channels, in the config's order."""
        return [channel.name for channel in self.channels]

    @property
    def components(self) -> dict[str, dict[str, Any]]:
        """The settings of each component of `model` as a plain dict, by name, without the dropped components."""
        return _as_plain_data(self.model)

    @property
    def sky_model(self) -> SkyModel:
        """The components, their SEDs and their fitted parameters, as the object that gives the mixing matrix."""
        return SkyModel.from_settings(self.components)

    @property
    def sky(self) -> dict[str, dict[str, Any]]:
        """The settings of each simulated foreground as a plain dict, by name, without the dropped ones."""
        return _as_plain_data(self.simulation.sky)

    @property
    def patch_estimators(self) -> list[Estimator]:
        """The CCA estimators that fit patches, and so have a table of them: all but the adaptive ones."""
        return [estimator for estimator in self.cca.estimators or () if estimator.method != "adaptive"]

    @property
    def has_splits(self) -> bool:
        """Whether every channel of the separation comes in data splits: maps of the same sky with independent noise."""
        if self.simulated:
            return bool(self.simulation.splits)
        return not self.cross_spectra and all(self.channel(name).splits for name in self.separation.channels)

    @property
    def split_names(self) -> list[str]:
        """The names "split1", "split2" and so on, one for each data split of a channel; empty if there are none."""
        count = max(len(channel.splits or ()) for channel in self.channels)
        if self.simulated:
            count = len(self.simulation.split_variances)
        return [f"split{number}" for number in range(1, count + 1)]

    def recorded(self) -> dict[str, Any]:
        """Return the settings as plain data, to be stored. A run from cross-spectra keeps only the keys it reads."""
        return self.model_dump(include=set(SPECTRA_RUN_KEYS) if self.cross_spectra else None)

    def estimator(self, name: str) -> Estimator:
        """Return the entry of `cca.estimators` that has this name.

        An estimator is one configured way to fit the spectral parameters.
        """
        return next(estimator for estimator in self.cca.estimators if estimator.name == name)

    def variant(self, name: str) -> "Config":
        """Return a copy of this config with the named variant's separation, Monte Carlo and spectra sections.

        A variant is a further separation with other settings. The copy is shallow, so changes to those sections reach
        the variant. The copy has no variants itself.
        """
        sections = {key: getattr(self.variants[name], key) for key in VARIANT_SECTIONS}
        return self.model_copy(update={**sections, "variants": {}})

    def channel(self, name: str) -> ChannelSettings:
        """Return the entry of `channels` that has this name."""
        return self.channels[self.channel_names.index(name)]
