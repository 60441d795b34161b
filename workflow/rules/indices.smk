# Maps of the spectral parameters and their errors.


rule blend_indices:
    input:
        "results/{run}/cca/{estimator}/patches.csv",
    output:
        maps=expand("results/{{run}}/indices/{{estimator}}/{name}.fits", name=MAIN.model.names),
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
        names=MAIN.model.names,
        size_deg=lambda w: CONFIG.estimator(w.estimator).patch_size_deg,
        nside=CONFIG.indices.nside,
        code=digest("blend_indices"),
    script:
        "../scripts/blend_indices.py"


rule fit_fields:
    input:
        lambda w: run_of(w).channel_files(CONFIG.estimator(w.adaptive).channels),
    output:
        maps=expand("results/{{run}}/indices/{{adaptive}}/{name}.fits", name=MAIN.model.names),
        correlations="results/{run}/indices/{adaptive}/correlations.npz",
    log:
        "results/{run}/logs/fit_fields/{adaptive}.log",
    benchmark:
        "results/{run}/benchmarks/fit_fields/{adaptive}.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory("fit_fields"),
        runtime=minutes("fit_fields"),
    params:
        model=CONFIG.components,
        nside=CONFIG.indices.nside,
        lmax=lambda w: CONFIG.estimator(w.adaptive).lmax,
        code=digest("fit_fields"),
    script:
        "../scripts/fit_fields.py"
