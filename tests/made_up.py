"""Cohorts whose truth is known, for the tests of believable wrong answers."""

import numpy as np
import pandas as pd

import nccbook as ncc


def cohort_table(size, seed, rate, end=10.0, **more):
    """People with a marker, an age and a sex. `rate`, `end` and `more` may be functions of them."""
    rng = np.random.default_rng(seed)
    columns = {"x": rng.normal(size=size), "age": rng.uniform(40, 75, size)}
    table = pd.DataFrame(columns).assign(sex=rng.choice(["F", "M"], size), u=rng.random(size))
    table = table.assign(**more).assign(rate=rate, end=end)
    onset = rng.exponential(size=size) / table.pop("rate")
    return table.assign(t=np.minimum(onset, table["end"]), d=1 * (onset <= table.pop("end")))


def declared(table, **options):
    return ncc.Cohort(table, **{"time": "t", "event": "d"} | options)


def weighted(table, seed=1, **design):
    study = ncc.draw_ncc(declared(table), **{"controls": 2, "seed": seed} | design)
    return ncc.km_weights(study, replicates=40)


def near(result, label, truth, errors=3.5):
    """Whether an estimate is within a few of its own standard errors of the truth."""
    row = result.summary().loc[label]
    return abs(row["estimate"] - truth) < errors * row["se"]
