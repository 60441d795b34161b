"""Where a run keeps each result. The rule that makes a file is the only other place that spells its path."""

from dataclasses import dataclass

from ccasep.pipeline.batches import batch_name
from ccasep.pipeline.config.derived import uniform_control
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
        """Under results/ in the working folder, or in the folder `prefix`, which ends with a slash."""
        folder = f"{prefix}results/{config.run}"
        return cls(config, folder, folder, folder)

    def variant(self, name: str | None) -> "Paths":
        """Those of a variant, or these for None."""
        if name is None:
            return self
        return Paths(self.config.variant(name), f"{self.folder}/variants/{name}", self.sky_folder, self.top_folder)

    def control(self) -> "Paths":
        """Those of the same sky with uniform indices."""
        folder = f"{self.folder}/control"
        return Paths(uniform_control(self.config), folder, folder, self.top_folder)

    @property
    def has_control(self) -> bool:
        """Whether the config asks for one, and can have it."""
        config = self.config
        return config.simulated and config.simulation.uniform_control and bool(config.patch_estimators)

    def family(self) -> dict[str, "Paths"]:
        """This run, its variants and its control, by their values of the `run` wildcard."""
        members = [self, *map(self.variant, self.config.variants)]
        if self.has_control:
            members.append(self.control())
        return {self.config.run + member.folder.removeprefix(self.folder): member for member in members}

    def theory(self) -> str:
        """The cosmology's spectra."""
        return f"{self.top_folder}/theory.npz"

    def truth(self, component: str) -> str:
        """A simulated component, with no beam."""
        return f"{self.sky_folder}/simulation/truth/{component}.fits"

    def simulated_map(self, dataset: str, channel: str) -> str:
        """`dataset` is data, noiseless, or split1, split2 and so on."""
        return f"{self.sky_folder}/simulation/{dataset}/{channel}.fits"

    def inputs(self) -> str:
        """What was understood of every input."""
        return f"{self.folder}/inputs.txt"

    def channel(self, name: str, dataset: str = "data") -> str:
        """A channel's standard form. `dataset` is data or noiseless."""
        return f"{self.sky_folder}/channels/{dataset}/{name}.npz"

    def patch_batch(self, estimator: str, batch: range) -> str:
        """The fits of some patches."""
        return f"{self.sky_folder}/cca/{estimator}/batches/{batch_name(batch)}.npz"

    def patches(self, estimator: str) -> str:
        """The table of all its patches."""
        return f"{self.sky_folder}/cca/{estimator}/patches.csv"

    def index_map(self, estimator: str, parameter: str) -> str:
        """A fitted parameter, and its error."""
        return f"{self.sky_folder}/indices/{estimator}/{parameter}.fits"

    def index_maps(self, estimator: str) -> list[str]:
        """One file for each fitted parameter."""
        return [self.index_map(estimator, name) for name in self.config.sky_model.names]

    def index_correlations(self, estimator: str) -> str:
        """How the errors of those maps are correlated."""
        return f"{self.sky_folder}/indices/{estimator}/correlations.npz"

    def components(self, dataset: str = "data") -> list[str]:
        """One file for each component. `dataset` is as in `simulated_map`."""
        subfolder = "components" if dataset == "data" else f"components/{dataset}"
        return [f"{self.folder}/{subfolder}/{name}.fits" for name in self.config.components]

    def minimum_variance(self) -> str:
        """The CMB map of least error."""
        return f"{self.folder}/components/cmb_minimum_variance.fits"

    def fit_quality(self) -> str:
        """The goodness of fit, and its warnings."""
        return f"{self.sky_folder}/quality/fit.json"

    def channel_residual(self, channel: str) -> str:
        """A channel less the fitted components."""
        return f"{self.sky_folder}/quality/residuals/{channel}.fits"

    def monte_carlo_batch(self, kind: str, batch: range) -> str:
        """`kind` is variance, noise or perturbed."""
        return f"{self.folder}/monte_carlo/{kind}/batches/{batch_name(batch)}.npz"

    def mask(self) -> str:
        """The weights for spectra."""
        return f"{self.folder}/spectra/mask.fits"

    def coupling(self) -> str:
        """The step from pseudo-spectra to bandpowers."""
        return f"{self.folder}/spectra/coupling.npz"

    def spectra(self, extension: str, dataset: str = "data") -> str:
        """The CMB's bandpowers as csv, npz or sacc. `dataset` is data or noiseless."""
        name = "cmb" if dataset == "data" else f"cmb_{dataset}"
        return f"{self.folder}/spectra/{name}.{extension}"

    def channel_spectra(self, extension: str) -> str:
        """Those between the channels: pseudo-spectra as npz, or bandpowers as sacc."""
        return f"{self.folder}/spectra/channels.{extension}"

    def region_spectra(self) -> str:
        """BB between the channels in each region of the sky."""
        return f"{self.folder}/likelihood/regions.npz"

    def null_test(self, extension: str) -> str:
        """Its bandpowers as csv, or its probabilities as json."""
        return f"{self.folder}/spectra/null.{extension}"

    def split_spectra(self) -> str:
        """The cross-spectra and the null test of each pair of splits."""
        return f"{self.folder}/spectra/splits.csv"

    def tensor_ratio(self, extension: str) -> str:
        """The numbers of r as json, or its likelihood as csv."""
        return f"{self.folder}/likelihood/r.{extension}"

    def ratio_fit(self, extension: str) -> str:
        """The same without the cross-checks, and so without waiting for them."""
        return f"{self.folder}/likelihood/r_fit.{extension}"

    def residuals(self) -> str:
        """The channels' bandpowers beside those of the best fit of r."""
        return f"{self.folder}/likelihood/residuals.csv"

    def component_spectra(self) -> str:
        """The bandpowers of the CMB and of each foreground, in a run from cross-spectra."""
        return f"{self.folder}/spectra/components.csv"

    def reionisation(self) -> str:
        """The cosmology's spectra at other optical depths."""
        return f"{self.top_folder}/low_resolution/reionisation.npz"

    def low_resolution(self, name: str) -> str:
        """`name` is modes.npz, or for other tools cmb.fits or covariance.npz."""
        return f"{self.folder}/low_resolution/{name}"

    def qml(self, extension: str) -> str:
        """The bandpowers of the low-resolution map as csv, npz or sacc."""
        return f"{self.folder}/spectra/qml.{extension}"

    def optical_depth(self, extension: str) -> str:
        """The numbers of tau as json, or its likelihood as csv."""
        return f"{self.folder}/likelihood/tau.{extension}"

    def true_indices(self) -> str:
        """A simulation's parameters, at the resolution of the estimates."""
        return f"{self.folder}/validation/indices.npz"

    def true_components(self) -> list[str]:
        """A simulation's components, at the resolution of the separated ones."""
        return [f"{self.folder}/validation/components/{name}.fits" for name in self.config.components]

    def validation_table(self, name: str) -> str:
        """`name` is patch_errors, paper_comparison or estimators."""
        return f"{self.folder}/validation/{name}.csv"

    def calibration_sky(self, sky: int) -> str:
        """The pulls on one more simulated sky."""
        return f"{self.folder}/calibration/skies/{sky:04d}.csv"

    def calibration(self) -> str:
        """The pulls and coverage over all those skies."""
        return f"{self.folder}/calibration/summary.csv"

    def figure(self, name: str) -> str:
        """Its PNG file."""
        return f"{self.folder}/figures/{name}.png"

    def summary(self) -> str:
        """The headline numbers."""
        return f"{self.folder}/summary.json"

    def page(self) -> str:
        """The one page by which to judge the run."""
        return f"{self.folder}/index.html"

    def report_headlines(self) -> str:
        """What the first page of Snakemake's report includes."""
        return f"{self.folder}/headlines.rst"

    def recorded_config(self) -> str:
        """The resolved config, with the versions that ran it."""
        return f"{self.folder}/config.yaml"
