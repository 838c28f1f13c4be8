"""The Dirichlet prior: its solver, its certificate, and its cells."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse, stats

import rebayes_py as rb
from rebayes_py.prior_classes import dirichlet_matrices
from rebayes_py.priors.cells import CellPrior
from rebayes_py.solvers.penalised import PenalisedProblem
from rebayes_py.solvers.problem import StoppingRule

from ..helpers import MODELS, any_model, ignore_model_warnings, simulated, table

pytestmark = ignore_model_warnings


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.sampled_from([(12, 60), (40, 10)]), st.booleans())
def test_the_solver_and_its_certificate_against_cvxpy(seed, shape, thin):
    rng, (columns, rows) = np.random.default_rng(seed), shape
    entries = stats.norm.pdf(np.linspace(-4, 4, columns)[:, None], rng.normal(0, 1.5, rows))
    weights, base = rng.dirichlet(np.ones(rows)), rng.dirichlet(np.full(columns, 5))
    counts = 0.1 * base * rng.uniform(1, 3, columns)

    masses = cp.Variable(columns)
    objective = weights @ cp.log(entries.T @ masses) + counts @ cp.log(masses)
    objective -= (counts / base) @ masses
    best = cp.Problem(cp.Maximize(objective), [cp.sum(masses) == 1]).solve(solver="CLARABEL")
    wanted = masses.value

    held = sparse.csr_array(entries) if thin else entries
    problem = PenalisedProblem(held, weights, counts, counts / base)
    for solve in (problem.newton, problem.em):
        assert_allclose(solve(base, StoppingRule(1e-12)).masses, wanted, atol=1e-4)
    for guess in (base, problem.em_step(base), rng.dirichlet(np.ones(columns))):
        masses.value = guess
        assert best - objective.value <= problem.gap(guess, problem.gradient(guess)) + 1e-7


def test_every_solver_gives_the_companion_of_the_npmle():
    d = table("schools")
    npmle = rb.GLmix(d.score, d.se, solver="newton")
    for solver in ("auto", "clarabel", "em"):
        fit = rb.GLmix(d.score, d.se, prior="dirichlet", solver=solver, polish=False)
        assert fit.converged
        assert fit.solver == solver.replace("auto", "newton")
        assert_allclose(fit.posterior().interval(), npmle.posterior().interval(), atol=2e-3)
    assert_allclose(fit.posterior().interval(0.8)[1], fit.posterior().quantile(0.9))
    logliks = [rb.GLmix(d.score, d.se, prior=rb.Dirichlet(a)).loglik for a in (0.01, 1, 10, 100)]
    assert sorted(logliks, reverse=True) == logliks
    assert npmle.loglik - 0.2 < logliks[0] < npmle.loglik + 0.01
    assert logliks[2] > npmle.loglik - 10


@pytest.mark.parametrize("name", MODELS)
def test_the_loglik_is_scipys_for_every_model(name, rng):
    model, arguments, _, logs_at = simulated(name, 40, rng)
    fit = model(**arguments, prior="dirichlet")
    assert fit.converged
    # SciPy has no truncated Poisson at a rate of exactly 0.
    atoms = np.where(fit.prior.atoms == 0, 1e-12, fit.prior.atoms)
    marginal = np.exp(logs_at(atoms)) @ fit.prior.masses
    assert fit.loglik == pytest.approx(np.log(marginal).sum(), abs=1e-6)


def test_many_rows_are_certified_themselves_and_not_their_sketch(rng):
    sigma = rng.lognormal(0, 0.3, 20_000)
    x = rng.normal(rng.choice([0, 3], 20_000), sigma)
    fit = rb.GLmix(x, sigma, prior="dirichlet")
    ratios = stats.norm.pdf(x, fit.grid[:, None], sigma)
    marginal = fit.prior.masses @ ratios
    assert fit.converged
    assert fit.loglik == pytest.approx(np.log(marginal).sum())
    assert_allclose(fit.gradient, (ratios / marginal).mean(axis=1), atol=1e-7)


@pytest.mark.parametrize("name", ["GLmix", "Pmix", "B2mix", "WGLVmix"])
def test_a_given_grid_holds_the_masses(name, rng):
    model, arguments, grid = any_model(name, 40, rng)
    fit = model(**arguments, grid=grid, prior="dirichlet")
    assert fit.converged
    assert np.isin(fit.posterior().interval(), np.ravel(grid)).all()


def test_a_histogram_against_scipy():
    edges, masses = np.array([0.0, 1, 1.5, 4]), np.array([0.2, 0.5, 0.3])
    prior = CellPrior((edges[1:] + edges[:-1]) / 2, masses, edges[:-1], edges[1:])
    wanted = stats.rv_histogram((masses, edges), density=False)
    levels, cuts = [0, 0.1, 0.5, 0.93, 1], [-1, 0.3, 1.5, 3, 9]
    assert_allclose(prior.quantile(levels), wanted.ppf(levels))
    assert_allclose(prior.cdf(cuts), wanted.cdf(cuts))
    assert_allclose([prior.mean(), prior.var()], [wanted.mean(), wanted.var()])
    assert stats.kstest(prior.sample(2000, rng=0), wanted.cdf).pvalue > 0.001


def test_overlapping_boxes_have_the_margins_of_their_draws():
    low, high = np.array([[0.0, 0], [1, 1], [0, 3]]), np.array([[2.0, 1], [4, 3], [0, 5]])
    prior = CellPrior((low + high) / 2, np.array([0.5, 0.3, 0.2]), low, high)
    draws, levels = prior.sample(200_000, rng=0), [0.1, 0.4, 0.9]
    assert_allclose(prior.quantile(levels), np.quantile(draws, levels, axis=0), atol=0.03)
    assert_allclose(prior.var(), draws.var(axis=0), rtol=0.02)
    assert prior.marginal(0).cdf(0) == pytest.approx(0.2)


@pytest.mark.parametrize("grid", [None, np.linspace(-1, 1, 300)])
def test_bands_give_the_prior_that_whole_rows_do(grid, rng, monkeypatch):
    sigma = rng.lognormal(-3, 0.4, 1200)
    x = rng.standard_t(4, 1200) * 0.4 + sigma * rng.normal(size=1200)
    banded = rb.GLmix(x, sigma, grid=grid, prior="dirichlet")
    monkeypatch.setattr(dirichlet_matrices, "bands", lambda *_: None)
    whole = rb.GLmix(x, sigma, grid=grid, prior="dirichlet")
    assert_allclose(banded.prior.masses, whole.prior.masses, atol=1e-8)
