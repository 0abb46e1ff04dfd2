"""Counter-matching, and an exposure at each set's own time, in a cohort of 500,000.

Memory is measured in a new process, which runs this file with the job's name.
"""

import json
import sys
import time

import numpy as np
import pandas as pd
from _harness import Race, agree, in_new_process, in_r, timed
from growth import peak_gigabytes

import nccbook as ncc

DESIGN = {"controls": 3, "match": "m1", "seed": 1}
COUNTER_MATCHED = """
library(survival)
d <- table("cohort"); s <- table("sets")
start <- now()
s <- cbind(s, d[match(s$id, d$id), -1])
t <- s$time[s$case == 1][match(s$set, s$set[s$case == 1])]
exits <- split(d$time, paste(d$m1, d$level)); s$n <- NA_real_
for (cell in names(exits)) {
  rows <- which(paste(s$m1, s$level) == cell)
  s$n[rows] <- length(exits[[cell]]) - findInterval(t[rows], sort(exits[[cell]]), left.open = TRUE)
}
pool <- 2 * s$set + s$level
s$o <- log(s$n / tabulate(pool)[pool])
fit <- clogit(case ~ b + z + offset(o) + strata(set), s, method = "breslow")
give(seconds = now() - start, coef = coef(fit))
"""
MEMBERS = """
library(survival)
d <- table("cohort"); s <- table("members")
start <- now()
s$z <- d$z[match(s$id, d$id)]
fit <- clogit(case ~ dose + z + strata(set), s, method = "breslow")
give(seconds = now() - start, coef = coef(fit))
"""


def cohort_of(n: int) -> ncc.Cohort:
    """Zhou's cohort, with a noisy sign of whether the marker is high."""
    table = ncc.simulate.zhou(n, seed=1)
    noisy = table["b"] + np.random.default_rng(2).normal(size=n)
    table["level"] = 1 * (noisy > noisy.quantile(0.8))
    return ncc.Cohort(table, time="time", event="event", id="id")


def doses(study: ncc.Study) -> pd.DataFrame:
    members = study.sets.join(study.cohort.table(["time", "b"]), on="id")
    when = members["time"].where(members["case"] == 1).groupby(members["set"]).transform("max")
    return study.sets.assign(dose=members["b"] * when)


def matched(share: float):
    """With one case to a set, R's quicker Breslow method is the exact likelihood."""
    cohort, rules = cohort_of(500_000), {"match": "m1", "counter_match": "level"}
    table = cohort.table(["id", "time", "m1", "level", "b", "z"])
    sets = ncc.draw_ncc(cohort, **DESIGN | rules).sets
    study = ncc.ncc_study(cohort, sets=sets, **rules)

    def from_the_sets():  # A study keeps its offsets. R has to count them, so we do too.
        for kept in ("pools", "stands_for"):
            vars(study.matched).pop(kept, None)
        return ncc.clogit("b + z", study).summary()

    seconds, ours = timed(from_the_sets)
    r = in_r(COUNTER_MATCHED, cohort=table, sets=sets)
    same = agree(ours["estimate"], r["coef"], 1e-6, "coefficients")
    job = "500,000 people: offsets and fit for counter-matched sets"
    yield Race(job, "survival::clogit", seconds, r["seconds"][0], 1, None, same)

    simple = ncc.draw_ncc(cohort, **DESIGN)
    members = doses(simple)
    seconds, ours = timed(lambda: ncc.clogit("dose + z", simple, members=members).summary())
    r = in_r(MEMBERS, cohort=table, members=members)
    same = agree(ours["estimate"], r["coef"], 1e-6, "coefficients")
    job = "500,000 people: clogit with members"
    yield Race(job, "survival::clogit", seconds, r["seconds"][0], 1, None, same)


def counter_matching(cohort: ncc.Cohort) -> None:
    study = ncc.draw_ncc(cohort, counter_match="level", **DESIGN)
    ncc.clogit("b + z", study).summary()
    ncc.cox("b + z", ncc.km_weights(study, replicates=200)).summary("perturbation")


def with_members(cohort: ncc.Cohort) -> None:
    study = ncc.draw_ncc(cohort, **DESIGN)
    ncc.clogit("dose + z", study, members=doses(study)).summary()


WHOLE = {
    "counter-matched draw, clogit, and Cox with 200 replicates": counter_matching,
    "draw, and clogit with members": with_members,
}


def matched_memory() -> pd.DataFrame:
    rows = {job: in_new_process(sys.executable, __file__, job) for job in WHOLE}
    table = pd.DataFrame(rows).T.rename_axis("job").reset_index()
    return table.assign(met=table["peak_gb"] < 2)


JOBS, TABLES = [matched], [matched_memory]

if __name__ == "__main__":
    whole, start = cohort_of(500_000), time.perf_counter()
    WHOLE[sys.argv[1]](whole)
    print(json.dumps({"seconds": time.perf_counter() - start, "peak_gb": peak_gigabytes()}))
