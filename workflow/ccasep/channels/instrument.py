"""A channel's band and beam, from its settings."""

from ccasep.arrays import Array
from ccasep.config.channels import ChannelSettings
from ccasep.emission.bandpass import Band
from ccasep.sphere.windows import gaussian_beam, pixel_window


def band_of(settings: ChannelSettings) -> Band:
    return Band.delta(settings.frequency_ghz)


def transfer_of(settings: ChannelSettings, nside: int, lmax: int, spin: int) -> Array:
    """Beam times pixel window of a map at `nside`."""
    return gaussian_beam(settings.fwhm_arcmin, lmax, spin) * pixel_window(nside, lmax, spin)
