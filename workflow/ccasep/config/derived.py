"""Separations that the run makes for its own use."""

from ccasep.config.schema import Config
from ccasep.config.sections import Separation
from ccasep.sphere.windows import beam_reach

_DEGREE_ARCMIN = 60.0
_WIDEST_ARCMIN = 90.0  # a channel with a wider beam would cost the tracer more than it adds


def coarse_separation(config: Config, channels: list[str]) -> Separation:
    """A per-pixel GLS of these channels at a resolution of a degree, or of their widest beam."""
    widths = [config.channel(name).fwhm_arcmin for name in channels]
    fwhm = max(_DEGREE_ARCMIN, config.separation.fwhm_arcmin, *widths)
    nside = min(config.separation.nside, max(128, config.indices.nside))
    lmax = min(config.lmax, 2 * nside, beam_reach(fwhm, 1e-2))
    estimator = config.separation.estimator
    return Separation(estimator=estimator, channels=channels, fwhm_arcmin=fwhm, nside=nside, lmax=lmax)


def foreground_tracer(config: Config) -> Separation:
    """The separation's channels and all others that have a beam of about a degree or better."""
    used = [config.channel(name).fwhm_arcmin for name in config.separation.channels]
    widest = max(_WIDEST_ARCMIN, config.separation.fwhm_arcmin, *used)
    return coarse_separation(config, [c.name for c in config.channels if c.fwhm_arcmin <= widest])
