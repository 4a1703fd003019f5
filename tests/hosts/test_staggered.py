"""pyfixest's other estimators for staggered adoption take a design, and give what their own regressions do."""

import numpy as np
import pyfixest as pf
import pytest
from causaldata import castle
from support import assert_close

import mwinfer as mw

JACKKNIFE = mw.Design("sid", small_sample="jackknife")
COLUMNS = ["Estimate", "Std. Error", "2.5%", "97.5%"]


@pytest.fixture(scope="module")
def states():
    data = castle.load_pandas().data[["l_homicide", "sid", "year", "post"]].astype({"year": int, "sid": int})
    return data.assign(start=data.year.where(data.post == 1).groupby(data.sid).transform("min").fillna(0).astype(int))


@pytest.mark.parametrize("horizon", [0, 2])
def test_lpdid_gives_each_horizon_the_designs_interval(horizon, states):
    table = pf.lpdid(states, "l_homicide", "sid", "year", "start", JACKKNIFE, -2, 2, att=False).tidy()
    by_state = states.groupby("sid")
    rows = states.assign(
        change=by_state.l_homicide.shift(-horizon) - by_state.l_homicide.shift(), new=by_state.post.diff()
    )
    expected = mw.vcov(
        pf.feols("change ~ new | year", rows[(rows.new == 1) | (by_state.post.shift(-horizon) == 0)]), JACKKNIFE
    )
    assert_close(
        table.loc[f"time_to_treatment::{horizon}", COLUMNS].astype(float), expected.tidy().loc["new", COLUMNS], 1e-5
    )


def test_the_two_way_event_study_is_a_plain_fit(states):
    fit = pf.event_study(states, "l_homicide", "sid", "year", "start", estimator="twfe")
    assert_close(
        mw.vcov(fit, JACKKNIFE).tidy(), mw.vcov(pf.feols("l_homicide ~ post | sid + year", states), JACKKNIFE).tidy()
    )
    with pytest.raises(mw.DesignError, match=r"`mw.did2s`"):
        mw.vcov(pf.event_study(states, "l_homicide", "sid", "year", "start", estimator="did2s"), JACKKNIFE)


@pytest.mark.filterwarnings("ignore:The SaturatedEventStudyClass", "ignore::UserWarning")
def test_a_saturated_event_study_warns_of_a_cohort_of_one_state(states):
    fit = pf.event_study(states, "l_homicide", "sid", "year", "start", estimator="saturated")
    assert any("[one-cluster]" in text for text in mw.vcov(fit, JACKKNIFE).warnings)
    errors = fit.vcov(JACKKNIFE).aggregate()["Std. Error"].astype(float)
    assert np.argmax(errors.loc[0:]) == len(errors.loc[0:]) - 1
