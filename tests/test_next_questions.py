"""The next question: per SD, against another model, in another cohort, for new people."""

import numpy as np
import pandas as pd
import pytest
from made_up import cohort_table, declared, near, weighted
from numpy.testing import assert_allclose

import nccbook as ncc

RATE = lambda t: 0.004 * np.exp(0.5 * t.x + 0.08 * (t.age - 57))  # noqa: E731
TABLE = cohort_table(12_000, 6, RATE, smoker=lambda t: np.where(t.u < 0.4, "yes", "no"))
WEIGHTS = weighted(TABLE, match="sex")
FIT = ncc.cox("x + age", WEIGHTS)


@pytest.mark.parametrize("design", ["case-cohort", "nested"])
@pytest.mark.parametrize("make", [ncc.gam_weights, ncc.glm_weights])
@pytest.mark.filterwarnings("ignore:GLM weights take")
def test_modelled_weights_cross_the_factors(design, make):
    rate = lambda t: 0.002 * 4.0 ** ((t.sex == "M") == (t.u < 0.5))  # noqa: E731
    table = cohort_table(20_000, 7, rate, smoker=lambda t: t.u < 0.5)
    cohort, factors = declared(table), ["sex", "smoker"]
    shares = {(s, k): 0.15 if (s == "M") == k else 0.03 for s in "FM" for k in (False, True)}
    study = ncc.draw_case_cohort(cohort, fraction=shares, strata=factors, seed=1)
    study = ncc.draw_ncc(cohort, match=factors, seed=1) if design == "nested" else study
    found, whole = (ncc.cox("sex * smoker", w).estimate for w in (make(study), cohort))
    assert_allclose(found, whole, atol=0.12)


@pytest.mark.filterwarnings("ignore:.*expects almost nobody")
def test_gam_weights_on_the_age_scale():
    ratios = []
    for seed in range(4):
        rate, end = lambda t: 0.006 * np.exp(0.08 * (t.age - 57)), lambda t: 0.01 - 6 * np.log(t.u)
        table = cohort_table(12_000, seed, rate, end)
        cohort = declared(table.assign(t=table.age + table.t), entry="age")
        weights = ncc.gam_weights(ncc.draw_ncc(cohort, seed=seed))
        ratios.append(weights.values @ cohort.follow_up[weights.rows] / cohort.follow_up.sum())
    assert np.mean(ratios) == pytest.approx(1, abs=0.02)


def test_summaries_are_the_cohorts():
    rows = WEIGHTS.to_frame()
    mean = np.average(rows.age, weights=rows.weight)
    sd = np.average((rows.age - mean) ** 2, weights=rows.weight) ** 0.5
    assert_allclose(ncc.cox("x + scale(age)", WEIGHTS).estimate, FIT.estimate * [1, sd], rtol=1e-3)
    assert ncc.linear("center(age) ~ 1", WEIGHTS).estimate.item() == pytest.approx(0, abs=1e-9)
    with pytest.warns(ncc.WeightWarning, match="scale"):
        assert "scale(x)" in repr(ncc.cox("I(x / x.std())", WEIGHTS))


def test_clogit_takes_its_summaries_from_the_controls():
    sets = WEIGHTS.study.sets
    sd = TABLE.x[sets.id[sets.case == 0].unique()].std()
    per_sd, per_unit = (ncc.clogit(f, WEIGHTS.study).estimate.item() for f in ("scale(x)", "x"))
    assert per_sd == pytest.approx(per_unit * sd, rel=1e-3)


@pytest.mark.parametrize(
    "fitted",
    [
        lambda f: ncc.cox(f, WEIGHTS),
        lambda f: ncc.clogit(f, WEIGHTS.study, strata="sex", replicates=20),
        lambda f: ncc.risk_glm(f, WEIGHTS, horizon=5),
    ],
)
def test_an_offset_moves_a_coefficient_and_no_risk(fitted):
    plain, moved = fitted("x + age"), fitted("x + age + offset(0.3 * x + 0.1 * age)")
    assert_allclose((plain.estimate - moved.estimate)[["x", "age"]], [0.3, 0.1], rtol=1e-6)
    assert_allclose(plain.summary().se, moved.summary().se, rtol=1e-5)
    assert_allclose(
        plain.risk(TABLE[:3], 5).summary(), moved.risk(TABLE[:3], 5).summary(), rtol=1e-5
    )


