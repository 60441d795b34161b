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
from ccasep.indices.field import FieldPosterior
from ccasep.indices.maps import IndexMaps
from ccasep.indices.pixel_fit import PixelFit
from ccasep.indices.prior import FieldPrior
from ccasep.sphere.masks import blur
from ccasep.sphere.pixels import npix

log = logging.getLogger(__name__)

_PROBES, _DRAWS, _MOST_ROUNDS = 3, 24, 15


def _best_constants(fit: PixelFit) -> Array:
    """(parameter, pixel): where to start, so that the fields are linearised near their answer."""
    model, values = fit.model, fit.model.start
    spans = np.diff(model.bounds, axis=0)[0]
    for _ in range(8):
        score, fisher = (part.sum(-1) for part in fit.linearise(np.outer(values, np.ones(npix(fit.nside)))))
        step = np.linalg.solve(fisher + np.diag(spans**-2), score)
        values = np.clip(values + step / max(1, 4 * np.abs(step / spans).max()), *model.bounds)
        if np.abs(step / spans).max() < 0.02:
            break
    return np.outer(values, np.ones(npix(fit.nside)))


def _error_maps(posterior: FieldPosterior) -> Array:
    variance = np.mean([posterior.draw(stream(0, "index errors", i)) ** 2 for i in range(_DRAWS)], axis=0)
    # The variance changes more slowly over the sky than the scatter of a few draws does.
    return np.sqrt([np.maximum(blur(row, 0), row / 3) for row in variance])


def fit_index_fields(channels: Sequence[Channel], model: SkyModel, nside: int) -> tuple[IndexMaps, FieldPosterior]:
    fit, prior = PixelFit(channels, model, nside), FieldPrior(np.diff(model.bounds, axis=0)[0], nside)
    values = centre = _best_constants(fit)
    solutions: list[Array | None] = [None] * (1 + _PROBES)
    for count in range(1, _MOST_ROUNDS + 1):
        score, fisher = fit.linearise(values)
        posterior = FieldPosterior(prior.spectra, fisher, fit.response)
        probes = [posterior.white(stream(0, "probe", i)) for i in range(_PROBES)]
        target = posterior.from_maps(score + np.einsum("abp,bp->ap", fisher, values - centre))
        mean, *solved = (posterior.solve(*pair) for pair in zip([target, *probes], solutions, strict=True))
        solutions = [mean, *solved]
        values = np.clip(centre + posterior.to_maps(mean), *model.bounds[..., None])
        step = prior.update(posterior, mean, probes, solved)
        log.info("round %d: the prior moved by %.2f sigma; slopes %s", count, step, prior.shape[:, 1].round(2))
        if count > 2 and step < 1:
            break
    return IndexMaps(values, _error_maps(posterior)), posterior
