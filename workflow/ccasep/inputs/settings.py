"""The config's settings for a frequency channel, its noise, beam and bandpass, and for maps and catalogues."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from ccasep.base.settings import (
    AUTO,
    MAX_NSIDE,
    MAX_SPLITS,
    InputFile,
    InputFiles,
    Name,
    Nside,
    Positive,
    Section,
    expand_pattern,
    or_bare,
)
from ccasep.base.units import parse_unit
from ccasep.files.column_names import Quantity

# The letters, and the beginnings of words, that stand for each frame in headers and configs.
FRAMES = {"galactic": ("G", "GAL"), "equatorial": ("C", "Q", "CEL", "EQU", "ICRS", "FK5"), "ecliptic": ("E", "ECL")}
ANGLE_UNITS = {
    "degrees": ("d", "deg", "degs", "degree", "degrees", "\N{DEGREE SIGN}"),
    "hours": ("h", "hr", "hrs", "hour", "hours", "hourangle"),
    "radians": ("rad", "radian", "radians"),
}


def frame_named(text: Any) -> Any:
    """Return "galactic", "equatorial" or "ecliptic" for a letter or word such as G or ICRS, or else `text` itself."""
    word = str(text).strip().upper()
    for frame, forms in FRAMES.items():
        if word[:3] in forms or word[:4] in forms:
            return frame
    return text


def angle_unit_named(text: Any) -> Any:
    """Return "degrees", "hours" or "radians" for a spelling such as deg, h or RAD, or else `text` itself."""
    word = str(text).strip().lower()
    return next((unit for unit, forms in ANGLE_UNITS.items() if word in forms), text)


def _check_unit(text: str) -> str:
    """Return a unit's name as the user spelt it, and refuse one that cannot be converted to uK_CMB."""
    if parse_unit(text) is None:
        raise ValueError(f"'{text}' is not a known unit. Use K_CMB, mK_CMB, uK_CMB, the same with _RJ, or MJy/sr.")
    return text


def _upper(value: Any) -> Any:
    """Return text in upper case, so that a keyword may be in either case. Other values are left for pydantic."""
    return value.upper() if isinstance(value, str) else value


def _as_column_list(value: Any) -> Any:
    """Return a config's column names or numbers as a list of strings, so that one column needs no brackets."""
    columns = [value] if isinstance(value, str | int) else value
    if not isinstance(columns, list):
        return value
    return [str(column) if type(column) is int else column for column in columns]


def _weight_as_inverse(value: Any) -> Any:
    """Return "inverse_variance" for its synonym "weight" in `noise.quantity`, and any other value unchanged."""
    return "inverse_variance" if value == "weight" else value


def _expand_noise_shorthand(value: Any) -> Any:
    """Expand the short forms of a channel's `noise`: a path becomes {"file": ...}, and a list {"columns": ...}."""
    if isinstance(value, str):
        return {"file": value}
    if not isinstance(value, list):
        return value
    if any(".fit" in str(item).lower() for item in value):
        raise ValueError("lists files. Give noise maps as {simulations: [...]}, or one file of variances.")
    return {"columns": value}


def _either_spelling(values: Any, alias: str, name: str) -> Any:
    """Return a config section's `values` with the key `alias` renamed to `name`, and refuse one that has both.

    This lets a key be written in the singular or in the plural.
    """
    if not isinstance(values, dict) or alias not in values:
        return values
    if values.get(name) is not None:
        raise ValueError(f"has both `{alias}` and `{name}`. Keep one.")
    return {name if key == alias else key: value for key, value in values.items() if key != name}


UnitName = Annotated[str, AfterValidator(_check_unit)]
Frame = Annotated[Literal["galactic", "equatorial", "ecliptic"], BeforeValidator(frame_named)]
Ordering = Annotated[Literal["RING", "NESTED"], BeforeValidator(_upper)]
ColumnNames = Annotated[list[str], BeforeValidator(_as_column_list)]
Extension = Annotated[int, Field(ge=0)] | str
_EXTENSION = "The FITS extension, if there are several: its name, or its number (the primary header is 0)."


class _WithColumns(Section):
    """A section of the config whose key `columns` may also be written as `column`."""

    @model_validator(mode="before")
    @classmethod
    def _singular_too(cls, values: Any) -> Any:
        """Rename the key `column`, which is how the settings of tables spell it, to `columns`."""
        return _either_spelling(values, "column", "columns")


