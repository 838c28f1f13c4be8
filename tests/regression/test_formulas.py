import json

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

import rebayes_py as rb
from rebayes_py import cli

from ..helpers import ROOT, table

FORMULA = "y ~ age * kids + I(age^2) + log(age) + site + factor(kids > 1) + offset(kids * age / 99)"


def survey(seed):
    rng = np.random.default_rng(seed)
    columns = {"y": (0, 9), "age": (18, 120), "kids": (0, 5), "w": (1, 4)}
    d = pd.DataFrame({name: rng.integers(*ends, 40) for name, ends in columns.items()})
    return d.assign(site=rng.permutation(list("abcd") * 10))


CONTAINERS = [
    lambda d: d,
    lambda d: d.convert_dtypes(),
    lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
    lambda d: d.set_axis([7] * len(d)),
    lambda d: d.to_dict("list"),
    lambda d: {name: column.to_numpy() for name, column in d.items()},
    pl.from_pandas,
    pa.Table.from_pandas,
]
NUMBERS = "int8 uint8 int16 int32 uint64 float16 float32 Int8 Float32 int8[pyarrow] object".split()  # noqa: SIM905
STORAGE = st.tuples(
    st.sampled_from(NUMBERS),
    st.sampled_from(["object", "string", "category", "string[pyarrow]"]),
    st.sampled_from(CONTAINERS),
)


def stored(d, storage):
    numbers, text, container = storage
    if numbers == "float16":  # Only NumPy's own containers all hold it.
        container = CONTAINERS[0]
    return container(d.astype(dict.fromkeys(d, numbers) | {"site": text}))


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(0, 99), STORAGE, STORAGE)
def test_storage_changes_no_fit_and_no_prediction(seed, at_fit, at_predict):
    d = survey(seed)
    expected = rb.glm(FORMULA, d.astype({"age": float, "kids": float}), "poisson", weights="w")
    fit = rb.glm(FORMULA, stored(d, at_fit), "poisson", weights="w")
    pd.testing.assert_series_equal(fit.params, expected.params, check_exact=True)
    assert_allclose(fit.predict(stored(d[:3], at_predict)), expected.fitted[:3])


@settings(max_examples=20, deadline=None, derandomize=True)
@given(
    st.sampled_from(
        ["log", "I", "np", "factor", "Intercept", "offset", "age.x", "np.log", "a b", 0]
    ),
    st.sampled_from([np.nan, "1,2", pd.Timedelta(days=1), [1, "a"] * 20, [[1]] * 40]),
    st.booleans(),
)
def test_an_unused_column_changes_nothing(name, values, as_dict):
    d, formula = survey(1), FORMULA + " + np.log(w)"
    wider = {name: values} | dict(d)
    wider = wider | {"other": pd.Series([1], [99])} if as_dict else pd.DataFrame(wider)
    fit, expected = rb.glm(formula, wider), rb.glm(formula, d)
    assert_array_equal(fit.params, expected.params)
    assert_array_equal(fit.predict(wider), expected.predict(d))


@pytest.mark.parametrize("name", ["weights", "offset", "trials", "groups"])
def test_a_series_pairs_by_label_or_is_refused(name):
    d = survey(2).set_axis(np.arange(40) * 3)
    column = {"weights": d.w, "offset": d.age / 99, "trials": d.w + 9, "groups": d.site}[name]

    def fit(values, data=d):
        arguments = {"trials": 12, "groups": "kids", "k": 1, name: values}
        return rb.allvc("y ~ age", data, "binomial", **arguments)

    assert fit(column[::-1]).loglik == fit(column.to_numpy()).loglik
    assert fit(column, d[5:]).loglik == fit(column.to_numpy()[5:], d[5:]).loglik
    for values, data in [
        (column.reset_index(drop=True), d),
        (column.reset_index(drop=True), d.set_axis(np.arange(40) % 20)),
        (column.set_axis(np.arange(40)[::-1]), d.to_dict("list")),
        (column[1:], d),
    ]:
        with pytest.raises(rb.InputError, match=f"{name} is a Series whose labels"):
            fit(values, data)


