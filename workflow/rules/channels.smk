# Frequency maps, simulated or the user's, in one standard form.


rule find_footprint:
    """channels: find the sky that the channels share."""
    input:
        simulated=lambda w: [
            paths_of(w).simulated_map("data", name) for name in CONFIG.channel_names if CONFIG.simulated
        ],
        given=lambda w: input_files(footprint_settings(CONFIG)),
    output:
        ANY_RUN.footprint(),
    log:
        "results/{run}/logs/find_footprint.log",
    benchmark:
        "results/{run}/benchmarks/find_footprint.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **sized_by(costs.find_footprint),
    params:
        channels=derived(footprint_settings),
        settings=settings("nside", "spin", "simulated"),
        hole_deg=derived(hole_diameter_deg),
        code=digest("find_footprint"),
    script:
        "../scripts/find_footprint.py"


rule prepare_channel:
    """channels: bring one channel to the standard form."""
    input:
        simulated=rules.simulate_channel.output if CONFIG.simulated else [],
        given=lambda w: input_files([CONFIG.channel(w.channel).model_dump(), config["mask"]]),
        footprint=lambda w: paths_of(w).footprint() if footprint_channels(CONFIG) else [],
    output:
        ANY_RUN.channel("{channel}", "{dataset}"),
    log:
        "results/{run}/logs/prepare_channel/{dataset}/{channel}.log",
    benchmark:
        "results/{run}/benchmarks/prepare_channel/{dataset}/{channel}.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **sized_by(costs.prepare_channel),
    params:
        channel=channel_settings,
        settings=settings("nside", "lmax", "spin", "mask", "mask_applied", "galactic_cut_deg", "simulated"),
        sky_filter=derived(sky_filter),
        hole_deg=derived(hole_diameter_deg),
        gaps_of_splits=derived(keeps_gaps_of_splits),
        flaw_patterns=derived(keeps_flaw_patterns),
        code=digest("prepare_channel"),
    script:
        "../scripts/prepare_channel.py"


rule fit_instrument:
    """channels: fit the angles, offsets, leakage and shared noise."""
    input:
        channels=lambda w: list(map(paths_of(w).channel, CONFIG.channel_names)),
        theory=MAIN.theory(),
    output:
        **ANY_RUN.instrument_files(),
    log:
        "results/{run}/logs/fit_instrument.log",
    benchmark:
        "results/{run}/benchmarks/fit_instrument.tsv"
    conda:
        ENVIRONMENT
    threads: shared_cores
    resources:
        **sized_by(costs.fit_instrument, usual_fraction=0.2),
    params:
        settings=settings("instrument", "channel_names"),
        channels=derived(result_channels),
        code=digest("fit_instrument"),
    script:
        "../scripts/fit_instrument.py"


rule repair_channels:
    """channels: remove point sources and fill small holes."""
    input:
        channels=lambda w: paths_of(w).calibrated_channels(CONFIG.channel_names),
        catalogue=lambda w: input_files(config["point_sources"]),
        theory=MAIN.theory(),
    output:
        repairs=ANY_RUN.repairs(),
        sources=ANY_RUN.point_sources(),
    log:
        "results/{run}/logs/repair_channels.log",
    benchmark:
        "results/{run}/benchmarks/repair_channels.tsv"
    conda:
        ENVIRONMENT
    threads: shared_cores
    resources:
        **sized_by(costs.repair_channels, usual_fraction=0.1),
    params:
        settings=settings("point_sources", "seed", "channel_names"),
        code=digest("repair_channels"),
    script:
        "../scripts/repair_channels.py"
