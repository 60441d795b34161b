from dataclasses import replace

import numpy as np
import pytest

import toys
from ccasep.report.quality import assess


def judge(channels):
    return assess(toys.experiment(channels)).statistics


@pytest.mark.parametrize("seed", range(3))
def test_a_right_model_passes(seed):
    statistics = judge(toys.toy_sky(seed)[0])
    assert statistics["chi2_reduced"] == pytest.approx(1, abs=0.05) and not statistics["warnings"]


@pytest.mark.parametrize("factor", [0.25, 0.5, 2, 4])
def test_misstated_noise_is_reported(factor):
    statistics = judge([replace(c, noise=replace(c.noise, level=c.noise.level * factor)) for c in toys.toy_sky()[0]])
    assert statistics["noise_ratio"] == pytest.approx(factor**-0.5, rel=0.05)
    assert [warning[:9] for warning in statistics["warnings"]] == ["The noise"]


def test_dust_at_a_second_temperature_is_reported():
    channels, sources = toys.toy_sky(depth=10)
    cold = [toys.mixing(nu, 3, 1.45)[2] * np.expm1(nu / 375) / np.expm1(nu / 125) for nu in toys.FREQUENCIES]
    degree = np.triu_indices(65)[1]
    channels = [
        replace(c, alm=c.alm + 3 * h * sources[2] * c.transfer[degree]) for c, h in zip(channels, cold, strict=True)
    ]
    assert any("model does not fit" in warning for warning in judge(channels)["warnings"])
