"""Zhou, Wang, Zheng and Cai (2022): Tables 2 to 5, and their repeated sampling on flchain."""

from functools import cache, partial
from itertools import product

import numpy as np
import pandas as pd
from _compare import gap, paired, printed, stored
from _experiment import Experiment

import nccbook as ncc

COHORT, CONTROLS, REPLICATES = 10_000, 3, 200
FRACTIONS = (0.2, 0.5, 0.8)
MATCHING = {"unmatched": {}, "matched": {"match": ["m1"], "caliper": {"m2": 1}}}
MODELS, SCHEMES = ("cox", "glm"), ("samuelsen", "zhou", "ht")
MEASURES = ["auc", "tpr", "npv", "ppv"]
PARTS = ["fraction", "matching", "scheme", "model"]


def fitted(model, weights, formula="z + b", horizon=1):
    if model == "cox":
        return ncc.cox(formula, weights)
    return ncc.risk_glm(formula, weights, horizon=horizon)


def analyse(model, weights, *, formula="z + b", horizon=1, intervals=False):
    """A model's coefficients, and its accuracy at a false positive rate of 5%."""
    fit = fitted(model, weights, formula, horizon)
    accuracy = ncc.accuracy(fit, horizon=horizon, fpr=0.05)
    if intervals:
        return pd.concat([fit.summary(), accuracy.summary().loc[MEASURES]])
    return pd.concat([fit.estimate, accuracy.estimate[MEASURES]])


def simulate(seed):
    return ncc.Cohort(ncc.simulate.zhou(COHORT, seed=seed), time="time", event="event")


def studies(cohort, seed, fractions=FRACTIONS, matchings=MATCHING):
    """A sample under each design, after its fraction and matching."""
    for fraction, matching in product(fractions, matchings):
        design = {"controls": CONTROLS, "case_fraction": fraction, **MATCHING[matching]}
        yield fraction, matching, ncc.draw_ncc(cohort, **design, seed=seed)


def run(seed, fractions=FRACTIONS):
    """One cohort, analysed whole and then under each design, scheme and model."""
    cohort = simulate(seed)
    results = {(1, "cohort", "full", model): partial(analyse, model, cohort) for model in MODELS}
    for fraction, matching, study in studies(cohort, seed, fractions):
        for scheme in SCHEMES:
            weights = ncc.km_weights(study, scheme=scheme, replicates=REPLICATES, seed=seed)
            for model in MODELS:
                analysis = partial(analyse, model, weights, intervals=scheme != "samuelsen")
                results[fraction, matching, scheme, model] = analysis
    return results


@cache
def true_values():
    """The limit of each estimate, by integration over the linear predictor (z + b) / 2."""
    from scipy.optimize import fsolve
    from scipy.special import expit, softmax

    score = np.linspace(8, -8, 40_001)
    share, risk = softmax(-(score**2) / 2.5), 1 - np.exp(-np.exp(score - 3))
    cases, others = np.cumsum(share * risk), np.cumsum(share * (1 - risk))
    false = 0.05 * others[-1]
    true = np.interp(false, others, cases)
    accuracy = {
        "auc": (share * (1 - risk)) @ (cases - share * risk / 2) / (cases[-1] * others[-1]),
        "tpr": true / cases[-1],
        "npv": (others[-1] - false) / (1 - true - false),
        "ppv": true / (true + false),
    }
    x = np.array([np.ones_like(score), score])
    intercept, slope = fsolve(lambda beta: x @ (share * (risk - expit(beta @ x))), [-3, 1])
    return {
        "cox": {"z": 0.5, "b": 0.5, **accuracy},
        "glm": {"Intercept": intercept, "z": slope / 2, "b": slope / 2, **accuracy},
    }


def truth():
    designs = [(1, "cohort", "full"), *product(FRACTIONS, MATCHING, SCHEMES)]
    return {(*design, model): true_values()[model] for design in designs for model in MODELS}


def under_zhou(name):
    """The name of the same analysis under the paper's own weight."""
    return name.replace("samuelsen", "zhou").replace("ht", "zhou")


TABLES = Experiment(
    "zhou_tables",
    run,
    repeats=500,
    seed=2022,
    truth=truth,
    sizes={"cohort": COHORT, "replicates": REPLICATES},
    live=partial(run, fractions=FRACTIONS[:1]),
    derive=lambda result: paired(result, under_zhou, truth()),
)


@cache
def trimmed_multipliers(draws):
    """The paper's multiplier for a control drawn so often, 0 where negative, in rising order."""
    each = np.random.default_rng(draws).exponential(size=(draws, 200_000))
    return np.sort(1 - (1 - each).prod(axis=0)).clip(1e-9)  # a weight has to be positive


