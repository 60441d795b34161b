# Spectral parameters and their errors, patch by patch.


rule fit_patches:
    input:
        lambda w: run_of(w).channel_files(run_of(w).config.estimator(w.estimator).channels),
    output:
        "results/{run}/cca/{estimator}/batches/{batch}.npz",
    log:
        "results/{run}/logs/fit_patches/{estimator}/{batch}.log",
    benchmark:
        "results/{run}/benchmarks/fit_patches/{estimator}/{batch}.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory("fit_patches"),
        runtime=minutes("fit_patches"),
    params:
        settings=lambda w: run_of(w).fit(w.estimator),
        code=digest("fit_patches"),
    script:
        "../scripts/fit_patches.py"


use rule fit_patches as fit_patch with:
    output:
        "results/{run}/cca/{estimator}/patches/{patch}.json",
    log:
        "results/{run}/logs/fit_patch/{estimator}/{patch}.log",
    benchmark:
        "results/{run}/benchmarks/fit_patch/{estimator}/{patch}.tsv"
    params:
        errors=lambda w: run_of(w).config.estimator(w.estimator).errors,


rule plot_patch:
    input:
        rules.fit_patches.input,
    output:
        multiext("results/{run}/cca/{estimator}/patches/{patch}", ".png", ".pdf"),
    log:
        "results/{run}/logs/plot_patch/{estimator}/{patch}.log",
    benchmark:
        "results/{run}/benchmarks/plot_patch/{estimator}/{patch}.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory("plot_patch"),
        runtime=minutes("plot_patch"),
    params:
        settings=lambda w: run_of(w).fit(w.estimator),
        code=digest("plot_patch"),
    script:
        "../scripts/plot_patch.py"


rule tabulate_patches:
    input:
        lambda w: run_of(w).patch_batches(w.estimator),
    output:
        "results/{run}/cca/{estimator}/patches.csv",
    log:
        "results/{run}/logs/tabulate_patches/{estimator}.log",
    benchmark:
        "results/{run}/benchmarks/tabulate_patches/{estimator}.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory("tabulate_patches"),
        runtime=minutes("tabulate_patches"),
    params:
        names=MAIN.model.names,
        estimator=lambda w: run_of(w).config.estimator(w.estimator).model_dump(),
        min_converged=CONFIG.cca.min_converged,
        code=digest("tabulate_patches"),
    script:
        "../scripts/tabulate_patches.py"
