"""Every route to the jackknife and CR2 gives what literal refits do, and the choice between them follows the shape."""

from dataclasses import replace

import literal
import numpy as np
import pandas as pd
import pyfixest as pf
import pytest
from scipy import stats
from support import assert_close, each_step

import mwinfer as mw
from mwinfer._core.leave_out import adjusted_rows, effects, inverse
from mwinfer._core.leave_out.routes import by_basis, by_blocks, by_cells, by_dummies, choice, lanczos
from mwinfer._core.leave_out.routes.route import Shape

NAMES = ["x1", "x2"]
# The fixed effects, and the routes beside `by_basis` that apply to them under clusters g.
CASES = [
    *(
        (own, route)
        for own in (["part", "t"], ["part", "t", "f"], ["part", "area"])
        for route in (by_blocks, by_dummies)
    ),
    *((own, route) for own in (["wide", "t"], ["wide", "g", "f"]) for route in (by_cells, by_dummies)),
    (["wide"], by_dummies),
]
each_route = pytest.mark.parametrize(("absorbed", "route"), CASES, ids=lambda own: getattr(own, "__name__", str(own)))


@pytest.fixture(scope="module")
def rows():
    rng, count = np.random.default_rng(0), 420
    data = pd.DataFrame({"g": rng.choice(12, count, p=rng.dirichlet(np.full(12, 3)))})
    data["t"], data["f"], data["wide"], data["other"] = (rng.integers(size, size=count) for size in (6, 9, 60, 12))
    data["part"], data["area"] = 3 * data.g + rng.integers(3, size=count), data.g % 4 * 6 + data.t
    # One level that a single cluster holds, and one that it nearly holds.
    data.loc[(data.g == 3) & (data.t == 0), "f"], data.loc[data.t + data.g == 1, "f"] = 9, 10
    data["x1"], data["x2"], data["y"] = rng.standard_t(5, size=(3, count))
    return data.assign(w=rng.lognormal(size=count), count=rng.poisson(3, count))


def fitted(data, absorbed, formula="y ~ x1 + x2"):
    options = {"weights": "w", "fixef_rm": "none", "demeaner": pf.MapDemeaner(fixef_tol=1e-13)}
    return pf.feols(f"{formula} | {' + '.join(absorbed)}", data, **options)


def force(monkeypatch, route):
    def cheapest(shape, sizes):
        assert np.isfinite(route.cost(shape, sizes)).all()
        return np.full(len(sizes), choice.ROUTES.index(route))

    monkeypatch.setattr(choice, "cheapest", cheapest)
    # So that small data have sparse means and several blocks too.
    monkeypatch.setattr(inverse, "_FEWEST_LEVELS", 1)
    monkeypatch.setattr(effects, "_DENSE_CELLS", 0)


def numbers(result):
    return [*result.se(), *result.dfs, result.matrix.iloc[0, 1]]


@each_step
@each_route
def test_a_route_equals_literal_refits(name, absorbed, route, rows, monkeypatch):
    force(monkeypatch, route)
    x, root = literal.with_dummies(rows, NAMES, absorbed, "w")
    changes, dfs = literal.one_way(x, rows.y * root, rows.g, name, 2)
    result = mw.vcov(fitted(rows, absorbed), mw.Design("g", small_sample=name))
    assert_close(result.matrix, changes.T @ changes, 1e-7)
    assert_close(result.dfs, dfs, 1e-7)


@each_step
@each_route
def test_a_route_finds_an_estimate_that_rests_on_one_cluster(name, absorbed, route, rows, monkeypatch):
    fit = fitted(rows.assign(x1=((rows.g == 7) & (rows.t > 2)) * 1.0), absorbed)
    expected = mw.vcov(fit, mw.Design("g", small_sample=name))
    force(monkeypatch, route)
    result = mw.vcov(fit, mw.Design("g", small_sample=name))
    assert "cannot be estimated without cluster" in result.warnings[0] and result.warnings == expected.warnings
    assert_close(numbers(result), numbers(expected), 1e-6)


