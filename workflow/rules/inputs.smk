# What every run starts from: its cosmology, and an account of its inputs.


rule compute_theory:
    output:
        "results/{run}/theory.npz",
    log:
        "results/{run}/logs/compute_theory.log",
    benchmark:
        "results/{run}/benchmarks/compute_theory.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory("compute_theory"),
        runtime=minutes("compute_theory"),
    params:
        settings=settings("cosmology", "lmax"),
        code=digest("compute_theory"),
    script:
        "../scripts/compute_theory.py"


rule describe_inputs:
    input:
        lambda w: [] if CONFIG.cross_spectra else input_files(config),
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
        cross_spectra=cross_spectra_settings,
        code=digest("describe_inputs"),
    script:
        "../scripts/describe_inputs.py"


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
