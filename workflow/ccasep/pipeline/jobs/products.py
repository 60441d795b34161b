"""The files that a run makes by default, in the groups that figures and tables ask for."""

from ccasep.pipeline.config.derived import comparable, multiresolution_twin, smoothest_variants
from ccasep.pipeline.jobs.plan import Run
from ccasep.report.figures.catalogue import FIGURES


class Products:
    """A group that this run cannot make is empty."""

    def __init__(self, runs: dict[str, Run]) -> None:
        main = next(iter(runs.values()))
        config, folder = main.config, main.folder
        variants = {None: main} | {name: runs[f"{config.run}/variants/{name}"] for name in config.variants}
        smooth = [variants[name] for name in smoothest_variants(config)]
        estimators = [estimator.name for estimator in config.cca.estimators]
        with_spectra = [variants[name] for name, variant in config.variants.items() if variant.with_spectra]
        self.groups = {
            "patches": [f"{folder}/cca/{e.name}/patches.csv" for e in config.patch_estimators],
            "all_indices": [path for name in estimators for path in main.index_files(name)],
            "indices": main.index_files(config.separation.estimator),
            "smooth_components": [path for run in smooth for path in run.component_files()],
            "all_components": [path for run in variants.values() for path in run.component_files()],
            "inputs": [f"{folder}/inputs.txt"],
            "quality": [f"{folder}/quality/fit.json"],
            "mask": [f"{folder}/spectra/mask.fits"],
            "spectra": [f"{folder}/spectra/cmb.csv"],
            "sacc": [f"{folder}/spectra/cmb.sacc"],
            "null": [f"{folder}/spectra/null.csv"] if config.has_splits else [],
            "r": [f"{folder}/likelihood/r.csv"] if config.likelihood.enabled else [],
            "variant_spectra": [f"{run.folder}/spectra/cmb.csv" for run in with_spectra],
        }
        control = [f"{folder}/control/cca/{e.name}/patches.csv" for e in config.patch_estimators[:1]]
        control.append(f"{folder}/control/validation/indices.npz")
        with_truth = comparable(config)
        noiseless_spectra = [f"{folder}/spectra/cmb_noiseless.csv"]
        twin = multiresolution_twin(config)
        twins = main.component_files() + variants[twin].component_files()
        simulated = {
            "truth": main.truth_files(["cmb", *config.sky]),
            "true_indices": [f"{folder}/validation/indices.npz"] if with_truth else [],
            "true_components": smooth[0].component_files("validation/components"),
            "noiseless": smooth[0].component_files("components/noiseless"),
            "own_true_components": main.component_files("validation/components"),
            "noiseless_spectra": noiseless_spectra,
            "noiseless_bb": noiseless_spectra if config.spin else [],
            "control": control if with_truth and f"{config.run}/control" in runs else [],
            "error_table": [f"{folder}/validation/patch_errors.csv"] if with_truth and config.patch_estimators else [],
            "paper_comparison": [f"{folder}/validation/paper_comparison.csv"],
            "estimators": [f"{folder}/validation/estimators.csv"] if with_truth else [],
            "twins": twins + main.component_files("validation/components") if twin else [],
        }
        self.groups |= {key: paths if config.simulated else [] for key, paths in simulated.items()}
        self.figures = [name for name, entry in FIGURES.items() if all(map(self.groups.get, entry.needs))]

    def files(self, *groups: str) -> list[str]:
        """Of these groups, or of all."""
        return list(dict.fromkeys(path for group in groups or self.groups for path in self.groups[group]))

    def figure_files(self, name: str) -> list[str]:
        entry = FIGURES[name]
        return self.files(*entry.needs, *entry.uses) if entry.needs else []
