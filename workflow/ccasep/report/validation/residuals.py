"""A simulated run's estimates less its truth."""

import numpy as np
import pandas as pd

from ccasep.base.arrays import Array
from ccasep.files.products import read_stokes
from ccasep.files.store import read_arrays
from ccasep.pipeline.config.derived import distinct_fits, uniform_control
from ccasep.pipeline.paths import Paths
from ccasep.pipeline.results import Results
from ccasep.pipeline.run import RunOnDisk
from ccasep.pipeline.stages.estimators import spectrum_estimator
from ccasep.report.validation.statistics import fit_gaussian, rms
from ccasep.spectra.names import spectrum_names
from ccasep.sphere.pixels import latitudes_deg, nside_of, square_weights


def true_index_maps(results: Results) -> dict[str, Array]:
    return read_arrays(results.folder / "validation/indices.npz")


def true_component(results: Results, name: str) -> Array:
    return read_stokes(results.folder / f"validation/components/{name}.fits", results.config.spin)


def control_of(results: Results) -> Results:
    return Results(results.folder / "control", uniform_control(results.config))


def patch_residuals(results: Results, estimator: str) -> pd.DataFrame:
    """The converged patches, with `<parameter>_actual`: the power-weighted true mean less the fit."""
    table, truth = results.patches(estimator).query("converged").copy(), true_index_maps(results)
    centres, size = (table[["lon_deg", "lat_deg"]].to_numpy(), results.config.estimator(estimator).patch_size_deg)
    inside = square_weights(centres, size, nside_of(truth["power"]))
    means = inside @ truth["weighted"].T / (inside @ truth["power"].T)
    for i, name in enumerate(results.model.names):
        table[f"{name}_actual"] = means[:, i] - table[name]
    return table


def map_residuals(results: Results, estimator: str) -> tuple[Array, Array]:
    """True less estimated index maps, and the quoted errors, each (parameter, pixel) at |b| < 30."""
    maps = results.indices(estimator)
    near = np.abs(latitudes_deg(nside_of(maps.values))) < 30
    return (true_index_maps(results)["values"] - maps.values)[:, near], maps.errors[:, near]


def error_table(results: Results) -> pd.DataFrame:
    """Offsets and widths of each estimator's actual errors: the paper's table."""
    rows = []
    for estimator in distinct_fits(results.config):
        table = patch_residuals(results, estimator.name)
        for name in results.model.names:
            actual = table[f"{name}_actual"].to_numpy()
            offset, width, _ = fit_gaussian(actual)
            row = {"estimator": estimator.name, "parameter": name, "offset": offset, "gaussian_rms": width}
            quoted = {f"quoted_rms_{m}": rms(table[f"{name}_err_{m}"].to_numpy()) for m in ("marginal", "redundancy")}
            rows.append(row | {"rms": rms(actual)} | quoted)
    return pd.DataFrame(rows)


def residual_spectra(results: Results) -> pd.DataFrame:
    """Bandpowers of the foregrounds really left in the noiseless CMB map, beside those that the run expects."""
    config, table = results.config, results.spectra(noiseless=True)
    transform = spectrum_estimator(RunOnDisk(Paths.of_run(config)))
    pseudo = transform.power(np.nan_to_num(results.component("cmb", noiseless=True) - true_component(results, "cmb")))
    columns = results.decoupling().limits
    for name, actual in zip(spectrum_names(config.spin)[:2], results.decoupling()(pseudo), strict=False):
        columns |= {f"{name}_actual": actual, f"{name}_predicted": table[f"{name}_foreground_bias"].to_numpy()}
    return pd.DataFrame(columns)
