import pytest

import toys
from ccasep.uncertainty.variance import separation_covariance, variance_sums


def mean_variance(channels, batches):
    experiment = toys.experiment(channels)
    return separation_covariance(variance_sums(experiment, experiment.separator, b) for b in batches)[0, 0].mean()


def test_noise_does_not_count_as_separation_variance():
    noisy, clean = toys.toy_sky(depth=6000)[0], toys.toy_sky(depth=6000, noisy=False)[0]
    quiet = toys.toy_sky(depth=1e-2)[0]
    expected = mean_variance(quiet, [range(6)])
    assert mean_variance(noisy, [range(6)]) == pytest.approx(expected, rel=0.25)
    # Subtracting noise that is not there shows that the noise matters in this sky.
    assert mean_variance(clean, [range(6)]) < 0.75 * expected


def test_batches_do_not_matter():
    channels = toys.toy_sky()[0]
    assert mean_variance(channels, [range(4)]) == mean_variance(channels, [range(1), range(1, 4)])
