"""Cai and Zheng (2012): Tables 1 to 3."""

from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from _compare import gap, paired, printed, stored
from _experiment import Experiment
from _limits import EDGES, limits

import nccbook as ncc

CUTOFFS = {"c1": -0.6744897501960817, "c2": 0.6744897501960817}  # the standard normal's quartiles
MEASURES, CONTROLS, REPLICATES = ["tpr", "fpr", "ppv", "npv"], (1, 3), 200
SCENARIOS = {1: ("independent", 1_000), 2: ("dependent", 1_000), 3: ("matched", 2_000)}
# The settings that the printed figures point to, in place of those in the text.
LAST_TIME = 1.5  # of follow-up in Tables 1 and 3
DECILES = {"c1": -0.6407757827723002, "c2": 0.6407757827723002}  # of Table 2's normal, of SD 0.5


def analyse(fit, weights=None, *, marker="y", horizon=1, cutoffs=CUTOFFS):
    """A fit, and the model-based accuracy of its marker at each cutoff."""
    options = {"horizon": horizon, "method": "model", "marker": marker}
    return fit, {
        name: ncc.accuracy(fit, weights, cutoff=c, **options) for name, c in cutoffs.items()
    }


def rows(fit, accuracies, se=None):
    """The rows of the paper's tables: estimates alone, or with this kind of standard error."""

    def values(result):
        return result.summary(se) if se else result.estimate

    parts = [values(fit).set_axis(["beta"])]
    for name, accuracy in accuracies.items():
        parts.append(values(accuracy).loc[MEASURES].set_axis([f"{m} {name}" for m in MEASURES]))
    return pd.concat(parts)


def cutoffs_of(table, amended):
    return DECILES if amended and table == 2 else CUTOFFS


def run(table, seed, amended=False):
    """One cohort, analysed whole, and sampled with one control and with three."""
    scenario, size = SCENARIOS[table]
    people = ncc.simulate.cai_zheng(size, scenario=scenario, seed=seed)
    if amended and table != 2:
        time = people["time"].clip(upper=LAST_TIME)
        people = people.assign(time=time, event=people["event"] * (people["time"] <= LAST_TIME))
    cohort = ncc.Cohort(people, time="time", event="event")
    measured = partial(analyse, cutoffs=cutoffs_of(table, amended))
    results = {(0, "full"): rows(*measured(ncc.cox("y", cohort)))}
    for m in CONTROLS:
        study = ncc.draw_ncc(cohort, controls=m, match=["z"] * (scenario == "matched"), seed=seed)
        weights = ncc.km_weights(study, replicates=REPLICATES, seed=seed)
        weighted = measured(ncc.cox("y", weights))
        for se in ["robust", "design"] + ["perturbation"] * (not amended):
            results[m, se] = rows(*weighted, se)
        results[m, "lb"] = rows(*measured(ncc.clogit("y", study), weights))
    results[0, "cases"] = cohort.cause.sum()
    return results


def truth(table, amended=False):
    """The true values, by integration over the marker."""
    from scipy.stats import norm

    y = np.linspace(-8, 8, 160_001)
    density, hazard = norm.pdf(y), 0.1
    if SCENARIOS[table][0] == "dependent":
        density, hazard = 0.9 * norm.pdf(y, 0, 0.5) + 0.1 * norm.pdf(y, 0.3, 0.1), 0.25
    risk, values = 1 - np.exp(-hazard * 3**y), {"beta": np.log(3)}
    for name, cutoff in cutoffs_of(table, amended).items():
        positive = y > cutoff
        values |= {
            f"tpr {name}": np.average(positive, weights=density * risk),
            f"fpr {name}": np.average(positive, weights=density * (1 - risk)),
            f"ppv {name}": np.average(risk, weights=density * positive),
            f"npv {name}": np.average(1 - risk, weights=density * ~positive),
        }
    return values


