"""The settings that describe a sky: its cosmology, and the foregrounds of a simulation.

The classes' docstrings and the keys' descriptions are printed in docs/config.md, so they address the user.
"""

from typing import Annotated, Any, Literal

from pydantic import ConfigDict, Discriminator, Field, Tag, model_validator

from ccasep.base.settings import MAX_SPLITS, InputFile, Name, Positive, Section
from ccasep.emission.lines import LINES_GHZ
from ccasep.inputs.settings import MapFile, MapOrPath
from ccasep.pipeline.config.model import Range
from ccasep.simulation.named_galaxies import GalaxyName
from ccasep.simulation.point_sources import SourcePopulation


class Cosmology(Section):
    """A flat LCDM model, by default Planck's of 2018, gives the simulated CMB and the templates for errors and r."""

    ombh2: float = Field(default=0.02237, gt=0.005, lt=0.1, description="Baryon density, Omega_b h^2.")
    omch2: float = Field(default=0.12, gt=0.01, lt=0.5, description="Cold dark matter density, Omega_c h^2.")
    h: float = Field(default=0.6736, gt=0.3, lt=1.2, description="Hubble constant over 100 km/s/Mpc.")
    ns: float = Field(default=0.9649, gt=0.5, lt=1.5, description="Scalar spectral index.")
    tau: float = Field(default=0.0544, gt=0.01, lt=0.5, description="Optical depth to reionisation.")
    scalar_amplitude: float = Field(
        default=2.1e-9, gt=1e-10, lt=1e-8, description="Primordial scalar amplitude A_s, at k = 0.05/Mpc."
    )
    neutrino_mass_ev: float = Field(
        default=0.06, ge=0, le=2, description="Mass of one neutrino species; the others are massless."
    )
    lensing_amplitude: float = Field(
        default=1.0, ge=0, le=10, description="Multiplies the power of lensing B modes: under one for delensed maps."
    )


# The built-in templates, and the frequency in GHz at which each is given.
TEMPLATE_GHZ = {"synchrotron": 30.0, "dust": 353.0, "free_free": 30.0, "anomalous": 30.0, "co": float(LINES_GHZ[0])}
_MOST_CLOUDS = 10  # each costs a set of maps, and the more there are, the more their differences average out
_MOST_SOURCES = 2_000_000  # their table then takes about 200 MB


class SkyRange(Range):
    """A simulated parameter varies at random over the sky, within a range."""

    slope: float | None = Field(
        default=None, ge=-6, le=0, description="Its C_l goes as l to this power, down to the pixel."
    )


class TracedTemplate(Section):
    """A template may be the map of another simulated foreground."""

    foreground: Name = Field(description="That foreground's name in `simulation.sky`.")
    frequency_ghz: Positive = Field(description="The frequency at which its map, in uK_RJ, is taken.")


def _parameter_kind(value: Any) -> str:
    """Return the form in which a simulated SED parameter was written: "number", "range" or "file".

    Pydantic then reports an error for that form alone.
    """
    if isinstance(value, Range):
        return "range"
    if isinstance(value, dict):
        return "file" if "map" in value else "range"
    if isinstance(value, MapFile) or ".fit" in str(value).lower():
        return "file"
    return "number"


def _template_kind(value: Any) -> str:
    """Return the form in which a foreground's `template` was written: "built-in", "traced" or "file".

    A template is the amplitude map of a simulated foreground.
    """
    if isinstance(value, TracedTemplate) or (isinstance(value, dict) and "foreground" in value):
        return "traced"
    return "built-in" if isinstance(value, str) and value in TEMPLATE_GHZ else "file"


SkyParameter = Annotated[
    Annotated[float, Tag("number")] | Annotated[SkyRange, Tag("range")] | Annotated[MapOrPath, Tag("file")],
    Discriminator(_parameter_kind),
]
Template = Annotated[
    Annotated[str, Tag("built-in")] | Annotated[TracedTemplate, Tag("traced")] | Annotated[MapOrPath, Tag("file")],
    Discriminator(_template_kind),
]