def test_a_constant_is_kept_for_refits_in_other_frames():
    def fitted(cut):
        return ncc.cox("I(x > cut) + age", WEIGHTS)

    found = [
        ncc.accuracy(one, horizon=5, folds=3)
        for one in (fitted(0.5), ncc.cox("I(x > 0.5) + age", WEIGHTS))
    ]
    assert_allclose(found[0].estimate, found[1].estimate)


@pytest.mark.parametrize("formula", ["smoker + smoker:sex", "smoker * sex"])
def test_an_effect_modified_by_a_stratum_or_a_matched_factor(formula):
    women, men = (ncc.cox("smoker", WEIGHTS.subset(f"sex == '{s}'")).estimate.item() for s in "FM")
    assert_allclose(
        ncc.cox(formula, WEIGHTS, strata="sex").estimate, [women, men - women], atol=1e-6
    )
    by_hand = ncc.clogit("smoker + I(1 * ((smoker == 'yes') & (sex == 'M')))", WEIGHTS.study)
    assert_allclose(ncc.clogit(formula, WEIGHTS.study).estimate, by_hand.estimate)


def test_models_on_different_people_are_compared_on_those_they_share():
    weights = WEIGHTS.assign(noise=TABLE.u.where(abs(TABLE.age - 57) > 6))
    with pytest.warns(ncc.NccWarning):
        new = ncc.cox("x + age + noise", weights, missing="drop")
    with pytest.warns(ncc.DataWarning, match="computed again"):
        gain = ncc.compare(ncc.accuracy(new, horizon=10), ncc.accuracy(FIT, horizon=10))
    assert abs(gain.estimate["auc"]) < 0.003 and "computed again" in repr(gain)


def test_two_analyses_of_two_groups_warn_and_one_analysis_does_not():
    women, men = WEIGHTS.subset("sex == 'F'"), WEIGHTS.subset("sex == 'M'")
    ncc.compare(ncc.accuracy(FIT, women, horizon=5), ncc.accuracy(FIT, men, horizon=5))
    with pytest.warns(ncc.InferenceWarning, match="change of people"):
        ncc.compare(ncc.accuracy("x", women, horizon=5), ncc.accuracy("age", WEIGHTS, horizon=5))
    ncc.compare(ncc.accuracy("x", women, horizon=5), ncc.accuracy("age", women, horizon=5))


@pytest.mark.parametrize("factor", [365.25, 12, 1 / 12, 1 / 7])
def test_validation_in_other_units_warns(factor):
    other = cohort_table(5000, 8, RATE, end=12.0)
    with pytest.warns(ncc.InferenceWarning, match="different units"):
        ncc.calibration(
            FIT, weighted(other.assign(t=other.t * factor)), horizon=min(10, 10 * factor)
        )


@pytest.mark.parametrize("end", [2.0, 10.0, 40.0])
def test_new_people_followed_for_longer_or_shorter_are_external(end):
    found = ncc.calibration(FIT, weighted(cohort_table(8000, 9, RATE, end=end)), horizon=2)
    assert "External validation" in repr(found) and near(found, "observed_over_expected", 1)


@pytest.mark.parametrize("change", ["none", "half are new", "other units"])
def test_the_training_people_renumbered_are_not_external(change):
    again = TABLE.sample(frac=1, random_state=0)
    again = (
        pd.concat([again[:6000], cohort_table(6000, 10, RATE)])
        if change == "half are new"
        else again
    )
    again = again.assign(t=again.t * (1.01 if change == "other units" else 1))
    with pytest.warns(ncc.InferenceWarning, match="same people under other ids"):
        found = ncc.accuracy(FIT, weighted(again.set_axis(-1 - np.arange(12_000))), horizon=5)
    assert "external" not in (repr(found) + repr(ncc.report(found))).lower()


