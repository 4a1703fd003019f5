"""The calls that the second release added, and the objects that it could store. `record.py` has stored both."""

from functools import partial

import numpy as np
import pandas as pd
import pyfixest as pf
from answers import PROSE, result
from stata_harness import estat, mwreg
from structured import PAIR, SPACE, TIME, structured
from support import MIXED, MODELS, TWO_WAY

import mwinfer as mw

JACKKNIFE = mw.Design(assignment="g", small_sample="jackknife")
DESIGNS = {
    "jackknife": JACKKNIFE,
    "two-way cr2": TWO_WAY.replace(small_sample="cr2"),
    "mixed jackknife": MIXED.replace(small_sample="jackknife"),
    "rows left out": mw.Design(assignment=[], small_sample="jackknife"),
    "time": mw.Design(assignment=["g", TIME]),
    "default lags": mw.Design(assignment="time(year)", attributes="z1", population=1),
    "pair": mw.Design(assignment=PAIR),
    "space": mw.Design(assignment=SPACE),
    "blocks": mw.Design(assignment="g", strata="stratum"),
    "survey": mw.Design(sampling={"g": "share"}, strata="stratum"),
    "customary time": mw.Design(["g", TIME], method="cgm"),
    "customary pair": mw.Design(PAIR, method="cgm"),
    "customary space": mw.Design(SPACE, method="cgm"),
}
MONTHS = pd.period_range("1990-01", periods=32, freq="M")
QUARTERS = pd.period_range("1990Q1", periods=32, freq="Q")
TIMES = {
    "censuses": np.arange(1700, 2020, 10),
    "periods": MONTHS,
    "month ends": MONTHS.to_timestamp(how="end").normalize(),
    "last trading days": pd.date_range("1990-01-01", periods=32, freq="BME"),
    "weeks": pd.date_range("1990-01-01", periods=32, freq="W"),
    "trading days": pd.date_range("1990-01-01", periods=32, freq="B"),
    "days": pd.date_range("1990-01-01", periods=32),
    "hours": pd.date_range("1990-01-01", periods=32, freq="h"),
    "month codes": MONTHS.year * 100 + MONTHS.month,
    "quarter codes": QUARTERS.year * 10 + QUARTERS.quarter,
    "fractions": np.round(1990 + np.arange(32) / 12, 2),
    "categories": pd.Categorical.from_codes(np.arange(32), [f"wave {k}" for k in range(32)], ordered=True),
}
STATA = {
    "jackknife": "y x1 x2 [aweight=w], absorb(t) vce(cluster g) small(jackknife)",
    "time": "y x1 x2, design(assignment(g time(year, 3)))",
    "survey": "y x1 x2, design(sampling(g=share) strata(stratum))",
    "iv": "y x2 (x1 = instrument), cluster(g) small(cr2)",
    "exposure": "count x1 x2, family(poisson) exposure(w) robust",
}


def data():
    return structured().assign(policy=lambda frame: (frame.g.factorize(sort=True)[0] % 3 == 0) * 1.0)


def with_dfs(found):
    return [result(found), found.dfs]


def tested(test):
    about = [test.name, test.estimate, test.null, test.pvalue, test.statistic, test.reps, test.enumerated, test.label]
    return [about, test.tidy(0.1), test.draws[:20]]


def under_design(model, design, data):
    return with_dfs(mw.vcov(MODELS[model](data), DESIGNS[design]))


def written_as(name, data):
    fit = MODELS["ols"](data.assign(when=TIMES[name][data.year.to_numpy() - 1980]))
    return with_dfs(mw.vcov(fit, mw.Design(assignment="time(when, 3)")))


def inside_pyfixest(model, data):
    fit = MODELS[model](data, vcov=JACKKNIFE)
    first = [fit._model_1st_stage.tidy(), fit._f_stat_1st_stage] if model == "iv" else []
    return [fit.tidy(), fit.confint(0.1), fit.wald_test(), *first]


def further_tests(found):
    first, second = found.coef().index[-2:]
    return [
        with_dfs(found.lincom({"sum": f"`{first}` + 2 * `{second}`"})),
        with_dfs(found.nlcom({"growth": lambda b: np.exp(b[second])})),
        found.wald([first, second]),
    ]


def combinations(data):
    return [further_tests(mw.vcov(MODELS["ols"](data), design)) for design in (TWO_WAY, JACKKNIFE, DESIGNS["time"])]


def joined(data):
    fits = {"ols": MODELS["ols"](data[data.t > data.t.min()]), "poisson": MODELS["poisson"](data)}
    found = [mw.joint(fits, design) for design in (TWO_WAY, JACKKNIFE, MIXED, DESIGNS["pair"])]
    return [[with_dfs(own), with_dfs(own.lincom("`ols:x1` - `poisson:x1`"))] for own in found]