def against_the_cohort(true, result):
    return paired(result, lambda name: name if name == "0, cases" else "0, full", true())


def experiment(table, amended):
    true = partial(truth, table, amended)
    return Experiment(
        f"cai_zheng_{'amended' if amended else 'table'}{table}",
        partial(run, table, amended=amended),
        repeats=150 if amended else 500,
        seed=2012 + table + 10 * amended,
        truth=true,
        sizes={"cohort": SCENARIOS[table][1]} | ({} if amended else {"replicates": REPLICATES}),
        derive=partial(against_the_cohort, true),
    )


TABLES = {table: experiment(table, amended=False) for table in SCENARIOS}
AMENDED = {table: experiment(table, amended=True) for table in SCENARIOS}


def large(seed, size=100_000):
    """The standard errors of Tables 1 and 3 from one large cohort, scaled to the tables' sizes."""
    people = ncc.simulate.cai_zheng(size, scenario="matched", seed=seed)
    cohort, results = ncc.Cohort(people, time="time", event="event"), {}
    for table, m in product((1, 3), CONTROLS):
        study = ncc.draw_ncc(cohort, controls=m, match=["z"] * (table == 3), seed=seed)
        weighted, scale = analyse(ncc.cox("y", ncc.km_weights(study))), size / SCENARIOS[table][1]
        for se in ("robust", "design"):
            results[table, m, se] = rows(*weighted, se)["se"] * np.sqrt(scale)
    return results


LARGE = Experiment(
    "cai_zheng_large", large, 8, 2012, sizes={"cohort": 100_000}, live=partial(large, size=1_000)
)
EXPERIMENTS = [*TABLES.values(), *AMENDED.values(), LARGE]


def ours(experiments=TABLES):
    """Three stored tables as one."""
    tables = {str(k): stored(one, ["controls", "estimator"]) for k, one in experiments.items()}
    return pd.concat(tables, names=["table", None]).reset_index("table").reset_index(drop=True)


def large_sample_errors(shape=2.5, rate=2, last_time=2):
    """Under this censoring, the events in 1,000 and the standard errors of Tables 1 and 3."""
    from scipy.special import gammaincc

    followed, errors = gammaincc(shape, rate * EDGES) * (last_time - 1e-9 > EDGES), {}
    for table in (1, 3):
        size, matched = SCENARIOS[table][1], table == 3
        events, errors[str(table)] = limits(followed, CUTOFFS, size, CONTROLS, matched)
    return events, pd.concat(errors, names=["table", "controls", "label", "estimator"])


def as_the_paper_defines_it(table):
    """The paper's efficiency of the weighted estimator divides by its estimated variance."""
    keys, weighted = ["table", "label"], table["estimator"] == "design"
    full = table[keys].merge(table[table["estimator"] == "full"], on=keys, how="left")
    efficiency = (full["sd"] / table["mean_se"]) ** 2
    error = np.hypot(full["sd_mcse"] / full["sd"], table["mean_se_mcse"] / table["mean_se"])
    return table.assign(
        efficiency=table["efficiency"].mask(weighted, efficiency),
        efficiency_mcse=table["efficiency_mcse"].mask(weighted, 2 * efficiency * error),
    )


def gaps(experiments=TABLES):
    """Each figure of the paper's Tables 1 to 3, against ours. SDs and errors are times 100."""
    keys = ["table", "controls", "label"]
    own, found = as_the_paper_defines_it(ours(experiments)).set_index([*keys, "estimator"]), []
    for row in printed("cai_zheng").drop(columns="truth").to_dict("records"):
        place = {name: row.pop(name) for name in keys}
        for column, text in row.items():
            estimator, measure = column.split("_", 1)
            scale = 100 if measure in ("sd", "mean_se") else 1
            figure = gap(own.loc[(*place.values(), estimator)], measure, text, 2_000, scale)
            found.append(place | {"estimator": estimator} | figure)
    return pd.DataFrame(found)
