# Component maps.


rule separate_components:
    input:
        main_separation_files,
        variance=batch_files("variance", perturbation_batches),
    output:
        expand("results/{{run}}/components/{name}.fits", name=CONFIG.components),
    log:
        "results/{run}/logs/separate_components.log",
    benchmark:
        "results/{run}/benchmarks/separate_components.tsv"
    conda:
        ENVIRONMENT
    threads: shared_cores
    resources:
        mem_mb=memory("separate_components"),
        runtime=minutes("separate_components"),
    params:
        settings=settings("separation", "components"),
        code=digest("separate_components"),
    script:
        "../scripts/separate_components.py"


rule minimise_variance:
    input:
        main_separation_files,
    output:
        "results/{run}/components/cmb_minimum_variance.fits",
    log:
        "results/{run}/logs/minimise_variance.log",
    benchmark:
        "results/{run}/benchmarks/minimise_variance.tsv"
    conda:
        ENVIRONMENT
    threads: shared_cores
    resources:
        mem_mb=memory("minimise_variance"),
        runtime=minutes("minimise_variance"),
    params:
        settings=settings("separation", "components"),
        code=digest("minimise_variance"),
    script:
        "../scripts/minimise_variance.py"


rule separate_noiseless:
    input:
        main_separation_files,
        noiseless=lambda w: noiseless_files(paths_of(w)),
    output:
        expand("results/{{run}}/components/noiseless/{name}.fits", name=CONFIG.components),
    log:
        "results/{run}/logs/separate_noiseless.log",
    benchmark:
        "results/{run}/benchmarks/separate_noiseless.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory("separate_noiseless"),
        runtime=minutes("separate_noiseless"),
    params:
        settings=settings("separation", "components"),
        code=digest("separate_noiseless"),
    script:
        "../scripts/separate_noiseless.py"


rule assess_fit:
    input:
        lambda w: separation_files(paths_of(w), quality_separation(config_of(w))),
    output:
        fit="results/{run}/quality/fit.json",
        residuals=expand("results/{{run}}/quality/residuals/{name}.fits", name=quality_separation(CONFIG).channels),
    log:
        "results/{run}/logs/assess_fit.log",
    benchmark:
        "results/{run}/benchmarks/assess_fit.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory("assess_fit"),
        runtime=minutes("assess_fit"),
    params:
        separation=derived(quality_separation),
        settings=settings("seed", "monte_carlo.perturbation", "components"),
        code=digest("assess_fit"),
    script:
        "../scripts/assess_fit.py"


rule separate_splits:
    input:
        main_separation_files,
    output:
        **{
            split: expand("results/{{run}}/components/{split}/{name}.fits", split=split, name=CONFIG.components)
            for split in CONFIG.split_names or ["split1", "split2"]
        },
    log:
        "results/{run}/logs/separate_splits.log",
    benchmark:
        "results/{run}/benchmarks/separate_splits.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory("separate_splits"),
        runtime=minutes("separate_splits"),
    params:
        settings=settings("separation", "components"),
        code=digest("separate_splits"),
    script:
        "../scripts/separate_splits.py"
