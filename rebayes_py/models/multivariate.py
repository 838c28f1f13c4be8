"""Normal means in several dimensions."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NoReturn, Unpack, cast

import numpy as np

from ..base.arrays import Columns, Covariances
from ..base.errors import InputError
from ..base.threads import numerics
from ..likelihoods.base import SamplingModel, place_of
from ..likelihoods.multivariate_normal import MultivariateNormal
from ..mixture.fit import Fit
from ..mixture.npmle import Options, npmle
from ..observations.base import Rows
from ..observations.checking import checked_rows
from ..observations.sketch import sampled
from ..prior_classes.multivariate import multivariate_class
from ..priors.discrete import Prior
from .matrix_arguments import covariance_entries, estimate_columns
from .registry import model

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: A pairs plot shows this many coordinates, unless others are asked for.
PLOTTED_COORDINATES = 6
_PLOTTED_ROWS = 3000


@dataclass(frozen=True, eq=False, repr=False)
class MultivariateFit(Fit):
    """A `Fit` of `MGLmix`, whose figure is a pairs plot."""

    def plot(self, axes: Any = None, *, coordinates: Sequence[int | str] | None = None) -> Any:
        """Draw the data, their posterior means and the prior, for each pair of coordinates.

        Parameters
        ----------
        axes : square array of matplotlib axes, optional
            Where to draw. Three axes get the panels of `Fit.plot` instead.
        coordinates : sequence of int or str, optional
            Which to show, by name or by place. By default, up to the first six.

        Returns
        -------
        ndarray of matplotlib axes
        """
        from ..plots.pairs import Spots, plot_pairs

        if coordinates is None and np.size(axes) == 3:
            return super().plot(axes)
        names = self._likelihood.names()
        asked = names[:PLOTTED_COORDINATES] if coordinates is None else coordinates
        shown = [] if isinstance(asked, str | int) else [place_of(each, names) for each in asked]
        if len(set(shown)) < max(len(shown), 2):
            raise InputError("coordinates must list two or more different coordinates")
        with numerics():
            rows = sampled(self._fitted_rows().distinct(), _PLOTTED_ROWS)
        x, errors = rows.likelihood.locate()
        x, means = np.where(errors < np.inf, x, np.nan).T, self._posterior_of(rows).mean()
        prior = self.prior
        spots = Spots(prior._components()[0], getattr(prior, "covariances", None), prior.masses)
        labels = [names[place] for place in shown]
        return plot_pairs(axes, x[:, shown], means[:, shown], rows.weights, spots.of(shown), labels)

    def plot_gradient(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the certificate: D at each point of the grid, against its first coordinate.

        Parameters
        ----------
        ax : matplotlib axes, optional
            Where to draw.

        Returns
        -------
        matplotlib axes
        """
        if not isinstance(self.prior, Prior):
            raise InputError("the gradient is drawn over support points, which this prior lacks")
        return super().plot_gradient(ax)

    def smooth(self, bandwidth: float | None = None) -> NoReturn:
        """Refuse, as atoms are smoothed in one dimension only.

        Parameters
        ----------
        bandwidth : float, optional
            Unused.
        """
        raise InputError(
            "smooth needs a one-dimensional θ; fit with prior='normal_mixture' instead"
        )

    @property
    def _likelihood(self) -> MultivariateNormal:
        return cast(MultivariateNormal, self._rows.likelihood)

    def _new_rows(self, x: Columns, cov: Covariances = None) -> Rows:  # type: ignore[override]
        fitted, (columns, labels) = self._likelihood, estimate_columns(x)
        if len(columns) != len(fitted.x):
            raise InputError(f"x has {len(columns)} columns, but the fit had {len(fitted.x)}")
        if labels != fitted.labels and set(labels) == set(fitted.labels):
            raise InputError(
                f"x has the fit's columns in another order; put them, and cov, in the order "
                f"{', '.join(fitted.labels)}"
            )
        if cov is None and not fitted.shares_cov():
            raise InputError("the fit had one cov per row, so new rows need cov too")
        entries = fitted.cov if cov is None else covariance_entries(cov, len(columns), labels)
        with numerics():
            return checked_rows(replace(fitted, x=columns, cov=entries))

    def _description(self) -> dict[str, Any]:
        likelihood = self._likelihood
        shared = {"cov": np.array(likelihood.cov)} if likelihood.shares_cov() else {}
        per_row = [name for name in ("x", "cov") if name not in shared]
        arguments = {"labels": likelihood.names(), **shared}
        return {"arguments": arguments, "per_row": per_row, "facts": {}}

    @classmethod
    def _described(
        cls,
        kind: type[SamplingModel],
        arguments: dict[str, Any],
        per_row: list[str],
        facts: dict[str, Any],
    ) -> tuple[Rows, dict[str, Any]]:
        labels = arguments["labels"]
        x = estimate_columns(np.empty((0, len(labels))))[0]
        cov = x * len(x) if "cov" in per_row else arguments["cov"]
        return checked_rows(MultivariateNormal(x, cov, labels)), facts


