# Maps of the spectral parameters and their errors.


rule blend_indices:
    input:
        "results/{run}/cca/{estimator}/patches.csv",
    output:
        expand("results/{{run}}/indices/{{estimator}}/{name}.fits", name=MAIN.model.names),
    log:
        "results/{run}/logs/blend_indices/{estimator}.log",
    benchmark:
        "results/{run}/benchmarks/blend_indices/{estimator}.tsv"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory("blend_indices"),
        runtime=minutes("blend_indices"),
    params:
        names=MAIN.model.names,
        size_deg=lambda w: run_of(w).config.estimator(w.estimator).patch_size_deg,
        nside=CONFIG.indices.nside,
        code=digest("blend_indices"),
    script:
        "../scripts/blend_indices.py"
