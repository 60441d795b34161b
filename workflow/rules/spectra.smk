# CMB power spectra.


rule make_mask:
    input:
        "results/{run}/components/cmb.fits",
        lambda w: input_files(run_of(w).settings("spectra.mask")),
    output:
        "results/{run}/spectra/mask.fits",
    log:
        "results/{run}/logs/make_mask.log",
    benchmark:
        "results/{run}/benchmarks/make_mask.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory("make_mask"),
        runtime=minutes("make_mask"),
    params:
        spin=CONFIG.spin,
        settings=settings(
            "spectra.mask",
            "spectra.mask_threshold",
            "spectra.mask_smoothing_deg",
            "spectra.apodisation_deg",
            "spectra.apodisation",
        ),
        code=digest("make_mask"),
    script:
        "../scripts/make_mask.py"


rule invert_coupling:
    input:
        "results/{run}/spectra/mask.fits",
    output:
        "results/{run}/spectra/coupling.npz",
    log:
        "results/{run}/logs/invert_coupling.log",
    benchmark:
        "results/{run}/benchmarks/invert_coupling.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory("invert_coupling"),
        runtime=minutes("invert_coupling"),
    params:
        settings=settings("separation", "spin", "spectra.pure_b"),
        edges=lambda w: run_of(w).config.spectra.edges,
        code=digest("invert_coupling"),
    script:
        "../scripts/invert_coupling.py"


rule estimate_spectra:
    input:
        cmb=lambda w: measured_maps(w)[0],
        mask="results/{run}/spectra/mask.fits",
        coupling="results/{run}/spectra/coupling.npz",
        theory=THEORY,
        samples=lambda w: run_of(w).realisation_batches("noise") + run_of(w).realisation_batches("perturbed"),
    output:
        table="results/{run}/spectra/cmb{case,(_noiseless)?}.csv",
        arrays="results/{run}/spectra/cmb{case,(_noiseless)?}.npz",
    log:
        "results/{run}/logs/estimate_spectra{case}.log",
    benchmark:
        "results/{run}/benchmarks/estimate_spectra{case}.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory("estimate_spectra"),
        runtime=minutes("estimate_spectra"),
    params:
        spin=CONFIG.spin,
        transform=transform_settings,
        kind=lambda w: measured_maps(w)[1],
        code=digest("estimate_spectra"),
    script:
        "../scripts/estimate_spectra.py"


rule check_null:
    input:
        cmb=lambda w: run_of(w).split_files,
        mask="results/{run}/spectra/mask.fits",
        coupling="results/{run}/spectra/coupling.npz",
        samples=lambda w: run_of(w).realisation_batches("noise"),
    output:
        table="results/{run}/spectra/null.csv",
        probabilities="results/{run}/spectra/null.json",
    log:
        "results/{run}/logs/check_null.log",
    benchmark:
        "results/{run}/benchmarks/check_null.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory("check_null"),
        runtime=minutes("check_null"),
    params:
        spin=CONFIG.spin,
        transform=transform_settings,
        code=digest("check_null"),
    script:
        "../scripts/check_null.py"


rule export_sacc:
    input:
        "results/{run}/spectra/cmb.npz",
    output:
        "results/{run}/spectra/cmb.sacc",
    log:
        "results/{run}/logs/export_sacc.log",
    benchmark:
        "results/{run}/benchmarks/export_sacc.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory("export_sacc"),
        runtime=minutes("export_sacc"),
    params:
        code=digest("export_sacc"),
    script:
        "../scripts/export_sacc.py"
