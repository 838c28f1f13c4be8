"""The nonparametric bootstrap of any statistic of a fit."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..base.arrays import Floats, as_floats
from ..base.errors import ConvergenceWarning, InputError, ModelWarning, warn
from ..base.text import counted
from ..mixture.fit import Fit
from ..mixture.record import fit_fields
from ..observations.base import InMemoryRows
from ..observations.prepared import PreparedData
from ..prior_classes.base import FitOptions, PriorClass, PriorEstimate
from ..prior_classes.staggered_entry import estimate_prior
from ..regression.resampling import Resampler
from ..regression.results import Regression
from .replicates import run_replicates, seeds_for


def bootstrap(
    fit: Fit | Regression,
    statistic: Callable[[Any], Any],
    replicates: int = 200,
    *,
    rng: Any = None,
    executor: Any = None,
    progress: bool = False,
) -> Floats:
    """Resample the units, fit them as the fit was made, and return the statistic of each fit.

    Parameters
    ----------
    fit : Fit or Regression
        A mixture's replicates start Newton's method from its prior. A regression's resample its
        groups, or without groups its rows, and repeat its whole search.
    statistic : function
        Maps a fit to a number or an array. That fit has the original rows under new weights, so
        its ``posterior()`` is for the same units; only `glm` has the drawn rows themselves. The
        function runs in the calling process.
    replicates : int
        How many samples to draw.
    rng : NumPy generator or seed, optional
        The source of randomness.
    executor : concurrent.futures executor or Dask Client, optional
        Where to run the fits. The result doesn't depend on it.
    progress : bool
        Show progress on standard error.

    Returns
    -------
    ndarray of shape (replicates, ...)

    Examples
    --------
    >>> import rebayes_py as rb
    >>> schools = rb.datasets.load("schools")
    >>> fit = rb.GLmix(schools.score, sigma=schools.se)
    >>> rb.bootstrap(fit, lambda f: f.predict([8, 21], sigma=2), 20, rng=0).shape
    (20, 2)
    """
    if not isinstance(fit, Fit | Regression) or not callable(statistic):
        raise InputError(
            "pass a fitted mixture or regression, and a function that maps such a fit to numbers"
        )
    seeds = seeds_for(replicates, rng)
    refits: Any = _mixtures if isinstance(fit, Fit) else _regressions
    found: list[Floats] = []
    unconverged = 0
    for again in refits(fit, seeds, executor, progress):
        unconverged += not again.converged
        found.append(as_floats("the statistic", statistic(again)))
        if found[-1].shape != found[0].shape:
            raise InputError(
                f"the statistic has shape {found[0].shape} in one replicate and {found[-1].shape} "
                "in another; it must always have the same, which a prior's atoms don't"
            )
    if unconverged:
        warn(f"{unconverged} of the {replicates} replicates did not converge", ConvergenceWarning)
    return np.array(found)


def _regressions(
    fit: Regression, seeds: list[int], executor: Any, progress: bool
) -> Iterator[Regression]:
    failures: list[str] = []
    for again, causes in run_replicates(Resampler.of(fit), seeds, executor, progress):
        failures += causes
        yield again
    if failures:
        warn(
            f"{counted(len(failures), 'sample')} could not be fitted, and others were drawn in "
            f"their place, so the spread may be understated. In the first, {failures[0]}",
            ModelWarning,
        )


def _mixtures(fit: Fit, seeds: list[int], executor: Any, progress: bool) -> Iterator[Fit]:
    rows = fit._fitted_rows().in_memory()
    if not 1.5 < fit.nobs < 1e18:
        raise InputError(
            f"the fit has {fit.nobs:g} observations, which can't be resampled; weights must count "
            "the units"
        )
    record = fit._record
    solving = replace(record.options.solving, solver="newton")
    options = replace(record.options, solving=solving, start=fit.prior, diagnose=False)
    task = partial(_refit, rows, record.prior_class, options)
    results = run_replicates(task, seeds, executor, progress)
    for (estimate, total, distinct), seed in zip(results, seeds, strict=True):
        own = replace(record, distinct_rows=distinct, grid_points=len(estimate.grid), notes=())
        yield replace(fit, nobs=total, **fit_fields(estimate, own, _resampled(rows, seed)))


def _resampled(rows: InMemoryRows, seed: int) -> InMemoryRows:
    weights = rows.weights * rows.likelihood.informative()
    used, counts = np.flatnonzero(weights), np.zeros(len(rows))
    counts[used] = np.random.default_rng(seed).multinomial(
        round(weights.sum()), weights[used] / weights.sum()
    )
    return replace(rows, weights=counts)


def _refit(
    rows: InMemoryRows, kind: PriorClass, options: FitOptions, seed: int
) -> tuple[PriorEstimate, float, int]:
    data = PreparedData(_resampled(rows, seed))
    return estimate_prior(kind, data, options), data.total_weight, len(data.rows)
