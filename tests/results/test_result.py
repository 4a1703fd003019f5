"""The result type, the explanation, and what users store."""

import copy
import pickle

import numpy as np
import pyfixest as pf
import pytest
from support import MIXED, MODELS, TWO_WAY, assert_close

import mwinfer as mw


def test_a_design_is_immutable_hashable_and_picklable():
    shares = {"g": 0.4}
    design = mw.Design(assignment={"x": "g + h"}, sampling=shares)
    shares["g"] = 0.9
    assert design.sampling["g"] == 0.4
    assert {design: 1}[pickle.loads(pickle.dumps(design))] == 1
    assert copy.deepcopy(design) == design != design.replace(repair="none")
    assert mw.Design("g + h") == mw.Design(["g", "h"])
    for change in (lambda: setattr(design, "method", "cgm"), design.clear, lambda: design.update(a="b")):
        with pytest.raises(AttributeError, match="immutable"):
            change()


def test_one_coefficient_gives_a_matrix(data):
    for formula in ("y ~ x1 | t", "y ~ 1"):
        result = mw.vcov(pf.feols(formula, data), MIXED)
        assert result.matrix.shape == np.asarray(result).shape == (1, 1)


def test_a_result_cannot_be_changed_through_its_tables(data):
    result = mw.vcov(MODELS["ols"](data), TWO_WAY)
    matrix, before = result.matrix, result.se()
    matrix.iloc[:] = 0
    np.asarray(result)[:] = 0
    assert result.se().equals(before)


def test_scores_with_absorbed_effects_equal_the_fit(data):
    fit = MODELS["fixed effects"](data)
    result = mw.vcov_from_scores(
        fit._scores,
        fit._bread,
        data,
        MIXED.replace(assignment="region"),
        coef=fit.coef(),
        fixed_effects="t + region",
    )
    assert_close(result.tidy(), mw.vcov(fit, result.design).tidy())


@pytest.mark.parametrize(
    ("design", "phrases"),
    [
        (mw.Design(assignment=[]), ["independently", "Table 1, case 4", "397 degrees"]),
        (mw.Design(sampling={"g": 0.4}), ["40% of", "Table 1, case 1"]),
        (mw.Design("g + h", assignment="g"), ["'h' (24 clusters) plays no part", "cases 2 and 3"]),
        (TWO_WAY, ["valid under every design", "Table 2, case 2"]),
        (mw.Design("g + h + t"), ["mwinfer's own"]),
        (mw.Design("g + region"), ["'g' lies within 'region'"]),
        (MIXED, ["equation 19", "mwinfer's own", "Remark 8", "does not affect these attributes"]),
        (mw.Design(assignment={"x1": "g", "x2": "h"}), ["Section 5.1", "independently of each other"]),
        (mw.Design("g + h", method="cgm", attributes="z1", population=1), ["too small", "no guarantee"]),
    ],
)
def test_explanation(design, phrases, data):
    paragraph = mw.vcov(MODELS["ols"](data), design).explain()
    assert [phrase for phrase in phrases if phrase not in paragraph] == []


def test_proved_shrinkage_does_not_cite_remark_8(data):
    design = mw.Design(assignment="g", sampling={"g": 0.4}, attributes="z1", population=0.4)
    assert "Remark 8" not in mw.vcov(MODELS["ols"](data), design).explain()
