# Power spectra: the CMB's, and those between the channels.


rule make_mask:
    """spectra: choose the pixel weights for spectra."""
    input:
        rules.separate_components.output,
        lambda w: input_files(selected_settings(config_of(w), "mask", "spectra.mask")),
        theory=MAIN.theory(),
    output:
        ANY_RUN.mask(),
    log:
        "results/{run}/logs/make_mask.log",
    benchmark:
        "results/{run}/benchmarks/make_mask.tsv"
    conda:
        ENVIRONMENT
    threads: shared_cores
    resources:
        **LIGHT,
    params:
        settings=settings(
            "mask",
            "mask_applied",
            "spectra.mask",
            "spectra.depth_weighting",
            "spectra.lmin",
            "spectra.mask_threshold",
            "spectra.mask_smoothing_deg",
            "spectra.apodisation_deg",
            "spectra.apodisation",
            "spectra.pure_b",
        ),
        code=digest("make_mask"),
    script:
        "../scripts/make_mask.py"


rule invert_coupling:
    """spectra: invert the mask's mode coupling."""
    input:
        rules.make_mask.output,
    output:
        ANY_RUN.coupling(),
    log:
        "results/{run}/logs/invert_coupling.log",
    benchmark:
        "results/{run}/benchmarks/invert_coupling.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **LIGHT,
    params:
        settings=settings("separation", "spectra.edges", "spectra.pure_b", "spin"),
        code=digest("invert_coupling"),
    script:
        "../scripts/invert_coupling.py"


rule cross_channels:
    """spectra: take the cross-spectra between the channels."""
    input:
        channels=lambda w: paths_of(w).channels(config_of(w).separation.channels),
        mask=rules.make_mask.output,
    output:
        ANY_RUN.channel_spectra("npz"),
    log:
        "results/{run}/logs/cross_channels.log",
    benchmark:
        "results/{run}/benchmarks/cross_channels.tsv"
    conda:
        ENVIRONMENT
    threads: shared_cores
    resources:
        **sized_by(costs.cross_channels),
    params:
        noise_lmax=derived(noise_lmax),
        draws=derived(channel_draws),
        settings=settings("separation", "seed", "spectra.cross", "spectra.pure_b", "spin"),
        code=digest("cross_channels"),
    script:
        "../scripts/cross_channels.py"


rule estimate_spectra:
    """spectra: estimate the CMB's bandpowers and their errors."""
    input:
        main_separation_files,
        noiseless=lambda w: noiseless_files(paths_of(w)) if w.case else [],
        mask=rules.make_mask.output,
        coupling=rules.invert_coupling.output,
        theory=MAIN.theory(),
        noise=batch_files("noise", noise_batches),
        foregrounds=foreground_bias_files,
    output:
        table=ANY_RUN.spectra("csv", "{case,(_noiseless)?}"),
        arrays=ANY_RUN.spectra("npz", "{case,(_noiseless)?}"),
    log:
        "results/{run}/logs/estimate_spectra{case}.log",
    benchmark:
        "results/{run}/benchmarks/estimate_spectra{case}.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **sized_by(costs.estimate_spectra),
    params:
        settings=settings(
            "separation",
            "components",
            "split_names",
            "spectra.cross",
            "spectra.foreground_bias",
            "spectra.pure_b",
            "spin",
        ),
        model_error=derived(allows_model_error),
        code=digest("estimate_spectra"),
    script:
        "../scripts/estimate_spectra.py"


rule check_null:
    """spectra: test that the splits differ only by noise."""
    input:
        main_separation_files,
        mask=rules.make_mask.output,
        coupling=rules.invert_coupling.output,
        noise=batch_files("noise", noise_batches),
    output:
        table=ANY_RUN.null_test("csv"),
        probabilities=ANY_RUN.null_test("json"),
        pairs=ANY_RUN.split_spectra(),
    log:
        "results/{run}/logs/check_null.log",
    benchmark:
        "results/{run}/benchmarks/check_null.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **sized_by(costs.separate),
    params:
        settings=settings("separation", "components", "split_names", "spectra.pure_b", "spin"),
        code=digest("check_null"),
    script:
        "../scripts/check_null.py"


rule export_sacc:
    """spectra: write the CMB's bandpowers as SACC."""
    input:
        spectra=lambda w: paths_of(w).spectra("npz"),
        theory=MAIN.theory(),
    output:
        ANY_RUN.spectra("sacc"),
    log:
        "results/{run}/logs/export_sacc.log",
    benchmark:
        "results/{run}/benchmarks/export_sacc.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **LIGHT,
    params:
        code=digest("export_sacc"),
    script:
        "../scripts/export_sacc.py"


rule export_channels:
    """spectra: write the channels' cross-spectra as SACC."""
    input:
        channels=lambda w: paths_of(w).channels(config_of(w).separation.channels),
        spectra=rules.cross_channels.output,
        mask=rules.make_mask.output,
        coupling=rules.invert_coupling.output,
    output:
        signal=ANY_RUN.channel_spectra("sacc"),
        noise="results/{run}/spectra/channels_noise.sacc",
        fiducial="results/{run}/spectra/channels_fiducial.sacc",
    log:
        "results/{run}/logs/export_channels.log",
    benchmark:
        "results/{run}/benchmarks/export_channels.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **sized_by(costs.export_channels, usual_fraction=0.02),
    params:
        settings=settings("separation", "spin"),
        code=digest("export_channels"),
    script:
        "../scripts/export_channels.py"


rule cross_regions:
    """r and tau: take the channels' BB cross-spectra in regions of the sky."""
    input:
        channels=lambda w: paths_of(w).channels(config_of(w).likelihood.channels),
        mask=lambda w: input_files(selected_settings(config_of(w), "mask", "spectra.mask")),
        theory=MAIN.theory(),
    output:
        ANY_RUN.region_spectra(),
    log:
        "results/{run}/logs/cross_regions.log",
    benchmark:
        "results/{run}/benchmarks/cross_regions.tsv"
    conda:
        ENVIRONMENT
    threads: shared_cores
    resources:
        **sized_by(costs.cross_regions),
    params:
        resolution=derived(moment_resolution),
        settings=settings(
            "likelihood.channels",
            "instrument.noise_from_splits",
            "mask",
            "mask_applied",
            "spectra.mask",
            "spectra.depth_weighting",
            "seed",
            "components",
        ),
        model_error=derived(allows_model_error),
        code=digest("cross_regions"),
    script:
        "../scripts/cross_regions.py"


TARGETS.add([MAIN.spectra("sacc"), *(variant.spectra("csv") for variant in VARIANTS_WITH_SPECTRA)])
if CONFIG.spectra.foreground_bias == "moments":
    TARGETS.add([MAIN.channel_spectra("sacc")])
