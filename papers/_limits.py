"""The large-sample standard errors of Cai and Zheng's section 3, by integration.

Nothing here is simulated, and nothing comes from nccbook. An array has a row for each value of the
marker, and a column for each short step of time.
"""

import numpy as np
import pandas as pd

STEP = 0.01
EDGES = STEP * np.arange(201)
TIMES = EDGES[1:] - STEP / 2


def _measures(y, share, hazard, cutoffs):
    """Each measure's influence through the marker, and its slopes in beta and the log baseline."""
    risk = 1 - np.exp(-hazard)
    yield "beta", 0 * y, 1, 0
    for name, cutoff in cutoffs.items():
        high = (y > cutoff).astype(float)
        ratios = {  # numerator and denominator, and the slope of each in the risk
            "tpr": (high * risk, risk, high, 1),
            "fpr": (high * (1 - risk), 1 - risk, -high, -1),
            "ppv": (high * risk, high, high, 0),
            "npv": ((1 - high) * (1 - risk), 1 - high, high - 1, 0),
        }
        for measure, (top, bottom, top_slope, bottom_slope) in ratios.items():
            total = share @ bottom
            value = share @ top / total
            slope = share * (top_slope - value * bottom_slope) * hazard * (1 - risk) / total
            yield f"{measure} {name}", (top - value * bottom) / total, slope @ y, slope.sum()


def _sampling(influence, lost, events, at_risk, controls):
    """What drawing controls in one stratum adds to the robust variance, and the adjustment."""
    people = at_risk.sum(axis=0)
    draws = controls * events.sum(axis=0) / people
    odds = 1 / np.expm1(draws.cumsum() - draws / 2)  # against being drawn by then
    terms = (lost * odds * influence).sum(axis=0)
    later = terms[::-1].cumsum()[::-1] - terms / 2
    return np.array([(lost * odds * influence**2).sum(), later**2 @ (draws / people)])


def limits(followed, cutoffs, size, controls, matched):
    """The events in 1,000, and each standard error, for the cohort of Tables 1 and 3.

    Args:
        followed: The chance of being uncensored at each of `EDGES`. Nobody is followed further.
        cutoffs: By name.
        size: Of the cohort.
        controls: The numbers of controls to try.
        matched: Whether they are matched on the marker's sign.
    """
    from scipy.special import ndtr

    bounds = np.unique([*np.linspace(-5, 5, 101), *cutoffs.values()])
    y, share = (bounds[1:] + bounds[:-1]) / 2, np.diff(ndtr(bounds))
    hazard, followed = 0.1 * 3**y, np.append(followed[:-1], 0)
    alive = share[:, None] * np.exp(-np.outer(hazard, TIMES))
    at_risk, lost = alive * (followed[1:] + followed[:-1] + 1e-12) / 2, -alive * np.diff(followed)
    events, early = at_risk * hazard[:, None] * STEP, STEP * (TIMES < 1)
    centre = y @ events / events.sum(axis=0)
    on_beta = (y[:, None] - centre) / (events * (y[:, None] - centre) ** 2).sum()
    on_baseline = early / events.sum(axis=0) - on_beta * (centre @ early)
    strata, errors = [y > 0, y < 0] if matched else [slice(None)], {}
    for label, direct, by_beta, by_baseline in _measures(y, share, hazard, cutoffs):
        jump = by_beta * on_beta + by_baseline * on_baseline  # the influence of an event
        cohort = share @ direct**2 + (events * jump**2).sum()
        censored = direct[:, None] - (jump.cumsum(axis=1) - jump / 2) * hazard[:, None] * STEP
        for m in controls:
            added, adjustment = sum(
                _sampling(censored[s], lost[s], events[s], at_risk[s], m) for s in strata
            )
            errors[str(m), label, "robust"] = cohort + added
            errors[str(m), label, "design"] = cohort + added - adjustment
    return 1_000 * events.sum(), np.sqrt(pd.Series(errors) / size)
