"""A broad set of the first release's public calls. `record.py` has stored their answers."""

from functools import partial

import numpy as np
import pyfixest as pf
import statsmodels.api as sm
import statsmodels.formula.api as smf
from answers import PROSE, result
from stata_harness import estat, mwreg
from support import MIXED, MODELS, TWO_WAY, panel

import mwinfer as mw

DESIGNS = {
    "independent": mw.Design(assignment=[], attributes="z1 + kind", population=1),
    "one-way": mw.Design("g + h", assignment="g"),
    "two-way": TWO_WAY,
    "mixed": MIXED,
    "sampled": mw.Design(sampling={"g": 75, "h": 0.5}, attributes="z2", population=2000, shrinkage="paper"),
    "by regressor": mw.Design(assignment={"x1": "g", "x2": []}),
    "nested": mw.Design("g + region + h^t", small_sample="none"),
    "cgm": mw.Design("g + h + t", method="cgm", small_sample="each", repair="eigen", hessian="expected"),
    "cgm2": mw.Design("g + h", method="cgm2", attributes="z1", population=0.5),
    "subsample": mw.Design("g + h", method="subsample"),
}
STATA = {
    "linear": "y x1 x2 i.t [aweight=w], cluster(g h)",
    "absorb": "y x1 x2 [fweight=w], absorb(t) design(assignment(h) sampling(g=0.4) attributes(z1) population(0.3))",
    "iv": "y x2 (x1 = instrument), cluster(g h) method(cgm) small(each)",
    "poisson": "count x1 x2, family(poisson) absorb(t) cluster(g)",
    "ape": "binary i.x1 x2, family(probit) cluster(g) ape(x1 x2)",
    "subsample": "y x1, cluster(g h) subsample(c(15) seed(3))",
}


def data():
    return panel()


def under_design(model, design, data):
    return result(mw.vcov(MODELS[model](data), DESIGNS[design]))


def inside_pyfixest(model, data):
    fit = MODELS[model](data, vcov=MIXED)
    tests = [fit.wald_test(), fit.wald_test(np.eye(len(fit.coef()))[-1:], np.ones(1), "chi2")]
    first = [fit._model_1st_stage.tidy(), fit._f_stat_1st_stage] if model == "iv" else []
    return [fit.tidy(), fit.confint(0.1), fit.confint(joint=True, seed=1), *tests, *first]


def tests_of_a_result(data):
    found = mw.vcov(MODELS["ols"](data), TWO_WAY)
    joint = found.confint(0.1, ["x1", "x2"], joint=True, seed=2, reps=500)
    return [joint, found.wald(), found.wald(["x1", "x2"], [1, 0]), found.wald([0, 1, -1], distribution="chi2")]


def from_statsmodels(data):
    fits = [
        smf.wls("y ~ x1 + x2", data, weights=data.w).fit(),
        smf.probit("binary ~ x1 + x2", data).fit(disp=0),
        smf.glm("count ~ x1 + x2", data, family=sm.families.Poisson(), freq_weights=data.w).fit(),
        smf.glm("w ~ x1 + x2", data, family=sm.families.Gamma(sm.families.links.Log())).fit(tol=1e-12),
    ]
    return [result(mw.vcov(fit, MIXED)) for fit in fits]


def from_scores(data):
    x = np.column_stack([np.ones(len(data)), data.x1])
    bread = np.linalg.inv(x.T @ x)
    coef = bread @ x.T @ data.y
    residuals = data.y.to_numpy() - x @ coef
    options = {"coef": coef, "names": ["a", "b"], "fixed_effects": "t", "n_parameters": 4, "residuals": residuals}
    return result(mw.vcov_from_scores(x * residuals[:, None], bread, data, MIXED, **options))


def own_estimators(data):
    def errors(theta, d):
        return (d.y - theta[0] - theta[1] * d.x1).to_numpy()

    def moments(theta, d):
        return d[["instrument", "other_instrument"]].assign(one=1).to_numpy() * errors(theta, d)[:, None]

    robust = mw.mestimate(lambda theta, d: np.log(np.cosh(errors(theta, d))), {"a": 0, "b": 0}, data, MIXED)
    return [result(robust), *(result(mw.gmm(moments, [0, 0], data, TWO_WAY, steps=steps)) for steps in (1, 2))]


def effects(data):
    logit = pf.feglm("binary ~ x1 * x2 + kind", data, "logit", iwls_tol=1e-12)
    return [
        result(mw.ape(logit, None, MIXED)),
        result(mw.ape(MODELS["poisson"](data), "x2", TWO_WAY, over="x1", weights="w")),
        result(mw.average(MODELS["ols"](data), lambda d, b: np.exp(b["x2"] * d.x2), TWO_WAY)),
    ]


def checks(data):
    fit = MODELS["aweights"](data)
    comparison = mw.compare(fit, MIXED, alpha=0.1)
    return [
        comparison.table,
        comparison.se(),
        comparison.heading,
        mw.diagnose(fit, TWO_WAY).table,
        mw.diagnose(MODELS["ols"](data), MIXED, keep="x1").table,
        mw.check_coverage(fit, "x1", MIXED, 30, 1, effects_by="g", progress=False),
        mw.check_coverage(MODELS["logit"](data), "x1", mw.Design("g"), 20, 2, progress=False),
    ]


def subsamples(data):
    schemes = ("bernoulli", "without_replacement", "with_replacement")
    drawn = [mw.subsample(data, "g + h", c=6, scheme=scheme, seed=4) for scheme in schemes]
    chosen = mw.choose_subsample(data, "g + h", "y ~ x2", se=0.2, pilot=15, seed=1)
    return [chosen, *([sub.data[["g", "h"]], sub.p, sub.n_cells, repr(sub.vcov)] for sub in drawn)]


def scans(data):
    import duckdb

    table = duckdb.from_df(data)
    return [
        result(mw.scan("y ~ x1 * x2", table, MIXED)),
        result(mw.scan("y ~ x2 | t | x1 ~ instrument", table, DESIGNS["cgm"], weights="w")),
        result(mw.scan("y ~ x1 | g", table, DESIGNS["independent"], weights="w", weights_type="fweights")),
    ]


def in_stata(line, data):
    posted = mwreg(data.drop(columns="kind"), line, released=True)
    scalars = {name: value for name, value in posted.e.items() if "warning" not in name and name not in PROSE}
    reports = [estat(data.drop(columns="kind"), posted, request).table for request in ("compare", "diagnose")]
    return [posted.b, posted.se, scalars, int(posted.sample.sum()), reports[0], list(reports[1].index)]


CALLS = {
    **{f"vcov: {m}, {d}": partial(under_design, m, d) for m in MODELS for d in DESIGNS},
    **{f"pyfixest: {m}": partial(inside_pyfixest, m) for m in MODELS},
    **{f"mwreg: {name}": partial(in_stata, line) for name, line in STATA.items()},
    **{call.__name__: call for call in (tests_of_a_result, from_statsmodels, from_scores, own_estimators)},
    **{call.__name__: call for call in (effects, checks, subsamples, scans)},
}
