"""alldist, allvc, tolfind, npml and scale_mixture_regression."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, special, stats
from statsmodels.regression.mixed_linear_model import MixedLM
from statsmodels.tools.numdiff import approx_hess

import rebayes_py as rb
from rebayes_py import cli

from ..helpers import ROOT, SOLVERS, ignore_model_warnings, table


def clustered(rng, groups=40, size=5):
    d = pd.DataFrame({"g": np.repeat(np.arange(groups), size), "x": rng.normal(size=groups * size)})
    d["z"] = rng.normal(size=groups)[d.g]
    d["eta"] = rng.choice([-0.5, 1.0], groups)[d.g] + 0.4 * d.x + 0.3 * d.z
    return d.assign(
        poisson=rng.poisson(np.exp(d.eta)),
        gaussian=d.eta + 0.5 * rng.normal(size=len(d)),
        gamma=np.exp(d.eta) * rng.gamma(5, 0.2, len(d)),
        binomial=rng.binomial(1, special.expit(d.eta)),
    )


LAWS = {
    "poisson": lambda y, eta, phi: stats.poisson.logpmf(y, np.exp(eta)),
    "gaussian": lambda y, eta, phi: stats.norm.logpdf(y, eta, np.sqrt(phi)),
    "gamma": lambda y, eta, phi: stats.gamma.logpdf(y, 1 / phi, scale=np.exp(eta) * phi),
    "binomial": lambda y, eta, phi: stats.bernoulli.logpmf(y, special.expit(eta)),
}


def group_logs(d, family, beta, atoms, phi):
    eta = (d[["x", "z"]].to_numpy() @ beta)[:, None] + atoms
    return (
        pd.DataFrame(LAWS[family](d[[family]].to_numpy(), eta, phi)).groupby(d.g).sum().to_numpy()
    )


@pytest.mark.parametrize("family", ["poisson", "gaussian"])
def test_loglik_posterior_and_errors_match_a_direct_calculation(family, rng):
    d = clustered(rng)
    fit = rb.allvc(f"{family} ~ x + z", d, family, groups="g", k=2)

    def joint(p):
        return group_logs(d, family, p[:2], p[2:4], p[-1]) + np.log([p[4], 1 - p[4]])

    point = np.r_[
        fit.params, fit.prior.atoms, fit.prior.masses[0], [fit.dispersion] * (family == "gaussian")
    ]
    assert fit.loglik == pytest.approx(special.logsumexp(joint(point), axis=1).sum())
    assert_allclose(fit.probabilities, shares := special.softmax(joint(point), axis=1), atol=1e-10)
    assert_allclose(fit.posterior().mean(), shares @ fit.prior.atoms)
    assert list(fit.classes) == list(shares.argmax(axis=1))
    curvature = approx_hess(point, lambda p: -special.logsumexp(joint(p), axis=1).sum())
    assert_allclose(
        fit.cov_params("information"), np.linalg.inv(curvature)[:2, :2], rtol=2e-3, atol=1e-7
    )


def test_intervals_cover_where_the_last_m_step_does_not(rng):
    hits = []
    for _ in range(200):
        x = rng.normal(size=200)
        d = pd.DataFrame({"x": x, "y": rng.poisson(np.exp(rng.choice([0.5, 1.5], 200) + 0.3 * x))})
        fit = rb.alldist("y ~ x", d, "poisson", k=2, tol=0.5)
        weights = fit.probabilities.to_numpy() * np.exp(
            fit.prior.atoms + fit.params["x"] * x[:, None]
        )
        naive = ((weights.T @ x**2) - (weights.T @ x) ** 2 / weights.sum(0)).sum() ** -0.5
        hits.append(abs(fit.params["x"] - 0.3) < 1.96 * np.array([fit.bse["x"], naive]))
    ours, last_step = np.mean(hits, axis=0)
    assert 0.91 <= ours <= 0.985
    assert last_step < 0.87


def test_accelerated_em_ends_where_plain_em_does_in_fewer_steps(rng, monkeypatch):
    d = clustered(rng, 1000, 5)
    d["y"] = rng.poisson(np.exp(d.eta / 2 + 0.4 * rng.normal(size=1000)[d.g]))
    fits = []
    for work in (10**9, 1):
        monkeypatch.setattr("rebayes_py.regression.em._PLAIN_WORK", work)
        fits.append(rb.allvc("y ~ x + z", d, "poisson", groups="g", k=4, tol=0.5))
    plain, fast = fits
    assert plain.disparity - 0.5 < fast.disparity <= plain.disparity
    assert fast.iterations < plain.iterations / 1.5


def test_blocks_of_rows_change_nothing(rng, monkeypatch):
    d = clustered(rng, 2000, 5)
    fits = []
    for entries in (10**9, 10**4):
        monkeypatch.setattr("rebayes_py.regression.iwls.BLOCK_ENTRIES", entries)
        fits.append(rb.allvc("poisson ~ x + z", d, "poisson", groups="g", k=3, tol=0.5))
    assert_allclose(*([fit.loglik, *fit.params, *fit.bse] for fit in fits), rtol=1e-7)


def test_both_clusters_are_found_every_time():
    for seed in range(10):
        y = np.repeat([0, 7], [70, 30]) + np.random.default_rng(seed).normal(size=100)
        fit = rb.alldist("y ~ 1", {"y": y}, k=2)
        assert_allclose(fit.prior.atoms, [y[:70].mean(), y[70:].mean()], atol=0.1)


@ignore_model_warnings
@pytest.mark.parametrize("method", [rb.allvc, rb.npml])
def test_large_clusters(method, rng):
    d = pd.DataFrame({"g": np.repeat([0, 1, 2], 1500), "x": rng.normal(size=4500)})
    d["y"] = rng.binomial(1, special.expit(d.g - 1 + 0.5 * d.x))
    fit = method(
        "y ~ x", d, "binomial", groups="g", **({"k": 3} if method is rb.allvc else {"starts": 0})
    )
    separate = rb.glm("y ~ x + C(g)", d, "binomial")
    assert fit.loglik == pytest.approx(separate.loglik - 3 * np.log(3), abs=0.01)


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.sampled_from(["poisson", "gaussian"]), st.booleans())
def test_weights_are_repeats_and_order_and_origin_do_not_matter(seed, family, grouped):
    rng = np.random.default_rng(seed)
    d = clustered(rng, 20, 4).assign(w=rng.integers(0, 4, 80))
    repeated = d.loc[rng.permutation(d.index.repeat(d.w))].eval("x = x + 2020")
    method, more = (rb.allvc, {"groups": "g"}) if grouped else (rb.alldist, {})
    fits = [
        method(f"{family} ~ x", rows, family, weights=weights, k=2, tol=0.5, **more)
        for rows, weights in ((d, "w"), (repeated, None))
    ]
    assert_allclose(*([f.loglik, f.params["x"], f.bse["x"], f.df_resid] for f in fits), rtol=1e-5)


def test_quadrature_approaches_the_normal_mixed_model(rng):
    d = clustered(rng, 60, 3)
    d["y"] = 0.4 * d.x + 0.6 * d.z + rng.normal(size=180)
    fit = rb.allvc("y ~ x", d, groups="g", k=30, random_distribution="gq")
    other = MixedLM.from_formula("y ~ x", d, groups="g").fit(reml=False)
    assert fit.loglik == pytest.approx(other.llf, abs=1e-3)
    assert_allclose([fit.params["x"], fit.bse["x"]], [other.params["x"], other.bse["x"]], rtol=2e-3)
    assert fit.prior.var() == pytest.approx(other.cov_re.iloc[0, 0], rel=0.01)


def test_a_spike_is_stopped_and_named(rng):
    d = {"y": np.append(rng.normal(size=60), 9)}
    with pytest.warns(rb.ConvergenceWarning, match="spike"):
        fit = rb.alldist("y ~ 1", d, k=2, tol=1, lam=1)
    assert not fit.converged
    assert np.isfinite(fit.loglik)
    assert rb.alldist("y ~ 1", d, k=2, tol=1, lam=0.99).converged
    with pytest.warns(rb.ConvergenceWarning, match="max_iter"):
        rb.alldist("y ~ 1", d, k=2, tol=1, max_iter=2)


def test_predictions(rng):
    d = clustered(rng)
    fit = pickle.loads(
        pickle.dumps(rb.allvc("poisson ~ x", d, "poisson", groups="g", k=2, tol=0.5))
    )
    average = np.exp(fit.params["x"] * d.x) * (np.exp(fit.prior.atoms) @ fit.prior.masses)
    for rows in (None, d):
        assert_allclose(fit.predict(rows), fit.fitted)
        assert_allclose(fit.predict(rows, effect="population"), average)
    assert_allclose(fit.predict(d.assign(g=d.g + 100)), average)
    assert_allclose(fit.predict(d.assign(g=d.g + 100), effect="observed"), fit.fitted)
    intercepts = fit.posterior().to_frame().posterior_mean[d.g].to_numpy()
    assert_allclose(fit.predict(scale="link"), fit.params["x"] * d.x + intercepts)


def test_random_slopes_plots_and_tables():
    boys = table("oxboys")
    fit = rb.allvc("height ~ age", boys, groups="boy", random="~ age", k=3)
    effects = fit.posterior().mean()[boys.boy - 1]
    assert_allclose(fit.fitted, effects[:, 0] + effects[:, 1] * boys.age)
    assert (
        fit.disparity
        <= rb.tolfind("height ~ age", boys, groups="boy", random="~ age", k=3).disparity + 1e-3
    )
    assert all(ax.has_data() for ax in fit.plot())
    assert "sdev" in fit.summary()
    choice = fit.compare_k(4)
    assert_allclose(
        choice.loc[3, ["disparity", "df_resid", "aic", "bic"]].astype(float),
        [fit.disparity, fit.df_resid, fit.aic, fit.bic],
    )
    assert choice.disparity.is_monotonic_decreasing


def test_tolfind():
    galaxies = table("galaxies")
    scan = rb.tolfind("velocity ~ 1", galaxies, k=6, tols=[0.5, 0.1])
    assert scan.table.disparity[0.5] == rb.alldist("velocity ~ 1", galaxies, k=6, tol=0.5).disparity
    assert scan.disparity == scan.fit.disparity == scan.table.disparity.min()
    assert scan.plot().has_data()


@ignore_model_warnings
@pytest.mark.parametrize("family", LAWS)
def test_npml_is_certified_and_at_a_maximum_of_its_profile(family, rng):
    d = clustered(rng, 30, 6)
    link = "log" if family == "gamma" else None
    fit = rb.npml(f"{family} ~ x + z", d, family, link, groups="g", starts=0)
    grid = np.union1d(np.linspace(-4, 4, 600), fit.prior.atoms)

    def profile(beta, phi):
        return rb.solve(group_logs(d, family, beta, grid, phi), solver="newton").loglik

    assert fit.converged
    assert fit.loglik == pytest.approx(profile(fit.params, fit.dispersion), abs=1e-3)
    for step in 0.02 * np.vstack((np.eye(3), -np.eye(3))):
        assert profile(fit.params + step[:2], fit.dispersion * (1 + step[2])) < fit.loglik + 1e-3
    assert all(ax.has_data() for ax in fit.plot())


def test_profile_intervals_with_a_nuisance_parameter(rng):
    d = clustered(rng, 30, 4)
    fit = rb.npml("gaussian ~ x", d, groups="g", starts=1)
    for end in fit.conf_int(0.9, "profile").loc["x"]:
        rest = rb.npml("gaussian ~ 1", d, groups="g", offset=end * d.x, starts=1)
        assert 2 * (fit.loglik - rest.loglik) == pytest.approx(stats.chi2.ppf(0.9, 1), abs=0.02)


@pytest.mark.parametrize("solver", SOLVERS)
def test_npml_uses_the_named_solver(solver):
    d = table("motor_insurance")
    fit = rb.npml("claims ~ 1", d, "poisson", offset=np.log(d.holders), solver=solver)
    assert (fit.solver, fit.converged) == (solver, True)
    assert fit.loglik == pytest.approx(rb.Pmix(d.claims, d.holders).loglik, abs=1e-6)


def test_single_binary_responses_identify_no_random_effect(rng):
    d = clustered(rng)
    with pytest.raises(rb.InputError, match="one binary response per unit"):
        rb.npml("binomial ~ x", d, "binomial")
    with pytest.warns(rb.ModelWarning) as caught:
        rb.alldist("binomial ~ x", d, "binomial", k=2, tol=0.5)
    assert "one binary response per unit" in str(caught[0].message)


def test_a_free_dispersion_with_one_row_per_unit_is_refused():
    galaxies = table("galaxies")
    with pytest.raises(rb.InputError, match=r"dispersion=.*alldist"):
        rb.npml("velocity ~ 1", galaxies)
    fixed = rb.npml("velocity ~ 1", galaxies, dispersion=4)
    assert fixed.loglik == pytest.approx(rb.GLmix(galaxies.velocity, 2).loglik, abs=1e-6)
    with pytest.raises(rb.InputError, match="shape="):
        rb.npml("days ~ female", table("lung"), "weibull", event="died")


@ignore_model_warnings
def test_weibull_regression_in_any_unit_and_origin():
    d = table("kidney")
    moved = d.assign(days=d.days * 1e6, female=d.female + 2020)
    fit, other = (
        rb.npml("days ~ female", t, "weibull", event="infected", groups="patient", starts=2)
        for t in (d, moved)
    )
    assert_allclose([other.shape, *other.hazard_ratios], [fit.shape, *fit.hazard_ratios], rtol=1e-3)
    t = np.array([10.0, 100, 400])
    wanted = (
        np.exp(-np.outer(t**fit.shape, np.exp(fit.prior.atoms + fit.params["female"])))
        @ fit.prior.masses
    )
    assert_allclose(fit.curves({"female": 1}).survival(t), wanted)
    assert_allclose(other.curves({"female": 2021}).survival(1e6 * t), wanted, rtol=1e-2)
    hazards = np.exp(fit.prior.atoms + fit.params["female"] * d[["female"]].to_numpy())
    distribution = stats.weibull_min(fit.shape, scale=hazards ** (-1 / fit.shape))
    logs = pd.DataFrame(
        np.where(d[["infected"]], distribution.logpdf(d[["days"]]), distribution.logsf(d[["days"]]))
    )
    assert fit.loglik == pytest.approx(
        special.logsumexp(logs.groupby(d.patient).sum(), axis=1, b=fit.prior.masses).sum()
    )
    assert fit.curves({"female": 0}).plot_hazard().has_data()
    assert all(ax.has_data() for ax in fit.plot())


@ignore_model_warnings
def test_weibull_regression_with_a_known_shape_and_late_entry_is_weibullmix():
    d = table("lung").assign(start=lambda d: np.minimum(d.days / 2, 30))
    fit = rb.npml("days ~ female", d, "weibull", event="died", entry="start", shape=1.5, starts=0)
    lam = np.exp(fit.params["female"] * d.female / 1.5)
    assert fit.loglik == pytest.approx(
        rb.Weibullmix(d.days, 1.5, lam, d.died, d.start).loglik, abs=1e-4
    )


def test_scale_mixture_regression_maximises_its_likelihood(rng):
    d = pd.DataFrame({"x": rng.normal(size=300)}).assign(
        y=lambda d: 1 + 2 * d.x + rng.standard_t(2, 300)
    )
    fit = rb.scale_mixture_regression("y ~ x", d)

    def logs(beta, variances):
        return stats.norm.logpdf(
            (d.y - beta[0] - beta[1] * d.x).to_numpy()[:, None], 0, np.sqrt(variances)
        )

    def loss(beta):
        return -special.logsumexp(logs(beta, fit.prior.atoms), axis=1, b=fit.prior.masses).sum()

    best = optimize.minimize(loss, [0, 0])
    assert_allclose([*fit.params, fit.loglik], [*best.x, -best.fun], atol=1e-3)
    assert (
        rb.solve(logs(best.x, fit.min_variance * np.geomspace(1, 1e4, 500))).loglik
        < fit.loglik + 0.01
    )
    assert fit.prior.atoms[0] >= fit.min_variance
    assert fit.posterior().mean().argmax() == abs(fit.residuals("response")).argmax()
    scaled = rb.scale_mixture_regression("y ~ x", d.assign(y=d.y * 1e6))
    assert_allclose([scaled.params, scaled.bse], [1e6 * fit.params, 1e6 * fit.bse], rtol=1e-3)
    assert all(ax.has_data() for ax in fit.plot())


@pytest.mark.parametrize(("df", "least"), [(2, 2.0), (1000, 0.8)])
def test_scale_mixture_regression_against_least_squares(df, least, rng):
    errors = []
    for _ in range(40):
        d = {"x": rng.normal(size=200), "y": rng.standard_t(df, 200)}
        fits = rb.glm("y ~ x", d), rb.scale_mixture_regression("y ~ x", d, solver="newton")
        errors.append([fit.params @ fit.params for fit in fits])
    assert np.divide(*np.mean(errors, axis=0)) > least


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"k": 0}, "k is 0"),
        ({"k": 26}, "25 units"),
        ({"tol": -1}, "tol is -1"),
        ({"lam": 2}, "lam is 2"),
        ({"lam": 1, "family": "poisson"}, "lam needs"),
        ({"random": "~ 0 + age"}, "must be an intercept"),
        ({"random_distribution": "t"}, "'gq'"),
        ({"family": "weibull"}, "choose from"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(rb.InputError, match=message):
        rb.alldist("duration ~ age", table("hospital"), **arguments)


@pytest.mark.parametrize(
    ("words", "method", "arguments"),
    [
        ("--dispersion deviance", rb.glm, {"dispersion": "deviance"}),
        ("--k 2 --tol 0.5 --no-damp", rb.alldist, {"k": 2, "tol": 0.5, "damp": False}),
        ("--groups boy --k 3", rb.allvc, {"k": 3, "groups": "boy"}),
        ("--groups boy --starts 0", rb.npml, {"groups": "boy", "starts": 0}),
        ("--min-variance 9", rb.scale_mixture_regression, {"min_variance": 9}),
    ],
)
def test_the_command(words, method, arguments, tmp_path, capsys):
    out, plot = tmp_path / "o.csv", tmp_path / "p.png"
    line = ["regress", "height ~ age", ROOT / "data/oxboys.csv", *words.split(), "--json"]
    assert cli.main([*map(str, [*line, "--out", out, "--plot", plot])]) == 0
    found, fit = (
        json.loads(capsys.readouterr().out),
        method("height ~ age", table("oxboys"), **arguments),
    )
    assert found["method"] == method.__name__
    assert_allclose([found["loglik"], found["bse"]["age"]], [fit.loglik, fit.bse["age"]], rtol=1e-5)
    assert_allclose(pd.read_csv(out).fitted, fit.fitted, rtol=1e-5)


def test_the_command_with_gaps_and_typos(tmp_path, capsys):
    path, out = tmp_path / "in.csv", tmp_path / "o.csv"
    path.write_text("y,x,site\n1,1,NA\n2,NA,b\n4,3,b\n3,4,NA\n7,5,b\n")
    line = ["regress", "y ~ x + site", str(path)]
    assert cli.main(line) == 2
    assert "line 3: values are missing in x" in capsys.readouterr().err
    assert cli.main([*line, "--missing", "drop", "--out", str(out)]) == 0
    assert "dropped 1 of 5" in capsys.readouterr().err
    assert list(pd.read_csv(out).fitted.isna()) == [False, True, False, False, False]
    assert cli.main([*line, "--method", "glm", "--k", "2"]) == 2
    path.write_text("y,x,site\n1,1,a\n2,2o,b\n4,3,b\n")
    assert cli.main(line) == 2
    assert "line 3: column 'x' holds '2o'" in capsys.readouterr().err


def test_atoms_on_rounded_responses_are_warned_of(rng):
    data = {"y": rng.normal(0, 1, 300).round()}
    with pytest.warns(rb.ModelWarning, match="steps of 1, and components have closed in"):
        rb.alldist("y ~ 1", data, k=6)
    assert rb.alldist("y ~ 1", data, k=2).sdev > 0.5
