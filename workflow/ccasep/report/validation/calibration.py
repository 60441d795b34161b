"""The whole chain on many simulated skies: do its errors cover the truth as often as they should?"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ccasep.base.seeds import stream
from ccasep.cosmology.theory import Theory
from ccasep.likelihood.tensor_ratio import fit_r
from ccasep.pipeline.chain import Chain
from ccasep.pipeline.config.derived import comparable
from ccasep.pipeline.config.schema import Config
from ccasep.report.validation.statistics import rms
from ccasep.report.validation.truth import true_indices
from ccasep.spectra.pseudo import spectrum_names
from ccasep.sphere.pixels import regrade


def _with_other_cmb(chain: Chain, config: Config) -> Chain:
    """Adaptive index maps and the Monte Carlo do not depend on the CMB, so another r can reuse them."""
    other = Chain(config)
    other.theory, other.foregrounds = chain.theory, chain.foregrounds
    if config.estimator(config.separation.estimator).method == "adaptive":
        other.transform, other.decoupling, other.samples = chain.transform, chain.decoupling, chain.samples
        other.indices = chain.indices
    return other


def _pulls(chain: Chain) -> Iterator[dict[str, Any]]:
    """A row for each quantity: its mean and mean-square pull, and the share within the 68% interval."""
    config, maps, valid = chain.config, chain.indices[0], chain.experiment.separator.valid
    pulls = {}
    if comparable(config):
        truth = true_indices(chain.foregrounds, chain.model, config.indices.nside)["values"]
        seen = regrade(valid, config.indices.nside) > 0.5
        pulls = dict(zip(chain.model.names, ((maps.values - truth) / maps.errors)[:, seen], strict=True))
    measurement = chain.measurement
    table, model = measurement.table(), measurement.scalar + config.simulation.r * measurement.tensor
    pulls |= {n: (table[n] - m) / table[f"{n}_err"] for n, m in zip(spectrum_names(config.spin), model, strict=True)}
    for name, values in pulls.items():
        yield {"quantity": name, "pull": values.mean(), "pull_rms": rms(values), "covered": np.mean(np.abs(values) < 1)}
    if config.likelihood.enabled:
        fit, r = (
            fit_r(measurement.arrays(), chain.theory, chain.transform.mask, config.likelihood)[0],
            config.simulation.r,
        )
        for name, own in (("r", fit), ("r without separation error", fit["without_separation"])):
            side = own["upper_68"] - own["value"] if r > own["value"] else own["value"] - own["lower_68"]
            pull = (own["value"] - r) / side
            row = {"quantity": name, "pull": pull, "pull_rms": abs(pull), "covered": float(abs(pull) < 1)}
            yield row | {"value": own["value"], "sigma": own["sigma"]}


def calibrate_sky(config: Config, theory: Theory, sky: int, values_of_r: Sequence[float]) -> pd.DataFrame:
    """`config` is from `small_config`."""
    seed, rows, chain = int(stream(config.seed, "calibration", sky).integers(2**62)), [], None
    for r in values_of_r:
        own = config.model_copy(update={"seed": seed, "simulation": config.simulation.model_copy(update={"r": r})})
        chain = _with_other_cmb(chain, own) if chain else Chain(own)
        chain.theory = theory
        rows += [{"sky": sky, "r_true": r} | row for row in _pulls(chain)]
    return pd.DataFrame(rows).reindex(
        columns=["sky", "r_true", "quantity", "pull", "pull_rms", "covered", "value", "sigma"]
    )


def summarise_skies(skies: pd.DataFrame) -> pd.DataFrame:
    """For r, `bias_sigma` is the mean error of the value over the mean quoted sigma; otherwise the mean pull."""
    rows = []
    for (r, quantity), group in skies.groupby(["r_true", "quantity"], sort=False):
        sigma, count = group.sigma.mean(), len(group)
        bias = group.pull.mean() if np.isnan(sigma) else (group.value.mean() - r) / sigma
        row = {
            "r_true": r,
            "quantity": quantity,
            "skies": count,
            "bias_sigma": bias,
            "pull_rms": rms(group.pull_rms.to_numpy()),
        }
        row |= {"coverage": group.covered.mean(), "coverage_err": group.covered.std() / np.sqrt(count)}
        rows.append(row | {"mean_sigma": sigma, "scatter": group.value.std()})
    return pd.DataFrame(rows)
