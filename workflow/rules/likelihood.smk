# The tensor-to-scalar ratio.


rule cross_regions:
    input:
        channels=lambda w: list(map(paths_of(w).channel, config_of(w).likelihood.channels)),
        mask=lambda w: input_files(selected_settings(config_of(w), "mask", "spectra.mask")),
        theory=MAIN.theory(),
    output:
        "results/{run}/likelihood/regions.npz",
    log:
        "results/{run}/logs/cross_regions.log",
    benchmark:
        "results/{run}/benchmarks/cross_regions.tsv"
    conda:
        ENVIRONMENT
    threads: shared_cores
    resources:
        mem_mb=memory("cross_regions"),
        runtime=minutes("cross_regions"),
    params:
        resolution=derived(moment_resolution),
        settings=settings(
            "likelihood.channels",
            "mask",
            "mask_applied",
            "spectra.mask",
            "spectra.depth_weighting",
            "seed",
            "components",
        ),
        code=digest("cross_regions"),
    script:
        "../scripts/cross_regions.py"


rule fit_r:
    input:
        spectra=lambda w: paths_of(w).spectra("npz"),
        regions=lambda w: paths_of(w).region_spectra() if config_of(w).likelihood.method == "moments" else [],
        pixels=lambda w: rules.separate_low_resolution.output if joins_r(config_of(w)) else [],
        mask=rules.make_mask.output,
        theory=MAIN.theory(),
    output:
        numbers="results/{run}/likelihood/r.json",
        curves="results/{run}/likelihood/r.csv",
    log:
        "results/{run}/logs/fit_r.log",
    benchmark:
        "results/{run}/benchmarks/fit_r.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory("fit_r"),
        runtime=minutes("fit_r"),
    params:
        settings=settings("likelihood", "spectra.foreground_bias", "monte_carlo.perturbed_skies"),
        joined=derived(joins_r),
        code=digest("fit_r"),
    script:
        "../scripts/fit_r.py"
