from ccasep.report.headlines import headlines

INDEX = {"median": 3.01234, "median_error": 0.0456}
SUMMARY = {
    "run": "toy",
    "estimators": {"harmonic": {"patches": 120, "converged": 0.75, "beta_s": INDEX}, "adaptive": {"beta_s": INDEX}},
    "masked_fraction": 0.123,
    "spectra": {"BB": {"median_separation_over_noise": 0.4567}},
    "r": {"value": 0.10123, "sigma": 0.0234, "upper_95": 0.1467},
    "null_test": {"EE": 0.0, "BB": None},
    "fit": {"chi2_reduced": 1.0234, "warnings": ["Too noisy."]},
}


def test_every_number_is_shown_and_warnings_come_last():
    assert headlines(SUMMARY).splitlines() == [
        "ccasep run 'toy'",
        "  harmonic: 75% of 120 patches converged, beta_s = 3.012 +- 0.046",
        "  adaptive: beta_s = 3.012 +- 0.046",
        "  sky masked for spectra: 12%",
        "  BB: separation error is 0.46 of the noise error in the median bin",
        "  r = 0.101 +- 0.023, below 0.15 at 95%",
        "  null test, EE: probability to exceed 0.000",
        "  reduced chi-squared of the fit: 1.02",
        "  WARNING: Too noisy.",
        "  WARNING: The splits differ by more than their noise, in EE (probability 0). See figures/null_test.png.",
    ]


def test_a_missing_r_is_explained_only_in_polarization():
    polarized = SUMMARY | {"r": None, "null_test": None}
    intensity = polarized | {"spectra": {"TT": {"median_separation_over_noise": 1.0}}}
    assert "r was not fitted" in headlines(polarized)
    assert "r was not fitted" not in headlines(intensity)
    assert "null test" not in headlines(polarized)


def test_what_the_data_chose_is_spelt_as_in_a_config_and_the_check_of_r_is_shown():
    chosen = {"mask_threshold": None, "pure_b": True}
    text = headlines(SUMMARY | {"chosen_mask": chosen, "r": SUMMARY["r"] | {"from_map": {"value": 0.2, "sigma": 0.05}}})
    assert "chosen from the data: mask_threshold: null, pure_b: true" in text
    assert "as a check: 0.2 +- 0.05" in text
