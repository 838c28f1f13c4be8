"""Tests of many estimates, whose noisy variances borrow strength from each other."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from scipy.special import digamma, ndtr, polygamma, stdtr

from ..base.arrays import Column, Floats, require, require_finite, require_positive
from ..base.errors import InputError, ModelWarning, warn
from ..base.threads import numerics
from ..likelihoods.heavy_tailed import Student
from ..models.gaussian import GVmix
from ..observations.base import InMemoryRows

if TYPE_CHECKING:
    import pandas as pd

# A standard error under this part of a large one is a rounding error in 0.
_ROUNDING = 1e-12
# limma fits its prior with variances raised to this part of their median.
_LIMMA_FLOOR = 1e-5
# Both priors are taken as known, which makes p-values too small if they rest on fewer rows.
_LEAST_ROWS = 50

#: The moderated variances, the p-values, and what is known of the prior.
_Tests: TypeAlias = tuple[Floats, Floats, dict[str, Any]]


@dataclass(frozen=True, eq=False)
class _Estimates(Student):
    """Rows whose estimated standard error may be 0."""

    def check(self) -> None:
        require_finite("x", self.x)
        require(self.sigma >= 0, "sigma", self.sigma, "a standard error must be 0 or more")
        require_positive("df", self.df)


def moderated_t(x: Column, sigma: Column, df: Column, prior: str = "npmle") -> "pd.DataFrame":
    """Test whether each of many effects is 0, with their variances shrunk toward each other.

    A variance from a few replicates is too noisy for a powerful t test. The variances of all rows
    give a prior, and each row is tested against its own posterior.

    Parameters
    ----------
    x : array of shape (n,)
        The estimates, such as log fold changes.
    sigma : array of shape (n,)
        Their standard errors, not yet moderated. One of 0 is shrunk like the others.
    df : float or array of shape (n,)
        The degrees of freedom of each standard error.
    prior : str
        The variances' prior: "npmle" for any shape, or "limma" for a scaled inverse chi-square.

    Returns
    -------
    DataFrame
        A row per input row, with a pandas input's index: ``variance``, the moderated sigma²; the
        two-sided ``p_value``; and ``q_value``, its Benjamini-Hochberg adjustment. Its ``attrs``
        say whether the prior ``converged``, and give limma's ``prior_df`` and ``prior_variance``.

    See Also
    --------
    Unimodal : Shrinks the effects themselves, and gives false sign rates.
    GVmix : The mixture of variances.

    Notes
    -----
    With "npmle", ``p = E[2Φ(-|x| / σ) | sigma²]``, and ``variance`` is the posterior mean of σ².
    Variances of 0 are left out of the prior's fit. With "limma", the prior's ν₀ and s₀² match the
    mean and the variance of log sigma², ``variance`` is (ν₀ s₀² + df sigma²) / (ν₀ + df), and x
    over its root is Student's t with ν₀ + df degrees of freedom. A row with sigma = inf is left
    out of either fit, and has a p-value of 1.

    References
    ----------
    Smyth, G. K. (2004). Linear models and empirical Bayes methods for assessing differential
    expression in microarray experiments. Statistical Applications in Genetics and Molecular
    Biology 3, article 3.

    Ignatiadis, N. and Sen, B. (2025). Empirical partially Bayes multiple testing and compound χ²
    decisions. Annals of Statistics 53, 1-36.

    Examples
    --------
    >>> import numpy as np, rebayes_py as rb
    >>> values = np.random.default_rng(0).normal(size=(2000, 3))
    >>> values[:20] += 4
    >>> x, se = values.mean(axis=1), values.std(axis=1, ddof=1) / 3**0.5
    >>> print((rb.moderated_t(x, se, df=2).q_value[:20] <= 0.05).sum())
    20
    """
    if not isinstance(prior, str) or prior not in _METHODS:
        raise InputError(f"prior is {prior!r:.60}; choose 'npmle' or 'limma'")
    rows = InMemoryRows.checked(_Estimates(x, df, sigma))
    x, df, sigma = np.broadcast_arrays(*rows.likelihood.columns().values())
    told = sigma < np.inf
    _require_enough(int(np.count_nonzero(sigma[told])))
    variance, p_value = np.full(len(x), np.inf), np.ones(len(x))
    with numerics():
        variance[told], p_value[told], facts = _METHODS[prior](x[told], sigma[told], df[told])
    table = rows.frame(
        {"variance": variance, "p_value": p_value, "q_value": _benjamini_hochberg(p_value)}
    )
    table.attrs = facts
    return table


def _require_enough(count: int) -> None:
    if count < 2:
        raise InputError(
            f"moderation learns from the standard errors of many rows, and here {count} are "
            "positive and finite; use an ordinary t test"
        )
    if count < _LEAST_ROWS:
        warn(
            f"the variances' prior rests on only {count} rows, so the p-values may be too small; "
            "an ordinary t test is safer",
            ModelWarning,
        )


def _by_npmle(x: Floats, sigma: Floats, df: Floats) -> _Tests:
    # A variance of 0 would get an atom of its own, and so a p-value of 0.
    unit = np.quantile(sigma[sigma > 0], 0.9)
    variances, counted = np.maximum(sigma / unit, _ROUNDING) ** 2, sigma / unit > _ROUNDING
    fit = GVmix(variances, df + 1, weights=counted, solver="newton")
    posterior = fit.posterior()
    p_values = posterior._expect_target(partial(_p_values, abs(x) / unit))
    return posterior.mean() * unit**2, np.minimum(p_values, 1), {"converged": fit.converged}


def _p_values(sizes: Floats, variances: Floats, rows: InMemoryRows) -> Floats:
    return 2 * ndtr(-sizes[np.asarray(rows.numbers)] / np.sqrt(variances))


def _by_limma(x: Floats, sigma: Floats, df: Floats) -> _Tests:
    unit = np.median(sigma) or np.median(sigma[sigma > 0])
    variances = (sigma / unit) ** 2
    logs = np.log(np.maximum(variances, _LIMMA_FLOOR)) - _log_bias(df)
    excess = logs.var(ddof=1) - polygamma(1, df / 2).mean()
    prior_df = 2 * _inverse_trigamma(excess) if excess > 0 else np.inf
    prior_variance = np.exp(logs.mean() + (_log_bias(prior_df) if excess > 0 else 0))
    moderated = prior_variance + (variances - prior_variance) * df / (prior_df + df)
    p_values = 2 * stdtr(prior_df + df, -abs(x) / unit / np.sqrt(moderated))
    facts = {"prior_df": prior_df, "prior_variance": float(prior_variance * unit**2)}
    return moderated * unit**2, p_values, {"converged": True, **facts}


def _log_bias(df: Floats | float) -> Floats:
    """Return the mean of log(χ² / df)."""
    return digamma(df / 2) - np.log(df / 2)


def _inverse_trigamma(value: float) -> float:
    from scipy.optimize import brentq

    # The root is between those of 1 / y and 1 / y + 1 / y², which bound the trigamma function.
    low, high = 1 / value, (1 + np.sqrt(1 + 4 * value)) / (2 * value)
    return float(brentq(lambda y: polygamma(1, y) - value, low / 2, 2 * high, rtol=1e-14))


def _benjamini_hochberg(p_values: Floats) -> Floats:
    """Return for each row the least false discovery rate at which it is rejected."""
    order, found = np.argsort(-p_values), np.empty(len(p_values))
    found[order] = np.minimum.accumulate(
        p_values[order] * len(order) / np.arange(len(order), 0, -1)
    )
    return found


_METHODS = {"npmle": _by_npmle, "limma": _by_limma}
