"""The efficiency and coverage of raked weights, over resamples of flchain and nwtco.

The truth is the fit to the cohort that is resampled.
"""

from functools import cache, partial

import numpy as np
from _experiment import Experiment

import nccbook as ncc

FORMULA, REPLICATES = "marker + age + other", 128


@cache
def source(name):
    """The columns are the marker, age, and sex or stage."""
    if name == "flchain":
        table = ncc.datasets.flchain()
        marker, other = np.log(table["kappa"] + table["lambda"]), 1.0 * (table["sex"] == "M")
        return table.assign(marker=marker, other=other, time=table["futime"], event=table["death"])
    table = ncc.datasets.nwtco()
    table = table.assign(marker=table["histol"] - 1.0, proxy=table["instit"] - 1.0)
    return table.assign(other=1.0 * (table["stage"] > 2), time=table["edrel"], event=table["rel"])


def declared(table):
    return ncc.Cohort(table, time="time", event="event")


def best_guess(table, whole, proxies):
    """The whole cohort's true influences, regressed on all that is known without the marker.

    No real study has these. They show the most that any choice of columns could give.
    """
    known = ncc.cox(" + ".join(["age", "other", *proxies]), whole.weights)
    cheap, times = table[["age", "other", *proxies]].to_numpy(), table[["time"]].to_numpy() / 1e3
    x = np.hstack([np.ones_like(times), cheap, known.uncertainty.influence, times, times**2])
    x = np.hstack([x, cheap * times])
    x = np.hstack([x * (table[["event"]].to_numpy() == value) for value in (0, 1)])
    fitted = x @ np.linalg.lstsq(x, whole.uncertainty.influence, rcond=None)[0]
    return {f"best{k}": column for k, column in enumerate(fitted.T)}


def run(name, size, design, seed):
    table = source(name).sample(size, replace=True, random_state=seed % 2**32, ignore_index=True)
    cohort, options = declared(table), {"replicates": REPLICATES, "seed": seed}
    if "fraction" in design:
        study = ncc.draw_case_cohort(cohort, seed=seed, **design)
        weights = ncc.case_cohort_weights(study, **options)
    else:
        weights = ncc.km_weights(ncc.draw_ncc(cohort, seed=seed, **design), **options)
    whole, plain = ncc.cox(FORMULA, cohort), ncc.cox(FORMULA, weights)
    proxies = ["proxy"] * ("proxy" in table)
    raked = ncc.cox(
        FORMULA, ncc.raked_weights(weights, model=plain, markers="marker", proxies=proxies)
    )

    def bound():
        columns = best_guess(table, whole, proxies)
        return ncc.cox(
            FORMULA, ncc.raked_weights(weights.assign(**columns), totals=columns)
        ).estimate

    return {
        "whole cohort": whole.estimate,
        "plain": plain.summary("design"),
        "raked": raked.summary("perturbation"),
        "raked, design errors": raked.summary("design"),
        "bound": bound,
    }


def truth(name):
    return dict(ncc.cox(FORMULA, declared(source(name))).estimate)


SETTINGS = {
    "flchain": ("flchain", 7874, {"controls": 2, "case_fraction": 0.15}),
    "nwtco": ("nwtco", 4028, {"fraction": 0.15}),
    "flchain_100": ("flchain", 7874, {"controls": 1, "case_fraction": 0.046}),
    "nwtco_100": ("nwtco", 705, {"controls": 1}),
}
EXPERIMENTS = [
    Experiment(
        f"raking_{label}",
        partial(run, *setting),
        repeats=500,
        seed=14,
        truth=partial(truth, setting[0]),
        sizes={"study": label, "replicates": REPLICATES},
    )
    for label, setting in SETTINGS.items()
]
