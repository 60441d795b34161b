# What only a run from cross-spectra makes.


rule separate_spectra:
    input:
        theory=MAIN.theory(),
    output:
        "results/{run}/spectra/components.csv",
    log:
        "results/{run}/logs/separate_spectra.log",
    benchmark:
        "results/{run}/benchmarks/separate_spectra.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory("separate_spectra"),
        runtime=minutes("separate_spectra"),
    params:
        settings=settings("likelihood", "components"),
        cross_spectra=cross_spectra_settings,
        code=digest("separate_spectra"),
    script:
        "../scripts/separate_spectra.py"