class MapFile(_WithColumns):
    """A HEALPix or CAR map. The keys after `map` override its header: set them only if that is missing or wrong."""

    map: InputFiles | None = Field(
        default=None, max_length=3, description="One FITS file, or a list of the files of Q and U, or of I, Q and U."
    )
    columns: ColumnNames | None = Field(
        default=None, description="The columns to read, by name or by number from 1. `column` means the same."
    )
    extension: Extension | Annotated[list[Extension], Field(min_length=2, max_length=2)] | None = Field(
        default=None, description=f"{_EXTENSION} A list gives those of Q and U."
    )
    unit: UnitName | None = Field(default=None, description="The map's unit, such as K_CMB, uK_RJ or MJy/sr.")
    frame: Frame | None = Field(
        default=None, description="The coordinate frame: galactic (assumed), equatorial or ecliptic."
    )
    convention: Annotated[Literal["COSMO", "IAU"], BeforeValidator(_upper)] | None = Field(
        default=None, description="The sign convention of U: COSMO (assumed) or IAU."
    )
    ordering: Ordering | None = Field(default=None, description="The HEALPix pixel order: RING or NESTED.")


MapOrPath = Annotated[MapFile, or_bare("map")]


class NoiseMatrix(Section):
    """The dense noise covariance between all the pixels of a coarse HEALPix map, with those of Q before those of U."""

    file: InputFile = Field(
        description="A FITS image, a .npy file or raw binary numbers. It may hold I, QU, IQU or IQUS."
    )
    extension: Extension | None = Field(default=None, description=_EXTENSION)
    quantity: Literal["covariance", "inverse_covariance"] = Field(
        description="covariance, as Planck's matrices are, or inverse_covariance, as WMAP's are."
    )
    unit: UnitName | None = Field(
        default=None, description="The unit whose square the covariance is in: by default the map's."
    )
    ordering: Ordering | None = Field(
        default=None, description="The pixel order, RING or NESTED. Required unless a FITS header gives it."
    )


class TableFile(Section):
    """A table against multipole, in text or FITS. Columns with the usual names are found automatically."""

    file: InputFile = Field(description="The table. Its multipoles are in the first column, or in one called l or ell.")
    column: ColumnNames | None = Field(
        default=None,
        min_length=1,
        max_length=2,
        description="The column of values, by name or by number from 1; or two columns, for E and for B.",
    )
    extension: Extension | None = Field(default=None, description=_EXTENSION)

    @model_validator(mode="before")
    @classmethod
    def _plural_too(cls, values: Any) -> Any:
        """Rename the key `columns`, which is how the settings of maps spell it, to `column`."""
        return _either_spelling(values, "columns", "column")


TableOrPath = Annotated[TableFile, or_bare("file")]


