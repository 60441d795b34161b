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
    resources:
        mem_mb=memory("separate_noiseless"),
        runtime=minutes("separate_noiseless"),
    params:
        experiment=experiment_settings,
        code=digest("separate_noiseless"),
    script:
        "../scripts/separate_noiseless.py"
