"""What every regression result has."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from os import PathLike
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from scipy import special

from ..base.arrays import Floats, as_level, require_finite
from ..base.documents import write_document
from ..base.errors import InputError
from ..base.text import Text, counted
from ..base.threads import numerics
from ..formulas.rows import Selection, select
from .design import Design
from .lifetime_family import Lifetimes
from .saved_result import Stored, result_fields, result_to_dict

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Regression(ABC):
    """A fitted regression.

    Attributes
    ----------
    params : Series
        The coefficients. In a mixed model the prior's atoms take the intercept's place.
    loglik : float
        The full log-likelihood. ``disparity`` is -2 times it.
    deviance : float
        The dispersion times the disparity's excess over that of the saturated model.
    dispersion : float
        The dispersion, pooled over any components; 1 for Poisson and binomial responses.
    df_resid : float
        The rows, less the coefficients and the prior's free atoms and masses.
    converged : bool
        Whether the fit met its stopping rule.
    """

    method: str
    params: "pd.Series"
    loglik: float
    deviance: float
    dispersion: float
    nobs: float
    df_resid: float
    converged: bool
    _design: Design
    _covariance: Floats
    #: The fitted rows' linear predictor.
    _eta: Floats
    #: The count of parameters, dispersions included.
    _parameter_count: int
    #: Fits another design as this one was fitted.
    _refit: "Callable[[Design], Regression] | None" = field(default=None, kw_only=True)
    #: For a loaded fit, which has no rows, what was computed from them.
    _stored: Stored | None = field(default=None, kw_only=True)

    #: The name under which this kind of result is saved.
    _kind: ClassVar[str]

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT converged"
        size = f"{self.nobs:,.10g} rows, disparity {self.disparity:.3f}"
        return f"<{self.method} fit: {self._model()}, {size}, {state}>"

    def _model(self) -> str:
        return f"{self._design.family.name}, {self._design.family.link.name} link"

    def _series(self, values: Any, index: Any) -> "pd.Series":
        import pandas as pd

        return pd.Series(values, index=index, dtype=float)

    @property
    def disparity(self) -> float:
        """-2 times `loglik`."""
        return -2 * self.loglik

    @property
    def aic(self) -> float:
        """Akaike's criterion."""
        return self.disparity + 2 * self._parameter_count

    @property
    def bic(self) -> float:
        """Schwarz's criterion."""
        return self.disparity + float(np.log(self.nobs)) * self._parameter_count

    def cov_params(self) -> "pd.DataFrame":
        """Return the estimated covariance of `params`.

        Returns
        -------
        DataFrame
            A row and a column for each coefficient.
        """
        import pandas as pd

        return pd.DataFrame(
            self._default_covariance(), self.params.index, self.params.index, copy=True
        )

    @property
    def bse(self) -> "pd.Series":
        """The standard errors of `params`."""
        return self._series(np.sqrt(self._default_covariance().diagonal()), self.params.index)

    def _default_covariance(self) -> Floats:
        return self._covariance

    def _degrees_of_freedom(self) -> Any:
        return np.inf

    @property
    def pvalues(self) -> "pd.Series":
        """Two-sided Wald p-values for each coefficient being 0."""
        tail = special.stdtr(self._degrees_of_freedom(), -abs(self.params / self.bse))
        return self._series(2 * tail, self.params.index)

    def conf_int(self, level: float = 0.95) -> "pd.DataFrame":
        """Return Wald's confidence interval for each coefficient.

        Parameters
        ----------
        level : float
            The confidence level, between 0 and 1.

        Returns
        -------
        DataFrame
            The columns ``lower`` and ``upper``, with a row for each coefficient.
        """
        return self._interval_table(self._wald_intervals(as_level(level)))

    def _interval_table(self, ends: Floats) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(ends, self.params.index, ["lower", "upper"], copy=True)

    def _require_rows(self) -> None:
        if self._stored is not None:
            raise InputError(
                "a loaded fit holds none of the rows that it was fitted to; pass rows where the "
                "call takes them, as in fit.predict(table), or fit again"
            )

    def _wald_intervals(self, level: float) -> Floats:
        reach = special.stdtrit(self._degrees_of_freedom(), (1 + level) / 2) * self.bse
        return np.column_stack((self.params - reach, self.params + reach))

    @property
    def fitted(self) -> "pd.Series":
        """The mean for each row, per trial: the inverse link of its (posterior mean) predictor."""
        self._require_rows()
        return self._series(self._design.family.link.mean(self._eta), self._design.index)

    def _residual_terms(self) -> tuple[Floats, Any]:
        """Return the predictor to compare responses with, and the rows' prior weights."""
        return self._eta, 1.0

    @np.errstate(all="ignore")
    def residuals(self, kind: str = "deviance") -> "pd.Series":
        """Return a residual for each fitted row.

        Parameters
        ----------
        kind : str
            "response", "working", "pearson" or "deviance", as R defines them.

        Returns
        -------
        Series
            The residuals, under the table's index.
        """
        self._require_rows()
        family, (eta, weights) = self._design.family, self._residual_terms()
        mu = family.link.mean(eta)
        found = {
            "response": family.y - mu,
            "working": (family.y - mu) / family.link.derivative(eta, mu),
            "pearson": family.pearson(eta, mu) * np.sqrt(weights),
            "deviance": np.sign(family.y - mu) * np.sqrt(weights * family.deviance(eta).clip(0)),
        }
        if kind not in found:
            raise InputError(f"kind is {kind!r}; choose from {', '.join(found)}")
        return self._series(found[kind], self._design.index)

    def _new_rows(
        self, data: Any, given: dict[str, Any], responses: bool = False
    ) -> tuple[Selection, Floats, Floats]:
        """Check new rows, and return them with their raw columns and offsets."""
        terms = self._design.terms
        extras = {name: terms.extras.get(name) if v is None else v for name, v in given.items()}
        for name, value in extras.items():
            if value is None and name in terms.extras:
                raise InputError(f"the fit had an array for {name}, so new rows need {name} too")
        rows = select(
            data, terms.used + (terms.response.columns if responses else []), extras, "raise"
        )
        require_finite("offset", offset := rows.column("offset", 0))
        return rows, terms.columns(rows.frame), offset + terms.fixed.offset(rows.frame)

    def _on_scale(self, scale: str, eta: Floats) -> Floats:
        if scale not in ("response", "link"):
            raise InputError(f"scale is {scale!r}; choose 'response' or 'link'")
        return eta if scale == "link" else self._design.family.link.mean(eta)

    @np.errstate(all="ignore")
    def predict(
        self, data: Any = None, *, offset: Any = None, scale: str = "response"
    ) -> "pd.Series":
        """Return the mean, or with ``scale="link"`` the predictor, of the fitted rows or new ones.

        Parameters
        ----------
        data : DataFrame, optional
            New rows. Each column must hold the same kind of value as it did in the fit.
        offset : column name or array, optional
            The new rows' offset. One that was a column's name, or in the formula, is read from
            ``data``.
        scale : str
            "response" for the mean, which is per trial for a binomial, or "link".

        Returns
        -------
        Series
            A prediction for each row, under the table's index.
        """
        if data is None:
            self._require_rows()
            return self._series(self._on_scale(scale, self._eta), self._design.index)
        rows, columns, shift = self._new_rows(data, {"offset": offset})
        eta = shift + columns @ self.params.to_numpy()
        return self._series(self._on_scale(scale, eta), rows.frame.index)

    @abstractmethod
    def _facts(self) -> list[str]:
        """Return the summary's sentences that are the method's own."""

    def _tables(self) -> list[Any]:
        import pandas as pd

        columns = {"estimate": self.params, "std error": self.bse}
        table = pd.DataFrame(columns | {"ratio": self.params / self.bse, "p-value": self.pvalues})
        return [table] if len(table) else []

    def summary(self) -> str:
        """Describe the fit in words, with tables of the coefficients and of any prior.

        Returns
        -------
        str
            Text that a prompt or a notebook shows as it would print.
        """
        if self._stored is not None:
            return Text(self._stored.summary)
        sentences = [
            f"The model was fitted to {counted(self.nobs, 'row')}, which leaves "
            f"{counted(self.df_resid, 'degree')} of freedom.",
            "The fit converged." if self.converged else "The fit did NOT converge.",
            f"The disparity (-2 log-likelihood) is {self.disparity:.4f}, and the deviance is "
            f"{self.deviance:.6g}.",
            f"AIC is {self.aic:.2f}, and BIC is {self.bic:.2f}.",
            *self._facts(),
        ]
        parts = [f"{self.method}: {self._model()}", "\n".join(sentences)]
        parts += [table.to_string(float_format="{:.5g}".format) for table in self._tables()]
        return Text("\n\n".join(parts))

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fit as JSON. `load` reads it, to predict new rows.

        The file has the terms as data, the estimates with their errors, and each group's label and
        effect. It has none of the rows, and loading it runs no code.

        Parameters
        ----------
        path : str or path
            The file, which is written whole or not at all.

        Raises
        ------
        InputError
            If a term of the formula runs Python.
        """
        write_document(path, self._to_dict())

    def _naming_columns(self, words: dict[str, str]) -> Self:
        """Return the fit, knowing which columns its arrays of offsets, groups and so on were."""
        terms = self._design.terms
        words = words | (
            {"trials": words["weights"]} if terms.proportions and "weights" in words else {}
        )
        terms = replace(terms, extras=terms.extras | words)
        named = replace(self, _design=replace(self._design, terms=terms))
        vars(named).update(vars(self) | vars(named))  # So that nothing is computed twice.
        return named

    def _to_dict(self) -> dict[str, Any]:
        return result_to_dict(self)

    @classmethod
    def _fields_from(cls, content: dict[str, Any], design: Design) -> dict[str, Any]:
        """Undo `_to_dict`. Content that makes no sense raises ValueError."""
        return result_fields(content, design)

    def _panels(self) -> tuple[str, ...]:
        return ("predictions", "residuals")

    def _panel_arrays(self) -> dict[str, tuple[Any, ...]]:
        """Return what each panel that this kind of fit can draw is drawn from."""
        family = self._design.family
        means = family.y - self.residuals("response").to_numpy()
        return {
            "predictions": (
                family.y,
                means,
                "event" if isinstance(family, Lifetimes) else "response",
            ),
            "residuals": (self._eta, self.residuals().to_numpy()),
        }

    def plot(self, axes: Any = None) -> Any:
        """Draw the method's diagnostic panels.

        Parameters
        ----------
        axes : sequence of matplotlib Axes, optional
            One for each panel: 2 for `glm`, 4 for `alldist` and `allvc`, and otherwise 3. By
            default a new figure is made.

        Returns
        -------
        ndarray of Axes
            The axes that were drawn on.
        """
        return self._draw(self._panels(), axes)

    def _draw(self, panels: tuple[str, ...], axes: Any) -> Any:
        from ..plots.regression import plot_regression

        self._require_rows()
        with numerics():
            arrays = self._panel_arrays()
        return plot_regression({name: arrays[name] for name in panels}, axes)


def gap_sentence(gap: float) -> str:
    return (
        f"With the coefficients held fixed, the prior's log-likelihood is within {gap:.2g} of the "
        "highest on its grid."
    )
