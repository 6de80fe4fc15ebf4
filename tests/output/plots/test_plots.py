import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from orthcli.inference.coefficients import with_scales
from orthcli.output.plots.estimates import forest
from orthcli.output.plots.rendering import render
from orthcli.output.plots.style import shortened, term_labels
from tests import samples

LONG = "site[T.Northern General Hospital, ward {}, outpatient follow-up clinic]"


def test_shortened_labels_show_where_they_differ():
    one, other = shortened(map(LONG.format, "AB"))
    assert "ward A" in one
    assert "ward B" in other
    assert shortened(["age", "smoke"]) == ["age", "smoke"]


def test_a_long_interaction_keeps_both_sides():
    labels = term_labels([f"arm: {arm} × {LONG.format(ward)}" for arm in ("low", "high") for ward in "AB"])
    assert labels[2].startswith("arm: high ×\n")
    assert "ward A" in labels[2]
    assert term_labels(["age:smoke"]) == ["age:smoke"]


@given(st.lists(st.text("ab:", max_size=50).map(LONG.format), unique=True))
def test_labels_stay_distinct_and_short(texts):
    for labels in (shortened(texts, 28), term_labels(texts, 28)):
        assert len(set(labels)) == len(texts)
        assert all(len(line) <= 28 for label in labels for line in label.splitlines())


def test_the_forests_legend_stays_on_the_page():
    result = samples.fit("six_cities")
    names = [f"method={method}, structure=exchangeable" for method in ("orth", "pairwise-likelihood", "gee")]
    table = pd.concat([with_scales(result.coefficients, result.design).assign(variant=name) for name in names])
    drawn = []
    render(
        {"forest": lambda: drawn.append(forest(table.assign(interval="95% interval", is_baseline=False))) or drawn[0]}
    )
    drawn[0].draw_without_rendering()
    legend, page = drawn[0].legends[0].get_window_extent(), drawn[0].bbox
    assert page.x0 <= legend.x0 < legend.x1 <= page.x1
