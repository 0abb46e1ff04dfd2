"""A dynamic model and its accuracy, in the nested case-control setting of Maziarz et al. (2019).

We start from the study and its visits. R is handed the model matrix and every replicate's weights,
starts from the solution, and only refits the GLM.
"""

import numpy as np
import pandas as pd
from _harness import Race, agree, in_r, timed

import nccbook as ncc

GLM_FIT = """
d <- as.matrix(table("rows")); w <- block("weights", nrow(d))
y <- d[, 1]; x <- d[, -1]
refit <- function(weights, start)
  glm.fit(x, y, weights, start, family = quasibinomial())$coefficients
init <- refit(rowMeans(w), NULL)
start <- now()
found <- apply(w, 2, refit, init)
give(seconds = now() - start, coefficients = found)
"""


def dynamic(share: float):
    people, visits = ncc.simulate.maziarz(4_000, seed=1)
    cohort, count = ncc.Cohort(people, id="id", time="time", event="event"), int(500 * share)
    study = ncc.draw_ncc(cohort, controls=1, match="high", seed=1)
    formula = "y + cr(month, df=3, constraints='center')"

    def ours():
        weights = ncc.gam_weights(study, replicates=500)
        fit = ncc.dynamic_risk(formula, visits, weights, visit_time="month", horizon=24)
        fit.summary(), ncc.dynamic_accuracy(fit, at=48, cutoff=0.4).summary()
        return fit

    seconds, fit = timed(ours)
    model = fit.regression
    rows = pd.DataFrame(np.column_stack([model.outcome.event, model.matrix.x])[model.outcome.known])
    both = np.hstack(
        [model.both_weights(block)[model.outcome.known] for block in fit.weights.draws.blocks()]
    )
    r = in_r(GLM_FIT, rows=rows, weights=both[:, :count])
    same = agree(fit.replicates[:count], r["coefficients"].reshape(count, -1), 1e-5, "coefficients")
    job = "4,000 people: GAM weights, dynamic risk and its accuracy, 500 perturbations"
    yield Race(
        job, "500 glm.fit refits, warm-started", seconds, r["seconds"][0] / share, 5, None, same
    )


JOBS = [dynamic]
