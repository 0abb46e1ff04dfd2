"""A biobank's analysis: 500,000 people, times in days, and competing deaths.

Each step is timed with its errors from 1,000 perturbations, as a ratio to the Cox fit.
"""

import json
import sys
import time
import warnings
from functools import partial

import numpy as np
import pandas as pd
from _harness import biobank, biobank_study, in_new_process, peak_gigabytes

import nccbook as ncc

FORMULA, HORIZON = "marker + age + sex + smoker", 3650


def steps(n: int) -> dict[str, float]:
    cohort, seconds = biobank(n), {}
    study, everyone = biobank_study(cohort), cohort.table(["marker", "age", "sex", "smoker"])

    def timed(name, job):
        start = time.process_time()
        job()
        seconds[name] = time.process_time() - start

    def fitted(weights):
        fit = ncc.cox(FORMULA, weights, cause="disease")
        fit.summary()
        return fit

    timed("Cox", lambda: fitted(ncc.km_weights(study)))
    weights = ncc.km_weights(study)
    jobs = {
        "absolute risk": lambda fit: fit.risk(everyone[:10], HORIZON).summary(),
        "accuracy": lambda fit: ncc.accuracy(fit, horizon=HORIZON, fpr=0.05).summary(),
        "calibration": lambda fit: ncc.calibration(fit, horizon=HORIZON).summary(),
        "everyone's risk": lambda fit: fit.predict_risk(everyone, HORIZON),
    }
    for name, job in jobs.items():
        fit = fitted(weights)  # anew, so that each measure pays for the competing cause's refits
        timed(name, partial(job, fit))
    timed("the cohort's check", partial(ncc.km_weights(study).check, fit.about.question))
    seconds |= {"peak_gb": peak_gigabytes()}

    def raked():
        weights = ncc.km_weights(study)
        model = ncc.cox(FORMULA, weights, cause="disease")
        fitted(ncc.raked_weights(weights, model=model, markers="marker"))

    del fit, weights
    timed("Cox with raked weights", raked)
    return seconds | {"peak_gb_raked": peak_gigabytes()}


def biobank_steps() -> pd.DataFrame:
    small, large = (in_new_process(sys.executable, __file__, str(n)) for n in (50_000, 500_000))
    table = pd.DataFrame({"seconds_50k": small, "seconds_500k": large})
    peaks = table["seconds_500k"][["peak_gb", "peak_gb_raked"]]
    table = table.drop(peaks.index).rename_axis("step")
    return table.assign(
        over_cox=table["seconds_500k"] / large["Cox"],
        growth=table["seconds_500k"] / table["seconds_50k"],
        peak_gb=np.where(table.index.str.contains("raked"), peaks.iloc[1], peaks.iloc[0]),
    ).reset_index()


TABLES = [biobank_steps]

if __name__ == "__main__":
    warnings.simplefilter("ignore", ncc.NccWarning)
    steps(20_000)
    print(json.dumps(steps(int(sys.argv[1]))))