class Noise(_WithColumns):
    """A channel's noise: a white-noise level that may vary over the sky, times a power spectrum.

    The level comes from one source: a pixel covariance (by default the one in the map's file), hit counts with
    `sigma0`, a depth, noise simulations, or a dense matrix.
    """

    file: InputFile | None = Field(
        default=None, description="The file of the pixel covariance or, with `sigma0`, of the hit counts."
    )
    columns: ColumnNames | None = Field(
        default=None, description="The columns to read: (QQ, QU, UU), (QQ, UU), or one variance or hit count."
    )
    extension: Extension | None = Field(default=None, description=_EXTENSION)
    quantity: Annotated[Quantity, BeforeValidator(_weight_as_inverse)] | None = Field(
        default=None,
        description="variance, rms or weight (inverse_variance). By default inferred from the header or the maps.",
    )
    stokes: Literal["I", "QU"] | None = Field(
        default=None,
        description="What a single column describes: I or QU. If it is I, then Q and U have twice its variance.",
    )
    unit: UnitName | None = Field(
        default=None, description="The unit of the noise columns: by default the header's, or else the map's."
    )
    sigma0: Positive | None = Field(
        default=None, description="The noise rms of one observation, in the map's unit, to go with N_OBS."
    )
    depth_uk_arcmin: Positive | None = Field(
        default=None, description="The white-noise depth of each of Q and U, or of I, in uK_CMB arcmin."
    )
    hits: MapOrPath | None = Field(
        default=None, description="A hit map. The variance goes as 1 / hits, and the depth holds at the mean hits."
    )
    simulations: InputFiles | None = Field(
        default=None,
        min_length=2,
        description="Simulated noise maps, in the same format as the map: a list of files, or a pattern with *.",
    )
    matrix: NoiseMatrix | None = Field(
        default=None, description="A dense covariance between pixels, for a map of nside 32 or less."
    )
    smoothed_fwhm_arcmin: Positive | None = Field(
        default=None,
        description="The FWHM of a Gaussian that smoothed the map and its noise. State the noise from before that.",
    )
    knee_ell: Positive | None = Field(
        default=None, description="The knee of 1/f noise: N_l is the white level times 1 + (l / knee_ell)^knee_slope."
    )
    knee_slope: float | None = Field(
        default=None, ge=-10, lt=0, description="The slope of the 1/f noise, which is negative."
    )
    flat_below_ell: int = Field(default=2, ge=2, description="The 1/f noise spectrum is constant below this multipole.")
    spectrum: TableOrPath | None = Field(
        default=None,
        description="A table of the noise power spectrum N_l in uK_CMB^2 sr at the mean hits. E and B may differ.",
    )
    filtered: bool = Field(
        default=False, description="Whether the noise is stated as it was before the filter in `transfer` acted."
    )
    from_splits: bool = Field(
        default=AUTO,
        description="Use the noise spectrum measured on the splits: the default, unless one is given or simulated.",
    )

    @property
    def in_file(self) -> bool:
        """Whether any key says where in a file the pixel covariance or the hit counts are, or how they are stored."""
        return bool(self.file or self.columns or self.sigma0 or self.quantity or self.extension is not None)

    @property
    def states_spectrum(self) -> bool:
        """Whether the user gave the shape of N_l: by a 1/f knee, a table, noise simulations or a dense covariance."""
        return bool(self.knee_ell or self.spectrum or self.simulations or self.matrix)

    @model_validator(mode="after")
    def _one_spectrum(self) -> "Noise":
        """Refuse a 1/f knee without its slope or the reverse, and two ways of giving the noise power spectrum."""
        if (self.knee_ell is None) != (self.knee_slope is None):
            raise ValueError("knee_ell and knee_slope go together. Give both, as in knee_ell: 50, knee_slope: -2.5.")
        given = [key for key in ("knee_ell", "spectrum", "simulations", "matrix") if getattr(self, key)]
        if self.matrix and self.smoothed_fwhm_arcmin:
            given.append("smoothed_fwhm_arcmin")
        if self.simulations or self.matrix:
            given += [key for key in ("from_splits", "filtered") if getattr(self, key)]
        if len(given) > 1:
            raise ValueError(f"names two spectra, {given[0]} and {given[1]}. Keep one.")
        return self

    @model_validator(mode="after")
    def _one_source(self) -> "Noise":
        """Refuse two ways of giving the pixel noise, a hit map without a depth, and `sigma0` with `quantity`."""
        sources = {
            "covariance or sigma0": self.in_file,
            "depth_uk_arcmin": self.depth_uk_arcmin,
            "simulations": self.simulations,
            "matrix": self.matrix,
        }
        given = [name for name, value in sources.items() if value]
        if len(given) > 1:
            raise ValueError(f"names two sources, {given[0]} and {given[1]}. Keep one.")
        if self.hits and not (self.depth_uk_arcmin or (self.spectrum and not given)):
            raise ValueError("`hits` gives only a pattern. Add depth_uk_arcmin.")
        if self.sigma0 and self.quantity:
            raise ValueError("sigma0 goes with counts, and `quantity` with a covariance. Keep one.")
        return self


class Beam(TableFile):
    """A measured beam, in place of a Gaussian. The table holds the amplitude B_l, not its square."""

    file: InputFile = Field(description="A table of B_l in text or FITS, or a Planck instrument model.")
    column: ColumnNames | None = Field(
        default=None,
        min_length=1,
        max_length=1,
        description="The column of B_l, by name or by number from 1. By default it is E's, or T's for intensity.",
    )
    extension: Extension | None = Field(
        default=None, description=f"{_EXTENSION} Planck's is found from the channel's frequency."
    )
    normalise: bool | None = Field(
        default=None,
        description="Whether to divide B_l by its first value: by default, only if that is outside 0.8 to 1.1.",
    )


