"""Which rows mwreg marks, which it fits again, and what it says about the terms that it loses."""

import numpy as np
import pytest
from stata_harness import RUN, StataFailure, estat, mwreg
from support import assert_close

CLEARING = RUN.replace("    marksample touse", "    fvrevar `model', list\n    marksample touse")
EVALUATING_AGAIN = RUN.replace('local if "if e(sample)"', "")


def test_a_condition_and_a_weight_may_use_r(data):
    line, r = "y x1 if x2 < r(p99) [aweight=w + r(mean)], cluster(g)", {"p99": 0.5, "mean": 2}
    expected = mwreg(data[data.x2 < 0.5].assign(w=data.w + 2), "y x1 [aweight=w], cluster(g)")
    posted = mwreg(data, line, r=r)
    assert_close(posted.V, expected.V)
    assert_close(estat(data, posted, "lincom x1").table.iloc[0, 1], expected.se["x1"])


def test_the_harness_sees_an_ado_that_clears_r_or_evaluates_the_condition_again(data):
    line, r = "y x1 if x2 < r(p99), cluster(g)", {"p99": 0.5}
    assert mwreg(data, line, r=r, run=CLEARING).sample.all()
    with pytest.raises(StataFailure, match="have changed"):
        estat(data, mwreg(data, line, r=r, run=EVALUATING_AGAIN), "lincom x1")


def with_singletons(data):
    """The base level of k lies only in singletons of f."""
    alone = np.arange(len(data)) < 5
    return data.assign(f=np.where(alone, 1000 + np.arange(len(data)), data.h), k=np.where(alone, 0, 1 + data.t % 3))


@pytest.mark.parametrize(
    "line",
    [
        "y x1 i.k if e(sample), cluster(g) absorb(f)",
        "y x1 if e(sample), cluster(g h) subsample(8)",
        "y i.k (x1 = x2) if e(sample), cluster(g) absorb(f)",
    ],
)
def test_the_refit_takes_the_rows_and_terms_of_the_fit(line, data):
    data = with_singletons(data)
    posted = mwreg(data, line, earlier=mwreg(data, "y x2 if g > 3, cluster(g)"))
    assert not posted.sample[data.g <= 3].any()
    assert_close(estat(data, posted, "lincom x1").table.iloc[0, 1], posted.se["x1"])
    with pytest.raises(StataFailure, match="have changed"):
        estat(data.assign(y=data.y + data.x1), posted, "lincom x1")


def test_results_from_a_file_are_refitted_by_their_condition(data):
    posted = mwreg(data, "y x1 if g > r(min), cluster(g)", r={"min": 3})
    posted.sample[:] = False
    assert_close(estat(data, posted, "lincom x1").table.iloc[0, 1], posted.se["x1"])


def test_omitted_terms_and_a_lost_base_level_get_notes(data):
    posted = mwreg(with_singletons(data).assign(twice=2 * data.x1), "y x1 twice i.k, cluster(g) absorb(f)")
    assert posted.stata.output == [
        "note: twice omitted because of collinearity.",
        "note: The base level 0.k has no observations left, so the others are not compared with it.",
        "note: 3.k omitted because of collinearity.",
    ]
    assert not mwreg(data, "y x1 i.t, cluster(g)").stata.output


def test_margins_predicts_every_row_where_the_first_may_be_missing(data):
    data = data.assign(yes=1.0 * (data.y > 0), sure=1.0 * (data.y > 2))
    assert mwreg(data, "yes x1 sure, family(logit) cluster(g)").e["marginsprop"] == "atslow"
    assert "marginsprop" not in mwreg(data, "yes x1, family(logit) cluster(g)").e
