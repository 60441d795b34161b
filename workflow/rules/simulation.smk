# A simulated sky and its frequency maps.

from ccasep.pipeline.config.derived import traced_foregrounds


rule simulate_cmb:
    """simulation: draw the true CMB."""
    input:
        MAIN.theory(),
    output:
        ANY_RUN.truth("cmb"),
    log:
        "results/{run}/logs/simulate_cmb.log",
    benchmark:
        "results/{run}/benchmarks/simulate_cmb.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **sized_by(costs.simulate_maps),
    params:
        settings=settings("seed", "nside", "lmax", "spin", "simulation.r"),
        code=digest("simulate_cmb"),
    script:
        "../scripts/simulate_cmb.py"


rule simulate_foreground:
    """simulation: make one true foreground and its spectral parameters."""
    input:
        files=lambda w: input_files(CONFIG.sky[w.component]),
        traced=lambda w: list(map(paths_of(w).truth, traced_foregrounds(CONFIG, w.component))),
    output:
        ANY_RUN.truth("{component}"),
    log:
        "results/{run}/logs/simulate_foreground/{component}.log",
    benchmark:
        "results/{run}/benchmarks/simulate_foreground/{component}.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **sized_by(costs.simulate_maps),
    params:
        component=lambda w: with_identities(config_of(w).sky[w.component]),
        settings=settings("seed", "nside", "lmax", "spin", "simulation.brightness_factor"),
        code=digest("simulate_foreground"),
    script:
        "../scripts/simulate_foreground.py"


rule simulate_sources:
    """simulation: draw the true point sources."""
    output:
        ANY_RUN.true_sources(),
    log:
        "results/{run}/logs/simulate_sources.log",
    benchmark:
        "results/{run}/benchmarks/simulate_sources.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **LIGHT,
    params:
        settings=settings("seed", "simulation.point_sources"),
        code=digest("simulate_sources"),
    script:
        "../scripts/simulate_sources.py"


if CONFIG.simulated and CONFIG.simulation.point_sources:
    TARGETS.add([MAIN.true_sources()])


rule simulate_channel:
    """simulation: observe the simulated sky in one channel."""
    input:
        theory=MAIN.theory(),
        foregrounds=lambda w: [paths_of(w).truth(name) for name in CONFIG.sky],
        sources=lambda w: paths_of(w).true_sources() if CONFIG.simulation.point_sources else [],
        tables=lambda w: input_files(CONFIG.channel(w.channel).model_dump()),
    output:
        **{name: ANY_RUN.simulated_map(name, "{channel}") for name in simulated_datasets(CONFIG)},
    log:
        "results/{run}/logs/simulate_channel/{channel}.log",
    benchmark:
        "results/{run}/benchmarks/simulate_channel/{channel}.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **sized_by(costs.simulate_maps),
    params:
        channel=channel_settings,
        settings=settings(
            "seed",
            "nside",
            "lmax",
            "spin",
            "sky",
            "simulation.r",
            "simulation.scan",
            "simulation.split_variances",
            "simulation.point_sources",
            "simulation.flaws",
        ),
        pair=lambda w: noise_pair(config_of(w), w.channel),
        code=digest("simulate_channel"),
    script:
        "../scripts/simulate_channel.py"
