"""Bayes rules and tail probabilities from a fit, and the false discovery rate of a threshold."""

from functools import partial
from typing import Any

import numpy as np

from ..base.arrays import Column, Floats, as_column, as_number, require
from ..base.errors import InputError, warn
from ..base.labels import shared_index
from ..base.threads import numerics
from ..mixture.fit import point_estimates
from ..observations.base import Rows
from ..observations.panels import unit_rows
from ..priors.posterior import Posterior
from .calls import partial_names
from .results import Joint, Locations, MeansAndVariances, Mixture, Single, TwoChances

#: The argument that the fourth of `predict` stands for.
_FOURTH = {"GLmix": "sigma", "HLmix": "sigma", "Bmix": "k", "B2mix": "k", "Pmix": "exposure"}
#: The models with two coordinates for which REBayes predicts one number for each row.
_ONE_NUMBER = {
    "GLVmix": "the first column",
    "WGLVmix": "the first column",
    "B2mix": "the posterior mean of their product, as this does if newk is passed by position",
}


@partial_names
def predict(fit: Any, newdata: Any = None, Loss: float = 2, *fourth: Any, **new: Any) -> Floats:
    """Estimate θ for new rows by the Bayes rule for a loss.

    Parameters
    ----------
    fit : a mixture from this module
        It may have been smoothed.
    newdata : array, dict or DataFrame, optional
        The new x, or the model's own arguments by name, such as t, s and m. A panel's values may be
        under ``dy``, as in R. The default is the fitted rows.
    Loss : float
        2 for the mean, 1 for the median, 0 for the mode, or the level of a quantile. For `Pmix`, 1
        is Clevenson and Zidek's rule, 1 / E[1 / θ], and the median is 0.5.
    *fourth, **new
        ``newsigma``, ``newk``, ``newexposure`` and so on. They default to the fit's own, if that
        was a single number. So does a ``sigma`` for each row.

    Returns
    -------
    ndarray of shape (n,), or (n, 2) if θ has two coordinates
        Calls that only R's form allows give R's vector: the means alone for `GLVmix` and `WGLVmix`
        with no ``newdata`` or with ``dy``, and the mean product for `B2mix` with no ``newdata`` or
        with a positional ``newk``. Their other calls warn that R's shape differs.
    """
    if not isinstance(fit, Mixture):
        raise InputError("fit must be a mixture from rebayes_py.compat")
    level, model = as_number("Loss", Loss), fit.fit.model
    require(0 <= level <= 1 or level == 2, "Loss", level, "it must be 2, or from 0 to 1")
    named = {name.removeprefix("new"): value for name, value in new.items() if value is not None}
    if fourth:
        if len(fourth) > 1 or model not in _FOURTH or _FOURTH[model] in named:
            raise TypeError(f"predict() got too many arguments for a fit of {model}")
        named |= {} if fourth[0] is None else {_FOURTH[model]: fourth[0]}
    posterior = fit._posterior(_rows(fit, newdata, named))
    if model == "Pmix" and level == 1:
        return _harmonic_mean(posterior)
    is_from_r = newdata is None or bool(fourth) or "dy" in _columns(fit, newdata)
    if is_from_r and isinstance(fit, TwoChances):
        require(level == 2, "Loss", level, "the product of two probabilities has only Loss=2")
        return posterior.expect(partial(np.prod, axis=1))
    found = point_estimates(posterior, {2.0: "mean", 1.0: "median", 0.0: "mode"}.get(level, level))
    if model in _ONE_NUMBER and is_from_r:
        return found[:, 0]
    if model in _ONE_NUMBER:
        warn(
            f"predict gives a column for each coordinate of {model}, but REBayes gives only "
            f"{_ONE_NUMBER[model]}. For both without this warning, call fit.fit.predict",
            UserWarning,
        )
    return found


def _columns(fit: Mixture, newdata: Any) -> dict[str, Any]:
    """Return the named columns of newdata. A Series has none, nor has B2mix's table of counts."""
    is_table = hasattr(newdata, "columns") and not isinstance(fit, TwoChances)
    if is_table:
        return {name: newdata[name] for name in newdata.columns}
    return dict(newdata) if hasattr(newdata, "keys") and not hasattr(newdata, "iloc") else {}


