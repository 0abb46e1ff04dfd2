"""Bias and coverage of each family of estimator, under each design and kind of weight.

The cohorts are Zhou's, in which one person in fifteen has an event. The truth is what the same
analysis gives on a whole cohort of a million.
"""

from functools import cache, partial

import numpy as np
import pandas as pd
from _experiment import Experiment

import nccbook as ncc

REPLICATES = 128
MATCHED = {"match": "m1", "caliper": {"m2": 1}}
PERSON = pd.DataFrame({"z": [1.0], "b": [1.0]}, index=["risk"])


def simulate(n, seed):
    """Zhou's cohort. In `cause`, the censoring of every third person is a competing event.

    `published` is each person's true risk by time 1, as if from an earlier study.
    """
    table = ncc.simulate.zhou(n, seed=seed)
    cause = np.where(table["event"] == 1, 1, 2 * (table["id"] % 3 == 0))
    published = 1 - np.exp(-np.exp((table["z"] + table["b"]) / 2 - 3))
    table = table.assign(cause=cause, published=published)
    return ncc.Cohort(table, time="time", event="event", id="id")


def with_column(cohort, **column):
    return ncc.Cohort(cohort.data.assign(**column), time="time", event="event", id="id")


def weightings(cases, seed):
    """A study with about this many cases under each design, and functions that weight them."""
    cohort, options = simulate(15 * cases, seed), {"replicates": REPLICATES, "seed": seed}
    matched = ncc.draw_ncc(cohort, controls=2, seed=seed, **MATCHED)

    def half():
        larger = simulate(30 * cases, seed)
        study = ncc.draw_ncc(larger, controls=2, case_fraction=0.5, seed=seed, **MATCHED)
        return ncc.km_weights(study, **options)

    def without_sets():
        flagged = with_column(cohort, sampled=matched.sampled)
        study = ncc.ncc_study(flagged, sampled="sampled", controls=2, **MATCHED)
        return ncc.km_weights(study, **options)

    def known():
        column = with_column(cohort, w=ncc.km_weights(matched).to_series())
        return ncc.known_weights(column, "w", **options)

    def local_average():
        study = ncc.draw_ncc(cohort, controls=2, seed=seed)
        return ncc.local_average_weights(study, intervals=5, **options)

    def case_cohort():
        study = ncc.draw_case_cohort(cohort, size=2 * cases, strata="m1", seed=seed)
        return ncc.case_cohort_weights(study, **options)

    def nearest():
        return ncc.gam_weights(ncc.draw_ncc(cohort, nearest="z", seed=seed), **options)

    return matched, {
        "KM": partial(ncc.km_weights, matched, **options),
        "KM, half the events": half,
        "KM, no sets": without_sets,
        "known": known,
        "GAM": partial(ncc.gam_weights, matched, **options),
        "GLM": partial(ncc.glm_weights, matched, **options),
        "kernel": partial(ncc.kernel_weights, matched, **options),
        "local average": local_average,
        "case-cohort": case_cohort,
        "GAM, nearest": nearest,
    }


def families(weights):
    """A function for each family's result, so that one can fail alone."""
    fit = cache(lambda: ncc.cox("z + b", weights()))
    return {
        "cox": fit,
        "risk": lambda: fit().risk(PERSON, 1),
        "risk_glm": lambda: ncc.risk_glm("z + b", weights(), horizon=1),
        "kaplan_meier": lambda: ncc.kaplan_meier(weights(), times=[1.0]),
        "cumulative_incidence": lambda: ncc.cumulative_incidence(
            weights().with_outcome(time="time", event="cause"), cause=1, times=[1.0]
        ),
        "linear": lambda: ncc.linear("b ~ z", weights()),
        "accuracy": lambda: ncc.accuracy(fit(), horizon=1, cutoff=0.1),
        "model_accuracy": lambda: ncc.accuracy(fit(), horizon=1, cutoff=0.1, method="model"),
    }


def visits_of(weights):
    """A visit at 0 and, for those still followed, another at 0.5. Each measures b with error."""
    rows = weights.to_frame()[["id", "time", "b"]].reset_index(drop=True)
    visits = pd.concat([rows.assign(visit=0.0), rows.query("time > 0.5").assign(visit=0.5)])
    error = np.random.default_rng(len(visits)).normal(0, 0.5, len(visits))
    return visits[["id", "visit"]].assign(y=visits["b"] + error)


def further_families(weights):
    """These run under three kinds of weight only, to save time."""
    options = {"visit_time": "visit", "horizon": 0.5}
    fit = cache(
        lambda: ncc.dynamic_risk("z + y + visit", visits_of(weights()), weights(), **options)
    )
    return {
        "correlations": lambda: ncc.correlations(["z", "b"], weights()).summary().set_axis(["r"]),
        "calibration": lambda: ncc.calibration("published", weights(), horizon=1),
        "net_benefit": lambda: ncc.net_benefit("published", weights(), horizon=1, thresholds=[0.1]),
        "concordance": lambda: ncc.concordance("published", weights(), horizon=1),
        "dynamic_risk": fit,
        "dynamic_accuracy": lambda: ncc.dynamic_accuracy(fit(), at=0.5),
    }


@cache
def true_values(families=families):
    whole = ncc.known_weights(simulate(1_000_000, seed=0), replicates=2)
    found = {name: make() for name, make in families(lambda: whole).items()}
    found = {name: one.estimate for name, one in found.items()}
    return {name: values.drop("cutoff", errors="ignore") for name, values in found.items()}


def run(cases, seed):
    matched, kinds = weightings(cases, seed)
    results = {"matched sets | clogit": partial(ncc.clogit, "z + b", matched)}
    for kind, make in kinds.items():
        results |= {f"{kind} | {name}": one for name, one in families(cache(make)).items()}
    return results


def truth():
    values = true_values() | {"clogit": true_values()["cox"]}
    return {name: dict(values[name.split(" | ")[1]]) for name in run(100, 0)}


def run_further(cases, seed):
    _, kinds = weightings(cases, seed)
    return {
        f"{kind} | {name}": one
        for kind in ("KM", "GAM", "case-cohort")
        for name, one in further_families(cache(kinds[kind])).items()
    }


def further_truth():
    values = true_values(further_families)
    return {name: dict(values[name.split(" | ")[1]]) for name in run_further(100, 0)}


GRID = [
    Experiment(
        f"{name}_{cases}",
        partial(function, cases),
        repeats=500,
        seed=cases,
        truth=values,
        sizes={"cases": cases, "replicates": REPLICATES},
    )
    for name, function, values in [
        ("validity", run, truth),
        ("validity_further", run_further, further_truth),
    ]
    for cases in (100, 300, 1000)
]
EXPERIMENTS = GRID
