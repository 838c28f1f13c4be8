"""What is expected of a row before its risk's experience: rating factors, and a common trend."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import brentq

from ...base.arrays import Floats, Ints, require_finite
from ...base.errors import ConvergenceWarning, InputError, ModelWarning, RowError, warn
from ...base.labels import shared_index
from ...formulas.rows import column_names, select
from ...observations.ties import group_rows
from .inputs import Experience
from .portfolio import Portfolio

# More categories than this, in all, make the GLM slow and leave each with little data.
_MOST_COLUMNS = 2000
_NEWTON_STEPS = 100
# A relativity is held between this and its inverse. Only a GLM with no maximum goes beyond.
_LEAST = 1e-8
# Over the whole experience, a trend may change the claims by at most this log factor.
_STEEPEST = 10.0


@dataclass(frozen=True, eq=False)
class Tariff:
    """A fitted GLM."""

    #: Each row's expected claims per unit of exposure, over the portfolio's mean.
    relativity: Floats
    #: For each factor, each category's multiplier beside the largest one; or that per unit.
    multipliers: dict[str, dict[str, float]]
    #: The categories that have exposure and no claims.
    claim_free: list[str]

    def warn_of_gaps(self) -> None:
        """Warn where the data can't price some rows."""
        if self.claim_free:
            warn(
                f"there are no claims in {', '.join(self.claim_free):.200}. The GLM would charge "
                "nothing there, so each is priced as if it had up to half a claim; consider "
                "merging it with a like category",
                ModelWarning,
            )
        if free := np.count_nonzero(self.relativity < 100 * _LEAST):
            warn(
                f"the rating factors single out {free:,} rows without claims, and price them at "
                "next to nothing; drop a factor, or group its values",
                ModelWarning,
            )


@dataclass(frozen=True, eq=False)
class RatingFactors:
    """The design of a log-linear model, with a row for each distinct combination of factors."""

    design: Any
    #: For each row of the portfolio, its row of the design.
    cell: Ints
    #: For each factor, its categories; or if it is a number, its standard deviation.
    terms: dict[str, list[str] | float]
    #: Whether the claims are counts.
    counts: bool

    @classmethod
    def checked(cls, factors: Any, experience: Experience) -> "RatingFactors":
        import pandas as pd

        frame = _as_frame(factors, experience)
        terms: dict[str, list[str] | float] = {}
        columns = []
        for name, column in frame.items():
            column = column.infer_objects()
            # A number with two values is the same model as two categories.
            if column.dtype.kind in "iuf" and not column.isin([column.min(), column.max()]).all():
                require_finite(name, values := column.to_numpy(dtype=float))
                terms[name] = scale = float(values.std()) or 1.0
                columns.append((values - values.mean()) / scale)
            else:
                codes, levels = pd.factorize(column, sort=True)
                terms[name] = [str(level) for level in levels]
                columns.append(codes.astype(float))
        firsts, cell = group_rows(columns)
        blocks = [sparse.csr_array(np.ones((len(firsts), 1)))]
        for term, values in zip(terms.values(), columns, strict=True):
            if isinstance(term, list):
                blocks.append(sparse.eye_array(len(term), format="csr")[values[firsts].astype(int)])
            else:
                blocks.append(sparse.csr_array(values[firsts, None]))
        design = sparse.hstack(blocks, format="csr")
        if design.shape[1] > _MOST_COLUMNS:
            raise InputError(
                f"factors has {design.shape[1] - 1:,} categories in all, and the limit is "
                f"{_MOST_COLUMNS:,}; group them, or use the finest factor as the risk"
            )
        return cls(design, cell[experience.numbers], terms, experience.kind == "counts")

    def fit(self, rows: Portfolio, used: Any) -> Tariff:
        """Fit the quasi-Poisson GLM to the rows ``used``. It balances every category's claims."""
        weights, positive = rows.repeats[rows.risk] * used, np.maximum(rows.claims, 0)
        claims, exposure = (np.bincount(self.cell, weights * v) for v in (positive, rows.exposure))
        if not claims.any():
            return Tariff(np.ones(len(self.cell)), {}, [])
        expected = exposure * (claims.sum() / exposure.sum())
        names = [""]
        for name, term in self.terms.items():
            names += [f"{name} {level}" for level in term] if isinstance(term, list) else [""]
        totals = expected @ self.design
        empty = np.flatnonzero((claims @ self.design == 0) & (totals > 0) & (np.array(names) != ""))
        # The GLM would price such a category at 0. It is given up to half a claim, which is its
        # posterior mean under a Gamma prior of shape 1/2 about the portfolio's rate.
        half = 0.5 if self.counts else np.median(positive[weights * positive > 0]) / 2
        claims = claims + expected * (self.design[:, empty] @ (half / (half + totals[empty])))
        coefficients = _poisson_regression(self.design, claims, expected)
        relativity = np.exp((self.design @ coefficients).clip(*np.log([_LEAST, 1 / _LEAST])))
        relativity *= exposure.sum() / (exposure @ relativity)
        multipliers = self._multipliers(coefficients, totals)
        return Tariff(relativity[self.cell], multipliers, [names[place] for place in empty])

    def _multipliers(self, coefficients: Floats, totals: Floats) -> dict[str, dict[str, float]]:
        found, start = {}, 1
        for name, term in self.terms.items():
            if isinstance(term, list):
                own = slice(start, start := start + len(term))
                logs = coefficients[own] - coefficients[own][totals[own].argmax()]
                found[name] = dict(zip(term, np.exp(logs).tolist(), strict=True))
            else:
                found[name] = {"per unit": float(np.exp(coefficients[start] / term))}
                start += 1
        return found


