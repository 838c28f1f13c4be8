import builtins
import json

import formulaic
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import CubicSpline

import rebayes_py as rb
from rebayes_py.formulas.syntax import parse
from rebayes_py.formulas.terms import Terms

_rng = np.random.default_rng(3)
D = pd.DataFrame(
    {
        "x": _rng.uniform(1, 9, 60),
        "n": _rng.integers(1, 40, 60),
        "k": np.arange(60) % 3,
        "f": np.arange(60) % 4 / 2,
        "g": _rng.choice(list("abc"), 60),
        "h": pd.Categorical(_rng.choice(["lo", "hi"], 60), ["lo", "hi"], ordered=True),
        "flag": _rng.random(60) < 0.5,
        "a b": _rng.random(60),
        "Sepal.Length": _rng.uniform(1, 2, 60),
        "class": _rng.uniform(1, 2, 60),
        "day": pd.Timestamp("2020-01-01") + pd.to_timedelta(np.arange(60) % 3, unit="D"),
        "band": pd.cut(np.arange(60), 3),
    }
).set_axis(np.arange(60)[::-1] * 2)
X = D.x.to_numpy()

FORMULAIC = [
    "x * g * h",
    "0 + g:h + x:g",
    "g:h",
    "g / x + x %in% h",
    "(x + g + flag)^2 - g:flag",
    "(x + n)**2 + 2.5:f - 1",
    "C(k) + C(f) + C(n // 10) + C(flag) + C(x > 3) + band + C(day)",
    "C(g, Treatment('b')) + C(k, contr.sum) + C(f, Helmert) + C(h, contr.poly)",
    "C(g, contr.treatment(base='c')) + C(k, levels=[2, 0, 1]) + C(f, Diff(backward=False))",
    "C(g, [[1, 0], [0, 2], [-1, -1]]) + C(k, contr.SAS)",
    "center(x) + scale(n) + standardize(f):g + I(center(x)**2) + scale(x, center=2)",
    "poly(x, 3) + poly(n, degree=2, raw=True) + poly(f, 2):g",
    "bs(x, df=5) + bs(n, 4, degree=2, include_intercept=True) + bs(x, knots=[3, 5])",
    "cr(x, df=4) + cc(x, df=3) + cs(n, df=3, constraints='center')",
    "np.log(x) + {x + 1} + `a b` + log(`a b`) + Q('a b') + Sepal.Length + class",
    "I((x > 2) & (n < 20)) + I(~flag) + I((x > 2) ^ flag) + I(g == 'a') + I(h > 'lo') + I(n & 2)",
    "I(x - x.mean()) + I(x / np.std(x)) + abs(x - 4) + np.where(x > 4, x, 0) + I(n.std() * x)",
    "C(flag * 1) + C(flag * (x > 3)) + C(k**2) + scale(data=x) + I(g == g.max())",
    "hashed(k, levels=3) + I(day > '2020-01-01')",
]
PYTHON = [
    "x.clip(2, 5) + C(g.str.upper()) + C(k.astype(str)) + I(day.dt.day)",
    "{np.array([1, 5, 2])[k]} + np.cos(np.add(center(x), 1)) + x.map(lambda v: v + 1)",
    "I(x * sum([x, n]))",
    "C(g, {'first': [1, -1, 0], 'second': [0, 1, -1]}) + {k.astype(str) == '1'}",
]


def learnt(text, frame=D):
    return Terms.learn(parse(text, list(frame)).terms, frame)


@pytest.mark.parametrize("text", FORMULAIC + PYTHON)
def test_formulaics_language_gives_formulaics_columns(text):
    terms, matrix = learnt(text)
    other = formulaic.model_matrix(text, D, context={})
    assert terms.names == list(other.columns)
    assert_allclose(matrix, other.to_numpy(dtype=float), atol=1e-12)
    assert_allclose(terms.matrix(D[7:8]), matrix[7:8], atol=1e-12)


R_TERMS = {
    "I(2 * x^2 + 1)": 2 * X**2 + 1,
    "I((x + 1)^2)": (X + 1) ** 2,
    "I(-x^-2)": -(X**-2),
    "I(n^15)": D.n.to_numpy(float) ** 15,
    "sqrt(Sepal.Length) ": np.sqrt(D["Sepal.Length"]),
    "log (class, base = 2)": np.log2(D["class"]),
    "I(x > 2 & n < 20 | !flag)": ((D.x > 2) & (D.n < 20)) | ~D.flag,
    "I(flag + (x > 2))": 1 * D.flag + (D.x > 2),
    "I(g %in% c('a', 'c'))": D.g != "b",
    "I(n %% 7 + n %/% 7)": D.n % 7 + D.n // 7,
    "ifelse(flag == TRUE, pmin(x, 4), ceiling(x))": np.where(D.flag, X.clip(0, 4), np.ceil(X)),
    "I((x - mean(x, na.rm = TRUE)) / sd(x))": (X - X.mean()) / X.std(ddof=1),
    "as.numeric(x > pi)": np.pi < X,
    "factor(k)": np.c_[D.k == 1, D.k == 2],
    "as.factor(f > 0)": D.f > 0,
    "factor(k, labels = c('u', 'v', 'v'))": D.k > 0,
    "factor(g, levels = c('c', 'b', 'a'))": np.c_[D.g == "b", D.g == "a"],
    "relevel(factor(k), ref = '2')": np.c_[D.k == 0, D.k == 1],
    "cut(n, c(0, 10, 20, Inf))": np.c_[(D.n > 10) & (D.n <= 20), D.n > 20],
    "cut(x, quantile(x, seq(0, 1, 0.5)), include.lowest = TRUE)": np.median(X) < X,
    "cut(x, 2)": (X.min() + X.max()) / 2 < X,
}


