"""Every plot is made once and drawn. `make test-oldest` runs this on the oldest Matplotlib."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from released_results import cohort, objects

import nccbook as ncc
from nccbook import plotting

pytestmark = pytest.mark.filterwarnings("ignore::nccbook.NccWarning", "error:Glyph")


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def made():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ncc.NccWarning)
        weights, results, others = objects()
    return {"km": weights["km"], **results, **others}


def draw(axes):
    for ax in np.ravel(axes):
        assert ax.has_data()
    ax.figure.canvas.draw()
    return ax


def legend(ax):
    return [text.get_text().lstrip("\N{ZERO WIDTH SPACE}") for text in ax.get_legend().get_texts()]


def test_each_kind_of_result_is_drawn(made):
    one_of_each = {type(thing): thing for thing in made.values() if hasattr(thing, "plot")}
    del one_of_each[pd.DataFrame]
    assert len(one_of_each) > 12
    for thing in one_of_each.values():
        draw(thing.plot())
        plt.close("all")


def test_curves_over_horizons_and_their_difference_are_drawn(made):
    draw(made["risk_glm"].across_horizons([4, 6, 8]).plot())
    draw(ncc.compare(made["roc"], ncc.roc("z", made["km"], horizon=6, fpr=[0.1, 0.5])).plot())


def test_plots_of_visits_are_drawn(made):
    once = made["cohort"].data[["x", "t"]].rename_axis("id").reset_index()
    visits = pd.concat([once.assign(at=at) for at in (0.0, 1.0, 2.0)]).query("at < t")
    visits = visits.drop(columns="t")
    fit = ncc.dynamic_risk("x", visits, made["km"], visit_time="at", horizon=5)
    draw(ncc.dynamic_accuracy(fit, at=[0, 2]).plot())
    draw(fit.risk(visits.tail(3).reset_index(drop=True)).plot())
    draw(ncc.plot_trajectories("x", visits, made["km"], visit_time="at"))


def test_a_volcano_names_its_findings_even_in_a_subfigure(made):
    for ax in (None, plt.figure().subfigures(1, 2)[0].subplots()):
        assert "x" in [text.get_text() for text in draw(ncc.plot_volcano(made["scan"], ax)).texts]


def test_a_diagram_is_drawn():
    draw(ncc.Dag("x <- age -> y <- x", exposures="x", outcome="y", matching="age").plot())


def test_designs_are_drawn_under_their_own_names():
    designs = {"_one": {"controls": 1}, "two": {"controls": 2}}
    found = ncc.compare_designs(cohort(), designs, lambda w: ncc.cox("x + z", w), repeats=3, seed=1)
    assert [name.split()[0] for name in legend(draw(found.plot()))] == list(designs)
    assert found.plot(what="z").get_title("left") == found.plot(label="z").get_title("left") == "z"
    with pytest.raises(ncc.NccError, match="only `what`"):
        found.plot(what="x", label="z")


def test_a_group_that_starts_with_an_underscore_is_in_the_legend():
    table = cohort().data.replace({"sex": {"F": "_other", "M": "known"}})
    curves = ncc.kaplan_meier(ncc.Cohort(table, time="t", event="d"), by="sex", times=[3, 8])
    assert legend(draw(curves.plot())) == ["_other", "known"]


def test_the_guard_before_an_underscore_takes_no_room():
    ax = plotting.axes()
    plain, guarded = (ax.text(0, 0, label) for label in ("_other", plotting.text("_other")))
    assert guarded.get_window_extent().width == pytest.approx(
        plain.get_window_extent().width, abs=1
    )
