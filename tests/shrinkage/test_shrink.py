import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import rebayes_py as rb

from ..helpers import table

NORMAL = {"prior": "normal", "precision": False}


def simulated(count, seed=0):
    """θ rises with z and with precision."""
    rng = np.random.default_rng(seed)
    z, u, noise = rng.normal(size=(3, count))
    theta, se, g = z - u + 0.5 * noise, np.exp(u / 2), rng.choice(list("abc"), count)
    return pd.DataFrame({"x": rng.normal(theta, se), "se": se, "z": z, "g": g, "theta": theta})


D = simulated(300)


@pytest.fixture(scope="module")
def fit():
    return rb.shrink("x ~ z + g", D, sigma="se")


def error(guess, truth=D.theta):
    return np.mean((guess - truth) ** 2)


def covered(posterior, theta):
    lower, upper = posterior.interval()
    return np.mean((lower <= theta) & (theta <= upper))


def test_it_is_near_the_oracle_on_fitted_and_new_units(fit):
    for rows in (D, simulated(1000, 1)):
        credit = 0.25 / (0.25 + rows.se**2)
        oracle = credit * rows.x + (1 - credit) * (rows.z - 2 * np.log(rows.se))
        assert error(fit.predict(rows), rows.theta) < 1.15 * error(oracle, rows.theta)
        assert 0.92 < covered(fit.posterior(rows), rows.theta) < 0.99
    assert fit.predict().equals(fit.predict(D))


def test_the_comparison(fit):
    comparison = fit.comparison
    assert len(comparison) == 9
    assert_allclose(comparison.weight.sum(), 1)
    blind = ~comparison.location.str.contains("precision")
    assert comparison.weight[blind].sum() < 0.1
    assert comparison.score[blind].max() < comparison.score[~blind].min()
    assert_allclose(fit.log_density().sum(), fit.loglik)
    assert comparison.score.max() < fit.loglik / len(D)
    assert "covariates + precision curve" in fit.summary()


def test_units_with_no_data_yet(fit):
    new = simulated(1000, 2)
    planned, unknown = (fit.posterior(new[["z", "g", *more]]) for more in (["se"], []))
    assert error(planned.mean(), new.theta) < 0.33  # The oracle's are 0.25 and 1.25.
    assert error(unknown.mean(), new.theta) < 1.8
    assert min(covered(planned, new.theta), covered(unknown, new.theta)) > 0.88
    for blank in ({"x": np.nan, "se": np.nan}, {"x": 7, "se": np.inf}):
        assert_allclose(fit.predict(new.assign(**blank)), unknown.mean())
    assert not fit.log_density(new[["z", "g"]]).any()


def test_the_order_of_rows_and_the_units_of_measure_do_not_matter(fit):
    assert rb.shrink("x ~ z + g", D[::-1], sigma="se").predict().equals(fit.predict()[::-1])
    moved = D.assign(x=1e9 * D.x + 1e12, se=1e9 * D.se, z=2020 + D.z / 10)
    other = rb.shrink("x ~ z + C(g, Treatment('c'))", moved, sigma="se")
    assert_allclose((other.predict() - 1e12) / 1e9, fit.predict(), atol=1e-6)
    reseeded = rb.shrink("x ~ z + g", D, sigma="se", rng=1).predict()
    assert 0 < error(reseeded, fit.predict()) < 0.01


def test_the_origin_of_a_covariate_does_not_matter_in_an_interaction():
    first, second = (
        rb.shrink("x ~ z * g + I(z**2)", D.assign(z=D.z + shift), sigma=1) for shift in (0, 2020)
    )
    assert_allclose(first.predict(), second.predict(), atol=1e-5)


def test_tied_counts_get_one_answer_in_any_order(rng):
    counts = pd.DataFrame({"x": rng.poisson(rng.gamma(2, 1, 60)), "g": rng.choice(list("ab"), 60)})
    fits = [rb.shrink("x ~ g", rows, exposure=1) for rows in (counts, counts[::-1])]
    assert_allclose(fits[0].predict(), fits[1].predict()[::-1], rtol=1e-9)


def test_weights_repeat_rows(rng):
    weights = rng.integers(0, 4, 40)
    weighted = rb.shrink("x ~ z", D[:40], sigma="se", weights=weights, **NORMAL)
    repeated = rb.shrink("x ~ z", D.loc[np.repeat(range(40), weights)], sigma="se", **NORMAL)
    assert_allclose(weighted.bse, repeated.bse, rtol=1e-6)
    assert_allclose(weighted.loglik, repeated.loglik)
    assert_allclose(weighted.predict(), repeated.predict(D[:40]), atol=1e-6)


