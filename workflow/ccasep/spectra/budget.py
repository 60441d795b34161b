"""Bandpowers and their covariance: noise, separation and cosmic variance."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ccasep.arrays import Array
from ccasep.montecarlo.realisations import Samples
from ccasep.spectra.bandpowers import Decoupling
from ccasep.spectra.pseudo import spectrum_names
from ccasep.theory import Theory

PARTS = ("noise", "separation", "cosmic")


def _covariance(samples: Array) -> Array:
    return np.atleast_2d(np.cov(samples.reshape(len(samples), -1), rowvar=False))


@dataclass(frozen=True)
class Measurement:
    """Bandpowers are (spectrum, bin) in uK^2; covariances run over them flattened."""

    decoupling: Decoupling
    spin: int
    measured: Array  # with the noise bias removed
    noise_bias: Array
    scalar: Array  # the templates' bandpowers
    tensor: Array
    simulated: Samples  # bandpowers of the Monte Carlo, by the keys of `realisations`

    def covariances(self, amplitude: float, r: float) -> dict[str, Array]:
        """Each of `PARTS`, for a sky of `amplitude` times the scalar template plus r times the tensor one."""
        s, t, sims = np.sqrt(amplitude), np.sqrt(r), self.simulated
        change = sims["change"].reshape(len(sims["change"]), -1)
        return {
            # The bias is a mean over the same finite set, which adds its own error.
            "noise": _covariance(sims["nn"]) * (1 + 1 / len(sims["nn"]))
            + _covariance(2 * (s * sims["sn"] + t * sims["tn"])),
            # About the unperturbed spectrum, not the mean: left-over foregrounds only ever add power.
            "separation": change.T @ change / len(change),
            "cosmic": _covariance(s * s * sims["ss"] + 2 * s * t * sims["st"] + t * t * sims["tt"]),
        }

    def fiducial(self) -> tuple[float, float]:
        """The scalar amplitude (from EE or TT) and r (from BB) that fit the data, neither below zero."""
        amplitude, r = 1.0, 0.0
        for _ in range(3):
            weights = 1 / np.diag(sum(self.covariances(amplitude, r).values())).reshape(self.measured.shape)
            amplitude = _scale(self.measured[0] - r * self.tensor[0], self.scalar[0], weights[0])
            if self.spin:
                r = _scale(self.measured[1] - amplitude * self.scalar[1], self.tensor[1], weights[1])
        return amplitude, r

    def table(self) -> dict[str, Array]:
        """The columns of spectra/cmb.csv."""
        covariances = self.covariances(*self.fiducial())
        variances = {part: np.diag(covariances[part]).reshape(self.measured.shape) for part in PARTS}
        names, columns = spectrum_names(self.spin), self.decoupling.limits
        for i, name in enumerate(names):
            columns |= {name: self.measured[i], f"{name}_err": np.sqrt(sum(v[i] for v in variances.values()))}
        for i, name in enumerate(names):
            columns |= {f"{name}_err_{part}": np.sqrt(variances[part][i]) for part in PARTS}
            columns[f"{name}_noise_bias"] = self.noise_bias[i]
            columns[f"{name}_foreground_bias"] = self.simulated["residual"].mean(0)[i]
        return columns


def _scale(values: Array, template: Array, weights: Array) -> float:
    return max(0.0, float((weights * template) @ values / ((weights * template) @ template)))


def measure(
    pseudo: Array, samples: Samples, decoupling: Decoupling, theory: Theory, *, noiseless: bool = False
) -> Measurement:
    """From the CMB map's pseudo-spectra (spectrum, l) and those of the Monte Carlo."""
    simulated = {key: decoupling(values) for key, values in samples.items()}
    if noiseless:
        simulated |= {key: 0 * simulated[key] for key in ("nn", "sn", "tn")}
        simulated |= {key: simulated[f"noiseless_{key}"] for key in ("change", "residual")}
    spin, bias = 0 if len(pseudo) == 1 else 2, simulated["nn"].mean(0)
    scalar, tensor = map(decoupling.expected, theory.parts(spin, pseudo.shape[1] - 1))
    return Measurement(decoupling, spin, decoupling(pseudo) - bias, bias, scalar, tensor, simulated)


def realisation_record(samples: Samples, decoupling: Decoupling) -> dict[str, Any]:
    """The bandpowers of the first realisation in `samples`, under readable names."""
    titles = {"nn": "noise", "ss": "scalar_cmb", "change": "change", "residual": "residual"}
    record: dict[str, Any] = dict(decoupling.limits)
    for key in filter(samples.__contains__, titles):
        values = decoupling(samples[key][0])
        record[titles[key]] = dict(zip(spectrum_names(len(values) - 1), values, strict=True))
    return record
