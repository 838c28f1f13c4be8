"""medde, against closed forms, other algorithms and its own invariances."""

import dataclasses

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

import rebayes_py as rb
from rebayes_py.density import dispatch, newton

from ..helpers import ignore_model_warnings

X = np.random.default_rng(1).gamma(3, size=150)
GRID = np.linspace(0, 12, 61)
ALPHAS = (0, 0.25, 0.5, 0.95, 1, 1.5, 2)
KINDS = [{"shape": "concave"}, *({"penalty": 0.02, "order": order} for order in range(3))]


def binned(x, grid):
    """Return the data's mass on the grid, and the trapezoid weights."""
    hats = np.array([np.interp(x, grid, unit).mean() for unit in np.eye(len(grid))])
    return hats, np.trapezoid(np.eye(len(grid)), grid)


def heights(fit):
    return fit.pdf(fit.grid)


@pytest.mark.parametrize("shape", ["decreasing", "increasing"])
def test_monotone_fit_is_grenanders(shape, rng):
    grid = np.sort(np.append(rng.uniform(0, 12, 200), [0, 12]))
    shares, widths = binned(X, grid)
    wanted = optimize.isotonic_regression(
        shares / widths, weights=widths, increasing=shape == "increasing"
    )
    assert heights(rb.medde(X, shape, grid=grid, alpha=0.5)) == pytest.approx(wanted.x, abs=1e-7)


def test_monotone_grid_reaches_zero():
    assert rb.medde([4.0], "decreasing").pdf([0, 2, 4]) == pytest.approx(0.25, rel=1e-6)
    assert rb.medde(-X, "increasing", grid=50).grid[-1] == 0
    assert rb.medde(X - 5, "decreasing", grid=50).grid[0] == X.min() - 5
    with pytest.warns(rb.ModelWarning, match="peak at 0"):
        rb.medde(X + 2000, "decreasing")


@pytest.mark.parametrize("order", range(3))
@pytest.mark.parametrize("penalty", [1e4, np.inf])
def test_huge_penalty_leaves_an_exponential_family(order, penalty):
    shares, widths = binned(X, GRID)
    powers = np.vander(GRID / 12, order + 1)
    root = optimize.root(
        lambda b: (widths * np.exp(powers @ b) - shares) @ powers, np.zeros(order + 1), tol=1e-13
    )
    fit = rb.medde(X, penalty=penalty, order=order, grid=GRID)
    assert heights(fit) == pytest.approx(np.exp(powers @ root.x), rel=1e-6)


def test_huge_penalty_gives_the_normal_on_a_fine_wide_grid():
    fit = rb.medde(X, penalty=1e9, order=2, grid=np.linspace(-15, 20, 3000))
    assert heights(fit) == pytest.approx(stats.norm.pdf(fit.grid, X.mean(), X.std()), abs=1e-5)


@pytest.mark.parametrize("alpha", [0, 1, 2])
def test_tiny_penalty_returns_the_data(alpha):
    shares, widths = binned(X, GRID)
    fit = rb.medde(X, penalty=1e-10, alpha=alpha, grid=GRID)
    assert heights(fit) == pytest.approx(shares / widths, abs=1e-7)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("alpha", [-1, 0, 0.5, 1, 2, 3])
@pytest.mark.parametrize("kind", [*KINDS, {"shape": "concave_derivative", "order": 2}], ids=str)
def test_against_the_primal_on_a_small_uneven_grid(kind, alpha):
    grid = np.linspace(X.min() ** 0.5, X.max() ** 0.5, 14) ** 2
    grid[[0, -1]] = X.min(), X.max()
    shares, widths = binned(X, grid)
    g = derivative = cp.Variable(len(grid))
    for j in range(1, kind.get("order", 1) + 1):
        derivative = cp.diff(derivative) / ((grid[j:] - grid[:-j]) / j)
    conjugate, density = {
        -1: lambda: (-cp.sqrt(-2 * g), cp.power(-2 * g, -0.5)),
        0: lambda: (-cp.log(-g), -1 / g),
        0.5: lambda: (4 * cp.inv_pos(-g), 4 * cp.power(-g, -2)),
        1: lambda: (cp.exp(g), cp.exp(g)),
        2: lambda: (cp.square(cp.pos(g)) / 2, cp.pos(g)),
        3: lambda: (cp.power(cp.pos(2 * g), 1.5) / 3, cp.sqrt(cp.pos(2 * g))),
    }[alpha]()
    cost = widths @ conjugate - shares @ g + kind.get("penalty", 0) * cp.norm1(cp.diff(derivative))
    rules = [cp.diff(derivative) <= 0] if "shape" in kind else []
    cp.Problem(cp.Minimize(cost), rules).solve("CLARABEL", tol_gap_abs=1e-10, tol_gap_rel=1e-10)
    fit = rb.medde(X, alpha=alpha, grid=grid, **kind)
    assert heights(fit) == pytest.approx(density.value, abs=5e-5)