def test_new_rows_reuse_a_column_only_if_the_fit_took_it_unchanged():
    assert len(rb.shrink("x ~ z", D, sigma=D.se, **NORMAL).predict(D[:3])) == 3
    fit = rb.shrink("x ~ z", D, sigma=2 * D.se, **NORMAL)
    with pytest.raises(rb.InputError, match="pass sigma"):
        fit.predict(D)
    assert fit.predict(D, sigma=2 * D.se).equals(fit.predict())


def test_selection_and_plots(fit):
    chosen = rb.select(fit, above=0, fdr=0.1)
    assert chosen.selected.sum() > 100
    assert (D.theta[chosen.selected] <= 0).mean() < 0.16
    top = rb.select(fit, top=0.1)
    assert_allclose(top.attrs["cut"], D.theta.quantile(0.9), atol=0.3)
    assert "Dirichlet" not in rb.plot_league(fit, top).get_title()
    assert [ax.get_xlabel() for ax in fit.plot()] == ["standard error", "z", "g", "own estimate"]
    with pytest.raises(rb.InputError, match="one prior for all rows"):
        rb.homogeneity_test(fit)
    with pytest.raises(rb.InputError, match="one prior for all rows"):
        rb.GLmix(D.x, prior=fit.prior)


def test_no_heterogeneity_is_shrunk_away_and_not_selected():
    fit = rb.shrink("x ~ z", D.assign(x=D.x - D.theta), sigma="se")
    assert error(fit.predict(), 0) < 0.03
    assert not rb.select(fit, above=0, fdr=0.1).selected.any()


@pytest.mark.parametrize("count", [1, 2, 10])
def test_few_rows(count):
    rows = D[:count]
    posterior = rb.shrink("x ~ z", rows, sigma="se").posterior()
    assert (abs(posterior.mean() - rows.x) < 2 * rows.se).all()
    assert covered(posterior, rows.theta) >= 0.8


def test_equal_errors_need_no_precision():
    assert set(rb.shrink("x ~ 1", D, sigma=1).comparison.location) == {"constant"}


def test_a_wild_row_keeps_its_value_and_moves_no_other(fit):
    wild = rb.shrink("x ~ z + g", D.assign(x=D.x.mask(D.index == 0, 1e4)), sigma="se").predict()
    assert abs(wild[0] - 1e4) < 0.1 * D.se[0]
    assert error(wild[1:], fit.predict()[1:]) < 0.005
    with pytest.warns(rb.ModelWarning, match="z = 9999"):
        rb.shrink("x ~ z", D.assign(z=D.z.mask(D.index == 0, 9999)), sigma="se", **NORMAL)


def test_rare_levels_are_shrunk():
    levels = np.minimum(D.index, 40)
    fit = rb.shrink("x ~ z + C(level)", D.assign(level=levels), sigma="se")
    assert error(fit.predict()[:40], D.theta[:40]) < 0.5 * error(D.x[:40], D.theta[:40])


def test_the_options_choose_the_candidates():
    for options, count in (({"prior": "npmle"}, 3), ({"prior": "unimodal", "precision": True}, 2)):
        fit = rb.shrink("x ~ z", D[:80], sigma="se", **options)
        assert list(fit.comparison["shape"]) == [options["prior"]] * count
        assert_allclose(fit.params, rb.shrink("x ~ z", D[:80], sigma="se", **NORMAL).params)
        assert covered(fit.posterior(D), D.theta) > 0.88
        assert np.isfinite(fit.predict(D[["z"]])).all()


def test_formulas():
    def fitted(formula, rows=D):
        return rb.shrink(formula, rows, sigma="se", **NORMAL)

    assert list(fitted("x ~ .", D[["x", "se", "z"]]).params.index) == ["Intercept", "z"]
    assert_allclose(fitted("x ~ 0 + g").predict(), fitted("x ~ g").predict(), atol=1e-6)
    moved = fitted("I(x - z) ~ 1").predict() + D.z
    assert_allclose(fitted("x ~ offset(z)").predict(), moved, atol=1e-6)
    assert_array_equal(fitted("x ~ 0 + z").predict({"z": [0]}), [0])
    batting = table("lahman_2018")[:50]
    paired = rb.shrink("cbind(successes, trials - successes) ~ 1", batting, **NORMAL)
    assert paired.loglik == rb.shrink("successes ~ 1", batting, trials="trials", **NORMAL).loglik


def test_long_form_is_means_with_a_pooled_error(rng):
    film = rng.integers(0, 40, 120)
    ratings = pd.DataFrame({"film": film, "stars": (film % 3 + rng.integers(1, 4, 120)) * 1.0})
    ratings["genre"] = np.where(film % 3, "drama", "comedy")
    fit, groups = rb.shrink("stars ~ genre", ratings, unit="film"), ratings.groupby("film")
    assert (groups.stars.std() == 0).any()
    pooled = ((ratings.stars - groups.stars.transform("mean")) ** 2).sum() / (120 - groups.ngroups)
    means = groups.agg(stars=("stars", "mean"), genre=("genre", "first"))
    by_hand = rb.shrink("stars ~ genre", means, sigma=np.sqrt(pooled / groups.size()), **NORMAL)
    long = rb.shrink("stars ~ genre", ratings, unit="film", **NORMAL)
    pd.testing.assert_series_equal(long.predict(), by_hand.predict(), atol=1e-6)
    assert rb.shrink("stars ~ genre", ratings[::-1], unit="film").predict().equals(fit.predict())
    assert_allclose(fit.predict(ratings[film < 5]), fit.predict().loc[:4])


