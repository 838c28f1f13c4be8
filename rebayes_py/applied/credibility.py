"""Experience rating: three credibility rules side by side, and the blend of them to use."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.arrays import Column, Floats, Labels, as_flag, as_level
from ..base.errors import InputError, ModelWarning, warn
from ..base.threads import numerics
from .rating.account import account
from .rating.blend import choose_blend
from .rating.curve import premium_curves
from .rating.inputs import Experience, checked_experience, warn_of_giant, warn_of_money
from .rating.linear import supports_trend
from .rating.portfolio import Portfolio
from .rating.rules import RULES, Method, Rules
from .rating.tariff import RatingFactors

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

# Periods this many times further apart than the nearest two are probably codes, such as 201912.
_UNEVEN = 12
# With fewer degrees of freedom within risks, their variance is uncertain by a factor of 2 or more.
_FEW_REPLICATES = 5


def credibility(
    claims: Column,
    exposure: Column = 1.0,
    weights: Column = None,
    *,
    risk: Labels = None,
    period: Labels = None,
    kind: str = "counts",
    trend: bool = False,
    factors: Any = None,
    balance: bool = False,
    level: float = 0.95,
    calibrate: bool = True,
) -> "pd.DataFrame":
    """Price each risk from its claims experience, by three credibility rules and their blend.

    Parameters
    ----------
    claims : array of shape (n,)
        The claims of each row, of the given kind.
    exposure : float or array of shape (n,)
        The volume behind them, such as policy years or payroll. All results are per unit of it.
    weights : array of shape (n,), optional
        How many risks each row stands for.
    risk : array of shape (n,), optional
        The risk that each row belongs to. Rows are then periods, and risks may differ in how many
        they have. Without it, each row is a risk.
    period : array of shape (n,), optional
        Each row's period: a number, a date, or a label such as "2019 Q4". The last is held out to
        choose the premium.
    kind : str
        "counts" of claims, total "amounts", or "ratios", which are amounts per unit of exposure.
        Amounts and ratios need several periods.
    trend : bool
        Fit Hachemeister's line to each risk, and predict the period after the last.
    factors : DataFrame, optional
        Rating factors, with a row for each row. Text and categories get a multiplier each, and
        numbers a log-linear term. Premiums are for the factors of a risk's latest row.
    balance : bool
        Scale the premium so that on the past exposure it adds up to the past claims.
    level : float
        The level of the intervals, and of the premium curve's band.
    calibrate : bool
        Take the interval from the NPMLE's companion prior, so that it holds its level.

    Returns
    -------
    DataFrame
        A row per risk, indexed by ``risk`` if that is given:

        - ``observed``: claims over exposure, or NaN without exposure;
        - ``buhlmann_straub`` and its ``credibility_factor``, or with a trend Hachemeister's;
        - ``gamma`` and ``npmle``: posterior means under a Gamma prior, and one of any shape;
        - ``lower`` and ``upper``: an interval for the risk's true rate, not for its next claims;
        - ``expected``, only with ``factors``: the GLM's rate, before experience;
        - ``premium``: the blend of the three rules, and the one to use.

        Its ``attrs`` are plain data. ``account`` is a list of paragraphs that tell the analysis in
        words. ``structure`` holds the structure parameters, and ``relativities`` the GLM's.
        ``blend`` has each rule's weight, and ``chosen_by`` says why. ``back_test`` is None, or has
        the ``period``, its ``risks`` and ``claims``, and under ``rules`` each one's mean Poisson
        ``deviance`` and ``predicted`` total. ``off_balance`` is the premium's total over that of
        the claims, before any balancing. ``curve`` has the columns of the premium curves.

    Raises
    ------
    InputError
        For a repeated risk and period, a negative exposure, or a claim without exposure.

    Warns
    -----
    ModelWarning
        If counts look like money, amounts are negative, one row holds most of the claims, or a
        rating category has none.

    See Also
    --------
    plot_credibility : Draws the result.
    Pmix : Its fit gives the distribution of next period's count.

    Notes
    -----
    **The linear rules** use the estimators of the R package actuar. With one period for each risk,
    the variance within risks is taken as Poisson. Rating factors enter through a quasi-Poisson
    GLM, whose relativities multiply the exposure in all three rules.

    **The Bayes rules** take a risk's periods as independent, given its true rate θ. Counts of mean
    μ are negative binomial, with the variance μ + cμ², where c may fall with exposure. An amount is
    0, or else generalised Gamma, a family that runs from the Gamma to the lognormal; the chance of
    0 and the spread both fall as expected claims grow. The parameters maximise the marginal
    likelihood under the NPMLE, which gets no top atom for one large period alone unless the
    evidence is compelling. As a mean depends on a tail that the likelihood hardly sees, amounts get
    a loading, in proportion to their spread, that moves premiums toward the actual losses. With a
    trend, these rules give all risks one rate of growth. Of over 10,000 risks with several periods,
    the priors are fitted to a stratified sample of that many.

    **Intervals** with several periods are wide enough to hold the companion prior's posterior
    interval, the Gamma prior's unless the data reject that, and the premium. They allow for the
    estimated variation between periods, and with a trend for risks' own slopes.

    **The back-test** refits all three rules without the last period, and scores their blends on it
    by Poisson deviance. The weights are the mean of the blends under that quasi-likelihood, so
    they are nearly equal unless the test is decisive. With only two periods, the variation within
    risks has to come from both. With no test the weights are equal, and with one period they are
    the two priors' Akaike weights.

    **The premium curves** are for risks at the 10th, 50th and 90th percentile of total exposure,
    with average rating factors. Amounts fall equally in as many periods as usually have a loss.
    Each band is to hold the whole curve that the true prior would give. Its margin comes from the
    delta method at the companion prior, allows for the estimated variation between periods, and is
    laid around both that prior's curve and the NPMLE's.

    References
    ----------
    Bühlmann, H. and Gisler, A. (2005). A Course in Credibility Theory and its Applications.
    Springer.

    Hachemeister, C. A. (1975). Credibility for regression models with application to trend. In
    Kahn, P. M. (ed.), Credibility: Theory and Applications. Academic Press.

    Examples
    --------
    >>> import rebayes_py as rb
    >>> d = rb.datasets.load("auto_claims")
    >>> rb.credibility(d.claims, weights=d.policies).npmle[:3].round(2).tolist()
    [0.17, 0.36, 0.53]
    >>> d = rb.datasets.load("hachemeister")
    >>> states = rb.credibility(d.ratio, d.weight, risk=d.unit, kind="ratios")
    >>> states.buhlmann_straub.round().tolist()
    [2055.0, 1524.0, 1793.0, 1443.0, 1603.0]
    """
    import pandas as pd

    level, calibrate = as_level(level), as_flag("calibrate", calibrate)
    trend, balance = as_flag("trend", trend), as_flag("balance", balance)
    given = {"claims": claims, "exposure": exposure, "weights": weights}
    with numerics():
        experience = checked_experience(given | {"risk": risk, "period": period}, kind)
        rows = experience.portfolio
        _check_design(experience, trend)
        rating = None if factors is None else RatingFactors.checked(factors, experience)
        method, exposed = Method(kind == "counts", trend, rating), rows.exposure > 0
        next_period = rows.time[exposed].max() + 1
        rules = Rules.fit(rows, exposed, next_period, method)
        rules.tariff.warn_of_gaps()
        blend = choose_blend(rows, method, rules, experience.last_period)
        rates, (lower, upper) = rules.premiums(), rules.intervals(level, calibrate)
        premium = blend.weights @ np.maximum(rates, 0)
        off_balance = _off_balance(rows, rules, premium)
        scale = 1 / off_balance if balance else 1.0
        premium *= scale
        if calibrate and rules.bayes.model:
            lower, upper = np.minimum(lower, premium), np.maximum(upper, premium)
        curves = premium_curves(rules, blend.weights * scale, method.counts, level)
        structure = rules.structure()

        latest = rules.tariff.relativity[np.cumsum(np.bincount(rows.risk)) - 1]
        columns = {
            "observed": rows.total_claims / rows.total_exposure,
            "buhlmann_straub": rates[0] * latest,
            "credibility_factor": rules.linear.factor,
            "gamma": rates[1] * latest,
            "npmle": rates[2] * latest,
            "lower": lower * latest,
            "upper": upper * latest,
        }
        if rating is not None:
            columns["expected"] = rules.bayes.rows.mean * latest
    table = pd.DataFrame(columns | {"premium": premium * latest}, index=experience.index)
    facts = {
        "kind": kind,
        "trend": trend,
        "level": level,
        "risks": float(rows.counted.sum()),
        "periods": int(rows.periods.max()),
        "observed": rows.mean,
        "structure": structure,
        "relativities": rules.tariff.multipliers,
        "blend": dict(zip(RULES, blend.weights.tolist(), strict=True)),
        "chosen_by": blend.chosen_by,
        "back_test": blend.back_test,
        "off_balance": off_balance,
        "balanced": balance,
        "curve": curves,
    }
    table.attrs = facts | {"account": account(facts)}
    return table


def _check_design(experience: Experience, trend: bool) -> None:
    """Refuse what the rows can't support, and warn of what they make doubtful."""
    rows = experience.portfolio.where(experience.portfolio.exposure > 0)
    if experience.kind == "counts":
        warn_of_money(rows)
    elif not rows.replicates:
        raise InputError(
            f"{experience.kind} need several periods of a risk, to tell chance from real "
            "differences; give risk, with a row for each period"
        )
    elif not rows.claims.any():
        raise InputError("every loss is 0, so nothing shows how large a loss can be")
    if rows.replicates:
        warn_of_giant(rows)
    if 0 < rows.replicates < _FEW_REPLICATES:
        warn(
            f"the risks have only {rows.replicates:g} periods beyond their first, in all, so the "
            "variation within risks and with it every credibility factor is very uncertain",
            ModelWarning,
        )
    if not trend:
        return
    if experience.last_period is None:
        raise InputError("trend needs risk and period, to say whose each row is and when")
    if not supports_trend(rows):
        raise InputError(
            "trend needs a risk with three periods or more, and another with two or more; leave "
            "trend out"
        )
    if (gap := np.diff(np.unique(rows.time)).max()) > _UNEVEN:
        warn(
            f"the trend takes period as a time, and some periods are {gap:.3g} times as far apart "
            "as others. If they are codes such as 201912, use dates or number them 1, 2, 3",
            ModelWarning,
        )


