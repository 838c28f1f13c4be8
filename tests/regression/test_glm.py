import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize, stats

import rebayes_py as rb
from rebayes_py.regression.families import FAMILIES

from ..helpers import table

LINKS = {
    "identity": sm.families.links.Identity,
    "log": sm.families.links.Log,
    "inverse": sm.families.links.InversePower,
    "1/mu^2": sm.families.links.InverseSquared,
    "sqrt": sm.families.links.Sqrt,
    "logit": sm.families.links.Logit,
    "probit": sm.families.links.Probit,
    "cloglog": sm.families.links.CLogLog,
    "cauchit": sm.families.links.Cauchy,
}
PAIRS = [
    (name, link) for name, kind in FAMILIES.items() if name != "weibull" for link in kind.links
]


@pytest.mark.filterwarnings("ignore:The .* link function does not respect")
@pytest.mark.parametrize(("family", "link"), PAIRS)
def test_every_family_and_link_matches_statsmodels(family, link, rng):
    d = pd.DataFrame(
        {"x": rng.random(200), "w": rng.uniform(0.5, 2, 200), "o": rng.random(200) / 100}
    )
    mean, trials = 3 + 2 * d.x, rng.integers(5, 30, 200) if family == "binomial" else None
    d["y"] = rng.poisson(mean) if family == "poisson" else mean * rng.gamma(20, 0.05, 200)
    if family == "binomial":
        d["y"] = rng.binomial(trials, mean / 10)
    fit = rb.glm("y ~ x", d, family, link, offset="o", weights="w", trials=trials)
    reference = getattr(sm.families, family.title().replace("_", ""))(LINKS[link]())
    size = 1 if trials is None else trials
    other = sm.GLM(
        d.y / size, sm.add_constant(d.x), reference, offset=d.o, var_weights=d.w * size
    ).fit(tol=1e-13)
    assert_allclose(fit.params, other.params, rtol=1e-6)
    assert_allclose(fit.bse, other.bse, rtol=1e-6)
    assert_allclose([fit.deviance, fit.dispersion], [other.deviance, other.scale], rtol=1e-7)
    assert_allclose(fit.predict(d), other.fittedvalues, rtol=1e-6)
    for kind in ("working", "pearson", "deviance"):
        assert_allclose(fit.residuals(kind), getattr(other, f"resid_{kind}"), atol=1e-5, rtol=1e-5)
    assert_allclose(fit.residuals("response"), d.y / size - fit.fitted)


def test_a_gaussian_fit_is_least_squares():
    trees = table("trees")
    fit = rb.glm("volume ~ girth + height", trees)
    other = sm.OLS(trees.volume, sm.add_constant(trees[["girth", "height"]])).fit()
    assert_allclose(fit.conf_int(0.9), other.conf_int(0.1))
    assert_allclose(fit.pvalues, other.pvalues)
    assert_allclose(fit.cov_params(), other.cov_params())
    assert_allclose([fit.loglik, fit.aic, fit.df_resid], [other.llf, other.aic + 2, 28])


def test_count_logliks_are_scipys():
    d = table("motor_insurance")
    fit = rb.glm("claims ~ engine", d, "poisson", offset=np.log(d.holders))
    assert fit.loglik == pytest.approx(stats.poisson.logpmf(d.claims, fit.fitted).sum())
    fit = rb.glm("claims ~ engine", d, "binomial", trials="holders")
    assert fit.loglik == pytest.approx(stats.binom.logpmf(d.claims, d.holders, fit.fitted).sum())


def test_estimators_of_the_dispersion():
    d = table("hospital")
    fits = {
        k: rb.glm("duration ~ age", d, "gamma", "log", dispersion=k)
        for k in ("deviance", "profile", 2)
    }
    assert fits["deviance"].dispersion == pytest.approx(fits[2].deviance / 23)
    assert_allclose(fits[2].bse ** 2 / 2, fits["profile"].bse ** 2 / fits["profile"].dispersion)

    def modified(phi):
        return -stats.gamma.logpdf(d.duration, 1 / phi, scale=fits[2].fitted * phi).sum() - np.log(
            phi
        )

    best = optimize.minimize_scalar(modified, bounds=(0.01, 2), options={"xatol": 1e-10})
    assert fits["profile"].dispersion == pytest.approx(best.x, rel=1e-6)


def test_an_uncentred_covariate_gives_the_same_slopes(rng):
    year = rng.uniform(-5, 5, 300)
    y = rng.poisson(np.exp(1 + 0.1 * year))
    fits = [rb.glm("y ~ t + I(t**2)", {"y": y, "t": year + c}, "poisson") for c in (0, 2020)]
    assert_allclose(fits[1].fitted, fits[0].fitted, rtol=1e-8)
    assert_allclose(fits[1].bse.iloc[2], fits[0].bse.iloc[2], rtol=1e-7)


