"""The files that a run makes by default, in the groups that figures and tables ask for."""

import re
from collections.abc import Callable, Iterable

from ccasep.base.errors import InputError
from ccasep.pipeline.config.derived import comparable, multiresolution_twin, smoothest_variants
from ccasep.pipeline.config.low_resolution import check_low_resolution
from ccasep.pipeline.config.repairs import needs_repairs
from ccasep.pipeline.config.schema import Config
from ccasep.pipeline.paths import Paths
from ccasep.pipeline.snakemake.params import index_files
from ccasep.report.figures.catalogue import FIGURES, PAGE_FIGURES

Groups = dict[str, list[str]]  # a group that this run cannot make is empty, or absent
SUMMARY_GROUPS = ("r", "tau", "null", "quality", "all_indices", "patches", "mask", "spectra", "repairs", "instrument")
_OF_MAPS = re.compile(
    r"calibrat|(cca|indices|components|quality|low_resolution|instrument)/|spectra/(?!components)|\w+/tau\.|point_s"
)


def _low_resolution_groups(paths: Paths) -> Groups:
    """Return the files of the large-scale analysis (CMB covariance, QML, tau), by the kind of result.

    They can be asked for even if `low_resolution.enabled` is off.
    """
    return {
        "low_resolution": [paths.low_resolution("covariance.npz")],
        "qml": [paths.qml("npz")],
        "tau": [paths.optical_depth("csv")] if paths.config.spin else [],
    }


def _groups_of_cross_spectra(paths: Paths) -> Groups:
    """Return the files that a run from cross-spectra makes by default, by the kind of result.

    Each figure names the kinds, or groups, that it is drawn from.
    """
    return {
        "inputs": [paths.inputs()],
        "r": [paths.tensor_ratio("csv")],
        "residuals": [paths.residuals()],
        "component_spectra": [paths.component_spectra(), paths.theory()],
    }


def _groups_of_maps(paths: Paths) -> Groups:
    """Return the files that any run from maps, real or simulated, makes by default, by the kind of result.

    Each figure names the kinds, or groups, that it is drawn from. A group that this config does not make is empty.
    """
    config = paths.config
    smoothest = map(paths.variant, smoothest_variants(config))
    # White noise that nothing has measured is not worth a figure.
    notable_noise = config.split_names or any(channel.noise.states_spectrum for channel in config.channels)
    return {
        "patches": [paths.patches(estimator.name) for estimator in config.patch_estimators],
        "all_indices": [path for estimator in config.cca.estimators for path in index_files(paths, estimator.name)],
        "indices": index_files(paths, config.separation.estimator),
        "smooth_components": [path for variant in smoothest for path in variant.components()],
        "noise": list(map(paths.channel, config.channel_names)) if notable_noise else [],
        "inputs": [paths.inputs()],
        "repairs": paths.repair_files(),
        "instrument": list(paths.instrument_files().values()) if config.instrument.is_fitted else [],
        "quality": [paths.fit_quality()],
        "mask": [paths.mask()],
        "spectra": [paths.spectra("csv")],
        "null": [paths.null_test("csv")] if config.has_splits else [],
        "r": [paths.tensor_ratio("csv")] if config.likelihood.enabled else [],
        **{
            name: files if config.low_resolution.enabled else []
            for name, files in _low_resolution_groups(paths).items()
        },
    }


def _groups_of_a_simulation(paths: Paths) -> Groups:
    """Return the files that compare a simulation's estimates with its truth, by the kind of result.

    Each figure names the kinds, or groups, that it is drawn from. A group that this config cannot make is empty.
    """
    config = paths.config
    smoothest = paths.variant(smoothest_variants(config)[0])
    with_truth = comparable(config)
    control = []
    if with_truth and paths.has_control:
        control = [paths.control().patches(config.patch_estimators[0].name), paths.control().true_indices()]
    twins = []
    if twin := multiresolution_twin(config):
        twins = paths.components() + paths.variant(twin).components() + paths.true_components()
    noiseless_spectra = [paths.spectra("csv", "noiseless")]
    return {
        "truth": [paths.truth(name) for name in ("cmb", *config.sky)],
        "true_indices": [paths.true_indices()] if with_truth else [],
        "true_components": smoothest.true_components(),
        "noiseless": smoothest.components("noiseless"),
        "own_true_components": paths.true_components(),
        "own_noiseless": paths.components("noiseless"),
        "noiseless_spectra": noiseless_spectra,
        "noiseless_bb": noiseless_spectra if config.spin else [],
        "control": control,
        "error_table": [paths.validation_table("patch_errors")] if with_truth and config.patch_estimators else [],
        "estimators": [paths.validation_table("estimators")] if with_truth else [],
        "twins": twins,
    }