class SkyComponent(Section):
    """A foreground's other keys are parameters of its SED: a number, {min, max} to vary it at random, or a map."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, SkyParameter] = Field(init=False)

    law: str | None = Field(default=None, description="The emission law (SED): by default the model's.")
    module: InputFile | None = Field(default=None, description="Python file that registers the law.")
    template: Template | None = Field(
        default=None,
        description="synchrotron, dust, free_free, anomalous, co, a map with no beam, or {foreground, frequency_ghz} "
        "for another simulated foreground's map. By default the component's name.",
    )
    reference_ghz: Positive | None = Field(default=None, description="Frequency of the template.")
    scale: float = Field(default=1.0, description="Multiplies the template.")
    clouds: int = Field(
        default=1,
        ge=1,
        le=_MOST_CLOUDS,
        description="Number of clouds on each line of sight. Each has its own polarization angle, and its own map of "
        "every {min, max} parameter.",
    )
    disc_height_pc: Positive | None = Field(
        default=None,
        description="Makes the clouds layers in distance through a disc of this scale height, such as 100, so that "
        "more of them count near the plane.",
    )


class SimulatedSources(Section):
    """Radio sources have power-law counts, and each has its own spectral index and polarization."""

    counts_per_jy_sr: Positive = Field(default=20.0, description="The counts dN/dS at 1 Jy and 100 GHz.")
    slope: float = Field(default=2.2, gt=1, le=4, description="dN/dS goes as S to minus this power.")
    min_flux_jy: float = Field(default=0.01, ge=1e-9, description="The least flux density at 100 GHz.")
    max_flux_jy: Positive = Field(default=10.0, description="The greatest flux density at 100 GHz.")
    polarization_fraction: float = Field(default=0.035, ge=0, le=0.3, description="The mean polarization fraction.")
    spectral_index: float = Field(default=-0.5, ge=-5, le=5, description="The mean alpha, where S goes as nu^alpha.")
    spectral_index_scatter: float = Field(default=0.3, ge=0, le=2, description="The rms of alpha about its mean.")

    @property
    def population(self) -> SourcePopulation:
        """The `SourcePopulation` with this section's counts, polarization and indices, which draws the sources."""
        return SourcePopulation(**self.model_dump())

    @model_validator(mode="after")
    def _can_be_drawn(self) -> "SimulatedSources":
        """Refuse an empty range of flux density, and more sources than fit in memory."""
        if self.min_flux_jy >= self.max_flux_jy:
            raise ValueError("needs min_flux_jy < max_flux_jy.")
        expected = self.population.expected_number
        if expected > _MOST_SOURCES:
            raise ValueError(f"these counts give {expected:.1e} sources, over {_MOST_SOURCES:.0e}. Raise min_flux_jy.")
        return self


class SimulatedFlaws(Section):
    """The simulated instrument may have flaws that the analysis is not told of. Each channel's are drawn at random."""

    angle_rms_deg: float = Field(default=0.0, ge=0, le=10, description="The rms error of the polarization angles.")
    birefringence_deg: float = Field(default=0.0, ge=-10, le=10, description="Rotates the CMB alone.")
    offset_rms_uk: float = Field(default=0.0, ge=0, le=1000, description="The rms of a constant in Q, and of one in U.")
    leakage_rms: float = Field(default=0.0, ge=0, le=0.1, description="The rms fraction of I in Q, and in U.")
    noise_correlation: float = Field(
        default=0.0,
        ge=0,
        le=0.95,
        description="The correlation of the white noise in pairs of channels: the first two, the next two, and so on.",
    )
    atmosphere_correlation: float = Field(
        default=0.0, ge=0, le=0.95, description="The same for the noise above the white level, such as 1/f noise."
    )

    @property
    def any(self) -> bool:
        """Whether the instrument has any flaw, or the CMB is rotated."""
        return any(self.model_dump().values())


def _switch_kind(value: Any) -> str:
    """Return the form of a setting that is true, false or a section, so that pydantic reports on that form alone."""
    return "section" if isinstance(value, dict | Section) else "switch"


SourcesOrSwitch = Annotated[
    Annotated[bool, Tag("switch")] | Annotated[SimulatedSources, Tag("section")], Discriminator(_switch_kind)
]
SplitAmounts = Annotated[list[Positive], Field(min_length=2, max_length=MAX_SPLITS)]


class Simulation(Section):
    """A sky is simulated when the channels name no maps."""

    r: float = Field(default=0.1, ge=0, le=10, description="Tensor-to-scalar ratio.")
    galaxy: GalaxyName | None = Field(
        default=None,
        description="A Galaxy from the literature: two_temperatures, fine_indices, iron_grains, six_layers or "
        "amorphous. By default the foregrounds follow `model`.",
    )
    brightness_factor: Positive = Field(default=1.0, description="Multiplies every foreground.")
    uniform_indices: bool = Field(default=False, description="Use beta_s = 2.9 and beta_d = 1.7 over the whole sky.")
    uniform_control: bool = Field(
        default=False, description="Also fit the same sky with uniform indices, in control/, to compare with."
    )
    splits: bool | Annotated[int, Field(ge=2, le=MAX_SPLITS)] | SplitAmounts = Field(
        default=False,
        description="Also make data splits of each channel: true for two, a number of equal splits, or a list of their "
        "relative amounts of data.",
    )
    scan: Literal["planck", "ground", "uniform"] = Field(
        default="planck", description="The scan, which sets how the noise varies over the sky."
    )
    sky: dict[Name, SkyComponent | None] = Field(
        default={}, description="Changes to the simulated foregrounds, which otherwise follow `galaxy` or `model`."
    )
    point_sources: SourcesOrSwitch = Field(
        default=False,
        description="Adds radio sources: true, or the keys below. See [Simulation](simulation.md#point-sources).",
    )
    flaws: SimulatedFlaws = SimulatedFlaws()

    @property
    def split_variances(self) -> list[float]:
        """The noise variance of each simulated split over that of the whole map: n for each of n equal splits.

        The list is empty if there are no splits.
        """
        if isinstance(self.splits, list):
            return [sum(self.splits) / amount for amount in self.splits]
        count = 2 if self.splits is True else self.splits
        return [float(count)] * count