class Bandpass(Section):
    """A channel's frequency response: a top hat of `width_ghz`, or the table in `file`, on any linear scale."""

    width_ghz: Positive | None = Field(
        default=None, description="The full width of a top hat centred on the channel's frequency."
    )
    file: InputFile | None = Field(
        default=None, description="A table of frequency and response in text or FITS, or a Planck instrument model."
    )
    column: ColumnNames | None = Field(
        default=None, min_length=1, max_length=1, description="The column of the response, by name or by number from 1."
    )
    extension: Extension | None = Field(
        default=None, description=f"{_EXTENSION} Planck's is found from the channel's frequency."
    )
    range_ghz: Annotated[list[Positive], Field(min_length=2, max_length=2)] | None = Field(
        default=None,
        description="[low, high]: the frequencies to integrate over. By default all, or only a noisy table's band.",
    )
    frequency_unit: Literal["GHz", "MHz", "Hz", "1/cm"] | None = Field(
        default=None, description="The unit of the table's frequencies: by default the one that it states, or GHz."
    )
    response: Literal["radiance", "rj"] | None = Field(
        default=None,
        description="What the response multiplies: radiance (the default) or rj, for T_RJ (Planck LFI's default).",
    )

    @model_validator(mode="before")
    @classmethod
    def _plural_too(cls, values: Any) -> Any:
        """Rename the key `columns`, which is how the settings of maps spell it, to `column`."""
        return _either_spelling(values, "columns", "column")

    @model_validator(mode="after")
    def _one_form(self) -> "Bandpass":
        """Refuse a bandpass that is both a top hat and a table, or neither, and keys that do not suit its form."""
        if (self.width_ghz is None) == (self.file is None):
            raise ValueError("needs either width_ghz or file.")
        if self.width_ghz and (self.range_ghz or self.column):
            raise ValueError("range_ghz and column go with a `file`, not with width_ghz.")
        if self.range_ghz and not self.range_ghz[0] < self.range_ghz[1]:
            raise ValueError("range_ghz needs its lower end first.")
        return self


class Catalogue(_WithColumns):
    """A table of the positions of point sources. The keys after `file` override what it says of itself."""

    file: InputFile = Field(description="A table in text or FITS, with a row for each source.")
    columns: ColumnNames | None = Field(
        default=None,
        min_length=2,
        max_length=2,
        description="The columns of longitude and latitude, or of RA and Dec, by name or by number from 1.",
    )
    extension: Extension | None = Field(default=None, description=_EXTENSION)
    frame: Frame | None = Field(
        default=None, description="galactic, equatorial (J2000) or ecliptic: by default what the columns' names imply."
    )
    unit: Annotated[Literal["degrees", "hours", "radians"], BeforeValidator(angle_unit_named)] | None = Field(
        default=None, description="degrees, radians, or hours for a right ascension in hours beside Dec in degrees."
    )


class ChannelSettings(MapFile):
    """One frequency map, with its beam, bandpass and noise. Without a `map` the channel is simulated."""

    name: Name = Field(description='The name of the channel. Put it in quotes if it looks like a number: "030".')
    frequency_ghz: float = Field(ge=0.1, le=10_000, description="The channel's nominal frequency.")
    fwhm_arcmin: float = Field(
        default=AUTO,
        ge=0,
        le=3000,
        description="The FWHM of a Gaussian beam. With `beam` or `cosine_window` it is computed from those.",
    )
    cosine_window: (
        Annotated[list[Annotated[int, Field(ge=0, le=MAX_NSIDE)]], Field(min_length=2, max_length=2)] | None
    ) = Field(default=None, description="[l1, l2], in place of a beam: 1 up to l1, and half a cosine down to 0 at l2.")
    beam: Annotated[Beam, or_bare("file")] | None = Field(
        default=None, description="A measured beam: the settings of its table, or just the file."
    )
    pixel_window: bool | Nside = Field(
        default=True,
        description="Whether the map includes its own pixel window; or the nside whose pixel window it includes.",
    )
    transfer: TableOrPath | None = Field(
        default=None,
        description="A table of F_l, the fraction of the sky's power that filtering has kept. E and B may differ.",
    )
    bandpass: Annotated[Bandpass, or_bare("file")] | None = Field(
        default=None,
        description="A top hat, a table, or just the table's file. By default the band is a single frequency.",
    )
    gain: float = Field(
        default=1.0,
        ge=0.1,
        le=10,
        description="The map is this factor times the sky. Use it for a polarization efficiency too.",
    )
    angle_deg: float = Field(
        default=0.0,
        ge=-180,
        le=180,
        description="A polarization angle error: the map's Q + iU is the sky's times exp(2i angle), with COSMO's sign.",
    )
    angle_deg_err: float | None = Field(
        default=None,
        ge=0,
        le=90,
        description="The sigma of `angle_deg`, independent of other channels'. It makes that angle a prior in the fit.",
    )
    noise: Annotated[Noise, BeforeValidator(_expand_noise_shorthand)] = Field(
        default=Noise(), description="The noise settings; or just the noise's file, or a list of its columns."
    )
    splits: Annotated[list[InputFiles], BeforeValidator(expand_pattern)] | None = Field(
        default=None,
        min_length=2,
        max_length=MAX_SPLITS,
        description="Maps in the same format as `map`, each made from an independent part of the data.",
    )
    lmax: int = Field(
        default=AUTO,
        ge=2,
        description="The highest multipole to use: by default, as far as the pixels and the beam allow.",
    )
