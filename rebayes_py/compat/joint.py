"""The mixtures with two coordinates, and the panels, under REBayes' signatures."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial, wraps
from typing import Any, cast

import numpy as np

from ..base.arrays import Column, as_floats, as_number, in_memory, require
from ..base.errors import InputError, warn
from ..base.threads import numerics
from ..likelihoods.averaged import Averaged
from ..likelihoods.location_scale import NormalPanel
from ..mixture.npmle import npmle
from ..models.joint import two_binomials
from ..observations.base import InMemoryRows
from ..observations.panels import unit_rows
from ..priors.discrete import Prior
from .calls import fitting, partial_names, solver_options
from .grids import MARGIN, Axis, as_count, pair
from .results import InRounds, InTwoSteps, MeansAndVariances, Single, TwoChances, WithRates
from .translation import Estimate, Sample


def _means_and_variances(rows: InMemoryRows, u: Any, v: Any) -> tuple[Any, Any]:
    """Return the two axes. A count of variances spans the sample variances, with divisor m - 1."""
    columns = rows.likelihood.columns()
    s, m = (np.broadcast_to(columns[name], len(rows)) for name in "sm")
    return Axis(rows, 0).locations(u), Axis(rows, 1).scales(v, values=s[m > 1])


def _units(y: Column, labels: Any, w: Column, with_means: bool = True) -> InMemoryRows:
    with numerics():
        return unit_rows(y, labels, w, None, with_means)


def _refuse_renyi(model: str, alpha: Any) -> None:
    if as_number("alpha", alpha) != 0:
        raise InputError(f"{model} is fitted by maximum likelihood only; leave alpha out")


@fitting
def GLVmix(
    t: Column,
    s: Column,
    m: Column,
    u: Any = 30,
    v: Any = 30,
    weights: Column = None,
    **options: Any,
) -> MeansAndVariances:
    """Joint mixture of means ``u`` and variances ``v``. The result also has ``A``."""
    sample = Sample("GLVmix", t, s, m, weights=weights)
    grid = pair(*_means_and_variances(sample.rows(), u, v))
    return sample.estimate(grid, **options).joint(MeansAndVariances)


@fitting
def NPmix(
    x: Column, m: Column, v: Any = 50, u: Any = 50, weights: Column = None, **options: Any
) -> WithRates:
    """Joint mixture of Normal means ``v`` and Poisson rates ``u``. ``y`` has v running fastest."""
    sample = Sample("NPmix", x, m, weights=weights)
    rows = sample.rows()
    # This function alone takes its margins inward.
    grid = pair(Axis(rows, 0).locations(v, -MARGIN), Axis(rows, 1).rates(u, -MARGIN))
    return sample.estimate(grid, **options).joint(WithRates)


def _fourth_is_not_weights(function: Callable[..., WithRates]) -> Callable[..., WithRates]:
    @wraps(function)
    def call(*args: Any, **named: Any) -> WithRates:
        if len(args) == 4 and np.ndim(args[3]) and np.size(args[3]) == np.size(args[0]):
            warn(
                "the fourth argument of BPmix is taken as the grid of rates, but it has a value "
                "for each row, like the weights that REBayes takes there. Name it weights= or u=",
                UserWarning,
            )
        return function(*args, **named)

    return call


@_fourth_is_not_weights
@fitting
def BPmix(
    x: Column, m: Column, v: Any = 50, u: Any = None, weights: Column = None, **options: Any
) -> WithRates:
    """Joint mixture of probabilities ``v`` and Poisson rates ``u``, by default the distinct m.

    ``y`` has v running fastest. REBayes has no ``u``, so pass ``weights`` by name.
    """
    sample = Sample("BPmix", x, m, weights=weights)
    rows = sample.rows()
    rates = np.unique(as_floats("m", m)) if u is None else Axis(rows, 1).rates(u, margin=0)
    grid = pair(Axis(rows, 0, gives_way=False).chances(v), rates)
    return sample.estimate(grid, **options).joint(WithRates)


@fitting
def B2mix(
    x: Any, k: Any, u: Any = 40, v: Any = 40, weights: Column = None, **options: Any
) -> TwoChances:
    """Joint mixture of two binomial probabilities, ``u`` and ``v``.

    ``y`` has u running fastest, and ``dy`` is the posterior mean of their product.
    """
    sample = Sample("B2mix", x, k, weights=weights)
    rows = InMemoryRows.checked(two_binomials(x, k), sample.weights)
    axes = (Axis(rows, i, gives_way=False).chances(axis) for i, axis in enumerate((u, v)))
    found = sample.estimate(pair(*axes), **options)
    return found.joint(TwoChances, dy=found.fit.posterior().expect(partial(np.prod, axis=1)))


@fitting
def WGLVmix(
    y: Column, id: Any, w: Column = None, u: Any = 30, v: Any = 30, **options: Any
) -> MeansAndVariances:
    """Panel with a joint distribution of means ``u`` and variances ``v``."""
    grid = pair(*_means_and_variances(_units(y, id, w), u, v))
    return Sample("WGLVmix", y, id, w).estimate(grid, **options).joint(MeansAndVariances)


@fitting
def WLVmix(
    y: Column,
    id: Any,
    w: Column = None,
    u: Any = 300,
    v: Any = 300,
    eps: float = 1e-4,
    maxit: int = 2,
    **options: Any,
) -> InRounds:
    """Panel with independent means ``u`` and variances ``v``, fitted in turn.

    Each round fits the variances and then the means, and the first fits the variances from the
    sample variances alone. Rounds stop at a gain of ``eps`` or less, or after ``maxit`` of them.
    ``logLiks`` has the log-likelihood after each, and ``logLik`` is the last. `rebayes_py.WLVmix`
    goes on to the maximum.
    """
    _refuse_renyi("WLVmix", options.pop("alpha", 0))
    require((eps := as_number("eps", eps)) >= 0, "eps", eps, "it must be 0 or more")
    if (rounds := as_count(maxit)) is None or rounds < 1:
        raise InputError(f"maxit is {maxit!r:.60}; it must be a whole number, 1 or more")
    y, id, w = in_memory({"y": y, "id": id, "w": w}).values()
    rows, solving = _units(y, id, w), solver_options(**options)
    grids = _means_and_variances(rows, u, v)

    def given_the_other(coordinate: int, other: Prior) -> Any:
        averaged = Averaged.of(
            cast(NormalPanel, rows.likelihood), coordinate, other.atoms, other.masses
        )
        return npmle(averaged, grid=grids[coordinate], solver="newton", **solving)

    variances = Sample("WGVmix", y, id, w).estimate(grids[1], **options).fit
    means = given_the_other(0, variances.prior)
    logliks = [means.loglik]
    while len(logliks) < rounds and (len(logliks) == 1 or logliks[-1] - logliks[-2] > eps):
        variances = given_the_other(1, means.prior)
        means = given_the_other(0, variances.prior)
        logliks.append(means.loglik)

    atoms = _product(means.prior.atoms, variances.prior.atoms)
    masses = np.outer(means.prior.masses, variances.prior.masses).ravel()
    fit, _, converged = Sample("WGLVmix", y, id, w).under(
        atoms, masses, means.converged and variances.converged
    )
    found = Estimate(replace(fit, model="WLVmix"), _product(means.grid, variances.grid), converged)
    return found.joint(InRounds, logLiks=np.array(logliks))


def _product(first: Any, second: Any) -> Any:
    return np.stack(np.meshgrid(first, second, indexing="ij"), axis=-1).reshape(-1, 2)


@fitting
def WTLVmix(
    y: Column, id: Any, w: Column = None, u: Any = 300, v: Any = 300, **options: Any
) -> InTwoSteps:
    """Panel with independent means ``u`` and variances ``v``, fitted in two steps.

    ``dx`` and ``dy`` are ``du`` and ``dv``.
    """
    _refuse_renyi("WTLVmix", options.get("alpha", 0))
    grid = pair(*_means_and_variances(_units(y, id, w), u, v))
    return Sample("WTLVmix", y, id, w).estimate(grid, **options).joint(InTwoSteps)


@partial_names
def WGVmix(
    y: Column,
    id: Any,
    w: Column = None,
    v: Any = 300,
    pv: int | None = None,
    eps: float | None = None,
    rtol: float = 1e-6,
    verb: int = 0,
    control: Any = None,
) -> Single:
    """Panel with a mixture of variances.

    Unless ``v`` is an array, ``pv`` is the count of points. They reach ``eps``, by default 1e-6,
    past the sample variances.
    """
    if pv is not None and not np.ndim(v):
        if as_count(pv) is None or v not in (None, 300, pv):
            raise InputError(f"v is {v!r} and pv is {pv!r}; pass one whole number of points")
        v = pv
    grid = Axis(_units(y, id, w, with_means=False)).scales(v, margin=1e-6, eps=eps)
    found = Sample("WGVmix", y, id, w).estimate(grid, rtol=rtol, verb=verb, control=control)
    return found.single(Single)
