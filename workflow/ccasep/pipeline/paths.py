"""Where a run keeps each result. Rules and readers both take their paths from here."""

from collections.abc import Iterable
from dataclasses import dataclass

from ccasep.pipeline.batches import batch_name
from ccasep.pipeline.config.derived import uniform_control
from ccasep.pipeline.config.repairs import needs_repairs
from ccasep.pipeline.config.schema import Config


@dataclass(frozen=True)
class Paths:
    """The files of the run itself, of one of its variants or of its control: one value of the `run` wildcard."""

    config: Config
    folder: str
    sky_folder: str  # holds the channels, patches and index maps, which variants share
    top_folder: str  # that of the run itself

    @classmethod
    def of_run(cls, config: Config, prefix: str = "") -> "Paths":
        """Return the paths of a run, in results/<run>/ after any `prefix` that a Snakemake module puts before it."""
        folder = f"{prefix}results/{config.run}"
        return cls(config, folder, folder, folder)

    @classmethod
    def with_wildcard(cls, config: Config) -> "Paths":
        """Return paths that are patterns for Snakemake rules' outputs, with the wildcard `{run}` in the folder.

        It stands for the run, a variant (a further separation), or the control (the sky with uniform spectral indices).
        """
        folder = "results/{run}"
        return cls(config, folder, folder, folder)

    def variant(self, name: str | None) -> "Paths":
        """Return the paths of the variant `name`, a further separation with other settings, or these paths for None."""
        if name is None:
            return self
        return Paths(self.config.variant(name), f"{self.folder}/variants/{name}", self.sky_folder, self.top_folder)

    def control(self) -> "Paths":
        """Return the paths of the control: the same simulated sky with spectral indices that do not vary."""
        folder = f"{self.folder}/control"
        return Paths(uniform_control(self.config), folder, folder, self.top_folder)

    @property
    def has_control(self) -> bool:
        """Whether the run has a control: a repeat of its simulation and patch fits with uniform spectral indices."""
        config = self.config
        return config.simulated and config.simulation.uniform_control and bool(config.patch_estimators)

    def family(self) -> dict[str, "Paths"]:
        """Return the paths of this run, its variants and its control, by their values of the `run` wildcard.

        A variant is a further separation with other settings. The control is the sky with uniform spectral indices.
        """
        members = [self, *map(self.variant, self.config.variants)]
        if self.has_control:
            members.append(self.control())
        return {self.config.run + member.folder.removeprefix(self.folder): member for member in members}

    def theory(self) -> str:
        """Return the file of the cosmology's CMB spectra."""
        return f"{self.top_folder}/theory.npz"

    def truth(self, component: str) -> str:
        """Return the file of a simulated component's true map, with no beam."""
        return f"{self.sky_folder}/simulation/truth/{component}.fits"

    def true_sources(self) -> str:
        """Return the file of the table of a simulation's true point sources."""
        return f"{self.sky_folder}/simulation/truth/point_sources.csv"

    def simulated_map(self, dataset: str, channel: str) -> str:
        """Return the file of a simulated channel's map. `dataset` is data, noiseless, or split1, split2 and so on."""
        return f"{self.sky_folder}/simulation/{dataset}/{channel}.fits"

    def inputs(self) -> str:
        """Return the text file that says how each input file was interpreted, and what was assumed of it."""
        return f"{self.folder}/inputs.txt"

    def channel(self, name: str, dataset: str = "data") -> str:
        """Return the file of a channel's a_lm, beam and noise model. `dataset` is "data" or "noiseless"."""
        return f"{self.sky_folder}/channels/{dataset}/{name}.npz"

    def channels(self, names: Iterable[str]) -> list[str]:
        """Return the files that a stage reads to get the data of these channels, with any corrections to them."""
        return [*self.calibrated_channels(names), *self.repair_files()]

    def calibrated_channels(self, names: Iterable[str]) -> list[str]:
        """Return the files of these channels' data and of any fit of the instrument, without the repairs."""
        fit = [self.instrument("fit.npz")] if self.config.instrument.is_fitted else []
        return [*map(self.channel, names), *fit]

    def repair_files(self) -> list[str]:
        """Return the files of the repairs and of the removed point sources, or none if the run has no such stage."""
        return [self.repairs(), self.point_sources()] if needs_repairs(self.config) else []

    def instrument(self, name: str) -> str:
        """Return a file of the fit of the instrument, such as "angles.csv"."""
        return f"{self.sky_folder}/instrument/{name}"

    def instrument_files(self) -> dict[str, str]:
        """Return the files that the fit of the instrument writes, by their stems. Only "fit" is always among them."""
        settings = self.config.instrument
        wanted = {
            "fit.npz": True,
            "angles.csv": settings.angles,
            "offsets.csv": settings.offsets,
            "leakage.csv": settings.leakage,
            "noise_correlation.csv": settings.shared_noise,
            "birefringence.json": settings.birefringence,
        }
        return {name.split(".")[0]: self.instrument(name) for name, is_wanted in wanted.items() if is_wanted}

    def footprint(self) -> str:
        """Return the file of the sky that the channels share."""
        return f"{self.sky_folder}/channels/footprint.npz"

    def repairs(self) -> str:
        """Return the file of what removing the point sources and filling the holes adds to each channel."""
        return f"{self.sky_folder}/channels/repairs.npz"

    def point_sources(self) -> str:
        """Return the file of the table of the point sources that were removed."""
        return f"{self.sky_folder}/point_sources.csv"

    def patch_batch(self, estimator: str, batch: range | str) -> str:
        """Return the file of an estimator's fits of the spectral parameters in one batch of sky patches."""
        return f"{self.sky_folder}/cca/{estimator}/batches/{batch_name(batch)}.npz"

    def patches(self, estimator: str) -> str:
        """Return the file of an estimator's table of the spectral parameters fitted in each sky patch."""
        return f"{self.sky_folder}/cca/{estimator}/patches.csv"

    def index_map(self, estimator: str, parameter: str) -> str:
        """Return the file of an estimator's map of one spectral parameter and its error."""
        return f"{self.sky_folder}/indices/{estimator}/{parameter}.fits"

    def index_maps(self, estimator: str) -> list[str]:
        """Return the files of an estimator's maps, one for each fitted spectral parameter."""
        return [self.index_map(estimator, name) for name in self.config.sky_model.names]

    def index_correlations(self, estimator: str) -> str:
        """Return the file of the correlations between the errors of an estimator's maps of spectral parameters."""
        return f"{self.sky_folder}/indices/{estimator}/correlations.npz"

    def components(self, dataset: str = "data") -> list[str]:
        """Return the files of the separated components. `dataset` is data, noiseless, or split1 and so on."""
        subfolder = "components" if dataset == "data" else f"components/{dataset}"
        return [f"{self.folder}/{subfolder}/{name}.fits" for name in self.config.components]

    def minimum_variance(self) -> str:
        """Return the file of the CMB map with the least noise plus foreground."""
        return f"{self.folder}/components/cmb_minimum_variance.fits"

    def fit_quality(self) -> str:
        """Return the file of the sky model's goodness of fit to the channels' maps, and its warnings."""
        return f"{self.sky_folder}/quality/fit.json"

    def channel_residual(self, channel: str) -> str:
        """Return the file of a channel's map less the fitted components."""
        return f"{self.sky_folder}/quality/residuals/{channel}.fits"

    def monte_carlo_batch(self, kind: str, batch: range | str) -> str:
        """Return the file of one batch of Monte Carlo realisations.

        `kind` is "noise" for spectra of simulated noise. For separations with perturbed spectral indices it is
        "variance" for the changes in the maps, or "perturbed" for those in the CMB's spectra.
        """
        return f"{self.folder}/monte_carlo/{kind}/batches/{batch_name(batch)}.npz"

    def mask(self) -> str:
        """Return the file of the apodised mask with which power spectra are measured."""
        return f"{self.folder}/spectra/mask.fits"

    def coupling(self) -> str:
        """Return the file of the operator from pseudo-spectra to bandpowers."""
        return f"{self.folder}/spectra/coupling.npz"

    def spectra(self, extension: str, dataset: str = "data") -> str:
        """Return the file of the CMB's bandpowers, as csv, npz or sacc. `dataset` is data or noiseless."""
        suffix = {"data": "", "noiseless": "_noiseless"}.get(dataset, dataset)  # a rule gives a wildcard
        return f"{self.folder}/spectra/cmb{suffix}.{extension}"

    def channel_spectra(self, extension: str) -> str:
        """Return the file of the channels' cross-spectra: pseudo-spectra as npz, or bandpowers as sacc."""
        return f"{self.folder}/spectra/channels.{extension}"

    def region_spectra(self) -> str:
        """Return the file of the channels' BB cross-spectra in each region of the sky."""
        return f"{self.folder}/likelihood/regions.npz"

    def null_test(self, extension: str) -> str:
        """Return the file of the null test of the data splits: bandpowers for "csv", or probabilities for "json"."""
        return f"{self.folder}/spectra/null.{extension}"

    def split_spectra(self) -> str:
        """Return the file of the cross-spectra and the null test of each pair of splits."""
        return f"{self.folder}/spectra/splits.csv"

    def tensor_ratio(self, extension: str) -> str:
        """Return the file of the fit of r and its cross-checks: its numbers as json, or its likelihood as csv."""
        return f"{self.folder}/likelihood/r.{extension}"

    def ratio_fit(self, extension: str) -> str:
        """Return the file of the fit of r without its cross-checks: its numbers as json, or its likelihood as csv."""
        return f"{self.folder}/likelihood/r_fit.{extension}"

    def residuals(self) -> str:
        """Return the file of the measured BB cross-spectra beside the best-fitting model's, from the fit of r."""
        return f"{self.folder}/likelihood/residuals.csv"

    def component_spectra(self) -> str:
        """Return the file of each component's bandpowers, in a run from cross-spectra."""
        return f"{self.folder}/spectra/components.csv"

    def reionisation(self) -> str:
        """Return the file of the cosmology's CMB spectra at other optical depths."""
        return f"{self.top_folder}/low_resolution/reionisation.npz"

    def low_resolution(self, name: str) -> str:
        """Return a file of the low-resolution CMB. `name` is modes.npz, cmb.fits or covariance.npz."""
        return f"{self.folder}/low_resolution/{name}"

    def qml(self, extension: str) -> str:
        """Return the file of the QML bandpowers, as csv, npz or sacc."""
        return f"{self.folder}/spectra/qml.{extension}"

    def optical_depth(self, extension: str) -> str:
        """Return the file of the fit of tau: its numbers as json, or its likelihood as csv."""
        return f"{self.folder}/likelihood/tau.{extension}"

    def true_indices(self) -> str:
        """Return the file of a simulation's true spectral parameters, at the resolution of the estimates."""
        return f"{self.folder}/validation/indices.npz"

    def true_components(self) -> list[str]:
        """Return the files of a simulation's true components, at the resolution of the separated ones."""
        return [f"{self.folder}/validation/components/{name}.fits" for name in self.config.components]

    def validation_table(self, name: str) -> str:
        """Return a table of comparisons with the truth. `name` is patch_errors, paper_comparison or estimators."""
        return f"{self.folder}/validation/{name}.csv"

    def calibration_sky(self, sky: int | str) -> str:
        """Return the file of the pulls, (estimate - truth) / error, on simulated sky number `sky` of `calibrate`."""
        return f"{self.folder}/calibration/skies/{sky:0>4}.csv"

    def calibration(self) -> str:
        """Return the file that sums up how well the quoted errors cover the truth, over many simulated skies."""
        return f"{self.folder}/calibration/summary.csv"

    def figure(self, name: str) -> str:
        """Return the PNG file of the figure of this name."""
        return f"{self.folder}/figures/{name}.png"

    def summary(self) -> str:
        """Return the file of the run's headline numbers and warnings."""
        return f"{self.folder}/summary.json"

    def page(self) -> str:
        """Return the run's HTML page of headline numbers, warnings and figures."""
        return f"{self.folder}/index.html"

    def report_headlines(self) -> str:
        """Return the file of headlines that the first page of Snakemake's report includes."""
        return f"{self.folder}/headlines.rst"

    def recorded_config(self) -> str:
        """Return the file of the resolved config, with the versions of the software that ran it."""
        return f"{self.folder}/config.yaml"
