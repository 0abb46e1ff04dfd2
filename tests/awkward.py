"""One awkward cohort, and what is true of it. Nothing here uses nccbook.

Patients join a registry up to 80 days after diagnosis, and times are whole days. Death competes
with relapse. The north has more relapses, and loses its patients far sooner. The marker is skewed,
its effect wanes, and some assays fail.

A truth is a plain definition, applied to what no study sees: everyone's `level` of the marker, and
the `fate` that each met on the `day`, censored or not.
"""

from functools import cached_property

import numpy as np
import pandas as pd

DAYS = np.arange(1, 241)
HORIZON, VISITS = 80, (0, 30, 60)
HIDDEN = ["level", "day", "fate"]


def expit(x):
    return 1 / (1 + np.exp(-x))


def people(size, seed):
    """Those of `size` patients who were still well when they could have joined."""
    rng = np.random.default_rng(seed)
    age, region = rng.uniform(40, 80, size), rng.choice(["east", "north", "south"], size)
    older, north = (age - 60) / 12, region == "north"
    level = 0.3 * older + rng.normal(size=size)
    effect = np.outer(level, 0.9 * np.exp(-DAYS / 120))
    relapse = 0.0004 * np.exp(effect + (0.3 * older + 0.9 * north)[:, None])
    death = 0.0006 * np.exp(0.6 * older + 0.2 * level)[:, None]
    u = rng.random(relapse.shape)
    ends = u < relapse + death
    first, everyone = ends.argmax(axis=1), np.arange(size)
    day = np.where(ends.any(axis=1), DAYS[first], 999)
    fate = np.select([day == 999, (u < relapse)[everyone, first]], ["none", "relapse"], "death")
    entry = rng.integers(1, 81, size) * (rng.random(size) < 0.6)
    loss = np.select([north, region == "east"], [0.012, 0.003], 0.001)
    lost = np.minimum(entry + rng.geometric(loss), DAYS[-1])
    status, failed = np.where(day <= lost, fate, "none"), rng.random(size)
    table = pd.DataFrame(
        {
            "id": everyone + 1,
            "entry": entry,
            "exit": np.minimum(day, lost),
            "status": status,
            "age": age,
            "region": region,
            "proxy": level + rng.normal(0, 0.7, size),
            "marker": np.where(failed < 0.06, np.nan, np.exp(level)),
            "used_up": failed < np.where(status == "relapse", 0.4, 0.06),
            "level": level,
            "day": day,
            "fate": fate,
        }
    )
    return table[day > entry].reset_index(drop=True)


def visits(table):
    """A noisy `reading` of the level at each planned visit, and whether the visit was `made`."""
    planned = table.merge(pd.DataFrame({"visit": VISITS}), how="cross")
    noise = np.random.default_rng(0).normal(0, 0.5, len(planned))
    planned = planned.assign(reading=planned["level"] + noise).eval("made = entry + visit < exit")
    return planned[["id", "visit", "reading", "made"]]


def at_risk(entry, exit):
    """People by days."""
    return 1.0 * ((np.asarray(entry)[:, None] < DAYS) & (np.asarray(exit)[:, None] >= DAYS))


def partial_likelihood(x, risk_sets, days, event):
    """Breslow's coefficients, and the baseline hazard of each day."""
    x, event, beta = np.asarray(x, float), np.asarray(event), np.zeros(x.shape[1])
    events = np.bincount(np.asarray(days)[event] - 1, minlength=len(DAYS))
    for _ in range(6):
        r = np.exp(x @ beta)
        total = np.maximum(r @ risk_sets, 1e-300)
        mean, hazard = (x.T * r) @ risk_sets / total, events / total
        information = (x.T * r * (risk_sets @ hazard)) @ x - (mean * events) @ mean.T
        beta = beta + np.linalg.solve(information, x[event].sum(axis=0) - mean @ events)
    return beta, hazard


def logistic(x, y):
    """An intercept, and then the coefficients."""
    x = np.column_stack([np.ones(len(y)), x])
    beta = np.zeros(x.shape[1])
    for _ in range(10):
        p = expit(x @ beta)
        beta = beta + np.linalg.solve((x.T * p * (1 - p)) @ x, x.T @ (np.asarray(y) - p))
    return beta


def terms(table):
    """The columns of the model that most estimators are given."""
    columns = {"log(marker)": table["level"], "age": table["age"]}
    regions = {f"region[T.{name}]": table["region"] == name for name in ("north", "south")}
    return pd.DataFrame(columns | regions).astype(float)


def outranked(scores, others):
    """How many of the others each score is above, with a half for a tie."""
    others = np.sort(others)
    return (np.searchsorted(others, scores) + np.searchsorted(others, scores, side="right")) / 2


def accuracy(score, case, cutoff):
    """How well a score tells who is a case."""
    score, case = np.asarray(score), np.asarray(case)
    positive = score > cutoff
    return {
        "auc": outranked(score[case], score[~case]).mean() / (~case).sum(),
        "pcf": (score[case] > np.quantile(score, 0.8)).mean(),
        "tpr": positive[case].mean(),
        "fpr": positive[~case].mean(),
        "ppv": case[positive].mean(),
        "npv": 1 - case[~positive].mean(),
    }