def _off_balance(rows: Portfolio, rules: Rules, premium: Floats) -> float:
    """Return the premium's total over the claims', at the past rating factors and price levels."""
    income = rows.repeats @ (premium * rules.bayes.rows.total_exposure)
    return float(income / (rows.repeats @ rows.total_claims)) if rows.mean > 0 else 1.0


def plot_credibility(
    table: "pd.DataFrame", ax: "Axes | None" = None, *, show: str | None = None
) -> "Axes":
    """Draw a `credibility` table.

    Parameters
    ----------
    table : DataFrame
        The result of `credibility`.
    ax : matplotlib axes, optional
        Where to draw one panel.
    show : str, optional
        "rules" draws the NPMLE premiums against the Gamma ones, and labels the risks on which they
        differ most. "experience" draws each premium and its interval against the observed rate.
        "curve" draws a middling risk's premium against its claims, with a confidence band. The
        default is "rules" if ``ax`` is given, and otherwise a new figure of all three.

    Returns
    -------
    matplotlib axes
        The panel, or of three the first. Its ``figure`` holds them all.
    """
    from ..plots.axes import panel, panels
    from ..plots.credibility import PANELS

    if not {"gamma", "npmle"} <= set(getattr(table, "columns", ())):
        raise InputError("table must be the DataFrame that credibility() returns")
    if show is not None and show not in list(PANELS):
        raise InputError(f"show is {show!r}; choose from {', '.join(PANELS)}")
    whole = "curve" in table.attrs and {"observed", "lower", "upper", "premium"} <= set(table)
    if show not in (None, "rules") and not whole:
        raise InputError(f"show={show!r} needs all columns and the attrs of credibility()'s table")
    if show is not None or ax is not None or not whole:
        return PANELS[show or "rules"](table, panel(ax))
    axes = panels(None, len(PANELS))
    for draw, each in zip(PANELS.values(), axes, strict=True):
        draw(table, each)
    return axes[0]
