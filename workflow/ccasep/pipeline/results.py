"""The one front to a run's results, behind the figures, the summary, `Analysis` and `open_results`."""

from collections.abc import Callable, Iterable
from copy import deepcopy
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ccasep.base.arrays import Array
from ccasep.base.errors import InputError
from ccasep.channels.channel import COARSE_NSIDE
from ccasep.cosmology.theory import Theory
from ccasep.emission.mixing import SkyModel
from ccasep.files.store import as_json_holds
from ccasep.indices.maps import IndexMaps
from ccasep.inputs.instrument import transfer_of
from ccasep.instrument.result import TABLES, FittedInstrument
from ccasep.likelihood.optical_depth import OpticalDepth
from ccasep.likelihood.tensor_fit import TensorFit
from ccasep.noise.model import NoiseModel
from ccasep.pipeline.config.derived import fitting_estimator, multiresolution_twin, resolution_of, smoothest_variants
from ccasep.pipeline.config.identifiability import channel_warnings
from ccasep.pipeline.config.repairs import needs_repairs, removes_sources
from ccasep.pipeline.config.schema import Config
from ccasep.pipeline.paths import Paths
from ccasep.pipeline.run import Run, RunOnDisk
from ccasep.pipeline.stages.component_spectra import separate_spectra
from ccasep.pipeline.stages.coupling import invert_coupling
from ccasep.pipeline.stages.estimators import spectrum_estimator
from ccasep.pipeline.stages.indices import index_estimate
from ccasep.pipeline.stages.instrument import fit_instrument
from ccasep.pipeline.stages.likelihood import fit_r
from ccasep.pipeline.stages.low_resolution import estimate_qml, fit_tau
from ccasep.pipeline.stages.mask import make_mask
from ccasep.pipeline.stages.patches import tabulate_patches
from ccasep.pipeline.stages.preparation import prepare_channel
from ccasep.pipeline.stages.quality import assess_fit
from ccasep.pipeline.stages.ratio_fit import measure_r
from ccasep.pipeline.stages.repairs import repair_channels
from ccasep.pipeline.stages.separation import separate_components, separate_noiseless
from ccasep.pipeline.stages.simulation import true_foregrounds
from ccasep.pipeline.stages.spectra import check_null, estimate_spectra
from ccasep.pipeline.stages.theory import compute_theory
from ccasep.pipeline.stages.validation import compare_estimators, reduce_true_indices, smooth_true_components
from ccasep.pipeline.views import component_maps, minimum_variance_map, parameter_maps, qml_table, spectra_table
from ccasep.repair.repairs import Repairs
from ccasep.report.checks import all_warnings
from ccasep.report.facts import ChannelFacts, EstimatorFacts, RunFacts, SeparationFacts
from ccasep.report.quality import FitQuality
from ccasep.report.summary import summarise
from ccasep.report.true_indices import TrueIndices
from ccasep.separation.components import ComponentMap
from ccasep.simulation.sky import Foreground
from ccasep.spectra.bandpowers import Bandpowers
from ccasep.spectra.mask import SpectrumMask
from ccasep.sphere.grids import HealpixGrid
from ccasep.uncertainty.null_test import NullTest


def _estimator_facts(config: Config, name: str) -> EstimatorFacts:
    """Return the settings that figures and the summary need of the spectral-index estimator of this name."""
    estimator = config.estimator(name)
    return EstimatorFacts(
        name=name,
        method=estimator.method,
        errors=estimator.errors,
        patch_size_deg=estimator.patch_size_deg,
        lowest_frequency_ghz=min(config.channel(channel).frequency_ghz for channel in estimator.channels),
        reuses_fits=fitting_estimator(config, name) != name,
    )


def run_facts(config: Config) -> RunFacts:
    """Return the settings that figures and the summary need, so that they do not depend on the whole config."""
    separation = SeparationFacts(
        estimator=_estimator_facts(config, config.separation.estimator),
        channels=tuple(config.separation.channels),
        resolution=resolution_of(config),
    )
    return RunFacts(
        name=config.run,
        spin=config.spin,
        simulated=config.simulated,
        true_r=config.simulation.r if config.simulated else 0.0,
        model=config.sky_model,
        channels=tuple(
            ChannelFacts(channel.name, channel.frequency_ghz, channel.noise.depth_uk_arcmin)
            for channel in config.channels
        ),
        estimators=tuple(_estimator_facts(config, estimator.name) for estimator in config.cca.estimators),
        separation=separation,
        spectra_lmax=config.spectra.lmax,
        has_tau=bool(config.low_resolution.enabled and config.spin),
        mask_threshold=threshold if isinstance(threshold := config.spectra.mask_threshold, float) else None,
    )


