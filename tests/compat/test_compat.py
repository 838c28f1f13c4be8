"""REBayes' signatures give our own fits, under its names."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import rebayes_py as rb
from rebayes_py import compat

from ..helpers import JOINT, MODELS, PANELS, ROOT, any_model, ignore_model_warnings, table


def test_every_function_has_a_row_in_the_guide():
    guide = (ROOT / "docs/from-r.md").read_text(encoding="utf-8")
    assert [name for name in compat.__all__ if f"\n| `{name}` |" not in guide] == []


@ignore_model_warnings
@pytest.mark.parametrize(
    "name", [name for name in MODELS + JOINT + PANELS if name in compat.__all__]
)
def test_fields(name, rng):
    model, arguments, grid = any_model(name, 25, rng)
    for lacking in ("entry", *{"Gompertzmix": ["event"], "TLmix": ["sigma"]}.get(name, [])):
        arguments.pop(lacking, None)
    fit = model(**arguments, grid=grid)
    theirs = {"lambda_" if key == "lam" else key: value for key, value in arguments.items()}
    theirs |= {"maxit": 200, "eps": 1e-12} if name == "WLVmix" else {}
    if fit.grid.ndim == 1:
        found = getattr(compat, name)(**theirs, v=grid)
        assert_allclose(found.x, grid)
        assert_allclose(found.y @ found.x, fit.prior.mean(), rtol=1e-3)
        assert_allclose(found.dy, fit.predict(), atol=1e-3)
    else:
        u, v = (1, 0) if name in ("NPmix", "BPmix") else (0, 1)
        found = getattr(compat, name)(**theirs, u=grid[u], v=grid[v])
        means = found.fuv.sum(axis=1) @ found.u, found.fuv.sum(axis=0) @ found.v
        assert_allclose(means, fit.prior.mean()[[u, v]], rtol=1e-3)
        assert_allclose([found.du, found.dv], fit.predict().T[[u, v]], atol=1e-3)
    assert (found.status, found.logLik) == ("OPTIMAL", pytest.approx(fit.loglik, abs=1e-5))
    assert_allclose(found.g, fit.density(), rtol=1e-3)
    if name not in ("WLVmix", "WTLVmix"):  # On 300 x 300 points they take seconds.
        assert getattr(compat, name)(**theirs).status == "OPTIMAL"


def test_the_default_grid_and_the_losses():
    d = table("schools")
    found = compat.GLmix(d.score, sigma=d.se, rtol=1e-10, verb=0)
    assert_allclose(found.x, np.linspace(d.score.min() - 1e-4, d.score.max() + 1e-4, 300))
    new = found.fit.posterior([8, 15], sigma=2)
    for loss, wanted in {
        2: new.mean(),
        1: new.median(),
        0: new.mode(),
        0.9: new.quantile(0.9),
    }.items():
        assert_allclose(compat.predict(found, [8, 15], Loss=loss, newsigma=2), wanted)
    assert_allclose(compat.predict(found, {"x": [8, 15], "sigma": 2}), new.mean())
    with pytest.raises(rb.InputError, match="Loss is 3"):
        compat.predict(found, [8], Loss=3, newsigma=2)


@ignore_model_warnings
def test_support_is_open_below():
    x = [1, 1, 2, 5, 9]
    found = compat.Pmix(x, support=(0, np.inf))
    assert found.logLik == rb.Pmix(x, 1, (1, np.inf), grid=found.x).loglik
    with pytest.raises(rb.InputError, match="outside support"):
        compat.Pmix(x, support=(1, 9))


def test_an_outlier_does_not_stretch_the_default_grid(rng):
    x = np.append(rng.normal(np.repeat([0, 4], 200)), 1e4)
    with pytest.warns(rb.ModelWarning, match="automatic grid takes their place"):
        found = compat.GLmix(x)
    assert_allclose(found.dy[:400], rb.GLmix(x[:400]).predict(), atol=1e-2)


def test_exposures_count_and_dy_has_an_entry_per_row():
    found = compat.Pmix([2, 2, 20, 20, 20], exposure=10)
    assert_allclose(found.dy, [0.2, 0.2, 2, 2, 2], atol=1e-3)
    assert_allclose(compat.predict(found, [20], newexposure=100), 0.2, atol=1e-3)


def test_kwdual(rng):
    x, v = rng.normal(rng.choice([0, 3], 50)), np.linspace(-3, 6, 40)
    A, d = stats.norm.pdf(x[:, None] - v), np.full(40, 0.25)
    found = compat.KWDual(A, d, np.full(50, 0.02))
    assert (found.status, found.f.sum()) == ("OPTIMAL", pytest.approx(1))
    assert_allclose(found.g, A @ (found.f * d))
    assert np.log(found.g / 0.25).sum() == pytest.approx(rb.GLmix(x, grid=v).loglik)
    with pytest.raises(rb.InputError, match=r"row 0 .*0 or more"):
        compat.KWDual(-A, d, np.ones(50))


def test_medde():
    x = table("galaxies").velocity
    found = compat.medde(x, v=1000, lambda_=-0.5)
    assert found.logLik == pytest.approx(-226.1919, abs=0.05)
    assert np.trapezoid(found.y, found.x) == pytest.approx(1)
    assert compat.medde(x, lambda_=0.01).logLik > found.logLik
