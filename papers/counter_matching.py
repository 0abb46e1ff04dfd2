"""Coverage under counter-matching, and for an exposure that is taken at each set's own time.

Each repeat is a new cohort of 6,000, with about 300 events. One person in ten is exposed, with a
hazard ratio of 2, and a surrogate finds the exposure with a sensitivity and specificity of 0.9.
"""

from functools import partial

import numpy as np
import pandas as pd
from _experiment import Experiment

import nccbook as ncc

PEOPLE, REPLICATES, RATE, HORIZON = 6000, 200, 0.005, 8
TRUTH = {"x": np.log(2), "z": 0.4, "risk": 1 - np.exp(-2 * RATE * HORIZON), "started": np.log(2)}
EXPOSED = pd.DataFrame({"x": [1], "z": [0.0], "centre": [0]}, ["risk"])
DESIGNS = {
    "simple 1:1": {"controls": 1},
    "counter 1:1": {"controls": 1, "counter_match": "surrogate"},
    "simple 1:3": {"controls": 3},
    "counter 2:2": {"controls": 3, "counter_match": "surrogate"},
    "counter 3:1, matched, 70% of events": {
        "controls": {0: 3, 1: 1},
        "counter_match": "surrogate",
        "match": "centre",
        "case_fraction": 0.7,
    },
}


def people(seed, size=PEOPLE):
    """A cohort's table. With `start`, the exposed take up their exposure during follow-up."""
    rng = np.random.default_rng([seed, 1])
    x, z = rng.random(size) < 0.1, rng.normal(size=size)
    table = pd.DataFrame({"x": 1 * x, "z": z, "centre": rng.integers(2, size=size)})
    table["surrogate"] = 1 * (x ^ (rng.random(size) < 0.1))
    table["start"] = np.where(x, rng.uniform(0, 6, size), np.inf)
    table["left"] = np.minimum(rng.uniform(2, 20, size), 10)
    return table.assign(unexposed=rng.exponential(size=size) / (RATE * np.exp(TRUTH["z"] * z)))


def followed(table, start):
    """The cohort in which the hazard doubles at `start`."""
    time = np.minimum(table["unexposed"], (table["unexposed"] + start) / 2)
    table = table.assign(time=np.minimum(time, table["left"]), event=time <= table["left"])
    return ncc.Cohort(table, time="time", event="event")


def at_each_time(study):
    """The table of members, with whether each had started by the time of their set."""
    members = study.sets.join(study.cohort.table(["time", "start"]), on="id")
    time = members["time"].where(members["case"] == 1).groupby(members["set"]).transform("max")
    return members.assign(started=1 * (members["start"] < time))[["set", "id", "started"]]


def summary(fit, se, risk_se):
    return pd.concat([fit.summary(se), fit.risk(EXPOSED, HORIZON).summary(risk_se)])


def analyses(study, seed):
    def matched():
        strata = study.design.matching.match
        fit = ncc.clogit("x + z", study, strata=strata, replicates=REPLICATES, seed=seed)
        return summary(fit, "information", "perturbation")

    def weighted(weigh, se):
        return summary(ncc.cox("x + z", weigh(study, replicates=REPLICATES, seed=seed)), se, se)

    return {
        "clogit": matched,
        "KM, perturbation": partial(weighted, ncc.km_weights, "perturbation"),
        "KM, design": partial(weighted, ncc.km_weights, "design"),
        "GAM, design": partial(weighted, ncc.gam_weights, "design"),
    }


def timed(study):
    return ncc.clogit("started + z", study, members=at_each_time(study)).summary()


def run(seed):
    table, results = people(seed), {}
    fixed = followed(table, np.where(table["x"], 0, np.inf))
    changing = followed(table, table["start"])
    for name, design in DESIGNS.items():
        found = analyses(ncc.draw_ncc(fixed, seed=seed, **design), seed)
        found["clogit, members"] = partial(timed, ncc.draw_ncc(changing, seed=seed, **design))
        results |= {f"{name} | {analysis}": result for analysis, result in found.items()}
    return results


COVERAGE = Experiment(
    "counter_matching",
    run,
    repeats=300,
    seed=1995,
    truth=TRUTH,
    sizes={"cohort": PEOPLE, "replicates": REPLICATES},
)
EXPERIMENTS = [COVERAGE]
