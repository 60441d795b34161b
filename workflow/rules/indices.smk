# Maps of the spectral parameters and their errors.


rule blend_indices:
    input:
        rules.tabulate_patches.output,
    output:
        maps=expand("results/{{run}}/indices/{{estimator}}/{name}.fits", name=CONFIG.sky_model.names),
        correlations="results/{run}/indices/{estimator}/correlations.npz",
    log:
        "results/{run}/logs/blend_indices/{estimator}.log",
    benchmark:
        "results/{run}/benchmarks/blend_indices/{estimator}.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory("blend_indices"),
        runtime=minutes("blend_indices"),
    params:
        estimator=estimator_settings,
        settings=settings("components", "indices.nside"),
        code=digest("blend_indices"),
    script:
        "../scripts/blend_indices.py"


rule fit_fields:
    input:
        lambda w: list(map(paths_of(w).channel, CONFIG.estimator(w.adaptive).channels)),
    output:
        maps=expand("results/{{run}}/indices/{{adaptive}}/{name}.fits", name=CONFIG.sky_model.names),
        correlations="results/{run}/indices/{adaptive}/correlations.npz",
    log:
        "results/{run}/logs/fit_fields/{adaptive}.log",
    benchmark:
        "results/{run}/benchmarks/fit_fields/{adaptive}.tsv"
    conda:
        ENVIRONMENT
    threads: shared_cores
    resources:
        mem_mb=memory("fit_fields"),
        runtime=minutes("fit_fields"),
    params:
        estimator=lambda w: CONFIG.estimator(w.adaptive).model_dump(include={"channels", "lmax"}),
        settings=settings("components", "indices.nside"),
        code=digest("fit_fields"),
    script:
        "../scripts/fit_fields.py"
