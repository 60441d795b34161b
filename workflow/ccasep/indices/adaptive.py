"""Index maps that are as fine as the data allow.

Each index is a Gaussian field with a power-law spectrum. The posterior mean follows single pixels where the
Galaxy is bright and falls back on ever larger scales where it is faint, and the posterior's width includes
the structure that is not resolved.
"""

import logging
from collections.abc import Sequence

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.seeds import stream
from ccasep.channels.channel import Channel
from ccasep.emission.mixing import SkyModel
from ccasep.indices.algebra import times
from ccasep.indices.field import FieldPosterior
from ccasep.indices.maps import IndexMaps
from ccasep.indices.pixel_fit import PixelFit
from ccasep.indices.prior import FieldPrior
from ccasep.sphere.masks import blur
from ccasep.sphere.pixels import npix

log = logging.getLogger(__name__)

# The search for uniform indices. Its steps are shares of a parameter's range.
_MOST_STEPS = 8
_LARGEST_STEP = 0.25  # the laws are far from linear over more
_SETTLED_STEP = 0.02  # the fields take up what is left
# The fit of the fields and their prior.
_FEWEST_ROUNDS = 3  # the linearisation has to settle even if the prior starts at its answer
_MOST_ROUNDS = 15
_SETTLED_SIGMA = 1  # a smaller step of the prior is within its own error
_PROBES = 3  # random vectors that measure the traces in the evidence
# The error maps.
_DRAWS = 24
_LEAST_VARIANCE_RATIO = 1 / 3  # smoothing may ring, so it is not allowed to lower a variance by more


def _spans(model: SkyModel) -> Array:
    """(parameter,): the width of each parameter's range."""
    lowest, highest = model.bounds
    return highest - lowest


def _uniform_maps(values: Array, nside: int) -> Array:
    """(parameter, pixel), with `values` (parameter,) in every pixel."""
    return np.outer(values, np.ones(npix(nside)))


def best_uniform_indices(fit: PixelFit) -> Array:
    """(parameter,): the values that fit the whole sky best, by Fisher scoring from the model's start."""
    spans = _spans(fit.model)
    lowest, highest = fit.model.bounds
    values = fit.model.start
    for _ in range(_MOST_STEPS):
        score, fisher = fit.linearise(_uniform_maps(values, fit.nside))
        # The range adds a little information, for a parameter about which the data say nothing.
        step = np.linalg.solve(fisher.sum(axis=-1) + np.diag(spans**-2), score.sum(axis=-1))
        length = np.abs(step / spans).max()
        overshoot = max(1, length / _LARGEST_STEP)
        values = np.clip(values + step / overshoot, lowest, highest)
        if length < _SETTLED_STEP:
            break
    return values


def error_maps(posterior: FieldPosterior) -> Array:
    """(parameter, pixel): the posterior's standard deviation, from a fixed set of draws."""
    draws = np.array([posterior.draw(stream(0, "index errors", index)) for index in range(_DRAWS)])
    variances = np.mean(draws**2, axis=0)
    # The variance changes more slowly over the sky than the scatter of a few draws does.
    smoothed = np.array([blur(variance, 0) for variance in variances])  # by the narrowest beam that pixels hold
    return np.sqrt(np.maximum(smoothed, _LEAST_VARIANCE_RATIO * variances))


def fit_index_fields(channels: Sequence[Channel], model: SkyModel, nside: int) -> tuple[IndexMaps, FieldPosterior]:
    """The posterior mean and standard deviation of each parameter at `nside`, and the posterior's covariance.

    Each round linearises the likelihood about the current maps, solves for the posterior mean, and moves the
    prior towards the maximum of the evidence.
    """
    fit = PixelFit(channels, model, nside)
    prior = FieldPrior(_spans(model), nside)
    lowest, highest = model.bounds[..., None]
    centre = _uniform_maps(best_uniform_indices(fit), nside)  # the fields are departures from it
    values = centre
    # Each solution starts from that of the round before.
    mean = None
    starts: Sequence[Array | None] = [None] * _PROBES
    for round_number in range(1, _MOST_ROUNDS + 1):
        score, fisher = fit.linearise(values)
        posterior = FieldPosterior(prior.spectra, fisher, fit.response)
        score_at_centre = score + times(fisher, values - centre)
        mean = posterior.solve(posterior.from_maps(score_at_centre), mean)
        values = np.clip(centre + posterior.to_maps(mean), lowest, highest)

        probes = [posterior.white(stream(0, "probe", index)) for index in range(_PROBES)]
        solved = [posterior.solve(probe, start) for probe, start in zip(probes, starts, strict=True)]
        starts = solved
        step_sigma = prior.update(posterior, mean, probes, solved)
        log.info("round %d: the prior moved by %.2f sigma; slopes %s", round_number, step_sigma, prior.slopes.round(2))
        if round_number >= _FEWEST_ROUNDS and step_sigma < _SETTLED_SIGMA:
            break
    return IndexMaps(values, error_maps(posterior)), posterior
