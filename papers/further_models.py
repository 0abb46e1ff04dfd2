"""Bias and coverage of the Prentice, Fine-Gray and time-varying models, under each design.

Each cohort is made from the model that is fitted, so the truth is known exactly. It has 3,000
people, of whom about 200 have the event.
"""

from functools import cache, partial

import numpy as np
import pandas as pd
from _experiment import Experiment

import nccbook as ncc

SIZE, BETA, FORMULA = 3000, 0.5, "x + group"
CEILING = 0.075  # the lifetime risk of the first cause, when both covariates are 0
PERSON = pd.DataFrame({"x": [1.0], "group": [0]}, index=["risk"])


def people(rng, size):
    """A marker, a group that is related to it, a time of censoring and a late entry."""
    group = rng.integers(2, size=size)
    columns = {"id": np.arange(size), "group": group, "x": rng.normal(0.5 * group - 0.25)}
    return pd.DataFrame(columns).assign(
        end=rng.uniform(1, 3, size), entry=rng.uniform(-0.5, 1, size).clip(0)
    )


def followed(table, onset, cause=1):
    return table.assign(time=np.minimum(onset, table["end"]), cause=cause * (onset <= table["end"]))


def declared(table, late=False):
    table = table[table["time"] > table["entry"]] if late else table
    return ncc.Cohort(table, id="id", time="time", event="cause", entry="entry" if late else None)


def proportional(seed, size=SIZE):
    rng = np.random.default_rng(seed)
    table = people(rng, size)
    return followed(table, rng.exponential(38 / np.exp(BETA * table["x"] + 0.3 * table["group"])))


def competing(seed, size=SIZE):
    """Fine and Gray's construction. Of those who escape the first cause, a fifth meet a second."""
    rng = np.random.default_rng(seed)
    table, u = people(rng, size), rng.random(size)
    share = (1 - (1 - u) ** np.exp(-BETA * table["x"] - 0.3 * table["group"])) / CEILING
    first, other = share < 1, rng.exponential(10 / np.exp(0.3 * table["x"]))
    onset = np.where(first, -np.log1p(-share.where(first, 0)), other)
    return followed(table, onset, np.where(first, 1, 2))


def changing(seed, size=SIZE):
    """A cohort and its visits. The marker moves at times 0, 0.75, 1.5 and 2.25."""
    rng = np.random.default_rng(seed)
    table, starts = people(rng, size), 0.75 * np.arange(4)
    x = table[["x"]].to_numpy() + rng.normal(0, 0.5, (size, 4)).cumsum(axis=1)
    waits = rng.exponential(42 / np.exp(BETA * x + 0.3 * table[["group"]].to_numpy()))
    onset = np.where(waits < 0.75, starts + waits, np.inf).min(axis=1)
    visits = {"id": np.repeat(table["id"], 4), "visit": np.tile(starts, size), "x": x.ravel()}
    return followed(table, onset), pd.DataFrame(visits)


def weightings(table, seed):
    """A function for the weights of each design."""
    proxy = table["x"] + np.random.default_rng([seed, 1]).normal(0, 0.7, len(table))
    cohort = declared(table.assign(proxy=proxy, high=proxy > 1))
    options = {"replicates": 64, "seed": seed}
    study = ncc.draw_ncc(cohort, controls=2, match="group", seed=seed)
    km = ncc.km_weights(study, **options)
    return {
        "whole cohort": partial(ncc.known_weights, cohort),
        "KM": lambda: km,
        "KM, perturbed": lambda: km,
        "known": lambda: ncc.known_weights(declared(table.assign(w=km.to_series())), "w"),
        "GAM": partial(ncc.gam_weights, study),
        "GLM": partial(ncc.glm_weights, study),
        "kernel": partial(ncc.kernel_weights, study),
        "local average": partial(ncc.local_average_weights, study, intervals=5, strata="group"),
        "raked": lambda: ncc.raked_weights(
            km, model=ncc.cox(FORMULA, km, cause=1), markers="x", proxies="proxy"
        ),
        "counter-matched": lambda: ncc.km_weights(
            ncc.draw_ncc(cohort, counter_match="high", seed=seed)
        ),
        "case-cohort": lambda: ncc.case_cohort_weights(
            ncc.draw_case_cohort(cohort, size=400, strata="group", seed=seed)
        ),
    }