def test_cbind_offset_and_surv_are_the_arguments():
    d = table("motor_insurance")
    fit = rb.glm("cbind(claims, holders - claims) ~ engine", d, "binomial")
    assert fit.loglik == rb.glm("claims ~ engine", d, "binomial", trials="holders").loglik
    fit = rb.glm("claims ~ engine + offset(log(holders))", d, "poisson")
    assert fit.loglik == rb.glm("claims ~ engine", d, "poisson", offset=np.log(d.holders)).loglik
    assert_allclose(fit.predict(d.assign(holders=2 * d.holders)), 2 * fit.fitted)
    ratio = rb.glm("claims / holders ~ engine", d)
    assert ratio.loglik == rb.glm("r ~ engine", d.assign(r=d.claims / d.holders)).loglik
    d, common = table("kidney"), {"family": "weibull", "starts": 0}
    fit = rb.npml("Surv(days, infected) ~ female + (1 | patient)", d, **common)
    other = rb.npml("days ~ female", d, event="infected", groups="patient", **common)
    assert fit.loglik == other.loglik
    with pytest.raises(rb.InputError, match="covariates has femal, which"):
        fit.curves({"female": 1, "femal": 0})


@pytest.mark.parametrize(
    ("effect", "random"), [("1", "~ 1"), ("age", "~ age"), ("1 + age", "~age")]
)
def test_a_bar_gives_the_groups_and_the_random_terms(effect, random):
    d, common = table("oxboys"), {"k": 2, "tol": 0.5}
    fit = rb.allvc(f"height ~ ({effect} | boy) + age", d, **common)
    assert fit.loglik == rb.allvc("height ~ age", d, groups="boy", random=random, **common).loglik
    assert_allclose(fit.predict(d), fit.fitted)
    crossed = d.assign(a=d.boy // 5, b=d.boy % 5)
    other = rb.allvc(f"height ~ age + ({effect} | a:b)", crossed, **common)
    assert_allclose(other.predict(crossed), fit.fitted)
    with pytest.raises(rb.InputError, match="group '1' is text in the fit and a number"):
        fit.predict(d.astype({"boy": str}))
    assert_allclose(fit.predict({"age": 1, "boy": ["new"]}), fit.predict({"age": 1, "boy": [99]}))


def test_without_an_intercept_a_normal_effect_has_mean_0(rng):
    d = pd.DataFrame({"g": np.arange(120) // 3, "x": rng.random(120), "s": ["a", "b"] * 60})
    d["y"] = 0.4 + d.x + rng.normal(0, 0.5, 40)[d.g] + rng.normal(size=120)
    common = {"random_distribution": "gq", "k": 25, "tol": 0.5}
    fit = rb.allvc("y ~ x + (1 | g) - 1", d, **common)

    def loss(p):
        covariance = p[1] ** 2 + p[2] ** 2 * np.eye(3)
        residuals = (d.y - p[0] * d.x).to_numpy().reshape(40, 3)
        return -stats.multivariate_normal.logpdf(residuals, cov=covariance).sum()

    best = optimize.minimize(loss, [1, 0.5, 1])
    assert fit.prior.mean() == pytest.approx(0, abs=1e-12)
    assert_allclose([fit.loglik, fit.params["x"]], [-best.fun, best.x[0]], atol=0.01)
    means, contrasts = (rb.allvc(f"y ~ {terms} + (1 | g)", d, **common) for terms in ("0 + s", "s"))
    assert_allclose(
        means.params, contrasts.prior.mean() + np.append(0, contrasts.params), atol=1e-6
    )
    assert rb.alldist("y ~ 0 + x", d, k=1).params["x"] == pytest.approx(d.x @ d.y / (d.x @ d.x))
    with pytest.warns(rb.ModelWarning, match="its atoms still hold one"):
        rb.allvc("y ~ x - 1", d, groups="g", k=2, tol=0.5)


@pytest.mark.parametrize(
    ("method", "formula", "arguments", "message"),
    [
        (rb.glm, "y ~ age + (1 | site)", {}, "needs npml or allvc"),
        (rb.npml, "y ~ (age | site)", {}, "use allvc"),
        (rb.npml, "y ~ (1 | site)", {"groups": "w"}, "leave groups out"),
        (rb.allvc, "y ~ (0 + age | site)", {}, "must be an intercept"),
        (rb.allvc, "y ~ age", {}, "needs groups"),
        (rb.glm, "cbind(y, w) ~ age", {}, "family='binomial'"),
        (rb.glm, "cbind(y, w - y) ~ age", {"family": "binomial"}, "w - y is -"),
        (rb.glm, "cbind(y, w) ~ age", {"family": "binomial", "trials": 20}, "already gives"),
        (rb.glm, "y ~ Intercept", {}, "both be called Intercept"),
        (rb.glm, "wait ~ age", {}, "wait holds durations"),
        (rb.glm, "y ~ age", {"offset": "wait"}, "offset holds timedelta"),
    ],
)
def test_what_cant_be_meant_is_refused(method, formula, arguments, message):
    d = survey(3).assign(Intercept=range(40), wait=pd.to_timedelta(range(40), unit="D"))
    with pytest.raises(rb.InputError, match=message):
        method(formula, d, **arguments)


def test_the_command_reads_r_formulas(tmp_path, capsys):
    def run(formula, path, *words):
        assert cli.main(["regress", formula, str(path), "--json", *words]) == 0
        return json.loads(capsys.readouterr().out)

    found = run("height ~ I(age^2) + (age | boy)", ROOT / "data/oxboys.csv", "--k", "2")
    fit = rb.allvc("height ~ I(age**2)", table("oxboys"), groups="boy", random="~ age", k=2)
    assert (found["method"], found["loglik"]) == ("allvc", pytest.approx(fit.loglik))
    path = tmp_path / "in.csv"
    path.write_text("y,icd,a.b\n1,250.1,1\n2,250.10,4\n4,250.1,9\n7,250.10,7\n5,9.5,3\n")
    assert len(run("y ~ factor(icd) + sqrt(a.b)", path)["params"]) == 4
    path.write_text("y,site\n1,north\n2,North\n4,south\n7,south\n")
    assert cli.main(["regress", "y ~ site", str(path)]) == 0
    assert "site holds both 'north' and 'North'" in capsys.readouterr().err


BOUNDARIES = {
    ("binomial", "log"): (-1, lambda rng, z: 1 * (rng.random(80) < np.exp(2 * z - 1.7))),
    ("poisson", "identity"): (1, lambda rng, z: rng.poisson(6 * z**3)),
    ("poisson", "sqrt"): (1, lambda rng, z: rng.poisson(9 * np.maximum(z - 0.3, 0) ** 2)),
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("family", "link"), BOUNDARIES)
def test_a_maximum_on_the_boundary_is_found_and_warned_of(family, link, seed):
    rng, (sign, draw) = np.random.default_rng(seed), BOUNDARIES[family, link]
    y = draw(rng, z := rng.random(80))
    with pytest.warns(rb.ModelWarning, match="on the boundary"):
        fit = rb.glm("y ~ z", {"y": y, "z": z}, family, link)

    def loss(slope):  # The line through 0 at the extreme row.
        eta = slope * (z - (z.min() if sign > 0 else z.max()))
        if family == "binomial":
            return -stats.bernoulli.logpmf(y, np.exp(eta)).sum()
        return -stats.poisson.logpmf(y, eta**2 if link == "sqrt" else eta).sum()

    best = optimize.minimize_scalar(loss, bounds=(0.01, 20))
    assert fit.converged
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-6)
    assert fit.bse.isna().all()


@pytest.mark.parametrize("seed", range(6))
def test_a_maximum_that_scoring_circles_is_reached(seed):
    rng = np.random.default_rng(seed)
    y = rng.gamma(0.7, np.exp(1.3 * (z := rng.normal(size=60))))
    fit = rb.glm("y ~ z", {"y": y, "z": z}, "gamma", "identity")
    scores = np.array([np.ones(60), z]) * ((y - fit.fitted) / fit.fitted**2).to_numpy()
    assert fit.converged
    assert (abs(scores.sum(axis=1)) < 1e-5 * np.linalg.norm(scores, axis=1)).all()


@pytest.mark.parametrize(("link", "k"), [("identity", 1), ("sqrt", 2)])
def test_a_mixed_fit_on_the_boundary_says_so(link, k):
    rng = np.random.default_rng(25)
    d = {"z": (z := rng.random(80)), "y": rng.poisson(4 * z**2), "g": np.arange(80) // 4}
    with pytest.warns(rb.ModelWarning, match="stopped on the boundary"):
        fit = rb.allvc("y ~ z + (1 | g)", d, "poisson", link, k=k)
    assert not fit.converged
    assert fit.bse.isna().all()