@pytest.mark.parametrize("alpha", ALPHAS)
def test_concave_fit_has_its_shape_and_the_mean(alpha):
    fit = rb.medde(X, "concave", alpha=alpha, grid=np.linspace(-3, 15, 300))
    f, step = heights(fit), 18 / 299
    assert np.trapezoid(f * fit.grid, fit.grid) == pytest.approx(X.mean(), abs=1e-8)
    assert not f[(fit.grid < X.min() - step) | (fit.grid > X.max() + step)].any()
    g = np.log(f[f > 0]) if alpha == 1 else f[f > 0] ** (alpha - 1) / (alpha - 1)
    assert np.diff(g, 2).max() < 1e-10 * abs(g).max()


def test_monotone_rule_against_the_primal():
    grid, sigma = np.linspace(-6, 18, 49), 1.5
    shares, widths = binned(X, grid)
    g = cp.Variable(len(grid))
    convex = cp.diff(g + grid**2 / (2 * sigma**2), 2) >= 0
    cp.Problem(cp.Minimize(widths @ cp.exp(g) - shares @ g), [convex]).solve("CLARABEL")
    fit = rb.medde(X, "monotone_rule", grid=grid, sigma=sigma)
    assert heights(fit) == pytest.approx(np.exp(g.value), abs=5e-5)


def test_monotone_rule_nears_the_bayes_rule_in_any_units_and_despite_an_outlier(rng):
    x, at = rng.normal(rng.choice([0, 3], 20_000)), np.linspace(-1, 4, 50)
    fit = rb.medde(x, "monotone_rule")
    rule = fit.bayes_rule(at)
    assert (np.diff(rule) >= 0).all()
    # The rule is a step function, so it is judged by its regret. The best linear rule's is 0.25.
    assert np.mean((fit.bayes_rule(x) - 3 / (1 + np.exp(4.5 - 3 * x))) ** 2) < 0.02
    moved = rb.medde(1e-6 * np.append(x, 1e4) + 1, "monotone_rule", sigma=1e-6)
    assert np.mean(((moved.bayes_rule(1e-6 * at + 1) - 1) / 1e-6 - rule) ** 2) < 0.001
    assert (moved.bayes_rule(1.01) - 1) / 1e-6 == pytest.approx(1e4, abs=0.1)
    with pytest.raises(rb.InputError, match="monotone_rule"):
        rb.medde(X, "concave", grid=GRID).bayes_rule(1)


def test_alpha_is_continuous_at_one():
    near, at = (rb.medde(X, "concave", alpha=a, grid=GRID) for a in (1 - 1e-12, 1))
    assert heights(near) == pytest.approx(heights(at), abs=1e-7)


@pytest.mark.parametrize("kind", KINDS, ids=str)
@pytest.mark.parametrize("c", [1e-9, -1e9])
def test_units_and_origin(kind, c):
    fit = rb.medde(X, alpha=0.5, grid=80, **kind)
    if "penalty" in kind:
        kind = kind | {"penalty": kind["penalty"] * abs(c) ** kind["order"]}
    moved = rb.medde(c * X + 1e6 * c, alpha=0.5, grid=80, **kind)
    assert abs(c) * moved.pdf(c * X + 1e6 * c) == pytest.approx(fit.pdf(X), abs=1e-6)


@pytest.mark.parametrize("factor", [1e-8, 1e307])
def test_weights_are_repeats_and_zero_drops_a_row(factor, rng):
    x, counts = np.append(X, [60, 1e9]), np.append(rng.integers(0, 4, len(X)), [1, 0])
    repeated = rb.medde(x.repeat(counts), "concave")
    weighted = rb.medde(pd.Series(x), "concave", weights=counts * factor)
    assert weighted.grid == pytest.approx(repeated.grid)
    assert weighted.pdf(x) == pytest.approx(repeated.pdf(x), abs=1e-7)


