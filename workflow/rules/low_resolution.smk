# The CMB on the largest scales with its full covariance, its QML spectra and tau.


rule separate_low_resolution:
    input:
        lambda w: low_resolution_files(paths_of(w)),
    output:
        "results/{run}/low_resolution/modes.npz",
    log:
        "results/{run}/logs/separate_low_resolution.log",
    benchmark:
        "results/{run}/benchmarks/separate_low_resolution.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory("separate_low_resolution"),
        runtime=minutes("separate_low_resolution"),
    params:
        limits=derived(low_resolution_limits),
        channels=derived(low_resolution_channels),
        method=derived(low_resolution_method),
        settings=settings("low_resolution.method", "spectra.cross", "components", "spin"),
        code=digest("separate_low_resolution"),
    script:
        "../scripts/separate_low_resolution.py"


rule export_low_resolution:
    input:
        rules.separate_low_resolution.output,
        theory=MAIN.theory(),
    output:
        map="results/{run}/low_resolution/cmb.fits",
        covariance="results/{run}/low_resolution/covariance.npz",
    log:
        "results/{run}/logs/export_low_resolution.log",
    benchmark:
        "results/{run}/benchmarks/export_low_resolution.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory("export_low_resolution"),
        runtime=minutes("export_low_resolution"),
    params:
        settings=settings("low_resolution.nside"),
        code=digest("export_low_resolution"),
    script:
        "../scripts/export_low_resolution.py"


rule compute_reionisation:
    output:
        "results/{run}/low_resolution/reionisation.npz",
    log:
        "results/{run}/logs/compute_reionisation.log",
    benchmark:
        "results/{run}/benchmarks/compute_reionisation.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory("compute_reionisation"),
        runtime=minutes("compute_reionisation"),
    params:
        settings=settings("cosmology"),
        code=digest("compute_reionisation"),
    script:
        "../scripts/compute_reionisation.py"


rule fit_tau:
    input:
        rules.separate_low_resolution.output,
        theory=MAIN.theory(),
        reionisation=MAIN.reionisation(),
    output:
        numbers="results/{run}/likelihood/tau.json",
        curves="results/{run}/likelihood/tau.csv",
    log:
        "results/{run}/logs/fit_tau.log",
    benchmark:
        "results/{run}/benchmarks/fit_tau.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory("fit_tau"),
        runtime=minutes("fit_tau"),
    params:
        code=digest("fit_tau"),
    script:
        "../scripts/fit_tau.py"


rule estimate_qml:
    input:
        rules.separate_low_resolution.output,
        theory=MAIN.theory(),
        best_fit=lambda w: [MAIN.reionisation(), paths_of(w).optical_depth("json")] if CONFIG.spin else [],
    output:
        table="results/{run}/spectra/qml.csv",
        arrays="results/{run}/spectra/qml.npz",
        sacc="results/{run}/spectra/qml.sacc",
    log:
        "results/{run}/logs/estimate_qml.log",
    benchmark:
        "results/{run}/benchmarks/estimate_qml.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory("estimate_qml"),
        runtime=minutes("estimate_qml"),
    params:
        edges=derived(qml_edges),
        code=digest("estimate_qml"),
    script:
        "../scripts/estimate_qml.py"
