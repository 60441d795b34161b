import toys
from ccasep.pipeline.results import run_facts

ESTIMATORS = [
    {"name": "spherical"},
    {"name": "harmonic"},
    {"name": "same_fits", "method": "harmonic", "errors": "redundancy"},
    {"name": "from_30", "method": "harmonic", "channels": ["353", "030", "070", "100", "143", "217"]},
    {"name": "pixel"},
    {"name": "adaptive"},
]


def facts_with(estimators):
    return run_facts(toys.config(cca={"estimators": estimators}))


def names(estimators):
    return [estimator.name for estimator in estimators]


def test_figures_show_each_fit_once_and_prefer_the_papers_methods():
    facts = facts_with(ESTIMATORS)
    assert names(facts.distinct_fits) == ["spherical", "harmonic", "from_30", "pixel"]
    assert names(facts.papers_fits) == ["harmonic", "from_30", "pixel"]
    assert names(facts.first_of_each_method) == ["harmonic", "pixel"]
    assert [estimator.lowest_frequency_ghz for estimator in facts.papers_fits] == [23, 30, 23]


def test_without_the_papers_methods_they_show_any_with_patches():
    assert names(facts_with([{"name": "adaptive"}, {"name": "spherical"}]).first_of_each_method) == ["spherical"]
    assert facts_with([{"name": "adaptive"}]).first_of_each_method == []