def test_far_outlier(rng):
    x = np.concatenate((rng.normal(0, 1, 200), rng.normal(4, 1, 200), [1e4]))
    fit = rb.medde(x, penalty=0.01, order=0)
    assert stats.kstest(x, fit.cdf).statistic < 0.02
    with pytest.warns(rb.ModelWarning, match="one cell"):
        rb.medde(x, penalty=0.01, order=0, grid=300)


@pytest.mark.parametrize("kind", [{"shape": "concave"}, {"penalty": 1e-3, "alpha": 2}], ids=str)
def test_cdf_quantile_and_sample_follow_the_pdf(kind):
    fit = rb.medde(X, grid=np.linspace(-2, 14, 41), **kind)
    fine = np.linspace(-2, 14, 281)
    area = integrate.cumulative_trapezoid(fit.pdf(fine), fine, initial=0)
    assert fit.cdf(fine) == pytest.approx(area, abs=1e-13)
    assert fit.cdf([-np.inf, np.inf]).tolist() == [0, 1]
    assert fit.pdf([-np.inf, -2.1, 14.1]).tolist() == [0, 0, 0]
    levels = np.linspace(0, 1, 1000).reshape(10, -1)
    assert fit.cdf(fit.quantile(levels)) == pytest.approx(levels, abs=1e-13)
    ends = fit.quantile([0, 1])
    assert not fit.pdf(ends).any()
    assert fit.pdf(ends + np.array([0.01, -0.01])).all()
    assert stats.kstest(fit.sample(5000, rng=0), fit.cdf).pvalue > 0.01
    assert fit.sample(rng=3) == fit.sample(2, rng=3)[0]
    assert all(isinstance(v, float) for v in (fit.pdf(1), fit.cdf(1), fit.quantile(0.5)))


def test_result_is_frozen_checked_and_drawn():
    fit = rb.medde(X, "concave", grid=GRID)
    with pytest.raises(dataclasses.FrozenInstanceError):
        fit.gap = 0
    assert not fit.grid.flags.writeable
    for method in (fit.pdf, fit.cdf, fit.quantile):
        with pytest.raises(rb.InputError):
            method(np.nan)
    ax = fit.plot(fit.plot())
    (histogram,) = ax.patches
    assert histogram.get_data().values @ np.diff(histogram.get_data().edges) == pytest.approx(1)
    assert ax.lines[1].get_ydata() == pytest.approx(heights(fit))
    assert ax.lines[0].get_color() != ax.lines[1].get_color()


class Panic(BaseException):
    pass


@pytest.mark.parametrize("fault", ["raises", "panics", "lies", "nan"])
def test_a_broken_solver_is_reported_and_changes_no_number(fault, monkeypatch):
    wanted, honest = rb.medde(X, "concave", grid=GRID), dispatch.solve_conic

    def broken(problem):
        if fault in ("raises", "panics"):
            raise cp.SolverError if fault == "raises" else Panic
        point, iterations = honest(problem)
        return type(point)(
            *(part * (-3 if fault == "lies" else np.nan) for part in point)
        ), iterations

    monkeypatch.setattr(dispatch, "solve_conic", broken)
    if fault == "lies":  # Newton's steps recover from any finite start.
        fit = rb.medde(X, "concave", grid=GRID)
    else:
        with pytest.warns(
            UserWarning, match="clarabel failed, and seems to be broken.*pip install"
        ):
            fit = rb.medde(X, "concave", grid=GRID)
        assert [attempt.solver for attempt in fit.attempts] == ["clarabel", "newton"]
    assert heights(fit) == pytest.approx(heights(wanted), abs=1e-7)


def test_a_solver_beaten_by_one_problem_is_recorded_without_a_warning(monkeypatch, recwarn):
    honest = dispatch.solve_conic

    def beaten(problem):
        if len(problem.shares) > 10:
            raise cp.SolverError("too hard")
        return honest(problem)

    monkeypatch.setattr(dispatch, "solve_conic", beaten)
    fit = rb.medde(X, "concave", grid=GRID)
    assert (fit.converged, fit.attempts[0].status) == (True, "failed: SolverError: too hard")
    assert not recwarn


def test_a_long_grid_gives_the_same_fit_from_another_process(monkeypatch):
    wanted = rb.medde(X, "concave", grid=GRID)
    monkeypatch.setattr(dispatch, "_LONG_GRID", 10)
    fit = rb.medde(X, "concave", grid=GRID)
    assert [attempt.solver for attempt in fit.attempts] == ["clarabel"]
    assert fit.attempts == wanted.attempts


