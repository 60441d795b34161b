# Comparisons with a simulation's truth. No estimate reads these files.


rule reduce_true_indices:
    input:
        lambda w: list(map(paths_of(w).truth, CONFIG.sky)),
    output:
        "results/{run}/validation/indices.npz",
    log:
        "results/{run}/logs/reduce_true_indices.log",
    benchmark:
        "results/{run}/benchmarks/reduce_true_indices.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory("reduce_true_indices"),
        runtime=minutes("reduce_true_indices"),
    params:
        settings=settings("sky", "components", "indices.nside"),
        code=digest("reduce_true_indices"),
    script:
        "../scripts/reduce_true_indices.py"


rule smooth_true_components:
    input:
        lambda w: list(map(paths_of(w).truth, ["cmb", *CONFIG.sky])),
    output:
        expand("results/{{run}}/validation/components/{name}.fits", name=CONFIG.components),
    log:
        "results/{run}/logs/smooth_true_components.log",
    benchmark:
        "results/{run}/benchmarks/smooth_true_components.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory("smooth_true_components"),
        runtime=minutes("smooth_true_components"),
    params:
        settings=settings("sky", "components", "separation", "spin"),
        code=digest("smooth_true_components"),
    script:
        "../scripts/smooth_true_components.py"


rule tabulate_errors:
    input:
        TARGETS.files("patches", "true_indices"),
    output:
        csv="results/{run}/validation/patch_errors.csv",
        html=report(
            "results/{run}/validation/patch_errors.html",
            caption="../report/patch_errors.rst",
            category=PATCHES,
            labels={"figure": "table of offsets and rms"},
        ),
    log:
        "results/{run}/logs/tabulate_errors.log",
    benchmark:
        "results/{run}/benchmarks/tabulate_errors.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory("tabulate_errors"),
        runtime=minutes("tabulate_errors"),
    params:
        code=digest("tabulate_errors"),
    script:
        "../scripts/tabulate_errors.py"


rule compare_with_paper:
    input:
        TARGETS.files("patches", "all_indices", "true_indices", "smooth_components", "true_components"),
        TARGETS.files("mask", "spectra", "noiseless_spectra"),
        errors=TARGETS.files("error_table"),
    output:
        csv="results/{run}/validation/paper_comparison.csv",
        html=report(
            "results/{run}/validation/paper_comparison.html",
            caption="../report/paper_comparison.rst",
            category=SUMMARY,
            labels={"figure": "comparison with the paper"},
        ),
    log:
        "results/{run}/logs/compare_with_paper.log",
    benchmark:
        "results/{run}/benchmarks/compare_with_paper.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory("compare_with_paper"),
        runtime=minutes("compare_with_paper"),
    params:
        code=digest("compare_with_paper"),
    script:
        "../scripts/compare_with_paper.py"


rule compare_estimators:
    input:
        TARGETS.files("all_indices", "true_indices"),
        separation_files(MAIN, CONFIG.separation),
        noiseless=noiseless_files(MAIN),
        cmb=MAIN.truth("cmb"),
    output:
        "results/{run}/validation/estimators.csv",
    log:
        "results/{run}/logs/compare_estimators.log",
    benchmark:
        "results/{run}/benchmarks/compare_estimators.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory("compare_estimators"),
        runtime=minutes("compare_estimators"),
    params:
        separation=derived(variance_separation),
        settings=settings("components"),
        code=digest("compare_estimators"),
    script:
        "../scripts/compare_estimators.py"
