"""The Prentice, Fine-Gray and time-varying models: beside R, and at half a million people.

R's time includes laying out its rows, since ours includes the same step. Both give robust errors.
"""

import json
import sys
import time

import numpy as np
import pandas as pd
from _harness import Race, agree, in_new_process, in_r, timed
from growth import peak_gigabytes

import nccbook as ncc

MODELS = ["prentice", "fine_gray", "time_varying_cox"]


def made(n: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Zhou's cohort, in which every fifth censoring is a competing event; and four visits each."""
    table = ncc.simulate.zhou(n, seed=1)[["id", "time", "event", "z", "b"]]
    table["time"] = (table["time"] * 3650).astype(int) + 1
    table["cause"] = np.where(table["event"] == 1, 1, 2 * (table["id"] % 5 == 0))
    visits = pd.concat([table[["id", "b"]].assign(day=day) for day in (0, 500, 1000, 1500)])
    drift = np.random.default_rng(2).normal(0, 0.5, len(visits))
    return table, visits.assign(y=visits.pop("b") + drift)


def fitted(model: str, visits: pd.DataFrame, source):
    if model == "time_varying_cox":
        return ncc.time_varying_cox("z + y", visits, source, visit_time="day", cause=1)
    return getattr(ncc, model)("z + b", source, cause=1)


IN_R = {
    "prentice": """
d <- d[d$sub == 1 | d$event == 1, ]
fit <- cch(Surv(time, event) ~ z + b, d, subcoh = ~sub, id = ~id, cohort.size = n)
""",
    "fine_gray": """
rows <- finegray(Surv(time, factor(cause)) ~ z + b + id, d)
fit <- coxph(Surv(fgstart, fgstop, fgstatus) ~ z + b, rows, fgwt, cluster = id)
""",
    "time_varying_cox": """
rows <- tmerge(d[c("id", "z")], d, id = id, ended = event(time, event))
rows <- tmerge(rows, v, id = id, y = tdc(day, y))
fit <- coxph(Surv(tstart, tstop, ended) ~ z + y, rows, cluster = id)
""",
}
BEFORE = 'library(survival); d <- table("people"); v <- table("visits"); n <- nrow(d); t0 <- now()'
AFTER = "give(seconds = now() - t0, coefficients = coef(fit))"


def further(share: float):
    races = {
        "prentice": (100_000, "Prentice's model, with a subcohort of 5%", "cch"),
        "fine_gray": (10_000, "a Fine-Gray model", "finegray, then coxph"),
        "time_varying_cox": (100_000, "a Cox model of four visits each", "tmerge, then coxph"),
    }
    for model, (n, job, peer) in races.items():
        table, visits = made(int(n * share))
        source = cohort = ncc.Cohort(table, time="time", event="cause", id="id")
        if model == "prentice":
            source = ncc.draw_case_cohort(cohort, fraction=0.05, causes=1, seed=1)
            table["sub"] = 1 * source.subcohort
        seconds, ours = timed(lambda m=model, v=visits, s=source: fitted(m, v, s).summary("robust"))
        r = in_r(BEFORE + IN_R[model] + AFTER, people=table, visits=visits)
        same = agree(ours["estimate"], r["coefficients"], 1e-6, "coefficients")
        yield Race(f"{len(table):,} people: {job}", peer, seconds, r["seconds"][0], 1, None, same)


def at_full_size(model: str) -> dict[str, float]:
    """A sample's fit with robust errors, then a block of replicates; and the same for everyone."""
    table, visits = made(500_000)
    cohort = ncc.Cohort(table, time="time", event="cause", id="id")
    study = ncc.draw_case_cohort(cohort, fraction=0.02, case_fraction=0.15, seed=1)
    sources = {"sample": ncc.case_cohort_weights(study, replicates=32)}
    sources |= {} if model == "prentice" else {"cohort": ncc.known_weights(cohort, replicates=32)}
    found = {}
    for name, source in sources.items():
        start = time.process_time()
        fit = fitted(model, visits, source)
        fit.summary("robust")
        found[f"{name}_seconds"] = time.process_time() - start
        fit.summary("perturbation")
    return found | {"peak_gb": peak_gigabytes()}


def further_memory() -> pd.DataFrame:
    rows = {model: in_new_process(sys.executable, __file__, model) for model in MODELS}
    table = pd.DataFrame(rows).T.rename_axis("model").reset_index()
    return table.assign(met=table["peak_gb"] < 2)


JOBS, TABLES = [further], [further_memory]

if __name__ == "__main__":
    print(json.dumps(at_full_size(sys.argv[1])))
