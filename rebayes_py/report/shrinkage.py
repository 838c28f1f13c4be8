"""A fit of `shrink`, in plain words."""

from collections.abc import Iterator

from ..base.text import counted
from ..shrinkage.fit import ShrinkFit
from ..shrinkage.summary import summary_of
from .checks import standard_checks
from .content import Drawing, Section, Units

_BAND = "The band holds the middle 80% of the true values that are expected, by {}."
_SHRINKAGE = "Each unit's estimate against its own figure. The least precise units move most."
_PRECISION = {"sigma": "standard error", "trials": "number of trials", "exposure": "exposure"}
# A coefficient is called clear at this many standard errors, and at most so many are named.
_CLEAR, _MOST_NAMED = 3, 6


def shrink_section(
    title: str, fit: ShrinkFit, units: Units, calibrate: bool, found: list[str]
) -> Section:
    against = [_PRECISION[fit._layout.family], *map(str, fit._covariates.columns)]
    drawing = Drawing(fit.plot, [*map(_BAND.format, against), _SHRINKAGE])
    fitted = list(_fitted(fit, units.estimates[0].name, against))
    checks = standard_checks(fit.converged, calibrate, fit._record.notes)
    found = [*found, *_effects(fit, units.estimates[0].name)]
    return Section(title, units, fitted, found, [drawing], checks, summary_of(fit, calibrate))


def _fitted(fit: ShrinkFit, name: str, against: list[str]) -> Iterator[str]:
    like = (
        f"units that are like it in {', '.join(against[1:])}" if against[1:] else "the other units"
    )
    yield (
        f"Each unit has a true {name}, which its data show only with noise. Its estimate weighs "
        f"those data against what is usual for {like}, as learned from all {fit.nobs:,.10g} units. "
        f"This is known as empirical Bayes. The formula was {fit._record.formula}."
    )
    if (candidates := len(fit.comparison)) > 1:
        yield (
            f"No one model was taken on trust. Instead {counted(candidates, 'model')} were scored "
            "on units that they had not seen, and were blended by how well they predicted those."
        )


def _effects(fit: ShrinkFit, name: str) -> list[str]:
    ratios = (fit.params / fit.bse).drop("Intercept", errors="ignore")
    clear = ratios[ratios.abs() >= _CLEAR].sort_values(key=abs, ascending=False)[:_MOST_NAMED]
    if clear.empty:
        return []
    terms = (f"{'higher' if ratio > 0 else 'lower'} with {term}" for term, ratio in clear.items())
    return [f"Other things equal, the true {name} is clearly {'; '.join(terms)}."]