@each_step
@pytest.mark.parametrize("route", [by_cells, by_dummies])
@pytest.mark.parametrize("design", ["pair(g, other)", "g"])
def test_routes_agree_on_pairs_and_on_partial_effects(name, route, design, rows, monkeypatch):
    fit, design = pf.fepois("count ~ x1 + x2 | wide + g", rows, iwls_tol=1e-13), mw.Design(design, small_sample=name)
    expected = [mw.vcov(fit, design), mw.ape(fit, NAMES, design)]
    force(monkeypatch, route)
    for result, own in zip([mw.vcov(fit, design), mw.ape(fit, NAMES, design)], expected, strict=True):
        assert_close(numbers(result), numbers(own), 1e-6)


@each_step
@pytest.mark.parametrize(("setting", "value"), [("_MOST_KEPT", 3), ("_MOST_STEPS", 2)])
def test_a_long_iteration_keeps_few_vectors_and_an_endless_one_gives_way(name, setting, value, rows, monkeypatch):
    fit, design = fitted(rows, ["wide", "t"]), mw.Design("g", small_sample=name)
    expected = mw.vcov(fit, design)
    force(monkeypatch, by_dummies)
    monkeypatch.setattr(lanczos, setting, value)
    assert_close(numbers(mw.vcov(fit, design)), numbers(expected), 1e-7)


def test_a_contrast_of_nearly_collinear_regressors_keeps_its_digits(rows, monkeypatch):
    fit = fitted(rows.assign(x2=rows.x1 + 1e-4 * rows.x2), ["wide", "t"])
    expected = mw.vcov(fit, mw.Design("g", small_sample="jackknife")).wald([1, 1])
    force(monkeypatch, by_dummies)
    assert_close(mw.vcov(fit, mw.Design("g", small_sample="jackknife")).wald([1, 1]), expected, 1e-6)


@pytest.mark.parametrize(
    ("shape", "size", "route"),
    [
        (Shape(3100, 5, 5, 1, 30, 0, 30, 0, 900, 1), 30, by_basis),
        (Shape(15_000, 10, 10, 1, 1680, 0, 9, 0, 60_000, 1), 9, by_blocks),
        (Shape(80, 2, 2, 2, 2400, 0, 30, 0, 2400**2, 1), 1185, by_dummies),
        (Shape(600, 5, 5, 1, 600, 8000, 70, 4.8e6, 600**2, 1), 940, by_cells),
    ],
)
def test_the_choice_follows_the_shape(shape, size, route):
    assert {choice.ROUTES[k] for k in choice.cheapest(shape, np.full(shape.clusters, size))} <= {route, by_blocks}
    assert route is by_basis or route.cost(shape, np.array([size])) < by_basis.cost(shape, np.array([size])) / 3


def test_small_and_large_clusters_go_by_different_routes(rows, monkeypatch):
    shape = Shape(2003, 2, 2, 1, 1000, 0, 5, 0, 1000**2, 1)
    chosen = choice.cheapest(shape, np.array([5] * 2000 + [20_000] * 3))
    assert [choice.ROUTES[k] for k in chosen[[0, -1]]] == [by_blocks, by_dummies]
    fit, design = fitted(rows, ["part", "t"]), mw.Design("g", small_sample="jackknife")
    expected = mw.vcov(fit, design)
    mixed = [choice.ROUTES.index(route) for route in (by_basis, by_blocks, by_dummies)]
    monkeypatch.setattr(choice, "cheapest", lambda shape, sizes: np.resize(mixed, len(sizes)))
    assert_close(numbers(mw.vcov(fit, design)), numbers(expected), 1e-7)