class Targets:
    """The files that one run makes by default, in named groups, and the figures that those allow."""

    def __init__(self, paths: Paths) -> None:
        """List the result files that the config makes, in groups by kind, and the figures that they allow."""
        config = paths.config
        self.groups: Groups = _groups_of_cross_spectra(paths) if config.cross_spectra else _groups_of_maps(paths)
        self.groups |= _groups_of_a_simulation(paths) if config.simulated else {}
        self._on_request = {} if config.cross_spectra else _low_resolution_groups(paths)
        # A figure that needs no result describes a step in the analysis of maps.
        self._entries = [entry for entry in FIGURES.values() if entry.needs or not config.cross_spectra]
        # Those that can be asked for, even if they are not made by default
        self.possible_figures = [entry.name for entry in self._entries if all(map(self._possible, entry.needs))]

    @property
    def figures(self) -> list[str]:
        """The names of the figures that are made by default."""
        return [entry.name for entry in self._entries if all(map(self.groups.get, entry.needs))]

    @property
    def page_figures(self) -> list[str]:
        """The names of the default figures that the run's index.html shows, in its order."""
        figures = self.figures
        return [name for names in PAGE_FIGURES.values() for name in names if name in figures]

    def add(self, files: Iterable[str]) -> None:
        """Make these files by default too. A rule file calls this for results that no figure or summary reads."""
        for path in files:
            self.groups[path] = [path]

    def keep_only(self, is_default: Callable[[list[str]], bool]) -> None:
        """Stop making by default each group of result files for which `is_default(files)` is false.

        A group is the files of one kind of result, such as "spectra". It can still be made on request.
        """
        dropped = {name: files for name, files in self.groups.items() if not is_default(files)}
        self._on_request |= dropped
        self.groups |= {name: [] for name in dropped}

    def _possible(self, group: str) -> list[str]:
        """Return the files of one kind of result, such as "spectra", whether made by default or only on request."""
        return self.groups.get(group) or self._on_request.get(group, [])

    def files(self, *groups: str) -> list[str]:
        """Return the default files of these kinds of result, such as "spectra", or of all kinds, without repeats."""
        return list(dict.fromkeys(path for group in groups or self.groups for path in self.groups.get(group, ())))

    def figure_files(self, name: str) -> list[str]:
        """Return the files that the figure of this name is drawn from."""
        entry = FIGURES[name]
        needed = [path for group in entry.needs for path in self._possible(group)]
        return list(dict.fromkeys(needed + (self.files(*entry.uses) if entry.uses else [])))


def _check_target(target: str, config: Config) -> None:
    """Refuse one target that this config cannot make. It is a rule, or a path within the run's folder."""
    if config.cross_spectra and _OF_MAPS.match(target):
        raise InputError(f"{target}: needs maps, and this run starts from cross_spectra. See docs/cross-spectra.md.")
    if target.startswith("likelihood/chains/") and config.likelihood.method != "power_laws":
        raise InputError(f"{target}: only likelihood.method: power_laws samples a chain.")
    if target == "point_sources.csv" and not needs_repairs(config):
        raise InputError(f"{target}: this run looks for no sources. Set point_sources: {{find: true}}.")
    if target.startswith("instrument/"):
        made = Paths.of_run(config).instrument_files().values() if config.instrument.is_fitted else ()
        if not any(path.endswith(f"/{target}") for path in made):
            raise InputError(f"{target}: this run does not fit that. See the section `instrument` in docs/config.md.")
    if re.fullmatch(r"calibrate|calibration/.+", target) and not config.simulated:
        raise InputError("calibrate: needs a simulation. Copy the config, and give each channel a depth and no map.")
    if re.fullmatch(r"spectra/channels\w*\.sacc", target) and not config.spin:
        raise InputError(f"{target}: holds polarization spectra, and this run has stokes: I.")
    if match := re.fullmatch(r"low_resolution/.+|\w+/(qml|tau)\.\w+", target):
        if match[1] == "tau" and not config.spin:
            raise InputError("tau is measured from polarization, and this run has stokes: I.")
        check_low_resolution(config)
    if match := re.fullmatch(r"cca/([^/]+)/patches/([^/]+)\.\w+", target):
        estimator, patch = match.groups()
        with_patches = [settings.name for settings in config.patch_estimators]
        if estimator not in with_patches:
            raise InputError(f"'{estimator}' is not an estimator with patches. Choose from {', '.join(with_patches)}.")
        config.cca.grid.centre(patch)


def check_targets(targets: Iterable[str], config: Config) -> None:
    """Refuse what cannot be made, such as a patch off the grid, which Snakemake would report as a missing rule."""
    # The folder of a variant or of the control comes before that of its run, which holds it.
    family = sorted(Paths.of_run(config).family().values(), key=lambda paths: -len(paths.folder))
    for target in targets:
        if "/" not in target:
            _check_target(target, config)
        elif owner := next((paths for paths in family if target.startswith(f"{paths.folder}/")), None):
            _check_target(target.removeprefix(f"{owner.folder}/"), config)
