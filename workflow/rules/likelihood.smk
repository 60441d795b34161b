# The tensor-to-scalar ratio.


rule fit_r:
    input:
        spectra=lambda w: paths_of(w).spectra("npz"),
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
        settings=settings("likelihood", "monte_carlo.perturbed_skies"),
        code=digest("fit_r"),
    script:
        "../scripts/fit_r.py"
