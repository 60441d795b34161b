# Frequency maps, simulated or the user's, in one standard form.


rule describe_inputs:
    input:
        input_files(config),
    output:
        report(
            "results/{run}/inputs.txt",
            caption="../report/inputs.rst",
            category=SUMMARY,
            labels={"figure": "inputs"},
        ),
    log:
        "results/{run}/logs/describe_inputs.log",
    benchmark:
        "results/{run}/benchmarks/describe_inputs.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory("describe_inputs"),
        runtime=minutes("describe_inputs"),
    params:
        settings=settings(
            "channels",
            "components",
            "mask",
            "mask_applied",
            "spectra.mask",
            "spectra.lmin",
            "nside",
            "stokes",
            "sky",
            "variants",
        ),
        code=digest("describe_inputs"),
    script:
        "../scripts/describe_inputs.py"


rule prepare_channel:
    input:
        simulated=rules.simulate_channel.output if CONFIG.simulated else [],
        given=lambda w: input_files([CONFIG.channel(w.channel).model_dump(), config["mask"]]),
    output:
        "results/{run}/channels/{dataset}/{channel}.npz",
    log:
        "results/{run}/logs/prepare_channel/{dataset}/{channel}.log",
    benchmark:
        "results/{run}/benchmarks/prepare_channel/{dataset}/{channel}.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory("prepare_channel"),
        runtime=minutes("prepare_channel"),
    params:
        channel=channel_settings,
        settings=settings("nside", "lmax", "spin", "mask", "mask_applied", "galactic_cut_deg", "simulated"),
        sky_filter=derived(sky_filter),
        code=digest("prepare_channel"),
    script:
        "../scripts/prepare_channel.py"


# Prints what was understood of every input, and runs nothing heavy.
rule check:
    input:
        MAIN.inputs(),
    log:
        f"{MAIN.folder}/logs/check.log",
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    shell:
        "tee {log:q} <{input:q}"
