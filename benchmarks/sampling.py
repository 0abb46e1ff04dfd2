"""Drawing a sample from 100,000 people, and weighting it."""

import copy
import time
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from _harness import Race, agree, in_r, timed, zhou_cohort, zhou_study

import nccbook as ncc
from nccbook.design.risk_sets import risk_sets_for

CCWC = """
library(Epi)
d <- table("cohort")
start <- now()
sets <- ccwc(exit = time, fail = event, controls = 3, match = m1, data = d, silent = TRUE)
give(seconds = now() - start, set = sets$Set, row = sets$Map, case = sets$Fail)
"""


def draw(share: float):
    cohort = zhou_cohort(100_000)
    seconds, study = timed(lambda: ncc.draw_ncc(cohort, controls=3, match="m1", seed=1))
    r = in_r(CCWC, cohort=cohort.table(["time", "event", "m1"]))
    sets = {"set": r["set"], "id": cohort.ids[r["row"].astype(int) - 1], "case": r["case"]}
    theirs = ncc.ncc_study(cohort, sets=pd.DataFrame(sets), match="m1")
    # Two draws differ by chance, so compare their cases and how long their controls were followed.
    assert (study.case == theirs.case).all() and not theirs.describe()["ineligible_controls"]
    exits = [cohort.column("time")[s.sets.query("case == 0")["id"]] for s in (study, theirs)]
    error = np.hypot(*(exit.sem() for exit in exits))
    same = agree(exits[0].mean(), exits[1].mean(), 4 * error, "same cases; controls' mean exits")
    yield Race(
        "100,000 people: draw the sample", "Epi::ccwc", seconds, r["seconds"][0], 100, 500, same
    )


def km(share: float):
    study = zhou_study(zhou_cohort(100_000))
    cohort = study.cohort

    def weigh():  # A study keeps its risk sets. The peer has to find them, so we do too.
        fresh, (sets, rows, _) = copy.copy(study), study.matched.cases
        risk_sets = risk_sets_for(*study.design.matching.profiles(cohort), sets, rows)
        vars(fresh)["matched"] = replace(study.matched, risk_sets=risk_sets)
        return ncc.km_weights(fresh).values

    seconds, ours = timed(weigh)

    exit, stratum, z = cohort.exit, cohort.column("m1").to_numpy(), cohort.column("z").to_numpy()
    start, passed_over = time.perf_counter(), np.ones(len(cohort))
    for case in np.flatnonzero(study.case):
        eligible = (exit >= exit[case]) & (stratum == stratum[case]) & (np.abs(z - z[case]) <= 0.5)
        eligible[case] = False
        passed_over[eligible] *= max(1 - 3 / max(np.count_nonzero(eligible), 1), 0)
    as_case = (cohort.cause > 0) * study.case.sum() / np.count_nonzero(cohort.cause)
    chance = (as_case + (1 - as_case) * (1 - passed_over))[study.sampled]
    peer = time.perf_counter() - start
    same = agree(1 / ours, chance, 1e-6, "probabilities")
    yield Race(
        "100,000 people: KM weights", "NumPy, a case at a time", seconds, peer, 50, 150, same
    )


def calipers(share: float):
    """The peer is the easy case, so a floor of a third means three times as long."""
    size, rng = int(500_000 * share), np.random.default_rng(2)
    table = ncc.simulate.zhou(size, seed=1)
    table = table.assign(age=rng.uniform(40, 70, size), hour=rng.uniform(8, 18, size))
    table["day"] = rng.integers(1500, size=size)
    cohort = ncc.Cohort(table, time="time", event="event", id="id")
    fraction, widths = size / 100 / table["event"].sum(), {"age": 2, "day": 180, "hour": 2}

    def weigh(count):
        caliper = dict(list(widths.items())[:count])
        study = ncc.draw_ncc(cohort, controls=3, caliper=caliper, case_fraction=fraction, seed=1)
        return ncc.km_weights(study)

    def analyse(count):
        return ncc.cox("z + b", weigh(count)).summary()

    for name, job in {"draw and weights": weigh, "draw, weights and Cox": analyse}.items():
        easy, _ = timed(partial(job, 1), 1)
        for count in (2, 3):
            seconds, _ = timed(partial(job, count), 1)
            matched = weigh(count).study.matched
            some, everyone = range(0, len(matched.labels), 250), np.arange(size)
            sizes = [matched.risk_sets.eligible(np.full(size, s), everyone).sum() for s in some]
            same = agree(matched.risk_sets.sizes[some], sizes, 0.5, "sizes of risk sets")
            title = f"500,000 people, {count} calipers: {name}"
            yield Race(title, "the same with one caliper", seconds, easy, 1 / 3, None, same)


BAM = """
suppressMessages(library(mgcv))
d <- table("cohort")
chances <- function() {
  p <- numeric(nrow(d))
  for (rows in split(seq_len(nrow(d)), d$event)) {
    p[rows] <- fitted(bam(sampled ~ s(time, bs = "cr") + s(z, bs = "cr") + factor(m1), binomial,
                          d[rows, ], discrete = TRUE))
  }
  p
}
p <- chances()
seconds <- replicate(3, { start <- now(); chances(); now() - start })
give(seconds = median(seconds), chance = p)
"""


def gam(share: float):
    study = zhou_study(zhou_cohort(100_000))
    seconds, weights = timed(lambda: ncc.gam_weights(study))
    table = study.cohort.table(["time", "event", "z", "m1"]).assign(sampled=study.sampled * 1)
    r = in_r(BAM, cohort=table)
    gap = np.median(np.abs(np.log(weights.values * r["chance"][study.sampled])))
    same = agree(gap, 0, 0.02, "log weights, at the median,")
    peer = r["seconds"][0]
    yield Race("100,000 people: GAM weights", "bam(discrete = TRUE)", seconds, peer, 5, 10, same)

    start = time.perf_counter()
    assert all(np.isfinite(weights.weigh(block)).all() for block in weights.draws.blocks())
    seconds, job = time.perf_counter() - start, "100,000 people: 1,000 replicates of GAM weights"
    yield Race(job, "30 fits of bam", seconds, 30 * peer, 1, None, "as above")


JOBS = [draw, km, calipers, gam]