@each_step
@pytest.mark.parametrize("copies", [False, True])
def test_a_bound_serves_only_above_200_df_and_moves_no_interval(name, copies, monkeypatch):
    rng, firm = np.random.default_rng(1), np.arange(12_000) // 6
    data = pd.DataFrame({"firm": firm, "cell": firm % 40 * 6 + np.arange(12_000) % 6, "w": rng.integers(1, 4, 12_000)})
    data["x1"], data["y"] = rng.normal(size=(2, len(data)))
    data["x2"] = (firm < 12) * (data.cell % 6 > 2) * 1.0
    fit = pf.feols("y ~ x1 + x2 | firm + cell", data, weights="w", weights_type="fweights" if copies else "aweights")
    design = mw.Design(assignment=[] if copies else "firm", small_sample=name)
    monkeypatch.setattr(adjusted_rows, "_EXACT_WORK", np.inf)
    monkeypatch.setattr("mwinfer._core.leave_out.covariance._EXACT_WORK", 1e8 if copies else np.inf)
    exact = mw.vcov(fit, design)
    monkeypatch.setattr(adjusted_rows, "_EXACT_WORK", 0)
    bounded = mw.vcov(fit, design)
    assert_close(bounded, exact, 1e-9)
    assert bounded.dfs["x2"] < 200 < bounded.dfs["x1"] and "lower bound" not in exact.explain()
    assert bounded.dfs["x2"] == pytest.approx(exact.dfs["x2"], rel=1e-9)
    assert 1 < stats.t.ppf(0.975, bounded.dfs["x1"]) / stats.t.ppf(0.975, exact.dfs["x1"]) < 1.0005
    assert bounded.wald("x1")["pvalue"] == pytest.approx(bounded.pvalue()["x1"], rel=1e-9)


@pytest.fixture
def passes(monkeypatch):
    """Gains an entry with each pass over the rows for one contrast."""
    made, covariance = [], adjusted_rows.AdjustedRows.covariance
    monkeypatch.setattr(adjusted_rows.AdjustedRows, "covariance", lambda *own: made.append(1) or covariance(*own))
    return made


@each_step
def test_dummies_for_the_clusters_need_no_pass_for_each(name, passes, monkeypatch):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=1000), "y": rng.normal(size=1000), "g": np.arange(1000) // 4})
    fit, design = pf.feols("y ~ x + C(g)", data), mw.Design("g", small_sample=name)
    quick = mw.vcov(fit, design)
    assert len(passes) < 10
    monkeypatch.setattr(adjusted_rows, "_EXACT_WORK", np.inf)
    monkeypatch.setattr(adjusted_rows, "sweep_is_cheaper", lambda *_: False)
    assert_close(numbers(quick), numbers(mw.vcov(fit, design)), 1e-6)
    assert len(passes) > 250


@each_step
@pytest.mark.parametrize("absorbed", ["", "| t", "| part", "| part + t", "| wide + t"])
def test_nor_do_dummies_that_cross_the_clusters(name, absorbed, passes, monkeypatch):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({own: rng.integers(size, size=1000) for own, size in {"g": 90, "t": 5, "wide": 30}.items()})
    data["x"], data["y"], data["w"] = *rng.normal(size=(2, 1000)), rng.lognormal(size=1000)
    data["teacher"], data["part"] = np.arange(1000) // 5, data.g * 2 + data.t % 2
    # One dummy rests on a single cluster.
    data.loc[data.teacher == 7, ["g", "part"]] = 0
    fit = pf.feols(f"y ~ x + C(teacher) {absorbed}", data, weights="w")
    design = mw.Design("g", small_sample=name)
    quick = mw.vcov(fit, design)
    assert len(passes) < 10
    monkeypatch.setattr(adjusted_rows, "sweep_is_cheaper", lambda *_: False)
    assert_close(numbers(quick), numbers(mw.vcov(fit, design)), 1e-8)
    assert len(passes) > 190


def test_low_leverage_makes_the_iteration_the_cheaper_route():
    shape, sizes = Shape(8820, 9, 9, 1, 209, 0, 138, 0, 209**2, 1), np.full(8820, 227)
    assert choice.ROUTES[choice.cheapest(shape, sizes)[0]] is by_basis
    assert choice.ROUTES[choice.cheapest(replace(shape, leverage=6e-4), sizes)[0]] is by_dummies
