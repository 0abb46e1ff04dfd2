"""What a drift across plates does to matched and weighted analyses, under three layouts.

Each repeat is a new cohort of 5,000, with about 400 cases and a control for each. Two markers have
an SD of 1, and log hazard ratios of 0.5 and 0. The plates' shifts have an SD of 0.7.
"""

import numpy as np
import pandas as pd
from _experiment import Experiment

import nccbook as ncc

PEOPLE, WELLS, SHIFT, REFERENCE_WELLS, REFERENCE_SD = 5000, 88, 0.7, 4, 0.2
TRUTH = {"active": 0.5, "inert": 0.0}
SHOWN = ["estimate", "se", "lower", "upper"]


def cohort_of(rng):
    table = pd.DataFrame({name: rng.normal(size=PEOPLE) for name in TRUTH})
    time = rng.exponential(size=PEOPLE) / (0.009 * np.exp(TRUTH["active"] * table["active"]))
    left = np.minimum(rng.uniform(2, 20, PEOPLE), 10)
    table = table.assign(time=np.minimum(time, left), event=time <= left)
    return ncc.Cohort(table, time="time", event="event")


def in_order(ids):
    """The plate of each person, if the wells are filled in this order."""
    ids = pd.unique(ids)
    return pd.Series(np.arange(len(ids)) // WELLS + 1, ids)


def layouts(study, seed):
    """Each person's plate under each layout. The sets are numbered in order of their events."""
    sets = study.sets
    return {
        "assign_plates": ncc.assign_plates(study, wells=WELLS, seed=seed).set_index("id")["plate"],
        "in order of set": in_order(sets["id"]),
        "cases first": in_order(
            sets.sample(frac=1, random_state=seed).sort_values(
                "case", ascending=False, kind="stable"
            )["id"]
        ),
    }


def readings(true, plate, rng):
    """A marker as it is read, and as each correction leaves it."""
    shift = SHIFT * (plate.mean() - plate) / plate.std()
    error = rng.normal(0, REFERENCE_SD / np.sqrt(REFERENCE_WELLS), plate.max() + 1)
    read = true[plate.index] + shift
    return {
        "weighted": read,
        "weighted, plates centred": read - read.groupby(plate).transform("mean"),
        "weighted, reference wells": read - shift - error[plate],
    }


def as_term(plate, study):
    """A last plate that holds no case has no coefficient, so it joins the one before."""
    return plate.clip(upper=plate[study.cohort.ids[study.case]].max())


def run(seed):
    rng = np.random.default_rng([seed, 1])
    study = ncc.draw_ncc(cohort_of(rng), seed=seed)
    plates = layouts(study, seed)
    columns = {
        f"{layout} | {analysis} | {marker}": values
        for layout, plate in plates.items()
        for marker in TRUTH
        for analysis, values in readings(study.cohort.column(marker), plate, rng).items()
    }
    terms = {f"plate{k}": as_term(one, study) for k, one in enumerate(plates.values())}
    assays = pd.DataFrame(columns | terms)
    weights = ncc.km_weights(study.with_assays(assays.rename_axis("id").reset_index()))
    scanned, results = ncc.scan(list(columns), weights, clogit=True), {}
    for k, layout in enumerate(plates):
        read = [f"{layout} | weighted | {marker}" for marker in TRUTH]
        found = {"clogit": scanned.loc[read, [f"clogit_{name}" for name in SHOWN]]}
        for analysis in ("weighted", "weighted, plates centred", "weighted, reference wells"):
            found[analysis] = scanned.loc[[f"{layout} | {analysis} | {m}" for m in TRUTH], SHOWN]
        if layout != "cases first":  # where a plate of controls has no events
            adjusted = ncc.scan(read, weights, adjust=f"C(plate{k})")
            found["weighted, plate as a term"] = adjusted[SHOWN]
        for analysis, table in found.items():
            results[f"{layout} | {analysis}"] = pd.DataFrame(table.to_numpy(), list(TRUTH), SHOWN)
    return results


LAYOUTS = Experiment(
    "plate_effects", run, repeats=200, seed=88, truth=TRUTH, sizes={"cohort": PEOPLE}
)
EXPERIMENTS = [LAYOUTS]
