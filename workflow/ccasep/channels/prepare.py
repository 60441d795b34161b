"""From a map file to the standard form."""

import healpy as hp
import numpy as np
from astropy.io import fits

from ccasep.channels.channel import Channel
from ccasep.channels.instrument import band_of, transfer_of
from ccasep.config.channels import ChannelSettings
from ccasep.errors import InputError
from ccasep.sphere.harmonics import analyse_precisely
from ccasep.sphere.pixels import nside_of, pixel_area

_MICROKELVIN = {"kcmb": 1e6, "mkcmb": 1e3, "ukcmb": 1.0}


def prepare_channel(settings: ChannelSettings, *, nside: int, lmax: int, spin: int) -> Channel:
    """Read Q, U and their covariance from a full-sky Galactic file at the run's nside."""
    names = ["Q_STOKES", "U_STOKES", "QQ_COV", "QU_COV", "UU_COV"]
    columns = fits.getdata(settings.map, 1).columns
    if set(names) - set(columns.names):
        raise InputError(f"{settings.map} needs the columns {', '.join(names)}.")
    unit = (columns["Q_STOKES"].unit or "").lower().replace("_", "")
    maps = hp.read_map(settings.map, field=[columns.names.index(name) for name in names], dtype=np.float32)
    if unit not in _MICROKELVIN or nside_of(maps) != nside:
        raise InputError(f"{settings.map} must be in K_CMB, mK_CMB or uK_CMB, at nside {nside}.")
    return Channel(
        name=settings.name,
        band=band_of(settings),
        alm=analyse_precisely(maps[:2] * _MICROKELVIN[unit], lmax),
        transfer=transfer_of(settings, nside, lmax, spin),
        noise_transfer=np.ones(lmax + 1),
        noise_level=maps[2:] * np.float32(_MICROKELVIN[unit] ** 2 * pixel_area(nside)),
        coverage=np.ones(maps.shape[1], np.float32),
    )
