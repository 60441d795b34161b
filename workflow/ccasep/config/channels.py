"""The settings of one frequency channel."""

from pydantic import Field

from ccasep.config.base import InputFile, Name, Positive, Section


class Noise(Section):
    depth_uk_arcmin: Positive | None = Field(
        default=None, description="White-noise level of Q or U, in uK_CMB arcmin."
    )


class ChannelSettings(Section):
    name: Name = Field(description='In quotes if it looks like a number: "030".')
    frequency_ghz: float = Field(ge=0.1, le=10_000, description="Nominal frequency.")
    fwhm_arcmin: float = Field(ge=0, le=3000, description="Width of a Gaussian beam.")
    map: InputFile | None = Field(
        default=None, description="HEALPix file. Without it the channel is simulated."
    )
    noise: Noise = Noise()
