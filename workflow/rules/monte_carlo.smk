# The separation again and again, with other noise or other index maps.


rule accumulate_variance:
    input:
        unpack(experiment_files),
        tracer=lambda w: run_of(w).channel_files(run_of(w).coarse_experiment["tracer"]["channels"]),
    output:
        "results/{run}/monte_carlo/variance/batches/{batch}.npz",
    log:
        "results/{run}/logs/accumulate_variance/{batch}.log",
    benchmark:
        "results/{run}/benchmarks/accumulate_variance/{batch}.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory("accumulate_variance"),
        runtime=minutes("accumulate_variance"),
    params:
        experiment=lambda w: run_of(w).coarse_experiment,
        code=digest("accumulate_variance"),
    script:
        "../scripts/accumulate_variance.py"


rule simulate_noise:
    input:
        unpack(experiment_files),
        mask="results/{run}/spectra/mask.fits",
        theory=THEORY,
    output:
        "results/{run}/monte_carlo/noise/batches/{batch}.npz",
    log:
        "results/{run}/logs/simulate_noise/{batch}.log",
    benchmark:
        "results/{run}/benchmarks/simulate_noise/{batch}.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory("simulate_noise"),
        runtime=minutes("simulate_noise"),
    params:
        experiment=experiment_settings,
        options=lambda w: noise_options(run_of(w).config, batch_range(w.batch)),
        transform=transform_settings,
        code=digest("simulate_noise"),
    script:
        "../scripts/simulate_noise.py"


rule perturb_spectra:
    input:
        unpack(experiment_files),
        mask="results/{run}/spectra/mask.fits",
        noiseless=lambda w: run_of(w).noiseless_files,
    output:
        "results/{run}/monte_carlo/perturbed/batches/{batch}.npz",
    log:
        "results/{run}/logs/perturb_spectra/{batch}.log",
    benchmark:
        "results/{run}/benchmarks/perturb_spectra/{batch}.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory("perturb_spectra"),
        runtime=minutes("perturb_spectra"),
    params:
        experiment=experiment_settings,
        transform=transform_settings,
        draws=lambda w: run_of(w).config.monte_carlo.noise_per_sky,
        code=digest("perturb_spectra"),
    script:
        "../scripts/perturb_spectra.py"


rule export_realisation:
    input:
        batch="results/{run}/monte_carlo/{kind}/batches/{index}-{index}.npz",
        coupling="results/{run}/spectra/coupling.npz",
    output:
        "results/{run}/monte_carlo/{kind,noise|perturbed}/{index,[0-9]+}.json",
    log:
        "results/{run}/logs/export_realisation/{kind}/{index}.log",
    benchmark:
        "results/{run}/benchmarks/export_realisation/{kind}/{index}.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory("export_realisation"),
        runtime=minutes("export_realisation"),
    params:
        code=digest("export_realisation"),
    script:
        "../scripts/export_realisation.py"
