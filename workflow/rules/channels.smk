# Frequency maps, simulated or the user's, in one standard form.


rule prepare_channel:
    input:
        lambda w: run_of(w).channel(w.channel, w.dataset)["map"],
    output:
        "results/{run}/channels/{dataset}/{channel}.npz",
    log:
        "results/{run}/logs/prepare_channel/{dataset}/{channel}.log",
    benchmark:
        "results/{run}/benchmarks/prepare_channel/{dataset}/{channel}.tsv"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory("prepare_channel"),
        runtime=minutes("prepare_channel"),
    params:
        channel=lambda w: run_of(w).channel(w.channel, w.dataset),
        settings=settings("nside", "lmax", "spin"),
        code=digest("prepare_channel"),
    script:
        "../scripts/prepare_channel.py"