def _as_frame(factors: Any, experience: Experience) -> Any:
    import pandas as pd

    if isinstance(factors, pd.Series):
        factors = factors.to_frame()
    elif isinstance(factors, np.ndarray) and factors.ndim in (1, 2):
        factors = pd.DataFrame(factors)
    elif isinstance(factors, str | list | tuple):
        raise InputError("factors must be a table, such as data[['region', 'use']], and not names")
    if not (names := column_names(factors)):
        raise InputError("factors has no columns; pass a table of rating factors, or leave it out")
    try:
        frame = select(factors, names, {}, "raise").frame
    except RowError as error:
        raise RowError(
            error.row, "a rating factor is missing; fill it in, or drop the row"
        ) from None
    if len(frame) != len(experience.numbers):
        raise InputError(
            f"factors has {len(frame)} rows but claims has {len(experience.numbers)}; pass a row "
            "of factors for each"
        )
    if experience.row_index is not None and isinstance(factors, pd.DataFrame):
        shared_index({"claims": pd.Series(0, experience.row_index), "factors": frame})
    return frame


def _poisson_regression(design: Any, claims: Floats, expected: Floats) -> Floats:
    """Newton's method. Least-norm steps need no base category, and allow aliased factors."""
    claims, expected = claims / claims.sum(), expected / claims.sum()
    coefficients, fitted = np.zeros(design.shape[1]), expected
    for _ in range(_NEWTON_STEPS):
        gradient = (claims - fitted) @ design
        hessian = (design.T @ (design * fitted[:, None])).toarray()
        step = np.linalg.pinv(hessian, 1e-12, hermitian=True) @ gradient
        change = np.where(expected > 0, design @ step, 0)
        length, rise = 1.0, gradient @ step
        allowed = 0.9 * abs(rise)
        while not fitted @ (np.expm1(length * change) - length * change) <= length * allowed:
            length /= 2
        coefficients, fitted = coefficients + length * step, fitted * np.exp(length * change)
        if rise < 1e-13:
            return coefficients
    warn("the GLM of the rating factors did not converge; drop a factor", ConvergenceWarning)
    return coefficients


def common_growth(rows: Portfolio) -> float:
    """Return the log of the factor by which claims grow in a period.

    It is estimated within risks, so that a change in the portfolio's mix is not taken for a trend.
    """
    time, totals = rows.time - rows.time.mean(), rows.repeats * rows.total_claims
    actual = rows.repeats @ rows.by_risk(rows.claims * time)

    def excess(growth: float) -> float:
        grown = rows.exposure * np.exp(growth * time)
        return actual - totals @ (rows.by_risk(grown * time) / (rows.by_risk(grown) + 1e-300))

    limit = _STEEPEST / np.ptp(time)
    if not excess(-limit) > 0 > excess(limit):  # All claims lie in first periods, or in last ones.
        return 0.0
    return brentq(excess, -limit, limit, xtol=1e-7 * limit)
