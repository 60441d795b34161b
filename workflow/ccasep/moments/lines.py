"""A test for emission that is confined to single channels, as spectral lines are, and that the model lacks."""

from collections.abc import Mapping

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.matrices import diagonals, sandwich, transposed
from ccasep.emission.bandpass import Band, lines_in
from ccasep.moments.search import Minimum
from ccasep.moments.wishart import WishartLikelihood

_MIN_SIGMA = 5  # of one channel's excess
_RIVAL_FRACTION = 0.5  # of the worst channel's significance: a channel with a line and this much may be the cause


def excess_in_each_channel(best: Minimum) -> Array:
    """Return the significance (channel,), in sigma, of Galactic power that is in one channel and in no other.

    It is the score test, at the fit `best` of some sky regions, of an extra term in that channel's auto-spectrum. The
    term follows the foregrounds' power there, from region to region and bin to bin, so misstated noise hardly adds.
    A deficit is negative.
    """
    score = information = np.zeros(())
    for index, region in enumerate(best.likelihood.regions):
        assert isinstance(region, WishartLikelihood)
        spectra = region.spectra
        whitening = region.whitening_of_all(best.in_region(index))
        responses = whitening @ spectra.projection  # (bin, direction, channel)
        expected = np.square(responses).sum(axis=1)
        measured = diagonals(sandwich(transposed(responses), sandwich(whitening, spectra.data)))
        template = spectra.foreground_bandpowers()[0].clip(0) @ spectra.seds.mixing[:, 1:].T ** 2
        score = score + spectra.modes @ (template * (measured - expected)) / 2
        information = information + spectra.modes @ (template * expected) ** 2 / 2
    return score / np.sqrt(np.maximum(information, np.finfo(float).tiny))


def lone_channel_doubts(best: Minimum, bands: Mapping[str, Band], *, has_lines: bool) -> list[str]:
    """Return a list of one warning if a channel has 5 sigma of Galactic power that no other shares, or else of none.

    `best` is a fit of sky regions to the channels whose bandpasses are `bands`, by name. Unless the model has a
    component for CO (`has_lines`), the affected channels that hold its lines are named, if they could be the cause.
    """
    sigmas = dict(zip(bands, excess_in_each_channel(best), strict=True))
    worst = max(sigmas, key=sigmas.__getitem__)
    if sigmas[worst] < _MIN_SIGMA:
        return []
    suspects = [name for name in bands if not has_lines and lines_in(bands[name]) and sigmas[name] >= _MIN_SIGMA]
    channels = ", ".join(f"{name} ({' and '.join(lines_in(bands[name]))})" for name in suspects)
    of_lines = f"the channels that hold spectral lines: {channels}. Add CO to the model, with `model: {{co: {{}}}}`."
    if worst in suspects:
        return [f"the continuum does not explain all the Galactic power ({sigmas[worst]:.0f} sigma), in {of_lines}"]
    doubt = (
        f"channel {worst} has Galactic power that no other channel shares ({sigmas[worst]:.0f} sigma). Check its "
        "beam, bandpass and polarization angle, or leave it out of likelihood.channels."
    )
    # The continuum takes up part of two lines, which leaves the channel between them looking like the odd one out.
    if any(sigmas[name] > _RIVAL_FRACTION * sigmas[worst] for name in suspects):
        doubt += f" The cause may instead be in {of_lines}"
    return [doubt]
