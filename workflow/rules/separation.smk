# Component maps.


rule separate_components:
    input:
        unpack(experiment_files),
        variance=lambda w: run_of(w).realisation_batches("variance"),
    output:
        expand("results/{{run}}/components/{name}.fits", name=CONFIG.components),
    log:
        "results/{run}/logs/separate_components.log",
    benchmark:
        "results/{run}/benchmarks/separate_components.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory("separate_components"),
        runtime=minutes("separate_components"),
    params:
        experiment=experiment_settings,
        code=digest("separate_components"),
    script:
        "../scripts/separate_components.py"


rule separate_noiseless:
    input:
        unpack(experiment_files),
        noiseless=lambda w: run_of(w).noiseless_files,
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
        experiment=experiment_settings,
        code=digest("separate_noiseless"),
    script:
        "../scripts/separate_noiseless.py"


rule assess_fit:
    input:
        channels=lambda w: run_of(w).channel_files(run_of(w).whole_fit["separation"]["channels"]),
        indices=lambda w: run_of(w).experiment_files["indices"],
    output:
        fit="results/{run}/quality/fit.json",
        residuals=expand("results/{{run}}/quality/residuals/{name}.fits", name=MAIN.whole_fit["separation"]["channels"]),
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
        experiment=lambda w: run_of(w).whole_fit,
        code=digest("assess_fit"),
    script:
        "../scripts/assess_fit.py"


rule separate_splits:
    input:
        unpack(experiment_files),
    output:
        first=expand("results/{{run}}/components/split1/{name}.fits", name=CONFIG.components),
        second=expand("results/{{run}}/components/split2/{name}.fits", name=CONFIG.components),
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
        experiment=experiment_settings,
        code=digest("separate_splits"),
    script:
        "../scripts/separate_splits.py"