@pytest.mark.parametrize(
    "kind", [*KINDS, *({"penalty": 0.02, "alpha": alpha} for alpha in ALPHAS)], ids=str
)
def test_clarabel_alone_is_near_the_answer(kind, monkeypatch):
    wanted = rb.medde(X, grid=GRID, **kind)
    monkeypatch.setattr(dispatch, "polish", lambda problem, start: (start.density, 0.0, 0))
    assert heights(rb.medde(X, grid=GRID, **kind)) == pytest.approx(heights(wanted), abs=1e-3)


@pytest.mark.parametrize(
    ("kind", "change"),
    [
        ({"penalty": 0.02}, {"bound": 0.02 / 12 * 0.999}),
        ({"penalty": 0.02}, {"bound": 0.02 / 12 * 1.001}),
        ({"shape": "concave"}, {"signs": (1, -1), "bound": 1e-9}),
        ({"shape": "concave"}, {"signs": (1, -1), "bound": 1.0}),
    ],
)
def test_the_answer_to_another_problem_is_not_certified(kind, change, monkeypatch):
    path = newton._Path
    monkeypatch.setattr(
        newton, "_Path", lambda problem, *rest: path(dataclasses.replace(problem, **change), *rest)
    )
    monkeypatch.setattr(newton, "_MAX_ITER", 30)
    with pytest.warns(rb.ConvergenceWarning, match="gap"):
        fit = rb.medde(X, grid=GRID, **kind)
    assert not fit.converged
    assert fit.gap > 1e-8
    assert np.trapezoid(heights(fit), GRID) == pytest.approx(1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"x": [1, np.nan, 2]}, "row 1.*x is nan"),
        ({"x": [1, 2, np.inf]}, "row 2.*x is inf"),
        ({"x": []}, "no rows"),
        ({"x": [3, 3]}, "values that differ"),
        ({"x": np.eye(3)}, "single column"),
        ({"x": [-1e308, 1e308]}, "change its units"),
        ({"x": [1, 1 + 3e-16]}, "last digit"),
        ({"x": [1.01, 1.02], "grid": GRID}, "nothing to smooth"),
        ({"x": [0, 1], "shape": None, "penalty": 1, "order": 2}, "nothing to smooth"),
        ({"x": [1, 13, 2], "grid": GRID}, "row 1.*outside the grid"),
        ({"grid": [0, 5, 5, 20]}, "row 2.*must increase"),
        ({"grid": [0, 1, 5, np.inf]}, "row 3.*finite"),
        ({"grid": 3}, "count of 4"),
        ({"grid": 300.0}, "whole number"),
        ({"shape": None}, "both missing"),
        ({"penalty": 1}, "both given"),
        ({"shape": "convex"}, "'concave'"),
        ({"order": 2}, "belongs with penalty"),
        ({"shape": None, "penalty": 0}, "penalty is 0"),
        ({"shape": None, "penalty": 1, "order": 3}, "order is 3"),
        ({"alpha": np.inf}, "alpha is inf"),
        ({"sigma": 2}, "sigma belongs with"),
        ({"shape": "monotone_rule", "sigma": 0}, "sigma is 0"),
        ({"shape": "monotone_rule", "alpha": 0.5}, "leave alpha at 1"),
        ({"weights": [1, 2]}, "one per row"),
        ({"weights": -X}, "row 0.*weights"),
        ({"weights": 0 * X}, "all 0"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(rb.InputError, match=message):
        rb.medde(**{"x": X, "shape": "concave"} | change)


@ignore_model_warnings
@given(
    seed=st.integers(0, 10**6),
    rows=st.sampled_from([5, 50, 5000]),
    df=st.sampled_from([1, 3, 50]),
    alpha=st.sampled_from(ALPHAS),
    order=st.sampled_from([None, 0, 1, 2]),
    power=st.integers(-8, 3),
)
def test_any_fit_is_certified_and_keeps_its_moments(seed, rows, df, alpha, order, power):
    x = np.random.default_rng(seed).standard_t(df, rows)
    kind = {"shape": "concave"} if order is None else {"penalty": 10.0**power, "order": order}
    fit = rb.medde(x, alpha=alpha, grid=100, **kind)
    shares, widths = binned(x, fit.grid)
    powers = np.vander(np.linspace(0, 1, 100), kind.get("order", 1) + 1)
    assert fit.converged
    assert (widths * heights(fit)) @ powers == pytest.approx(shares @ powers, abs=1e-8)
