import numpy as np
import pyfixest as pf
import pytest
from support import assert_close

import mwinfer as mw

CGM = mw.Design("g + h", method="cgm")
FORMULA = "y ~ x1 + x2 + C(g) + C(h)"


def clip(matrix):
    values, vectors = np.linalg.eigh(matrix)
    return vectors @ np.diag(values.clip(0)) @ vectors.T


def test_scaled_repair_follows_its_definition(data):
    fit = pf.feols(FORMULA, data)
    with pytest.warns(mw.InferenceWarning) as caught:
        result = mw.vcov(fit, CGM)
    assert any("repaired ('scaled'). Standard errors that moved most: '" in str(w.message) for w in caught)
    one_way, raw = mw.vcov(fit, CGM.replace(method="cgm2")).se().to_numpy(), result.raw.to_numpy()
    expected = clip(raw / np.outer(one_way, one_way)) * np.outer(one_way, one_way)
    negative = np.diag(raw) <= 0
    expected[negative, negative] = one_way[negative] ** 2
    assert negative.any()
    assert_close(result, expected)
    assert "repaired" in result.label


def test_only_the_scaled_repair_ignores_units(data):
    fits = pf.feols(FORMULA, data), pf.feols(FORMULA, data.assign(x2=data.x2 * 1000))
    scaled, eigen = ([mw.vcov(fit, CGM.replace(repair=how)) for fit in fits] for how in ("scaled", "eigen"))
    assert_close(scaled[0].se()["x2"], scaled[1].se()["x2"] * 1000)
    assert eigen[0].se()["x2"] != pytest.approx(eigen[1].se()["x2"] * 1000, rel=1e-4)
    assert_close(eigen[0], clip(eigen[0].raw.to_numpy()))


def test_no_repair_still_warns(data):
    result = mw.vcov(pf.feols(FORMULA, data), CGM.replace(repair="none"))
    assert result.matrix.equals(result.raw)
    assert result.se().isna().any()
    assert "negative variance" in result.warnings[-1]


def test_a_singular_matrix_is_left_alone(data):
    result = mw.vcov(pf.feols(FORMULA, data), mw.Design("g", attributes="z1", population=1))
    assert result.matrix.equals(result.raw)


@pytest.mark.parametrize("how", ["scaled", "eigen"])
def test_a_repair_depends_on_the_base_level(how, data):
    fits = pf.feols(FORMULA, data), pf.feols(FORMULA, data.assign(g=-data.g.factorize(sort=True)[0]))
    one, other = (mw.vcov(fit, CGM.replace(repair=how)) for fit in fits)
    assert one.raw.loc["x2", "x2"] == pytest.approx(other.raw.loc["x2", "x2"])
    assert one.se()["x2"] != pytest.approx(other.se()["x2"], rel=1e-4)