def test_coarse_records_do_not_pass_for_the_same_people():
    def coarse(seed):
        table = cohort_table(8000, seed, RATE)
        return weighted(
            table.assign(t=np.ceil(table.t), age=table.age // 5).set_axis(
                table.index + seed * 10**4
            )
        )

    assert "External" in repr(ncc.accuracy(ncc.cox("age + sex", coarse(1)), coarse(2), horizon=5))


def test_cross_validation_says_what_it_did_not_refit():
    found = ncc.accuracy(FIT, horizon=5, folds=3)
    assert "did not repeat the choice" in " ".join(repr(found).split())
    assert "did not repeat the choice" in ncc.report(found).methods


def test_clogit_risk_with_a_matched_factor_in_an_interaction():
    table = cohort_table(15_000, 11, lambda t: 0.003 * 3.0 ** (t.sex == "M") * np.exp(0.5 * t.x))
    study, man = weighted(table, match="sex").study, {"x": 0, "sex": "M"}
    with pytest.warns(ncc.InferenceWarning, match="matched on 'sex'"):
        risk = ncc.clogit("x + x:sex", study, replicates=40).risk(man, 10)
    assert near(risk, 0, 1 - np.exp(-0.09))
    assert_allclose(
        ncc.clogit("x + x:sex", study, strata="sex").predict_risk(man, 10), risk.estimate
    )


def test_prediction_keeps_the_order_of_levels():
    levels = ["low", "middle", "high"]
    band = pd.Series(pd.cut(TABLE.x, [-9, -0.5, 0.5, 9], labels=levels))
    fit = ncc.cox("I(band >= 'middle')", WEIGHTS.assign(band=band))
    low, middle, high = fit.predict_risk(pd.DataFrame({"band": levels}), 10)
    assert low < middle == high


@pytest.mark.parametrize(
    ("column", "date"), [("left", "2037-07-07"), ("left", "2099-12-31"), ("born", "1900-01-01")]
)
def test_a_placeholder_date_is_named_and_stays_with_the_results(column, date):
    joined = pd.Timestamp("2008-01-01") + pd.to_timedelta((TABLE.u * 900).round(), "D")
    days = lambda years: pd.to_timedelta(np.ceil(years * 365.25), "D")  # noqa: E731
    table = TABLE.assign(joined=joined, left=joined + days(TABLE.t), born=joined - days(TABLE.age))
    options = {"time": "left", "entry": "joined", "origin": "born"}
    declared(table, **options)
    table.loc[[3, 4], column] = pd.Timestamp(date)
    with pytest.warns(ncc.DataWarning, match=f"'{column}' is '{date}' for 2 people .ids 3, 4"):
        cohort = declared(table, **options)
    assert date in repr(ncc.cox("x", ncc.known_weights(cohort, replicates=2)))


def test_calls_that_were_refused():
    assert not hasattr(ncc.draw_case_cohort(declared(TABLE), fraction=0.1, seed=1), "sets")
    assert ncc.scan("x", WEIGHTS, missing="raise").equals(ncc.scan("x", WEIGHTS))
    with pytest.raises(ncc.DataError, match="is missing for"):
        ncc.scan("y", WEIGHTS.assign(y=TABLE.x.mask(TABLE.u < 0.1)), missing="raise")
    natural, restricted = (ncc.cox(f, WEIGHTS) for f in ("cr(x, df=4)", "rcs(x, 4)"))
    assert len(natural.estimate) == len(restricted.estimate) == 3


def test_gam_weights_when_few_events_are_cases_and_age_is_matched():
    table = cohort_table(12_000, 8, lambda t: 0.02 * np.exp(0.13 * (t.age - 57)))
    cohort, gaps = declared(table), []
    for seed in range(12):
        study = ncc.draw_ncc(cohort, controls=2, caliper={"age": 5}, case_fraction=0.25, seed=seed)
        weights = ncc.gam_weights(study)
        gaps.append(
            ncc.cox("age", weights).estimate["age"] / ncc.cox("age", cohort).estimate["age"]
        )
    assert np.mean(gaps) == pytest.approx(1, abs=0.015)
    assert "among events t by age" in ncc.report(weights).methods