class Truth:
    """What is true of some people, from `start` to `stop` days after their entry."""

    def __init__(self, table, visits, start=0, stop=999):
        self._given, self.visits, self.start = (table, visits, start, stop), visits, start
        table = table[table["exit"] > table["entry"] + start]
        self.last = last = np.minimum(table["entry"] + stop, DAYS[-1])
        self.table = table.assign(
            entry=table["entry"] + start,
            exit=np.minimum(table["exit"], last),
            status=table["status"].where(table["exit"] <= last, "none"),
        )
        self.level, self.wait = table["level"].to_numpy(), table["day"] - self.table["entry"]
        self.case = ((self.wait <= HORIZON) & (table["fate"] == "relapse")).to_numpy()

    def where(self, condition):
        """The same, for some of the people."""
        table, *rest = self._given
        return Truth(table.query(condition), *rest)

    def cox(self, x=None, cause="relapse", risk_sets=None):
        """The coefficients that the whole cohort gives, and its baseline hazard."""
        table, x = self.table, terms(self.table) if x is None else x
        risk_sets = at_risk(table["entry"], table["exit"]) if risk_sets is None else risk_sets
        beta, hazard = partial_likelihood(x, risk_sets, table["exit"], table["status"] == cause)
        return pd.Series(beta, x.columns), hazard

    @cached_property
    def hazards(self):
        """A Cox model of each cause."""
        return [self.cox(cause=cause) for cause in ("relapse", "death")]

    def risks(self, table):
        """Each person's chance of relapse by the horizon, under those models."""
        days = table["entry"].to_numpy()[:, None] + np.arange(HORIZON)
        own, other = (
            h[days] * np.exp(terms(table) @ b).to_numpy()[:, None] for b, h in self.hazards
        )
        well = np.cumprod(1 - own - other, axis=1) / (1 - own - other)
        return (well * own).sum(axis=1)

    @cached_property
    def risk(self):
        """That chance, for these people."""
        return self.risks(self.table)

    @cached_property
    def glm(self):
        """A logistic model of relapse by the horizon."""
        x = terms(self.table)
        return pd.Series(logistic(x, self.case), ["Intercept", *x])

    def glm_risks(self, table):
        """Each person's risk under that model."""
        return expit(self.glm.iloc[0] + terms(table) @ self.glm.iloc[1:]).to_numpy()

    def curves(self, day):
        """Survival free of both events, and the incidence of relapse, had nobody been lost."""
        table, seen = self.table, self.table["day"] <= self.last
        size = at_risk(table["entry"], np.minimum(table["day"], self.last)).sum(axis=0).clip(1)
        own, both = (
            np.bincount(table["day"][who] - 1, minlength=len(DAYS)) / size
            for who in (seen & (table["fate"] == "relapse"), seen)
        )
        well = np.cumprod(1 - both)
        return well[day - 1], (np.append(1, well[:-1]) * own)[:day].sum()

    def concordance(self, score):
        """Each relapse is paired with those who are well for longer, or who ever die instead."""
        wait, died = self.wait.to_numpy(), (self.table["fate"] == "death").to_numpy()
        right = pairs = 0
        for day in range(1, HORIZON + 1):
            own, others = score[self.case & (wait == day)], score[(wait > day) | died]
            right, pairs = right + outranked(own, others).sum(), pairs + len(own) * len(others)
        return right / pairs

    def fine_gray(self):
        """The dead stay at risk, by their region's chance of being under observation."""
        table = self.table
        seen = at_risk(table["entry"], table["exit"])
        risk_sets, exit = seen.copy(), table["exit"].to_numpy()
        for region in table["region"].unique():
            own = (table["region"] == region).to_numpy()
            size = seen[own].sum(axis=0)
            ended = np.bincount(exit[own & (table["status"] != "none")] - 1, minlength=len(DAYS))
            observed = size / np.append(1, np.cumprod(1 - ended / size.clip(1))[:-1])
            dead = own & (table["status"] == "death")
            risk_sets[dead] += (exit[dead, None] < DAYS) * observed / observed[exit[dead, None] - 1]
        return self.cox(risk_sets=risk_sets)[0]

    def at_visits(self):
        """The visits of the period that anyone was well for, and who is then a `case`."""
        rows = self.visits.assign(visit=self.visits["visit"] - self.start).merge(self.table)
        rows = rows.assign(wait=rows.eval("day - entry - visit")).query("visit >= 0 and wait > 0")
        return rows.assign(case=(rows["wait"] <= HORIZON / 2) & (rows["fate"] == "relapse"))

    def time_varying(self):
        """The coefficient of the latest reading."""
        rows = self.at_visits().query("made")
        start = rows["entry"] + rows["visit"]
        stop = start.groupby(rows["id"]).shift(-1).fillna(rows["exit"]).astype(int)
        x = terms(rows.assign(level=rows["reading"]))
        event = (rows["status"] == "relapse") & (stop == rows["exit"])
        return partial_likelihood(x, at_risk(start, stop), stop, event)[0][0]
