"""Samples of real cohorts with ties and late entry, on which R's `clogit` was run."""

import numpy as np

import nccbook as ncc


def wilms(**design):
    """Counter-matched on the local hospital's histology. Many relapses share a day."""
    cohort = ncc.Cohort(ncc.datasets.nwtco(), time="edrel", event="rel", id="id")
    return ncc.draw_ncc(cohort, **{"counter_match": "instit", "seed": 1} | design)


def by_age(**design):
    """The light-chain cohort up to age 90, on the scale of age in quarters of a year."""
    table = ncc.datasets.flchain().query("futime > 0 and age < 85")
    out = np.ceil(4 * (table.age + table.futime / 365.25)) / 4
    table = table.assign(out=out.clip(upper=90), death=table.death * (out <= 90))
    table["third"] = np.digitize(table.kappa, [1.1, 1.6])
    cohort = ncc.Cohort(table, entry="age", time="out", event="death", id="id")
    return ncc.draw_ncc(cohort, match="sex", case_fraction=0.3, seed=2, **design)


def years_in(study):
    """A table of members, with a marker that grows with the years since entry."""
    members = study.sets.join(study.cohort.table(["age", "out", "flc"]), on="id")
    time = members.out.where(members.case == 1).groupby(members.set).transform("max")
    return members.assign(load=np.log(members.flc) * np.sqrt(time - members.age))
