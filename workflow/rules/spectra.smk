# Power spectra: the CMB's, and those between the channels.


rule make_mask:
    input:
        rules.separate_components.output,
        lambda w: input_files(selected_settings(config_of(w), "mask", "spectra.mask")),
        theory=MAIN.theory(),
    output:
        "results/{run}/spectra/mask.fits",
    log:
        "results/{run}/logs/make_mask.log",
    benchmark:
        "results/{run}/benchmarks/make_mask.tsv"
    conda:
        ENVIRONMENT
    threads: shared_cores
    resources:
        mem_mb=memory("make_mask"),
        runtime=minutes("make_mask"),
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
    input:
        rules.make_mask.output,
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
        settings=settings("separation", "spectra.edges", "spectra.pure_b", "spin"),
        code=digest("invert_coupling"),
    script:
        "../scripts/invert_coupling.py"


rule cross_channels:
    input:
        channels=lambda w: list(map(paths_of(w).channel, config_of(w).separation.channels)),
        mask=rules.make_mask.output,
    output:
        "results/{run}/spectra/channels.npz",
    log:
        "results/{run}/logs/cross_channels.log",
    benchmark:
        "results/{run}/benchmarks/cross_channels.tsv"
    conda:
        ENVIRONMENT
    threads: shared_cores
    resources:
        mem_mb=memory("cross_channels"),
        runtime=minutes("cross_channels"),
    params:
        noise_lmax=derived(noise_lmax),
        draws=derived(channel_draws),
        settings=settings("separation", "seed", "spectra.cross", "spectra.pure_b", "spin"),
        code=digest("cross_channels"),
    script:
        "../scripts/cross_channels.py"


rule estimate_spectra:
    input:
        main_separation_files,
        noiseless=lambda w: noiseless_files(paths_of(w)) if w.case else [],
        mask=rules.make_mask.output,
        coupling=rules.invert_coupling.output,
        theory=MAIN.theory(),
        noise=batch_files("noise", noise_batches),
        foregrounds=foreground_bias_files,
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
        settings=settings(
            "separation",
            "components",
            "split_names",
            "spectra.cross",
            "spectra.foreground_bias",
            "spectra.pure_b",
            "spin",
        ),
        code=digest("estimate_spectra"),
    script:
        "../scripts/estimate_spectra.py"


rule check_null:
    input:
        main_separation_files,
        mask=rules.make_mask.output,
        coupling=rules.invert_coupling.output,
        noise=batch_files("noise", noise_batches),
    output:
        table="results/{run}/spectra/null.csv",
        probabilities="results/{run}/spectra/null.json",
        pairs="results/{run}/spectra/splits.csv",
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
        settings=settings("separation", "components", "split_names", "spectra.pure_b", "spin"),
        code=digest("check_null"),
    script:
        "../scripts/check_null.py"


rule export_sacc:
    input:
        spectra=lambda w: paths_of(w).spectra("npz"),
        theory=MAIN.theory(),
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


rule export_channels:
    input:
        channels=lambda w: list(map(paths_of(w).channel, config_of(w).separation.channels)),
        spectra=rules.cross_channels.output,
        mask=rules.make_mask.output,
        coupling=rules.invert_coupling.output,
    output:
        signal="results/{run}/spectra/channels.sacc",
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
        mem_mb=memory("export_channels"),
        runtime=minutes("export_channels"),
    params:
        settings=settings("separation", "spin"),
        code=digest("export_channels"),
    script:
        "../scripts/export_channels.py"


rule cross_regions:
    input:
        channels=lambda w: list(map(paths_of(w).channel, config_of(w).likelihood.channels)),
        mask=lambda w: input_files(selected_settings(config_of(w), "mask", "spectra.mask")),
        theory=MAIN.theory(),
    output:
        "results/{run}/likelihood/regions.npz",
    log:
        "results/{run}/logs/cross_regions.log",
    benchmark:
        "results/{run}/benchmarks/cross_regions.tsv"
    conda:
        ENVIRONMENT
    threads: shared_cores
    resources:
        mem_mb=memory("cross_regions"),
        runtime=minutes("cross_regions"),
    params:
        resolution=derived(moment_resolution),
        settings=settings(
            "likelihood.channels",
            "mask",
            "mask_applied",
            "spectra.mask",
            "spectra.depth_weighting",
            "seed",
            "components",
        ),
        code=digest("cross_regions"),
    script:
        "../scripts/cross_regions.py"
