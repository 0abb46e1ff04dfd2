"""Results that share a label and mean different things."""

import numpy as np
import pytest
from made_up import cohort_table, near, weighted

import nccbook as ncc

TABLE = cohort_table(
    8000, 1, lambda t: 0.004 * np.exp(0.5 * t.y), y=lambda t: np.where(t.u < 0.5, t.x, 2 * t.x + 1)
)
WEIGHTS = weighted(TABLE).assign(low=lambda t: t.u < 0.5)
HALVES = WEIGHTS.subset("low"), WEIGHTS.subset("~low")
MIXED = {
    "SD": lambda w: ncc.cox("scale(y)", w),
    "cut points": lambda w: ncc.cox("quantiles(y, 3)", w),
    "groups": lambda w: ncc.cox("quantiles(y, 3)", w).effect("y"),
    "reference": lambda w: ncc.cox("y", w).effect("y", at=[2]),
}


@pytest.mark.filterwarnings("ignore:One result is for")
@pytest.mark.parametrize("analysis", MIXED.values(), ids=MIXED)
def test_mixed_units_warn_in_a_difference_and_in_a_test(analysis):
    a, b = map(analysis, HALVES)
    with pytest.warns(ncc.InferenceWarning, match="not in the same units"):
        assert "not in the same units" in repr(ncc.compare(a, b))
    both = ncc.combine({"a": a, "b": b})
    assert "b uses" in repr(both) or "b: " in repr(both)
    with pytest.warns(ncc.InferenceWarning, match="not in the same units"):
        both.test(["a", "b"], equal=True)


def test_the_remedies_find_no_difference():
    effects = [ncc.cox("y", w).effect("y", at=[2], reference=0) for w in HALVES]
    assert near(ncc.compare(*effects), 2, 0)
    assert ncc.cox("scale(y)", WEIGHTS).subgroups("y", "low").tests["p"].item() > 0.001


def test_subgroups_refuse_a_term_whose_effect_varies_within_them():
    with pytest.raises(ncc.ModelError, match="depends on 'age'"):
        ncc.cox("y * age", WEIGHTS).subgroups("y", "sex")
    crossed, plain = (ncc.cox(f, WEIGHTS).subgroups("y", "sex") for f in ("y * sex", "y + sex"))
    assert np.allclose(crossed.estimate, plain.estimate)


def test_pooling_keeps_the_test_for_interaction_and_refuses_other_periods():
    noise = np.random.default_rng(0).normal(0, 0.01, (2, len(TABLE)))
    copies = [
        ncc.cox("y + z", WEIGHTS.assign(z=TABLE.age + e)).subgroups("y", "sex") for e in noise
    ]
    pooled = ncc.pool(copies)
    assert pooled.tests["p"].item() == pytest.approx(copies[0].tests["p"].item(), abs=0.01)
    assert pooled.summary()["cases"].sum() == TABLE["d"].sum()
    with pytest.raises(ncc.NccError, match="different causes or periods"):
        ncc.pool([ncc.cox("y", WEIGHTS), ncc.cox("y", WEIGHTS.during(2))])
