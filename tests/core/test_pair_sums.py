"""Every design against the stored reference cases, and against a literal sum over pairs."""

import numpy as np
import pandas as pd
import pyfixest as pf
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from support import assert_close, each_case, reference_array, same, sum_over_pairs

import mwinfer as mw

PLAIN = {"small_sample": "none", "repair": "none"}


@each_case
def test_reference_case(case):
    fit = pf.feols(case["formula"], reference_array(), weights=case["aweights"])
    result = mw.vcov(fit, mw.Design(**case["design"]))
    assert_close(result.coef()[["x1", "x2"]], case["coef"])
    assert_close(result.matrix.loc[["x1", "x2"], ["x1", "x2"]], case["vcov"])


def random_array(seed, n_dimensions, n_rows=70):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"z": rng.normal(size=n_rows), "kind": rng.choice(list("abc"), n_rows)})
    for d in range(n_dimensions):
        count = rng.integers(8, 25)
        data[f"d{d}"] = rng.choice(count, n_rows, p=rng.dirichlet(np.full(count, 2)))
    if n_dimensions > 1 and seed % 3 == 0:
        data["d0"] = data.d1 * 2 + rng.integers(2, size=n_rows)
    scores = rng.normal(size=(n_rows, 3)) + data[["z"]].to_numpy()
    return data, np.asarray(scores, order="CF"[seed % 2]), rng.normal(size=(3, 3))


def outermost(data, dimensions):
    def inside(a, b):
        return (same(data[a]) <= same(data[b])).all()

    return [a for a in dimensions if not any(a != b and inside(a, b) for b in dimensions)]


def literal_shrinkage(influence, data, labels, how):
    members = pd.get_dummies(labels).to_numpy(float).T
    z = members @ np.column_stack([np.ones(len(data)), data.z, pd.get_dummies(data.kind)]).astype(float)
    sums, hat = members @ influence, z @ np.linalg.pinv(z, rcond=1e-10)
    left = np.zeros((3, 3))
    for s, e, h in zip(sums, sums - hat @ sums, np.diag(hat), strict=True):
        if how == "paper":
            left += np.outer(e, e)
        else:
            left += (1 - 1 / len(sums)) * (np.outer(s, s) if h > 1 - 1e-9 else np.outer(e, e) / (1 - h))
    return sums.T @ sums - left


def literal_variance(influence, data, assigned, shares, how):
    whole = outermost(data, [*assigned, *(d for d in shares if shares[d] is None and d not in assigned)])
    shared = sum((same(data[d]) * 1 for d in whole), np.zeros((len(data), len(data))))
    kept = np.ones_like(shared)
    for d, share in shares.items():
        kept *= np.where(same(data[d]), share or 1, 1)
    weights = np.where(shared > 0, shared, 1 - kept)
    if not whole:
        np.fill_diagonal(weights, 1)
    groupings = [data[d] for d in whole] or [data.index]
    shrunk = sum(literal_shrinkage(influence, data, labels, how) for labels in groupings) if how else 0
    return sum_over_pairs(influence, weights) - 0.05 * shrunk


roles = st.tuples(st.booleans(), st.sampled_from(["not sampled", None, 0.2, 0.7, 1]))


@given(st.integers(0, 10**6), st.lists(roles, max_size=4), st.sampled_from([None, "paper", "leverage"]))
def test_any_design_equals_the_sum_over_pairs(seed, roles, shrinkage):
    data, scores, bread = random_array(seed, len(roles))
    assume(all(data[f"d{d}"].nunique() > 4 for d in range(len(roles))))
    assigned = [f"d{d}" for d, (is_assigned, _) in enumerate(roles) if is_assigned]
    shares = {f"d{d}": share for d, (_, share) in enumerate(roles) if share != "not sampled"}
    shrink = {"attributes": "z + kind", "population": 0.05, "shrinkage": shrinkage} if shrinkage else {}
    design = mw.Design(assignment=assigned, sampling=shares, **shrink, **PLAIN)
    expected = literal_variance(scores @ bread, data, assigned, shares, shrinkage)
    assert_close(mw.vcov_from_scores(scores, bread, data, design), expected)


@given(st.integers(0, 10**6), st.integers(1, 5))
def test_named_methods_equal_the_sum_over_pairs(seed, n_dimensions):
    data, scores, bread = random_array(seed, n_dimensions)
    dimensions = [f"d{d}" for d in range(n_dimensions)]
    shared = sum(same(data[d]) * 1 for d in dimensions)
    for method, weights in {"ehw": np.eye(len(data)), "cgm": shared > 0, "cgm2": shared}.items():
        result = mw.vcov_from_scores(scores, bread, data, mw.Design(dimensions, method=method, **PLAIN))
        assert_close(result, sum_over_pairs(scores @ bread, weights))