@pytest.mark.parametrize("text", R_TERMS)
def test_r_terms_mean_what_they_do_in_r(text):
    expected = np.asarray(R_TERMS[text], dtype=float).reshape(60, -1)
    assert_allclose(learnt(text)[1][:, 1:], expected, atol=1e-12)


def test_ns_spans_the_natural_splines_and_goes_on_straight():
    terms, matrix = learnt("ns(x, df = 4)")
    curve = CubicSpline(np.quantile(X, np.linspace(0, 1, 5)), [1, 4, 2, 5, 3], bc_type="natural")
    beta = np.linalg.lstsq(matrix, curve(X))[0]
    assert_allclose(matrix @ beta, curve(X))
    beyond = terms.matrix(pd.DataFrame({"x": [X.max() + 2]})) @ beta
    assert_allclose(beyond, curve(X.max()) + 2 * curve(X.max(), 1))


@pytest.mark.parametrize("text", [*FORMULAIC, *R_TERMS, "ns(x, 3) + ordered(k) + offset(log(n))"])
def test_saved_terms_give_each_row_its_columns_without_running_code(text, monkeypatch):
    terms, matrix = learnt(text)
    saved = json.dumps(terms.to_dict(), allow_nan=False)
    with monkeypatch.context() as patch:
        for name in ("eval", "exec", "compile"):
            patch.setattr(builtins, name, None)
        loaded = Terms.from_dict(json.loads(saved))
        row, offset = loaded.matrix(D[5:6]), loaded.offset(D)
    assert loaded.names == terms.names
    assert_allclose(row, matrix[5:6], atol=1e-12)
    assert_array_equal(offset, terms.offset(D))


@pytest.mark.parametrize("text", PYTHON)
def test_python_terms_say_that_they_cant_be_saved(text):
    with pytest.raises(rb.InputError, match="runs Python code, so the fit can't be saved"):
        learnt(text)[0].to_dict()


@pytest.mark.parametrize("text", ["x.rank()", "log((x - x.mean()).abs())", "C(x.cumsum() > 99)"])
def test_python_that_looks_across_rows_warns_of_new_ones(text):
    terms = learnt(text)[0]
    with pytest.warns(rb.ModelWarning, match="depends on the other rows"):
        terms.matrix(D[:9])


def test_a_summary_of_dates_is_that_of_the_fit():
    terms, matrix = learnt("I((day - day.min()) / (day.max() - day.min()))")
    assert_allclose([matrix[2, 1], terms.matrix(D[1:2])[0, 1]], [1, 0.5])


@pytest.mark.parametrize(
    "tree",
    [
        {"python": "x + 1", "columns": {"x": "x"}, "state": {}},
        {"call": "np.load", "args": [{"value": "a"}], "options": {}},
        {"call": "log", "args": [{"python": "1", "columns": {}}], "options": {}},
        {"column": "other"},
        3,
    ],
)
def test_a_saved_tree_holds_listed_transforms_only(tree):
    content = learnt("log(x)")[0].to_dict()
    content["variables"][0]["tree"] = tree
    with pytest.raises(rb.InputError, match="damaged"):
        Terms.from_dict(content)


@pytest.mark.parametrize(
    ("text", "change", "message"),
    [
        ("x", {"x": "3"}, "x held numbers in the fit, but holds text"),
        ("g", {"g": 1}, "g held text in the fit, but holds numbers"),
        ("flag", {"flag": 2}, "flag held booleans"),
        ("x", {"x": pd.Timedelta(days=1)}, "holds durations"),
        ("C(k)", {"k": 1.5}, "1.5, which is not among its levels: 0, 1, 2"),
        ("h", {"h": "mid"}, "'mid'"),
        ("cut(x, 2)", {"x": 99}, "none of the levels"),
    ],
)
def test_the_fits_kinds_rule(text, change, message):
    with pytest.raises(rb.InputError, match=message):
        learnt(text)[0].matrix(D.assign(**change))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("log(Sepal.Lenght)", "Did you mean 'Sepal.Length'.*columns are: x, n, k"),
        ("lo(x)", r"calls lo\(\)"),
        ("I(x +)", "can't be read"),
        ("log(g)", r"log\(g\) can't be computed"),
        ("day", "day holds dates"),
        ("I(day - day)", "durations"),
        ("x:offset(n)", "interaction"),
        ("x - offset(n)", "subtracted"),
        ("x + (1 | g) + (1 | h)", "one random effect"),
        ("x + (x || g)", "one random effect"),
        ("x + (1 | g/h)", "nested"),
        ("x * (1 | g)", "added with"),
        ("x | g", "in brackets"),
    ],
)
def test_bad_formulas(text, message):
    with pytest.raises(rb.InputError, match=message):
        learnt(text)
