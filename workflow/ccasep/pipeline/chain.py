"""The whole chain in memory, for notebooks and for the calibration. The workflow runs the same steps as jobs."""

import tempfile
from functools import cached_property

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.errors import naming
from ccasep.cca.fit import fit_patches
from ccasep.cca.grid import patch_centres
from ccasep.cca.problem import Method
from ccasep.cca.table import check_convergence, patch_table
from ccasep.channels.channel import COARSE_NSIDE, Channel
from ccasep.channels.prepare import prepare_channel
from ccasep.channels.settings import ChannelSettings
from ccasep.cosmology.theory import Theory, compute_theory
from ccasep.emission.mixing import SkyModel
from ccasep.indices.adaptive import fit_fields
from ccasep.indices.blend import Blend
from ccasep.indices.maps import IndexMaps
from ccasep.indices.overlap import OverlapErrors
from ccasep.pipeline.config.derived import as_observed, foreground_tracer, noise_options, simulated_datasets
from ccasep.pipeline.config.schema import Config
from ccasep.pipeline.config.sections import Estimator, Separation
from ccasep.separation.separator import Separator, combine
from ccasep.simulation.foregrounds import make_foreground
from ccasep.simulation.observe import write_channel
from ccasep.simulation.sky import Foreground, draw_cmb
from ccasep.spectra.bandpowers import Decoupling, decoupling_for
from ccasep.spectra.mask import analysis_mask
from ccasep.spectra.pseudo import MaskedTransform, pseudo_spectra
from ccasep.sphere.pixels import regrade
from ccasep.uncertainty.budget import Measurement, measure
from ccasep.uncertainty.experiment import Experiment
from ccasep.uncertainty.perturb import Correlations
from ccasep.uncertainty.realisations import Samples, noise_realisations, perturbed_realisations
from ccasep.uncertainty.variance import separation_covariance, variance_sums


class Chain:
    """Each stage is computed when first asked for, and kept."""

    def __init__(self, config: Config) -> None:
        self.config, self.model = config, SkyModel.from_settings(config.components)

    @cached_property
    def theory(self) -> Theory:
        return compute_theory(self.config.cosmology, self.config.lmax)

    @cached_property
    def foregrounds(self) -> dict[str, Foreground]:
        options = {key: getattr(self.config, key) for key in ("seed", "nside", "lmax", "spin")}
        brightness = self.config.simulation.brightness_factor
        return {
            n: make_foreground(n, sky, brightness_factor=brightness, **options) for n, sky in self.config.sky.items()
        }

    def _prepare(self, settings: ChannelSettings) -> Channel:
        options = {
            key: getattr(self.config, key) for key in ("nside", "lmax", "spin", "mask", "galactic_cut_deg", "simulated")
        }
        with naming(f"channels[{settings.name}]"):
            return prepare_channel(settings, **options)

    @cached_property
    def channels(self) -> dict[str, Channel]:
        config = self.config
        if not config.simulated:
            return {channel.name: self._prepare(channel) for channel in config.channels}
        cmb, channels = draw_cmb(self.theory.total(config.simulation.r, config.spin, config.lmax), config.seed), {}
        settings = {"seed": config.seed, "nside": config.nside, "scan": config.simulation.scan}
        with tempfile.TemporaryDirectory() as folder:
            paths = {name: f"{folder}/{name}.fits" for name in simulated_datasets(config) if name != "noiseless"}
            for channel in config.channels:
                write_channel(paths, channel, cmb, list(self.foregrounds.values()), settings)
                channels[channel.name] = self._prepare(ChannelSettings(**as_observed(channel, paths)))
        return channels

    def _reduced(self, names: list[str], nside: int, lmax: int) -> list[Channel]:
        return [self.channels[name].reduced(nside, lmax) for name in names]

    def method(self, estimator: Estimator) -> Method:
        channels = self._reduced(estimator.channels, min(self.config.nside, COARSE_NSIDE), estimator.lmax)
        return Method(channels, self.model, estimator)

    @cached_property
    def indices(self) -> tuple[IndexMaps, Correlations]:
        config, names, nside = self.config, self.model.names, self.config.indices.nside
        estimator = config.estimator(config.separation.estimator)
        if estimator.method == "adaptive":
            return fit_fields(self._reduced(estimator.channels, nside, estimator.lmax), self.model, nside)
        fits = fit_patches(self.method(estimator), patch_centres(**config.cca.grid.model_dump()))
        check_convergence(fits, config.cca.min_converged, estimator.name)
        blend = Blend(patch_table(fits, names, estimator), estimator.patch_size_deg, nside)
        maps = blend.maps(names)
        return maps, OverlapErrors.of(blend, names, maps.errors)

    def separator(self, settings: Separation) -> Separator:
        return Separator(self._reduced(settings.channels, settings.nside, settings.lmax), self.model, settings)

    def _experiment(self, settings: Separation) -> Experiment:
        (maps, correlations), correlated = self.indices, self.config.monte_carlo.perturbation == "correlated"
        return Experiment(self.separator(settings), maps, self.config.seed, correlations if correlated else None)

    @cached_property
    def experiment(self) -> Experiment:
        return self._experiment(self.config.separation)

    @cached_property
    def separation_covariance(self) -> Array:
        """(component, packed, pixel), NaN where invalid."""
        tracer, skies = foreground_tracer(self.config), range(self.config.monte_carlo.perturbed_skies)
        coarse = self._experiment(tracer.model_copy(update={"channels": self.config.separation.channels}))
        covariance = separation_covariance([variance_sums(coarse, self.separator(tracer), skies)])
        return np.where(self.experiment.separator.valid, regrade(covariance, self.config.separation.nside), np.nan)

    @cached_property
    def transform(self) -> MaskedTransform:
        mask = analysis_mask(self.separation_covariance[0], self.config.spectra)
        return MaskedTransform(mask, self.config.separation.lmax, pure_b=self.config.spectra.pure_b)

    @cached_property
    def decoupling(self) -> Decoupling:
        spectra, transfer = self.config.spectra, self.experiment.separator.transfer
        return decoupling_for(self.transform.mask, transfer, spectra.edges, self.config.spin, pure_b=spectra.pure_b)

    @cached_property
    def samples(self) -> Samples:
        settings, pair = self.config.monte_carlo, (self.experiment, self.transform)
        realisations = range(settings.noise_realisations)
        noise = noise_realisations(*pair, self.theory, realisations, **noise_options(self.config, realisations))
        return noise | perturbed_realisations(*pair, range(settings.perturbed_skies), settings.noise_per_sky, None)

    @cached_property
    def measurement(self) -> Measurement:
        separator, cross = self.experiment.separator, self.config.spectra.cross
        maps = [separator.split(0), separator.split(1)] if cross else [separator.data]
        alms = [self.transform(combine(self.experiment.weights(1), own)[0]) for own in maps]
        pseudo = pseudo_spectra(alms[0], alms[-1])
        return measure(pseudo, self.samples, self.decoupling, self.theory, "cross" if cross else "auto")