def test_long_counts_are_summed_and_covariates_averaged():
    students = table("students")[:1500].assign(passed=lambda d: d.score > 12)
    long = rb.shrink("passed ~ ses", students, unit="school", trials=1, **NORMAL)
    sums = students.groupby("school").agg(
        x=("passed", "sum"), ses=("ses", "mean"), n=("ses", "size")
    )
    assert_allclose(long.predict(), rb.shrink("x ~ ses", sums, trials="n", **NORMAL).predict())
    assert "ses varies within units" in long.summary()


def test_a_learner_finds_a_curve_and_never_sees_a_unit_that_it_predicts(tmp_path):
    tree, ensemble = (pytest.importorskip(f"sklearn.{name}") for name in ("tree", "ensemble"))
    theta, learner = 2 * abs(D.z), ensemble.RandomForestRegressor(5, min_samples_leaf=15)
    rows = D.assign(x=D.x - D.theta + theta)
    fit, linear = (rb.shrink("x ~ z", rows, sigma="se", learner=each) for each in (learner, None))
    assert error(fit.predict(), theta) < 0.5 * error(linear.predict(), theta)
    assert_allclose(fit.predict({"z": [-1.2, 0, 1.2]}), [2.4, 0, 2.4], atol=0.8)
    assert fit.predict(rows).equals(fit.predict())
    assert pickle.loads(pickle.dumps(fit)).predict(rows).equals(fit.predict())
    again = rb.shrink("x ~ z", rows[::-1], sigma="se", learner=learner)
    assert_allclose(again.predict()[::-1], fit.predict())
    assert not hasattr(learner, "estimators_")
    with pytest.raises(rb.InputError, match="learner can't be saved"):
        fit.save(tmp_path / "fit.json")
    # A tree that interpolates would hand back each unit's own noise.
    noise = D.assign(x=D.x - D.theta)
    fit = rb.shrink("x ~ z", noise, sigma="se", learner=tree.DecisionTreeRegressor())
    assert error(fit.predict(), 0) < 0.05


@pytest.mark.parametrize(
    ("formula", "changes", "options", "message"),
    [
        ("x ~ z", {}, {"sigma": None}, "say how precise"),
        ("x ~ z", {}, {"trials": 5}, "only one of sigma and trials"),
        ("x ~ z", {}, {"sigma": "s"}, "not a column"),
        ("x ~ z", {"z": D.z.mask(D.index == 3)}, {}, "row 3 .* missing in z"),
        ("x ~ z", {"se": D.se.mask(D.index == 4, 0)}, {}, "row 4 .* pass the counts"),
        ("x ~ z", {"se": np.inf}, {}, "no unit has"),
        ("x ~ z", {}, {"sigma": None, "trials": 5}, "whole count"),
        ("x ~ z", {"x": 6}, {"sigma": None, "trials": 5}, "exceed the trials"),
        ("x ~ z", {"x": 6}, {"sigma": None, "exposure": 0}, "exposure above 0"),
        ("x ~ 1", {}, {"sigma": None, "unit": "z"}, "no unit has two rows"),
        ("x ~ 1", {"x": 3}, {"sigma": None, "unit": "g"}, "agree exactly"),
        ("x ~ (1 | g)", {}, {}, "random effect"),
        ("~ z", {}, {}, "must have the form"),
        ("x ~ z + w", {"w": 2 * D.z}, NORMAL, "coefficients of z, w"),
        ("x ~ z", {}, {"prior": "flat"}, "shrink takes"),
        ("x ~ z", {}, {"precision": "no"}, "True or False"),
        ("x ~ z", {}, {"rng": -1}, "rng"),
        ("x ~ z", {}, {"learner": "forest"}, "fit and predict"),
    ],
)
def test_bad_input(formula, changes, options, message):
    with pytest.raises(rb.InputError, match=message):
        rb.shrink(formula, D.assign(**changes), **{"sigma": "se"} | options)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (D.assign(g="new"), "new"),
        (D.assign(x=D.x.mask(D.index == 2)), "row 2 .* no data yet"),
        (D.assign(se=D.se.mask(D.index == 5)), "row 5 .* no data yet"),
        (D.drop(columns="se"), "pass sigma"),
        (D.drop(columns="z"), "lack the columns"),
    ],
)
def test_bad_new_rows(fit, rows, message):
    with pytest.raises(rb.InputError, match=message):
        fit.predict(rows)