def test_ten_dimensions():
    data, scores, bread = random_array(1, 10)
    shares = {f"d{d}": 0.1 * d for d in range(3, 10)}
    design = mw.Design(assignment=["d0", "d1", "d2"], sampling=shares, **PLAIN)
    expected = literal_variance(scores @ bread, data, design.assignment, shares, None)
    assert_close(mw.vcov_from_scores(scores, bread, data, design), expected)


@pytest.mark.parametrize("sampled", [False, True])
def test_a_dimension_per_regressor(sampled):
    data, scores, bread = random_array(4, 3)
    influence = scores @ bread
    design = mw.Design(
        assignment={"b0": "d0", "b1": "d1"},
        sampling={"d2": 0.5} if sampled else None,
        attributes=["z", "kind"],
        population=0.05,
        **PLAIN,
    )
    expected = 0
    for d, selected in {"d0": [1, 0, 1], "d1": [0, 1, 1], "d2": [int(sampled)] * 3}.items():
        expected += np.diag(selected) @ literal_variance(influence, data, [d], {}, "leverage") @ np.diag(selected)
    assert_close(mw.vcov_from_scores(scores, bread, data, design), expected)


def test_a_regressor_keeps_its_own_nested_dimension_or_none():
    data, scores, bread = random_array(3, 2)
    design = mw.Design(assignment={"b0": "d0", "b1": "d1", "b2": []}, **PLAIN)
    weights = [same(data.d0), same(data.d1), np.eye(len(data))]
    expected = [sum_over_pairs(scores @ bread, w)[k, k] for k, w in enumerate(weights)]
    assert_close(mw.vcov_from_scores(scores, bread, data, design), np.diag(expected))


def test_named_methods_subtract_the_designs_shrinkage_and_ehw_its_own():
    data, scores, bread = random_array(5, 2)
    influence, design = scores @ bread, mw.Design("d0 + d1", attributes="z + kind", population=0.05, **PLAIN)
    shrunk = sum(literal_shrinkage(influence, data, data[d], "leverage") for d in ["d0", "d1"])
    expected = sum_over_pairs(influence, same(data.d0) | same(data.d1)) - 0.05 * shrunk
    assert_close(mw.vcov_from_scores(scores, bread, data, design.replace(method="cgm")), expected)
    ehw = mw.vcov_from_scores(scores, bread, data, design.replace(method="ehw"))
    assert_close(ehw, literal_variance(influence, data, [], {}, "leverage"))


def test_ehw_cannot_take_the_cluster_shrinkage():
    """Why ehw subtracts Z_0: the cluster terms that the other methods subtract exceed the whole of S_0."""
    data, scores, bread = random_array(5, 1, n_rows=400)
    data["z"] = data.d0 % 2 - 0.5
    influence = (scores + 5 * data[["z"]].to_numpy()) @ bread
    assert (np.diag(influence.T @ influence - literal_shrinkage(influence, data, data.d0, "paper")) < 0).all()
    design = mw.Design("d0", method="ehw", attributes="z", population=1)
    assert (mw.vcov_from_scores(influence, np.eye(3), data, design).se() > 0).all()


@pytest.mark.parametrize("assigned", [[], ["d0"]])
def test_a_cluster_with_leverage_one_is_not_shrunk(assigned):
    data, scores, bread = random_array(7, 1)
    data["kind"] = np.where(data.d0 == data.d0[0] if assigned else data.index == 0, "alone", "rest")
    design = mw.Design(assignment=assigned, attributes="z + kind", population=0.05, **PLAIN)
    expected = literal_variance(scores @ bread, data, assigned, {}, "leverage")
    assert_close(mw.vcov_from_scores(scores, bread, data, design), expected)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize(
    "counts", [(40, 30), (400, 300), (500, 700), (3, 150_000), (1500, 500), (3000, 1000), (100_000, 50_000)]
)
def test_long_data_equal_pandas_group_sums(order, counts):
    width = 17 if counts == (500, 700) else 3
    rng, n_rows = np.random.default_rng(0), 300_000
    data = pd.DataFrame({"g": rng.integers(counts[0], size=n_rows), "h": rng.integers(counts[1], size=n_rows)})
    scores = np.asarray(rng.normal(size=(n_rows, width)), order=order)
    sums = [pd.DataFrame(scores).groupby([data[d] for d in by]).sum().to_numpy() for by in ("g", "h", "gh")]
    expected = sum(sign * s.T @ s * len(s) / (len(s) - 1) for sign, s in zip([1, 1, -1], sums, strict=True))
    design = mw.Design("g + h", method="cgm", small_sample="each", repair="none")
    assert_close(mw.vcov_from_scores(scores, np.eye(width), data, design), expected * (n_rows - 1) / (n_rows - width))
