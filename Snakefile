# ccasep: from frequency maps to component maps and CMB spectra, with the errors of the separation.

from snakemake.utils import min_version

min_version("9.27")


include: "workflow/rules/common.smk"


report: "workflow/report/workflow.rst"


include: "workflow/rules/simulation.smk"
include: "workflow/rules/channels.smk"
include: "workflow/rules/cca.smk"
include: "workflow/rules/indices.smk"
include: "workflow/rules/separation.smk"
include: "workflow/rules/monte_carlo.smk"
include: "workflow/rules/spectra.smk"
include: "workflow/rules/likelihood.smk"
include: "workflow/rules/validation.smk"
include: "workflow/rules/calibration.smk"
include: "workflow/rules/report.smk"


rule all:
    default_target: True
    input:
        PRODUCTS.files(),
        expand("results/{run}/figures/{figure}.png", run=CONFIG.run, figure=PRODUCTS.figures),
        expand("results/{run}/{file}", run=CONFIG.run, file=["summary.json", "config.yaml"]),


onstart:
    claim_folder(Path(MAIN.folder))


onsuccess:
    print_outcome()