def summary(kind, result):
    """Analytic errors, which take no time, unless the design's name asks for replicates."""
    se = {"KM, perturbed": "perturbation", "known": "robust"}.get(kind, "design")
    return result().summary(se).head(1)


def run_prentice(seed):
    table = proportional(seed)
    draw = partial(ncc.draw_case_cohort, declared(table), seed=seed)
    fit, plain = partial(ncc.prentice, FORMULA), draw(size=400)
    return {
        "subcohort of 400": fit(plain),
        "subcohort of 400, perturbed": fit(plain, replicates=64, seed=seed).summary("perturbation"),
        "subcohort of 150": fit(draw(size=150)),
        "half the events": fit(draw(size=400, case_fraction=0.5)),
        "strata in equal shares": fit(draw(size=400, strata="group")),
        "strata in unequal shares": ncc.prentice(
            "x", draw(size={0: 100, 1: 300}, strata="group"), strata="group"
        ),
        "late entry": fit(ncc.draw_case_cohort(declared(table, late=True), size=400, seed=seed)),
    }


def run_fine_gray(seed):
    table, results = competing(seed), {}
    draw = partial(ncc.draw_ncc, controls=2, match="group", seed=seed)
    kinds = weightings(table, seed) | {
        "KM, cases of one cause": lambda: ncc.km_weights(draw(declared(table), causes=1)),
        "KM, late entry": lambda: ncc.km_weights(draw(declared(table, late=True))),
    }
    for kind, make in kinds.items():
        fit = cache(lambda make=make: ncc.fine_gray(FORMULA, make(), cause=1))
        results[kind] = partial(summary, kind, fit)
        if "late" not in kind:
            results[f"{kind} | risk"] = partial(
                summary, kind, lambda fit=fit: fit().risk(PERSON, 1)
            )
    return results


def run_time_varying(seed):
    table, visits = changing(seed)
    kinds = weightings(table, seed)

    def fit(make, lag=0):
        earlier = visits.assign(visit=visits["visit"] - lag)
        return ncc.time_varying_cox(FORMULA, earlier, make(), visit_time="visit", lag=lag)

    fits = {kind: partial(fit, make) for kind, make in kinds.items()}
    fits["KM, a lag and a period"] = partial(fit, lambda: kinds["KM"]().during(0.5), 0.5)
    return {kind: partial(summary, kind, one) for kind, one in fits.items()}


def shown(experiment):
    """The stored table, for a chapter, once its first repeat has been checked."""
    experiment.check()
    rows = experiment.table().query("label != 'group'")
    index = [rows["label"].replace("x", "log ratio"), rows["result"].str.removesuffix(" | risk")]
    table = (
        rows.set_index(index).rename_axis([None, None]).sort_index(level=0, sort_remaining=False)
    )
    error = np.sqrt(0.95 * 0.05 / rows["repeats"].min())
    print(f"{rows['repeats'].min()} repeats, so a coverage of 0.95 may be out by {2 * error:.2f}.")
    return table[["truth", "bias", "sd", "mean_se", "coverage", "failed", "warned"]].round(3)


TRUTH = {"x": BETA, "group": 0.3}
RISK = {"x": BETA, "risk": 1 - (1 + CEILING * np.expm1(-1)) ** np.exp(BETA)}
made = partial(Experiment, repeats=200, seed=1, sizes={"cohort": SIZE})
PRENTICE = made("further_models_prentice", run_prentice, truth=TRUTH)
FINE_GRAY = made("further_models_fine_gray", run_fine_gray, truth=RISK, repeats=300)
TIME_VARYING = made("further_models_time_varying", run_time_varying, truth={"x": BETA})
EXPERIMENTS = [PRENTICE, FINE_GRAY, TIME_VARYING]