class Trimmed(ncc.Weights):
    """Our weights, but a control drawn more than once has the multiplier of the authors' package.

    It is taken at the same quantile as ours, so that few replicates show the difference.
    """

    def __init__(self, ours):
        super().__init__(ours.study, ours.rows, replicates=ours.replicates, seed=ours.seed)
        cohort, drawn = ours.cohort, ours.study.sets.query("case == 0")["id"].value_counts()
        drawn = drawn.reindex(cohort.ids, fill_value=0).to_numpy()
        self.ours, self.drawn = ours, (drawn * (cohort.cause == 0))[ours.rows]

    def weigh(self, multipliers):
        block = self.ours.block(multipliers).copy()
        if multipliers.replicates is not None:
            own = self.ours.own_multipliers(multipliers)
            for draws in np.unique(self.drawn[self.drawn > 1]):
                rows, theirs = self.drawn == draws, trimmed_multipliers(draws)
                places = (-np.expm1(-own[rows]) * (len(theirs) - 1)).astype(int)
                block[rows] *= theirs[places] / own[rows]
        return block


def trimming(seed, fractions=FRACTIONS):
    """Each standard error with the trimmed multiplier, over ours from the same sample."""
    results = {}
    for fraction, matching, study in studies(simulate(seed), seed, fractions):
        weights = ncc.km_weights(study, scheme="zhou", replicates=REPLICATES // 2, seed=seed)
        both = Trimmed(weights), weights
        for model in MODELS:
            theirs, ours = (analyse(model, w, intervals=True)["se"] for w in both)
            results[fraction, matching, "zhou", model] = theirs / ours
    return results


def to_highest_cutoff(fit):
    """The change in accuracy from the lowest cutoff that meets the target to the highest."""
    lowest = ncc.accuracy(fit, horizon=1, fpr=0.05).estimate
    points = ncc.roc(fit, horizon=1).points
    cutoff = points["cutoff"][np.isclose(points["fpr"], lowest["fpr"], rtol=1e-9)].max()
    highest = ncc.accuracy(fit, horizon=1, cutoff=cutoff).estimate
    return (highest - lowest)[["tpr", "npv", "ppv"]]


def cutoffs(seed, fractions=FRACTIONS):
    """That change, under each design and model."""
    results = {}
    for fraction, matching, study in studies(simulate(seed), seed, fractions):
        weights = ncc.km_weights(study, scheme="zhou")
        for model in MODELS:
            results[fraction, matching, "zhou", model] = to_highest_cutoff(fitted(model, weights))
    return results


def full_steps(x, y, w):
    """A logistic fit by 25 whole Newton steps, from the start and with the floor of R's `glm`."""
    from scipy.special import expit, logit

    score, tiny = logit((w * y + 0.5) / (w + 1)), np.finfo(float).eps
    for _ in range(25):
        risk = expit(score).clip(tiny, 1 - tiny)
        slope = risk * (1 - risk)
        root, working = np.sqrt(w * slope), score + (y - risk) / slope
        beta = np.linalg.lstsq(x * root[:, None], working * root, rcond=None)[0]
        score = x @ beta
    return beta, expit(score).clip(tiny, 1 - tiny)


def divergence(seed):
    """The usual weight's logistic model and its AUC, by our solver and by whole steps."""
    results, cohort = {}, simulate(seed)
    people = cohort.data.eval("lost = 1 - event")
    in_order = people.sort_values("time")
    followed = (1 - in_order["lost"] / np.arange(COHORT, 0, -1)).cumprod()
    ill = (people["time"] <= 1) & (people["event"] == 1)
    omega = ill / followed + (people["time"] > 1) / followed[in_order["time"] <= 1].iloc[-1]
    for fraction, matching, study in studies(cohort, seed, FRACTIONS[:1]):
        weights = ncc.km_weights(study, scheme="samuelsen")
        rows = people.assign(one=1, ill=ill, w=omega).iloc[weights.rows]
        rows = rows.assign(w=rows["w"] * weights.values).query("w > 0")
        y, w = rows["ill"].to_numpy(), rows["w"].to_numpy()
        beta, risk = full_steps(rows[["one", "z", "b"]].to_numpy(), y, w)
        auc = w[y] @ (risk[y, None] > risk[~y]) @ w[~y] / (w[y].sum() * w[~y].sum())
        results[fraction, matching, "ours"] = analyse("glm", weights)[["b", "auc"]]
        found = {"b": beta[2], "auc": auc, "diverged": np.abs(beta).max() > 1e3}
        results[fraction, matching, "whole steps"] = pd.Series(found, dtype=float)
    return results


def other_cohorts(seed):
    """The estimates of the one design that has stars with no other cause."""
    ((*design, study),) = studies(simulate(seed), seed, [0.8], ["unmatched"])
    weightings = {scheme: ncc.km_weights(study, scheme=scheme) for scheme in SCHEMES[:2]}
    analyses = [("zhou", "cox"), ("zhou", "glm"), ("samuelsen", "glm")]
    return {(*design, s, model): analyse(model, weightings[s]) for s, model in analyses}


def beside_the_tables(run, repeats, **options):
    return Experiment(f"zhou_{run.__name__}", run, repeats, **{"seed": TABLES.seed} | options)


TRIMMING = beside_the_tables(
    trimming, 20, sizes={"replicates": REPLICATES // 2}, live=partial(trimming, fractions=[0.2])
)
CUTOFFS = beside_the_tables(cutoffs, 100, live=partial(cutoffs, fractions=[0.2]))
DIVERGENCE = beside_the_tables(divergence, 200)
OTHER_COHORTS = beside_the_tables(other_cohorts, 300, seed=2024)


def by_parts(experiment):
    table = experiment.table()
    table[PARTS] = table["result"].str.split(", ", expand=True)
    return table.set_index([*PARTS, "label"])


def as_the_package_does(table):
    """Our table, moved by what the trimmed multiplier and the highest cutoff were found to do."""
    ratio = by_parts(TRIMMING)["mean"].reindex(table.index, fill_value=1)
    shift = by_parts(CUTOFFS)["mean"].reindex(table.index, fill_value=0)
    return table.assign(mean_se=table["mean_se"] * ratio, bias=table["bias"] + shift)


def on_other_cohorts():
    """Those estimates, with their biases."""
    table = by_parts(OTHER_COHORTS)
    true = [true_values()[model][label] for *_, model, label in table.index]
    return table.assign(bias=table["mean"] - true)


def gaps(ours=None):
    """Each figure of the paper's Tables 2 to 5 that a table has, by default the stored one."""
    ours, found = stored(TABLES, PARTS).set_index([*PARTS, "label"]) if ours is None else ours, []
    for row in printed("zhou").to_dict("records"):
        place = {name: row.pop(name) for name in ("table", "fraction", "matching", "label")}
        model, _ = row.pop("model"), row.pop("truth")
        for column, text in row.items():
            scheme, measure = column.split("_", 1)
            design = ("1", "cohort") if scheme == "full" else (place["fraction"], place["matching"])
            key = (*design, scheme, model, place["label"])
            if key in ours.index and measure in ours:
                figure = gap(ours.loc[key], measure, text, 1_000)
                found.append(place | {"estimator": scheme} | figure)
    return pd.DataFrame(found)


DESIGNS = {"50% 1:1": {"case_fraction": 0.5}, "25% 1:3": {"case_fraction": 0.25, "controls": 3}}
YEARS = (2, 12)


@cache
def flchain():
    people = ncc.datasets.flchain().eval("years = futime / 365.25")
    return ncc.Cohort(people[["years", "death", "age", "flc"]], time="years", event="death")


def on_flchain(weights):
    """Each model at each horizon."""
    return {
        (model, years): partial(analyse, model, weights, formula="age + log(flc)", horizon=years)
        for model, years in product(MODELS, YEARS)
    }


def resample(seed):
    """One sample of flchain under each of the example's two designs."""
    results = {}
    for name, design in DESIGNS.items():
        study = ncc.draw_ncc(flchain(), **design, seed=seed)
        for scheme in SCHEMES:
            analyses = on_flchain(ncc.km_weights(study, scheme=scheme))
            results |= {(name, scheme, *key): analysis for key, analysis in analyses.items()}
    return results


def whole_flchain():
    full = {key: analysis() for key, analysis in on_flchain(flchain()).items()}
    return {(*how, *key): full[key] for how in product(DESIGNS, SCHEMES) for key in full}


def boxes(result):
    """What a box plot needs."""
    estimates = result.runs.groupby(["result", "label"], sort=False)["estimate"]
    points = {"whislo": 0.025, "q1": 0.25, "med": 0.5, "q3": 0.75, "whishi": 0.975}
    table = pd.DataFrame({name: estimates.quantile(q) for name, q in points.items()})
    return {"boxes": table.reset_index()}


EXAMPLE = Experiment(
    "zhou_flchain", resample, repeats=500, seed=2023, truth=whole_flchain, derive=boxes
)
EXPERIMENTS = [TABLES, TRIMMING, CUTOFFS, DIVERGENCE, OTHER_COHORTS, EXAMPLE]
