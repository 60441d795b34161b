"""Bandpowers and their covariance: noise, separation and cosmic variance."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.covariance import corrected_inverse, fewest_realisations, sample_covariance
from ccasep.cosmology.theory import Theory
from ccasep.spectra.bandpowers import Decoupling
from ccasep.spectra.pseudo import spectrum_names
from ccasep.uncertainty.control_variate import controlled
from ccasep.uncertainty.realisations import Samples

PARTS = ("noise", "separation", "cosmic")
_BIASES = ("noise_bias", "foreground_bias", "leakage_bias")


@dataclass(frozen=True)
class Measurement:
    """Bandpowers are (spectrum, bin) in uK^2; covariances run over them flattened."""

    decoupling: Decoupling
    spin: int
    raw: Array
    noise_bias: Array
    noise_covariance: Array  # of noise alone, the error of its bias included
    scalar: Array  # the templates' bandpowers
    tensor: Array
    simulated: Samples  # bandpowers of the Monte Carlo, by the keys of `realisations`

    @property
    def foreground_bias(self) -> Array:
        """The power that errors in the indices are expected to leave in the map."""
        return self.simulated["residual"].mean(0)

    @property
    def leakage_bias(self) -> Array:
        """The BB that simulated CMBs show beyond the windows' prediction: E modes that the pixels alias."""
        only_bb = np.array([name == "BB" for name in spectrum_names(self.spin)])
        return (self.simulated["ss"].mean(0) - self.scalar) * only_bb[:, None]

    @property
    def measured(self) -> Array:
        return self.raw - self.noise_bias - self.foreground_bias - self.leakage_bias

    def covariances(self, amplitude: float, r: float) -> dict[str, Array]:
        """Each of `PARTS`, for a sky of `amplitude` times the scalar template plus r times the tensor one."""
        s, t, sims = np.sqrt(amplitude), np.sqrt(r), self.simulated
        leakage_error = sample_covariance(sims["ss"] * (self.leakage_bias != 0)) / len(sims["ss"])
        return {
            "noise": self.noise_covariance + sample_covariance(2 * (s * sims["sn"] + t * sims["tn"])),
            # The second term marginalises over the bias's amplitude, with a prior as wide as the bias itself.
            "separation": sample_covariance(sims["change"]) + np.outer(self.foreground_bias, self.foreground_bias),
            "cosmic": sample_covariance(s * s * sims["ss"] + 2 * s * t * sims["st"] + t * t * sims["tt"])
            + leakage_error,
        }

    @cached_property
    def fiducial(self) -> tuple[float, float]:
        """The scalar amplitude (from EE or TT) and r (from BB) that fit the data, neither below zero."""
        amplitude, r = 1.0, 0.0
        for _ in range(4):
            weights = 1 / np.diag(sum(self.covariances(amplitude, r).values())).reshape(self.raw.shape)
            amplitude = _scale(self.measured[0] - r * self.tensor[0], self.scalar[0], weights[0])
            if self.spin:
                r = _scale(self.measured[1] - amplitude * self.scalar[1], self.tensor[1], weights[1])
        return amplitude, r

    def table(self) -> dict[str, Array]:
        """The columns of spectra/cmb.csv."""
        variances = {part: np.diag(c).reshape(self.raw.shape) for part, c in self.covariances(*self.fiducial).items()}
        names, columns = spectrum_names(self.spin), self.decoupling.limits
        for i, name in enumerate(names):
            columns |= {name: self.measured[i], f"{name}_err": np.sqrt(sum(v[i] for v in variances.values()))}
        for i, name in enumerate(names):
            columns |= {f"{name}_err_{part}": np.sqrt(variances[part][i]) for part in PARTS}
            columns |= {f"{name}_{key}": getattr(self, key)[i] for key in _BIASES}
        return columns

    def arrays(self) -> dict[str, Any]:
        """The contents of spectra/cmb.npz. It has `inverse` only if there are enough realisations for one."""
        parts, count = self.covariances(*self.fiducial), len(self.simulated["ss"])
        arrays: dict[str, Any] = {"spectra": spectrum_names(self.spin), "edges": self.decoupling.edges}
        arrays |= {"bandpowers": self.measured, "windows": self.decoupling.windows}
        arrays |= {key: getattr(self, key) for key in (*_BIASES, "fiducial")}
        arrays |= {**parts, "total": sum(parts.values()), "realisations": count}
        if count >= fewest_realisations(self.raw.size):
            arrays["inverse"] = corrected_inverse(arrays["total"], count)
        return arrays


def _scale(values: Array, template: Array, weights: Array) -> float:
    return max(0.0, float((weights * template) @ values / ((weights * template) @ template)))


def noise_bias_samples(samples: Samples, decoupling: Decoupling) -> Array:
    """(realisation, spectrum, bin), whose mean is the noise bias."""
    noise = decoupling(samples["nn"])
    if "control" not in samples or len(noise) < 10:  # fewer would not fix the regression
        return noise
    return controlled(noise, decoupling(samples["control"] * samples["nn"][:, :2].mean((0, 1))))


def measure(pseudo: Array, samples: Samples, decoupling: Decoupling, theory: Theory, kind: str = "auto") -> Measurement:
    """From pseudo-spectra (spectrum, l) of the CMB map (`auto`), of its splits (`cross`) or `noiseless`."""
    simulated, raw = {key: decoupling(values) for key, values in samples.items()}, decoupling(pseudo)
    if kind == "auto":
        biases = noise_bias_samples(samples, decoupling)
        bias, covariance = biases.mean(0), sample_covariance(simulated["nn"]) + sample_covariance(biases) / len(biases)
    elif kind == "cross":
        bias, covariance = 0 * raw, sample_covariance(simulated["nn"] - simulated["dd"])
    else:
        bias, covariance = 0 * raw, np.zeros((raw.size, raw.size))
        simulated |= {key: 0 * simulated[key] for key in ("sn", "tn")}
        simulated |= {key: simulated[f"noiseless_{key}"] for key in ("change", "residual")}
    spin = 0 if len(pseudo) == 1 else 2
    scalar, tensor = map(decoupling.expected, theory.parts(spin, pseudo.shape[1] - 1))
    return Measurement(decoupling, spin, raw, bias, covariance, scalar, tensor, simulated)


def realisation_record(samples: Samples, decoupling: Decoupling) -> dict[str, Any]:
    """The bandpowers of the first realisation in `samples`, under readable names."""
    titles = {"nn": "noise", "ss": "scalar_cmb", "change": "change", "residual": "residual"}
    record: dict[str, Any] = dict(decoupling.limits)
    for key in filter(samples.__contains__, titles):
        values = decoupling(samples[key][0])
        record[titles[key]] = dict(zip(spectrum_names(len(values) - 1), values, strict=True))
    return record
