"""What every regression with a random effect has: its errors, its effect and its predictions."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from ..base.arrays import Column, Floats, as_level
from ..base.documents import finite_array
from ..base.errors import InputError
from ..base.text import counted
from ..formulas.kinds import plain_level
from ..formulas.rows import Selection
from ..priors.base import prior_from_dict, prior_to_dict
from ..priors.posterior import Posterior
from .design import Design
from .effects import Effects
from .lifetime_family import Lifetimes
from .reading import bind
from .results import Regression
from .standard_errors import Candidate, Errors

if TYPE_CHECKING:
    import pandas as pd

EFFECTS = ("fitted", "population", "observed", "mean", "npmlreg")


@dataclass(frozen=True, eq=False, repr=False)
class RandomEffectFit(Regression):
    """A `Regression` whose intercept, and perhaps some slopes, are random.

    A unit is a group, or without groups a row.

    Attributes
    ----------
    prior : Prior
        The distribution of the random intercept, or of (intercept, slopes).
    """

    prior: Any
    #: Each component's dispersion, or Weibull shape.
    _phi: Floats
    #: The estimates, with their covariance by the observed information.
    _own: Candidate
    _unit_effects: Effects
    #: The default errors may need another fit, which waits until they are asked for.
    _find_errors: Callable[[], Errors]

    @cached_property
    def _errors(self) -> Errors:
        return self._find_errors()

    def _degrees_of_freedom(self) -> Any:
        return self._errors.df[len(self._errors.df) - len(self.params) :]

    def _per_component(self, values: Floats) -> Any:
        return values if np.ptp(values) else float(values[0])

    @property
    def sdev(self) -> Any:
        """For Gaussian responses, the errors' standard deviation: one, or one per component."""
        if self._design.family.name != "gaussian":
            raise AttributeError("only a Gaussian fit has sdev; see shape or dispersion")
        return self._per_component(np.sqrt(self._phi))

    @property
    def shape(self) -> Any:
        """The gamma, inverse Gaussian, Weibull or Gompertz shape: one, or one per component."""
        family = self._design.family
        if family.name == "gaussian" or not family.has_dispersion:
            raise AttributeError(f"a {family.name} fit has no shape")
        return self._per_component(
            family.shape(self._phi) if isinstance(family, Lifetimes) else 1 / self._phi
        )

    @property
    def rsdev(self) -> float:
        """The random intercept's standard deviation, leaving out any atom at infinity."""
        return float(self._own.spreads[0])

    def random_coefficients(self, level: float = 0.95) -> "pd.DataFrame":
        """Return the mean of each random coefficient, with its error, and their spread.

        Parameters
        ----------
        level : float
            The confidence level of the intervals for the means.

        Returns
        -------
        DataFrame
            A row for the intercept and for each random slope: the ``mean`` over units, its
            ``std error``, ``lower``, ``upper`` and ``p-value``, and the ``sd`` between units.
            An atom at infinity is left out of all of them.
        """
        import pandas as pd

        count = self._design.terms.varying
        mean, df = self._own.estimates[:count], self._errors.df[:count]
        error = np.sqrt(self._errors.mean_variances)
        if isinstance(self._design.family, Lifetimes):  # It would depend on the unit of time.
            error[0] = np.nan
        reach = special.stdtrit(df, (1 + as_level(level)) / 2) * error
        with np.errstate(invalid="ignore"):  # A mean that is held at 0 has no p-value.
            p_values = 2 * special.stdtr(df, -abs(mean / error))
        columns = {"mean": mean, "std error": error, "lower": mean - reach, "upper": mean + reach}
        columns |= {"p-value": p_values, "sd": self._own.spreads}
        return pd.DataFrame(columns, list(self._design.terms.names[:count]), copy=True)

    def _each_unit(self) -> str:
        """Return the words for what has a random effect, to begin a sentence."""
        if self._design.groups is None:
            return "Each row"
        return f"Each of the {counted(self._design.units, 'group')}"

    def _distributions(self) -> tuple[str, str]:
        """Name this distribution and its rival."""
        return "free", "normal"

    def _rival(self) -> Candidate | None:
        return self._errors.rival

    def compare_distributions(self) -> "pd.DataFrame":
        """Set this fit beside the same model under the other distribution of the random effect.

        A free distribution is compared with the Normal. A Normal one is compared with `npml`, or
        where that doesn't apply with the best fit on ``k`` atoms. The disparities' difference has
        no chi-squared distribution, so judge by AIC and BIC, and by how the coefficients move.

        Returns
        -------
        DataFrame
            A column for each distribution. The rows are the ``disparity``, the count of
            ``parameters``, ``aic``, ``bic``, ``rsdev``, and each coefficient or its mean.
        """
        import pandas as pd

        if (rival := self._rival()) is None:
            raise InputError("the model could not be fitted under the other distribution")
        columns = {
            name: [
                -2 * fit.loglik,
                fit.parameters,
                -2 * fit.loglik + 2 * fit.parameters,
                fit.bic(self.nobs),
                fit.spreads[0],
                *fit.estimates,
            ]
            for name, fit in zip(self._distributions(), (self._own, rival), strict=True)
        }
        facts = ["disparity", "parameters", "aic", "bic", "rsdev"]
        return pd.DataFrame(columns, [*facts, *self._design.terms.names])

    @abstractmethod
    def posterior(self) -> Posterior:
        """Return the posterior distribution of each unit's random effect.

        Returns
        -------
        Posterior
            A row for each unit. Its means are the posterior intercepts, with any slopes.
        """

    @abstractmethod
    def _average(self, fixed: Floats, varying: Floats) -> Floats:
        """Return each row's mean response over the prior."""

    @abstractmethod
    def _effects_given(self, rows: Design) -> Effects:
        """Return the effects of new units, whose basis is the raw columns, from their responses."""

    def _npmlreg_shift(self) -> float:
        """Return what npmlreg adds to the mean predictor of a new row."""
        return 0.0

    def _fixed_part(self, columns: Floats, offset: Any) -> Floats:
        count = self._design.terms.varying
        return offset + columns[:, count:] @ self._own.estimates[count:]

    @np.errstate(all="ignore")
    def predict(
        self,
        data: Any = None,
        *,
        offset: Column = None,
        scale: str = "response",
        effect: str = "fitted",
        groups: Column = None,
        trials: Column = None,
        event: Column = None,
        entry: Column = None,
    ) -> "pd.Series":
        """Return the mean, or with ``scale="link"`` the predictor, of the fitted rows or new ones.

        Parameters
        ----------
        data : DataFrame, optional
            New rows. Arguments that were columns' names in the fit are read from them too.
        offset : column name or array, optional
            The new rows' offset, if the fit's was an array or is to be replaced.
        scale : str
            "response" for the mean, which is per trial for a binomial, or "link".
        effect : str
            "fitted": empirical Bayes, from the fitted posterior of the row's unit; a row of no
            fitted unit gets the population average. "population": the average over the prior.
            "observed": empirical Bayes from the responses in ``data`` alone. "mean": a unit whose
            effect is the prior's mean. "npmlreg": that package's rule for new rows, which is
            "mean" without any offset, plus half the effect's variance for "gq" with the log link.
        groups : column name or array, optional
            The new rows' groups, if the fit's were an array.
        trials : column name or array, optional
            The new rows' binomial trials, which only ``effect="observed"`` uses.
        event, entry : column name or array, optional
            The same, for lifetimes.

        Returns
        -------
        Series
            A prediction for each row, under the table's index.
        """
        if effect not in EFFECTS:
            raise InputError(f"effect is {effect!r}; choose from {', '.join(map(repr, EFFECTS))}")
        design, by_unit = self._design, effect in ("fitted", "observed")
        if data is None:
            self._require_rows()
            index, columns, shift = design.index, design.basis @ design.root, design.offset
            effects, known = self._unit_effects.take(design.groups), np.full(len(index), by_unit)
        else:
            given = {"offset": 0 if effect == "npmlreg" else offset}
            given |= {"groups": groups} if by_unit else {}
            if effect == "observed":
                given |= {"trials": trials, "event": event, "entry": entry}
            rows, columns, shift = self._new_rows(data, given, effect == "observed")
            index = rows.frame.index
            effects, known = self._effects_of(rows, columns, shift, effect)
        fixed = self._fixed_part(columns, self._npmlreg_shift() if effect == "npmlreg" else shift)
        varying = columns[:, : design.terms.varying]
        if scale == "response" and effect not in ("mean", "npmlreg") and not known.all():
            values = self._average(fixed, varying)
        else:
            values = self._on_scale(
                scale, fixed + varying @ self._own.estimates[: varying.shape[1]]
            )
        if known.any():
            own = self._on_scale(scale, effects.predictor(design.family.link, fixed, varying))
            values = np.where(known, own, values)
        return self._series(values, index)

    def _effects_of(
        self, rows: Selection, columns: Floats, offset: Floats, effect: str
    ) -> tuple[Effects, Any]:
        """Return the effects of new rows, and which of the rows have one."""
        import pandas as pd

        old, count = self._design, len(columns)
        if effect != "observed":
            if "groups" not in rows.extras or old.groups is None:
                return self._unit_effects, np.full(count, False)
            places = group_places(old.labels, rows.extras["groups"])
            return self._unit_effects.take(places), places >= 0
        responses = old.terms.response.matrix(rows.frame)
        family = bind(type(old.family), old.family.link, old.terms, responses, rows, old.family)
        groups, labels = None, rows.numbers
        if "groups" in rows.extras:
            groups, labels = pd.factorize(rows.extras["groups"])
        new = replace(old, family=family, basis=columns, offset=offset, groups=groups)
        new = replace(new, labels=labels, weights=np.ones(count), unrepeated=None)
        return self._effects_given(new).take(groups), np.full(count, True)

    def _to_dict(self) -> dict[str, Any]:
        # The effect of a row that is its own unit predicts no other, and would give the row away.
        effects = self._unit_effects.take(slice(0) if self._design.groups is None else None)
        return super()._to_dict() | {
            "prior": prior_to_dict(self.prior),
            "dispersions": self._phi,
            "estimates": self._own.to_dict(),
            "errors": replace(self._errors, rival=self._rival()).to_dict(),
            "effects": effects._asdict(),
        }

    @classmethod
    def _fields_from(cls, content: dict[str, Any], design: Design) -> dict[str, Any]:
        sizes = _, varying = len(design.terms.names), design.terms.varying
        effects = (finite_array(content["effects"][name]) for name in Effects._fields)
        shapes: Any = (design.units, varying), design.units, design.units
        return super()._fields_from(content, design) | {
            "prior": prior_from_dict(content["prior"], np.tile([-np.inf, np.inf], (varying, 1))),
            "_phi": finite_array(content["dispersions"]),
            "_own": Candidate.from_dict(content["estimates"], *sizes),
            "_unit_effects": Effects(*map(np.reshape, effects, shapes)),
            "_find_errors": partial(replace, Errors.from_dict(content["errors"], *sizes)),
        }

    def _tables(self) -> list[Any]:
        tables = super()._tables()
        if self._design.groups is not None:
            shares = self._errors.between[len(self._errors.between) - len(self.params) :]
            for table in tables:
                table["compares"] = np.where(shares > 0.5, "between groups", "within groups")
        means = self.random_coefficients()[["mean", "std error", "p-value", "sd"]]
        return [*tables, means.rename_axis(columns="random")]


def group_places(labels: Any, groups: Any) -> Any:
    """Return each group's place in the fit, or -1 for a new one."""
    if labels.inferred_type == "string" and groups.dtype.kind not in "biuf":
        groups = groups.map(plain_level)  # A saved fit has dates and the like as text.
    places = labels.get_indexer(groups)
    unseen = groups[places < 0].drop_duplicates()
    if len(alike := unseen[_as_text(unseen).isin(_as_text(labels)).to_numpy()]):
        raise InputError(
            f"the group {alike.tolist()[0]!r} is text in the fit and a number in the new "
            "rows, or the reverse; convert the new rows' groups to the fit's type"
        )
    return places


def _as_text(labels: Any) -> Any:
    return labels.astype(str).str.removesuffix(".0")