@pytest.mark.parametrize("method", [rb.glm, rb.alldist, rb.npml])
def test_separation_and_aliasing_name_the_term(method, rng):
    d = pd.DataFrame(
        {"z": rng.normal(size=60), "other": rng.normal(size=60), "site": list("abc") * 20}
    )
    d = d.assign(y=d.z > 0, twice=2 * d.z + 1, count=rng.poisson(3, 60) * (d.site != "b"))
    with pytest.raises(rb.InputError, match="separation: z"):
        method("y ~ z", d.assign(y=2 * d.y), "binomial", trials=2)
    with pytest.raises(rb.InputError, match="separation: z"):
        method("y ~ z", d, "binomial")
    with pytest.raises(rb.InputError, match=r"separation: site\[T.b\] "):
        method("count ~ other + site", d, "poisson")
    with pytest.raises(rb.InputError, match=r"twice is aliased.* Intercept, z;"):
        method("count ~ z + other + twice", d, "poisson")


def test_a_steep_but_finite_fit_is_not_called_separation(rng):
    z = np.append(rng.normal(size=200), 40)
    assert rb.glm("y ~ z", {"y": z + rng.logistic(size=201) > 0, "z": z}, "binomial").converged


def test_non_convergence_is_named():
    with pytest.warns(rb.ConvergenceWarning, match="max_iter"):
        assert not rb.glm("duration ~ age", table("hospital"), "gamma", max_iter=1).converged


def test_missing_values():
    d = table("epilepsy").assign(w=np.arange(236) % 3 + 1.0).astype({"age": float})
    holed, offset = d.assign(age=d.age.mask(d.index == 5), unused=np.nan), np.log(d.baseline)
    arguments = {
        "family": "poisson",
        "weights": "w",
        "groups": d.patient.mask(d.index == 9),
        "k": 2,
        "tol": 0.5,
    }
    with pytest.raises(rb.InputError, match=r"row 5 .*age \(1\), groups \(1\)"):
        rb.allvc("seizures ~ age", holed, offset=offset, **arguments)
    with pytest.warns(rb.ModelWarning, match="dropped 2 of 236"):
        fit = rb.allvc(
            "seizures ~ age", holed, offset=offset.to_numpy(), missing="drop", **arguments
        )
    complete = rb.allvc("seizures ~ age", d.drop([5, 9]), offset=offset, **arguments)
    pd.testing.assert_series_equal(fit.fitted, complete.fitted)


def test_new_rows_and_other_tables():
    d = table("motor_insurance")
    fit = rb.glm("claims ~ engine + center(district)", d, "poisson", offset=np.log(d.holders))
    new = d.drop(columns="claims")[40:45]
    assert_allclose(
        pickle.loads(pickle.dumps(fit)).predict(new, offset=np.log(new.holders)), fit.fitted[40:45]
    )
    with pytest.raises(rb.InputError, match="need offset"):
        fit.predict(new)
    with pytest.raises(rb.InputError, match="jet"):
        fit.predict(new.assign(engine="jet"), offset=0)
    with pytest.raises(rb.InputError, match="lack the column"):
        fit.predict(new[["engine"]], offset=0)
    other = rb.glm("claims ~ engine", pl.DataFrame(d.to_dict("list")), "poisson")
    assert other.loglik == rb.glm("claims ~ engine", d, "poisson").loglik
    assert "center(district)" in fit.summary()
    assert all(ax.has_data() for ax in fit.plot())


@pytest.mark.parametrize(
    ("formula", "arguments", "message"),
    [
        ("duration ~ agee", {}, "agee.*columns are"),
        ("duration ~ (age", {}, "can't be read"),
        ("age", {}, "response ~ terms"),
        ("duration ~ log(age - 4)", {}, "row 11 .*finite"),
        ("duration ~ age", {"family": "normal"}, "choose from"),
        ("duration ~ age", {"link": "logit"}, "gaussian family takes"),
        ("duration ~ age", {"trials": 40}, "binomial family only"),
        ("duration ~ age", {"family": "binomial"}, "row 0 .*exceed"),
        ("temp1 ~ age", {"family": "poisson"}, "row 3 .*whole number"),
        ("duration ~ age", {"weights": [1, 2]}, "weights has shape"),
        ("duration ~ age", {"weights": -1}, "weights is -1"),
        ("duration ~ age", {"offset": "days"}, "not a column"),
        ("duration ~ age", {"dispersion": "mle"}, "choose 'pearson'"),
        ("C(duration) ~ age", {}, "one column"),
    ],
)
def test_bad_input(formula, arguments, message):
    with pytest.raises(rb.InputError, match=message):
        rb.glm(formula, table("hospital"), **arguments)