def _rows(fit: Mixture, newdata: Any, named: dict[str, Any]) -> Rows:
    if newdata is None:
        if named:
            raise InputError(f"new{next(iter(named))} describes new rows, so pass newdata too")
        return fit.fit._rows
    columns = _columns(fit, newdata)
    if twice := columns.keys() & named.keys():
        raise TypeError(f"{twice.pop()} is given both in newdata and as an argument")
    args, named = () if columns else (newdata,), columns | named
    if "dy" in named and "y" not in named:
        named = {"w": 1.0, "y": named.pop("dy")} | named
    if fit.fit.model == "GLVmix" and {"y", "id"} <= named.keys() <= {"y", "id", "w"}:
        with numerics():
            return unit_rows(named["y"], named["id"], named.get("w"), None, True)
    if isinstance(fit, Locations) and "sigma" not in named and np.ndim(sigma := fit.sigma):
        if (sigma == sigma[0]).all():
            sigma = sigma[0]
        elif np.size(x := named.get("x", newdata)) != len(sigma):
            raise InputError(
                f"the fit has a sigma for each of {len(sigma)} rows, but there are {np.size(x)} "
                "new ones; give them their own sigma"
            )
        named["sigma"] = sigma
    return fit.fit._new_rows(*args, **named)


def _harmonic_mean(posterior: Posterior) -> Floats:
    """Return 1 / E[1 / θ], which is 0 for a row that θ = 0 can explain."""
    inverse = posterior.expect(lambda theta: 1 / np.where(theta > 0, theta, 1))
    return (posterior.cdf(0) == 0) / inverse


@partial_names
def Lfdr(fit: Any, newdata: Any = None, cnull: Any = None, tail: str = "R") -> Floats:
    """Return each row's posterior probability of being *non-null*, despite the name.

    Parameters
    ----------
    fit : a mixture from this module
        With means and variances, it is the mean that is judged.
    newdata : array, dict or DataFrame, optional
        New rows: x and sigma, or y, id and w, or the model's own arguments. The default is the
        fitted rows.
    cnull : float
        The edge of the null.
    tail : {"R", "L"}
        "R" gives P(θ >= cnull), and "L" gives P(θ < cnull).

    Returns
    -------
    ndarray of shape (n,)

    See Also
    --------
    rebayes_py.select : Selection whose error rate allows for the error in the prior.
    """
    if not isinstance(fit, Single | MeansAndVariances):
        raise InputError("fit must be from rebayes_py.compat, with one coordinate or with means")
    if tail not in ("R", "L"):
        raise InputError(f"tail is {tail!r:.60}; pass 'R' for θ >= cnull, or 'L' for θ < cnull")
    cut = as_number("cnull", cnull)

    def is_beyond(theta: Floats) -> Floats:
        return ((theta[:, 0] if isinstance(fit, Joint) else theta) >= cut) == (tail == "R")

    return fit._posterior(_rows(fit, newdata, {})).expect(is_beyond).clip(0, 1)


@partial_names
def ThreshFDR(lambda_: float, stat: Column, v: Column) -> float:
    """Estimate the false discovery rate among the rows whose statistic exceeds a threshold.

    Parameters
    ----------
    lambda_ : float
        The threshold. `Finv` finds the one for a given rate.
    stat : array of shape (n,)
        The statistic by which rows are ranked.
    v : array of shape (n,)
        Each row's probability of being non-null, from `Lfdr`.

    Returns
    -------
    float
        The mean of 1 - v over those rows, or NaN if there are none.
    """
    shared_index({"stat": stat, "v": v})
    scores, chances = np.atleast_1d(as_column("stat", stat), as_column("v", v))
    if scores.shape != chances.shape:
        raise InputError(
            f"v has {len(chances)} values but stat has {len(scores)}; pass one per row"
        )
    # Probabilities that were computed as sums may pass 1 by a rounding error.
    require(abs(chances - 0.5) < 0.5 + 1e-9, "v", chances, "it must be a probability")
    chosen = scores > as_number("lambda_", lambda_)
    return float(np.mean(1 - chances[chosen])) if chosen.any() else np.nan
