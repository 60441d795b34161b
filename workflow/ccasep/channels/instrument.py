"""A channel's band and beam, from its settings."""

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.errors import InputError
from ccasep.base.units import ARCMIN
from ccasep.channels.settings import ChannelSettings
from ccasep.emission.bandpass import Band
from ccasep.sphere.windows import FWHM_PER_SIGMA, gaussian_beam, pixel_window


def band_of(settings: ChannelSettings) -> Band:
    bandpass, frequency = settings.bandpass, settings.frequency_ghz
    if bandpass is None:
        return Band.delta(frequency)
    if bandpass.width_ghz is None:
        from ccasep.channels.tables import read_band

        return read_band(bandpass, frequency)
    if bandpass.width_ghz >= 2 * frequency:
        raise InputError(f"bandpass.width_ghz must be under twice the frequency, {frequency:g} GHz.")
    return Band.top_hat(frequency, bandpass.width_ghz, rj=bandpass.response == "rj")


def _beam_table(settings: ChannelSettings) -> Array | None:
    if settings.beam is None:
        return None
    from ccasep.channels.tables import read_beam

    return read_beam(settings.beam, settings.frequency_ghz)


def settle_beam(settings: ChannelSettings, lmax: int) -> None:
    """Fill in `lmax` and, for a table, the width of the Gaussian that falls to a half where it does."""
    settings.lmax, table = min(settings.lmax or lmax, lmax), _beam_table(settings)
    if table is None:
        return
    settings.lmax = min(settings.lmax, len(table) - 1)
    ell = 2 + int(np.argmin(np.abs(table[2:] / table[2] - 0.5)))
    sigma = np.sqrt(max(-2 * np.log(table[ell] / table[2]), 0) / (ell * (ell + 1)))
    fwhm = round(float(sigma * FWHM_PER_SIGMA / ARCMIN), 2)
    if settings.fwhm_arcmin is None:
        settings.fwhm_arcmin = fwhm
    elif abs(settings.fwhm_arcmin - fwhm) > 0.25 * fwhm:
        raise InputError(f"fwhm_arcmin is {settings.fwhm_arcmin:g}, but the beam table gives {fwhm:g}. Keep one.")


def pixel_transfer(settings: ChannelSettings, nside: int, lmax: int, spin: int) -> Array:
    """The pixel window of a map at `nside`, if it has one; zero beyond the channel's own lmax."""
    own = min(lmax, settings.lmax)
    return np.pad(pixel_window(nside, own, spin) if settings.pixel_window else np.ones(own + 1), (0, lmax - own))


def transfer_of(settings: ChannelSettings, nside: int, lmax: int, spin: int) -> Array:
    """Beam times `pixel_transfer`."""
    table = _beam_table(settings)
    beam = gaussian_beam(settings.fwhm_arcmin, lmax, spin) if table is None else np.pad(table, (0, lmax))[: lmax + 1]
    return beam * pixel_transfer(settings, nside, lmax, spin)
