"""New species in a further sample."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import rebayes_py as rb

from ..helpers import table

pytestmark = pytest.mark.filterwarnings("ignore::rebayes_py.ModelWarning")


def butterflies(**options):
    d = table("butterfly")
    return rb.Pmix(d["count"], support=(1, 24), weights=d.species, **options)


@pytest.mark.parametrize("prior", ["npmle", "spline"])
def test_butterflies_agree_with_good_and_toulmin(prior):
    d, efforts = table("butterfly"), np.array([0.1, 0.5, 0.8])
    terms = -((-efforts[:, None]) ** d["count"].to_numpy())
    series, error = terms @ d.species, np.sqrt(terms**2 @ d.species)
    assert (abs(butterflies(prior=prior).new_species(efforts) - series) < error / 2).all()


def test_the_formula_where_it_is_finite():
    fit = butterflies(grid=np.linspace(0.5, 30, 60))
    rates, seen = fit.prior.atoms, stats.poisson.cdf(24, fit.prior.atoms) - np.exp(-fit.prior.atoms)
    wanted = fit.nobs * fit.prior.masses @ (np.exp(-rates) * (1 - np.exp(-2 * rates)) / seen)
    assert fit.new_species(2) == pytest.approx(wanted)
    assert fit.new_species(0) == 0


def test_an_atom_at_zero_brings_new_species_at_a_steady_rate(tmp_path):
    fit = rb.Pmix([1], support=(1, np.inf), weights=[40])
    assert fit.prior.atoms.tolist() == [0]
    fit.save(tmp_path / "fit.json")
    for each in (fit, rb.load(tmp_path / "fit.json")):
        assert_allclose(each.new_species([0, 0.5, 3]), [0, 20, 120])


@pytest.mark.parametrize("zeros_known", [False, True])
def test_a_simulated_further_sample(rng, zeros_known):
    exposure = rng.choice([1.0, 3.0], 20_000)
    means = rng.gamma(0.7, 1, 20_000) * exposure
    first, further = rng.poisson(means), rng.poisson(0.7 * means)
    rows, support = (slice(None), None) if zeros_known else (first > 0, (1, np.inf))
    fit = rb.Pmix(first[rows], exposure[rows], support)
    assert fit.new_species(0.7) == pytest.approx(((first == 0) & (further > 0)).sum(), rel=0.07)


def test_what_cannot_be_predicted():
    with pytest.warns(rb.ModelWarning, match="effort of up to about 6.2"):
        butterflies().new_species(50)
    with pytest.raises(rb.InputError, match="effort is -1"):
        butterflies().new_species(-1)
    with pytest.raises(rb.InputError, match="support starts at 2"):
        rb.Pmix([2, 3, 9], support=(2, np.inf)).new_species()
    with pytest.raises(rb.InputError, match="no count is 0"):
        rb.Pmix([1, 3, 9]).new_species()
