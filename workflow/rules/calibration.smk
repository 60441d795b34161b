# The whole chain on many small simulated skies, to test its errors.


rule calibrate_sky:
    input:
        input_files(config),
        theory=MAIN.theory(),
    output:
        "results/{run}/calibration/skies/{sky,[0-9]+}.csv",
    log:
        "results/{run}/logs/calibrate_sky/{sky}.log",
    benchmark:
        "results/{run}/benchmarks/calibrate_sky/{sky}.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory("calibrate_sky"),
        runtime=minutes("calibrate_sky"),
    params:
        config=derived(small_config),
        settings=settings("calibration.r"),
        code=digest("calibrate_sky", all_stages=True),
    script:
        "../scripts/calibrate_sky.py"


rule summarise_calibration:
    input:
        list(map(MAIN.calibration_sky, range(CONFIG.calibration.skies))),
    output:
        table="results/{run}/calibration/summary.csv",
        png=report("results/{run}/calibration/summary.png", caption="../report/calibration.rst", category=TENSOR),
        pdf="results/{run}/calibration/summary.pdf",
    log:
        "results/{run}/logs/summarise_calibration.log",
    benchmark:
        "results/{run}/benchmarks/summarise_calibration.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory("summarise_calibration"),
        runtime=minutes("summarise_calibration"),
    params:
        code=digest("summarise_calibration"),
    script:
        "../scripts/summarise_calibration.py"


rule calibrate:
    input:
        MAIN.calibration(),
