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
    resources:
        mem_mb=memory("make_mask"),
        runtime=minutes("make_mask"),
    params:
        spin=CONFIG.spin,
        settings=settings(
            "spectra.mask",
            "spectra.galactic_cut_deg",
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
    resources:
        mem_mb=memory("invert_coupling"),
        runtime=minutes("invert_coupling"),
    params:
        settings=settings("separation", "spin"),
        edges=lambda w: bin_edges(run_of(w).config.spectra),
        code=digest("invert_coupling"),
    script:
        "../scripts/invert_coupling.py"


rule estimate_spectra:
    input:
        cmb=lambda w: f"results/{w.run}/components/{'noiseless/' if w.case else ''}cmb.fits",
        mask="results/{run}/spectra/mask.fits",
        coupling="results/{run}/spectra/coupling.npz",
        theory=THEORY,
        samples=lambda w: run_of(w).realisation_batches("noise") + run_of(w).realisation_batches("perturbed"),
    output:
        "results/{run}/spectra/cmb{case,(_noiseless)?}.csv",
    log:
        "results/{run}/logs/estimate_spectra{case}.log",
    benchmark:
        "results/{run}/benchmarks/estimate_spectra{case}.tsv"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory("estimate_spectra"),
        runtime=minutes("estimate_spectra"),
    params:
        spin=CONFIG.spin,
        lmax=lambda w: run_of(w).config.separation.lmax,
        noiseless=lambda w: bool(w.case),
        code=digest("estimate_spectra"),
    script:
        "../scripts/estimate_spectra.py"