def _true_indices(run: Run) -> TrueIndices:
    """Return a simulation's true spectral parameters. It is a function so that `Run.once` can cache them."""
    return run.result(reduce_true_indices)


def check_choice(what: str, given: Any, choices: Iterable[str]) -> None:
    """Refuse an argument that is not one of the `choices`. `what` names its kind in the message."""
    if given not in choices:
        raise InputError(f"There is no {what} '{given}'. Choose from {', '.join(choices) or 'none'}.")


class Results:
    """The results of a run, of one of its variants or of its control, whether in memory or on disk.

    On disk each call reads its files afresh, since maps are too large to keep: ask once, and hold only what is needed.
    """

    def __init__(self, run: Run) -> None:
        """Wrap a run. No result is made or read until it is asked for."""
        self._run = run
        self._config = run.config

    # What any run has

    def model(self) -> SkyModel:
        """Return the components that are fitted, and the parameters of their SEDs."""
        return self._config.sky_model

    def lensing_amplitude(self) -> float:
        """Return the factor by which the lensing B modes of `theory` have been scaled."""
        return self._config.cosmology.lensing_amplitude

    def true_r(self) -> float | None:
        """Return the tensor-to-scalar ratio of a simulated sky, or None for the user's data."""
        return self._config.simulation.r if self._config.simulated else None

    def theory(self) -> Theory:
        """Return the scalar and tensor CMB spectra of the configured cosmology."""
        return self._run.result(compute_theory)

    def tensor_fit(self, *, cross_checks: bool = True) -> TensorFit | None:
        """Return the fit of r, with or without `cross_checks`: further fits of r to the CMB's bandpowers.

        It is None if the config fits no r, even if an earlier run has left a file.
        """
        return self._run.result(fit_r if cross_checks else measure_r) if self._config.likelihood.enabled else None

    def likelihood(self, parameter: str) -> pd.DataFrame:
        """Return a table of the values of "r" or "tau", and of the likelihood at each, scaled to a peak of 1."""
        curves = pd.DataFrame((self._run.result(fit_r) if parameter == "r" else self.optical_depth()).curves)
        if "parameter" in curves:
            curves = curves[curves.parameter == parameter].rename(columns={"value": parameter})
        return curves[[parameter, "likelihood"]].reset_index(drop=True)

    def spectra_table(self) -> pd.DataFrame:
        """Return the CMB's bandpowers and errors, as D_l in uK_CMB^2: the table spectra/cmb.csv.

        In a run from cross-spectra it is spectra/components.csv, which has BB only, and the foregrounds' too.
        """
        return self._run.result(spectra_table).copy()

    def summary(self) -> dict[str, Any]:
        """Work out the contents of summary.json, the run's headline numbers and warnings, from the other results."""
        config = self._config
        if config.cross_spectra:
            fitted = config.cross_spectra.model_dump(include={"channels", "bins"})
            return {"run": config.run, "cross_spectra": fitted, "r": self._run.result(fit_r).numbers}
        return summarise(self, channel_warnings(config))

    def warnings(self) -> list[str]:
        """Return every reason not to trust the results. All the results that are checked get made or read first."""
        return all_warnings(as_json_holds(self.summary()))

    # What only a run from cross-spectra has

    def component_spectra(self) -> dict[str, Array]:
        """Return the columns (bin,) of spectra/components.csv: each component's BB bandpowers and their errors.

        They are D_l in uK_CMB^2. Dust is at 353 GHz, synchrotron at 23 GHz, and any other foreground at its reference
        frequency.
        """
        return self._run.result(separate_spectra)

    # What any run from maps has

    def require_maps(self) -> None:
        """Raise InputError if the run starts from cross-spectra, and so has no results that need maps."""
        if self._config.cross_spectra:
            raise InputError("That needs maps, and this run starts from cross_spectra. It has r, spectra and warnings.")

    @cached_property
    def facts(self) -> RunFacts:
        """The settings of the run that figures and the summary need, such as its channels and resolution."""
        return run_facts(self._config)

    def channel_transfer(self, channel: str) -> Array:
        """Return a channel's beam times the pixel window of the run's nside, (l,), up to the components' band limit."""
        config = self._config
        return transfer_of(config.channel(channel), HealpixGrid(config.nside), config.separation.lmax, config.spin)

    def channel_noise(self, channel: str) -> NoiseModel:
        """Return a channel's noise model up to the run's lmax, with its map of the noise variance on coarse pixels."""
        config = self._config
        return (
            self._run.result(prepare_channel, channel, "data")
            .reduced(min(config.nside, COARSE_NSIDE), config.lmax)
            .noise
        )

    def instrument(self) -> FittedInstrument | None:
        """Return the fitted angles, offsets, leakage and shared noise, or None if the run has no such stage."""
        return self._run.result(fit_instrument) if self._config.instrument.is_fitted else None

    def instrument_results(self) -> dict[str, Any] | None:
        """Return the contents of the files in instrument/ by their stems, or None if the run has no such stage."""
        instrument = self.instrument()
        if not instrument:
            return None
        results: dict[str, Any] = {name: pd.DataFrame(instrument.table(kind)) for kind, (name, _) in TABLES.items()}
        results["noise_correlation"] = pd.DataFrame(instrument.correlation_table())
        results["birefringence"] = instrument.birefringence()
        return {name: results[name] for name in Paths.of_run(self._config).instrument_files() if name in results}

    def repairs(self) -> Repairs | None:
        """Return the removed point sources and the filled holes, or None if the run has no such stage."""
        return self._run.result(repair_channels) if needs_repairs(self._config) else None

    def source_table(self) -> pd.DataFrame | None:
        """Return the table of point_sources.csv, or None if the run neither looks for sources nor lists any."""
        repairs = self.repairs() if removes_sources(self._config) else None
        return pd.DataFrame(repairs.sources) if repairs else None

    def patches(self, estimator: str) -> pd.DataFrame:
        """Return an estimator's fitted spectral parameters and errors, with a row per sky patch, as in patches.csv."""
        return pd.DataFrame(self._run.result(tabulate_patches, estimator))

    def index_maps(self, estimator: str) -> IndexMaps:
        """Return an estimator's maps of the spectral parameters and of their errors."""
        return index_estimate(self._run, estimator).maps

    def parameter_maps(self, estimator: str | None = None) -> dict[str, Array]:
        """Return each spectral parameter's HEALPix maps of value and 1-sigma error, (2, pixel), by its name.

        `estimator` is a name in `cca.estimators`, by default the one whose maps the separation uses.
        """
        self.require_maps()
        estimator = estimator or self._config.separation.estimator
        check_choice("estimator", estimator, [settings.name for settings in self._config.cca.estimators])
        return deepcopy(self._run.result(parameter_maps, estimator))

    def components(self) -> dict[str, ComponentMap]:
        """Return the separated maps by name, the CMB first, with their noise and separation covariances.

        The separation covariance is the error in each pixel that the uncertain spectral indices cause.
        """
        return self._run.result(separate_components)

    def component_maps(self) -> dict[str, Array]:
        """Return each separated component's HEALPix map (stokes, pixel) by name, with NaN in invalid pixels.

        The CMB is in uK_CMB, and each foreground in uK_RJ at its reference frequency.
        """
        self.require_maps()
        return deepcopy(self._run.result(component_maps))

    def minimum_variance_map(self) -> Array:
        """Return the CMB map with the least noise plus foreground, (stokes, pixel) in uK_CMB."""
        self.require_maps()
        return self._run.result(minimum_variance_map).copy()

    def quality(self) -> FitQuality:
        """Return the goodness of fit of the model and the stated noise to the channels, with their residual maps."""
        return self._run.result(assess_fit)

    def mask(self) -> SpectrumMask:
        """Return the pixel weights with which spectra are measured, and how they were chosen."""
        return self._run.result(make_mask)

    def masked_fraction(self) -> float:
        """Return the fraction of the sphere that has no weight in the spectra."""
        return float(np.mean(self.mask().weights == 0))

    def bandpowers(self) -> Bandpowers:
        """Return the CMB's bandpowers, with their windows, biases and covariances."""
        return self._run.result(estimate_spectra, "data")

    def measure_bandpowers(self, maps: Array) -> dict[str, Array]:
        """Return the bandpowers D_l (bin,) of any `maps`, by the name of the spectrum, such as "BB".

        The maps are (stokes, pixel) at the components' beam and nside, and D_l is in their unit squared. They pass
        through the same mask, estimator and bins as the CMB map, but no bias is subtracted.
        """
        decoupling = self._run.result(invert_coupling)
        pseudo_spectra = spectrum_estimator(self._run).power(maps)
        return dict(zip(decoupling.names, decoupling(pseudo_spectra), strict=True))

    def model_spectra(self) -> Array:
        """Return the configured cosmology's C_l (field, l) in uK_CMB^2, of TT or of EE and BB.

        Tensors are included only in a simulation, at its true r.
        """
        facts = self.facts
        return self.theory().total(facts.true_r, facts.spin, facts.separation.resolution.lmax)

    def null_test(self) -> NullTest | None:
        """Return the test that the splits differ only by noise, or None if the separation's channels have no splits."""
        return self._run.result(check_null) if self._config.has_splits else None

    def qml_bandpowers(self) -> Bandpowers:
        """Return the QML bandpowers of the low-resolution CMB, with their windows and covariances."""
        return self._run.result(estimate_qml)

    def qml_table(self) -> pd.DataFrame:
        """Return the table of spectra/qml.csv: the QML bandpowers as D_l in uK_CMB^2, with their errors."""
        return self._run.result(qml_table).copy()

    def optical_depth(self) -> OpticalDepth:
        """Return the fit of the optical depth tau to the low-resolution CMB."""
        return self._run.result(fit_tau)

    # What only a simulation has

    def true_foregrounds(self) -> dict[str, Foreground]:
        """Return the simulated Galaxy's components by name, with no beam."""
        return true_foregrounds(self._run)

    def true_indices(self) -> TrueIndices:
        """Return the true map of each fitted spectral parameter, at the resolution of the estimates."""
        return self._run.once(_true_indices)

    def true_components(self) -> dict[str, Array]:
        """Return the true components' maps (stokes, pixel) by name, at the beam and nside of the separated ones.

        The CMB is in uK_CMB, and each foreground in uK_RJ at its reference frequency.
        """
        return self._run.result(smooth_true_components)

    def noiseless_components(self) -> dict[str, ComponentMap]:
        """Return the components separated from a simulation's noiseless maps, with the noisy maps' weights.

        This is W H s, eq. 43 of Ricciardi et al. 2010. Less the truth, it shows the foregrounds' leakage without noise.
        Maps are (stokes, pixel), in uK_CMB for the CMB and in uK_RJ at its reference frequency for a foreground.
        """
        return self._run.result(separate_noiseless)

    def noiseless_bandpowers(self) -> Bandpowers:
        """Return the bandpowers of the CMB map that is separated from the noiseless channels."""
        return self._run.result(estimate_spectra, "noiseless")

    def estimator_errors(self) -> pd.DataFrame:
        """Return a table of the rms errors, against a simulation's truth, of the spectral indices and the CMB map.

        It has a row for each estimator of the indices, one for the true indices, and one for an ILC. The CMB's errors
        are in uK_CMB.
        """
        return pd.DataFrame(self._run.result(compare_estimators))

    # Related runs, which only a run on disk has

    def _related(self, paths_of: Callable[[Paths], Paths]) -> "Results":
        """Return the results of a related run, such as a variant, whose paths `paths_of` derives from this run's."""
        assert isinstance(self._run, RunOnDisk)
        return Results(type(self._run)(paths_of(self._run.paths)))

    def variant(self, name: str | None) -> "Results":
        """Return the results of the variant `name`, a separation with other settings, or this run's for None."""
        if name is not None:
            check_choice("variant", name, self._config.variants)
        return self._related(lambda paths: paths.variant(name))

    def smoothest(self) -> list["Results"]:
        """Return the results with the widest beam, among this run and its further separations of the same channels.

        Maps are compared there, as in the paper, since noise hides the rest at a finer beam.
        """
        return [self.variant(name) for name in smoothest_variants(self._config)]

    def multiresolution_twin(self) -> "Results":
        """Return the results of the variant that repeats this run's per-pixel GLS with the multi-resolution GLS.

        A variant is a further separation of the same sky. The config must have such a one.
        """
        name = multiresolution_twin(self._config)
        assert name is not None
        return self.variant(name)

    def control(self) -> "Results":
        """Return the results of the same simulation with uniform spectral indices: only patch fits and true indices."""
        return self._related(Paths.control)