@model(MultivariateNormal)
def MGLmix(x: Columns, cov: Covariances, **options: Unpack[Options]) -> MultivariateFit:
    """Multivariate Gaussian location mixture: x ~ Normal(θ, cov), in 2 to 20 dimensions.

    Parameters
    ----------
    x : array of shape (n, d)
        The noisy measurements. A table's column names become the names of the coordinates.
    cov : array of shape (d, d) or (n, d, d)
        The covariance of their errors, for all rows or for each. It may also be a table with each
        row's upper triangle, line by line, or with its d variances if the errors are independent.
        An infinite variance marks a coordinate that was not observed, whatever number is in x.
    grid : tuple of d arrays or counts, or array of shape (m, d), optional
        The values that θ may take, as axes or as points. By default they are sought from the rows.
    prior : str or Prior
        "npmle" for a prior of any shape, "normal_mixture" for as many Normal components as the data
        support, or "normal" for linear shrinkage. A `Prior` is used as it is.
    solver : str
        The solver for the masses: "clarabel", "newton", "em", another cvxpy solver's name, or
        "auto", which starts with Newton's method and tries the others if that fails.

    See Also
    --------
    GLmix : For one coordinate.

    Notes
    -----
    The mixing distribution G of θ maximises Σ_i w_i log ∫ φ(x_i - θ; Σ_i) dG(θ). Its support points
    are found by ascending the gradient function from the rows, and are moved as in EM. They may
    lie outside the rows' convex hull. The search is local, so ``gap`` certifies only the points
    that were tried, and the promise of 0.01 for the automatic grid does not apply. Shape (d, d) for
    ``cov`` always means one matrix.

    "normal_mixture" has up to 16 components, and "normal" has one. Their covariances maximise an
    adjusted likelihood that keeps them from collapsing. They are fitted to a sample of 2,000 to
    10,000 rows, the fewer the more dimensions, that includes the outlying ones.

    Intervals come from a companion prior: that mixture, widened for the error in its estimates.
    Under the mixture, an NPMLE also estimates the squared error of its own posterior means and of
    linear shrinkage, and warns if its own is over 15% larger. That is usual beyond a few
    dimensions, unless θ is sparse or clustered.

    References
    ----------
    Soloff, J. A., Guntuboyina, A. and Sen, B. (2025). Multivariate, heteroscedastic empirical Bayes
    via nonparametric maximum likelihood. Journal of the Royal Statistical Society B 87, 1-32.

    Bovy, J., Hogg, D. W. and Roweis, S. T. (2011). Extreme deconvolution: inferring complete
    distribution functions from noisy, heterogeneous and incomplete observations. Annals of Applied
    Statistics 5, 1657-1677.

    Examples
    --------
    >>> import rebayes_py as rb
    >>> lines = rb.datasets.load("school_lines")
    >>> x, cov = lines[["intercept", "slope"]], lines[["v11", "v12", "v22"]]
    >>> rb.MGLmix(x, cov, prior="normal").posterior().mean()[0].round(1)
    array([11.1,  2.5])
    """
    columns, labels = estimate_columns(x)
    likelihood = MultivariateNormal(columns, covariance_entries(cov, len(columns), labels), labels)
    options["prior"] = multivariate_class(options["prior"])
    fit = npmle(likelihood, **options)._as(MultivariateFit)
    # `rebayes predict` looks for columns of these names.
    named = {"x": list(labels), "cov": list(map(str, getattr(cov, "columns", ())))}
    return fit._recording(columns={name: words for name, words in named.items() if words})
