# Figures, headline numbers and the record of the config.


rule plot_figure:
    input:
        lambda w: TARGETS.figure_files(w.figure),
    output:
        png=report(
            "results/{run}/figures/{figure}.png",
            caption="../report/figure.rst",
            category=lambda w: FIGURES[w.figure].stage,
            labels=lambda w: {"figure": w.figure.replace("_", " ")},
        ),
        pdf="results/{run}/figures/{figure}.pdf",
        csv="results/{run}/figures/{figure}.csv",
    log:
        "results/{run}/logs/plot_figure/{figure}.log",
    benchmark:
        "results/{run}/benchmarks/plot_figure/{figure}.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory("plot_figure"),
        runtime=minutes("plot_figure"),
    params:
        caption=lambda w: caption_of(w.figure),
        code=figure_digest,
    script:
        "../scripts/plot_figure.py"


rule summarise_run:
    input:
        TARGETS.files(*SUMMARY_GROUPS),
    output:
        "results/{run}/summary.json",
    log:
        "results/{run}/logs/summarise_run.log",
    benchmark:
        "results/{run}/benchmarks/summarise_run.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory("summarise_run"),
        runtime=minutes("summarise_run"),
    params:
        code=digest("summarise_run"),
    script:
        "../scripts/summarise_run.py"


rule write_index:
    input:
        summary=MAIN.summary(),
        inputs=MAIN.inputs(),
        figures=list(map(MAIN.figure, TARGETS.page_figures)),
    output:
        page=report(
            "results/{run}/index.html",
            caption="../report/summary.rst",
            category=SUMMARY,
            labels={"figure": "the run on one page"},
        ),
        headlines="results/{run}/headlines.rst",
    log:
        "results/{run}/logs/write_index.log",
    benchmark:
        "results/{run}/benchmarks/write_index.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory("write_index"),
        runtime=minutes("write_index"),
    params:
        captions={name: caption_of(name) for name in TARGETS.page_figures},
        config=lambda w: config_of(w).model_dump(),
        template=lambda w: with_identities(str(Path(ccasep.__file__).parent / "report" / "page.html")),
        code=digest("write_index"),
    script:
        "../scripts/write_index.py"


rule record_config:
    output:
        "results/{run}/config.yaml",
    log:
        "results/{run}/logs/record_config.log",
    benchmark:
        "results/{run}/benchmarks/record_config.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory("record_config"),
        runtime=minutes("record_config"),
    params:
        config=lambda w: config_of(w).model_dump(),
        code=digest("record_config"),
    script:
        "../scripts/record_config.py"