def resampled(data):
    fit, options = pf.feols("y ~ policy + x2 | t", data, weights="w"), {"reps": 49, "seed": 1, "progress": False}
    logit = pf.feglm("binary ~ policy + x2", data, "logit", iwls_tol=1e-12)
    tests = [
        *(mw.randomization_test(fit, "policy", d, **options) for d in (mw.Design("g"), JACKKNIFE, DESIGNS["blocks"])),
        mw.randomization_test(logit, "policy", mw.Design("g"), **options),
        mw.randomization_test(fit, "x2", TWO_WAY, assign=lambda d, rng: rng.normal(size=len(d)), null=0.5, **options),
        *(mw.wild_test(fit, "policy - x2", design, **options) for design in (TWO_WAY, JACKKNIFE, MIXED)),
        mw.wild_test(pf.feols("y ~ x2 | x1 ~ instrument", data), "x1", mw.Design("g"), weights="webb", **options),
    ]
    return list(map(tested, tests))


def checks(data):
    fit = MODELS["ols"](data)
    designs = [DESIGNS[name] for name in ("jackknife", "time", "pair", "survey")]
    diagnoses = [mw.diagnose(fit, design) for design in designs]
    return [
        *([found.table, found.influential, found.heading] for found in diagnoses),
        *(mw.compare(fit, design).table for design in designs),
        *(mw.check_coverage(fit, "x1", design, 12, 1, progress=False) for design in designs),
    ]


def other_hosts(data):
    import statsmodels.formula.api as smf
    from linearmodels import IV2SLS

    fits = [
        IV2SLS.from_formula("y ~ 1 + x2 + [x1 ~ instrument]", data).fit(),
        smf.probit("binary ~ x1 + x2", data).fit(disp=0),
    ]
    effect = mw.ape(MODELS["logit"](data), "x1", JACKKNIFE)
    return [*(with_dfs(mw.vcov(fit, JACKKNIFE, data)) for fit in fits), with_dfs(effect)]


def scans(data):
    import duckdb

    table = duckdb.from_df(data)
    names = ("jackknife", "time", "pair", "survey", "customary time")
    return [with_dfs(mw.scan("y ~ x1 + x2 | t", table, DESIGNS[name], weights="w")) for name in names]


def in_stata(line, data):
    data = data.drop(columns="kind")
    posted = mwreg(data, line)
    scalars = {name: value for name, value in posted.e.items() if "warning" not in name and name not in PROSE}
    requests = ["lincom x1 + x2", "test x1 x2", "compare", *["wild x1, reps(49) seed(1)"] * ("small" in line)]
    return [posted.b, posted.se, posted.dfs, scalars, *(estat(data, posted, request).table for request in requests)]


CALLS = {
    **{f"vcov: {m}, {d}": partial(under_design, m, d) for m in MODELS for d in DESIGNS},
    **{f"time: {name}": partial(written_as, name) for name in TIMES},
    **{f"pyfixest: {m}": partial(inside_pyfixest, m) for m in MODELS},
    **{f"mwreg: {name}": partial(in_stata, line) for name, line in STATA.items()},
    **{call.__name__: call for call in (combinations, joined, resampled, checks, other_hosts, scans)},
}


def to_store(data):
    fit, options = pf.feols("y ~ policy + x2", data), {"reps": 49, "seed": 1, "progress": False}
    return {
        "designs": list(DESIGNS.values()),
        "factor": mw.vcov(fit, mw.Design("region")),
        "jackknife": mw.vcov(fit, JACKKNIFE),
        "cr2": mw.vcov(fit, DESIGNS["two-way cr2"]),
        "time": mw.vcov(fit, DESIGNS["time"]),
        "lincom": mw.vcov(fit, JACKKNIFE).lincom(["policy + x2", "policy - x2"]),
        "joint": mw.joint({"a": fit, "b": pf.feols("count ~ policy", data)}, JACKKNIFE),
        "randomization": mw.randomization_test(fit, "policy", JACKKNIFE, **options),
        "wild": mw.wild_test(fit, "policy", mw.Design("region"), **options),
    }


def reports_to_store(data):
    fit = pf.feols("y ~ policy + x2", data)
    coverage = mw.check_coverage(fit, "policy", JACKKNIFE, 12, 1, progress=False)
    return {"comparison": mw.compare(fit, JACKKNIFE), "diagnosis": mw.diagnose(fit, JACKKNIFE), "coverage": coverage}


def reopened(name, stored):
    """All that a stored object can still tell, with its own words."""
    if name == "designs":
        return list(map(repr, stored))
    words = [repr(stored), stored.explain(), stored.warnings]
    if isinstance(stored, mw.ResamplingTest):
        return [words, tested(stored), stored.confint(0.2), stored.seed]
    return [words, with_dfs(stored), further_tests(stored) if name != "time" else None]
